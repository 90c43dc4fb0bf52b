"""The words of a diagnosis: the verdict, the one recommended model, and what to keep in mind."""

import math
import textwrap
from collections.abc import Iterator

from . import advice_text, doubts_text
from .diagnosis_fields import DiagnosisFields
from .display import (
    Paragraph,
    number_text,
    percent_text,
    pvalue_cell,
    pvalue_statement,
    shortened,
    what_lacks_clusters,
    what_was_allowed_for,
    what_was_filtered,
    what_was_not_scanned,
)
from .doubts_text import outcome_of
from .findings import Effect, Finding, VariableRow, Variance
from .noise_text import assumptions

WIDTH = 96
_SHOWN = 3  # findings in the table
_LARGEST_LOG_RATIO = 20  # of hazards, so that its exponential can be printed


def _p_statement(pvalue: float, diagnosis: DiagnosisFields) -> str:
    return pvalue_statement(pvalue, diagnosis.nboot)


def verdict(diagnosis: DiagnosisFields) -> str:
    """The report's first paragraph: a doubt that matters, or else whether the model is rejected."""
    doubts = doubts_text.texts(diagnosis)
    if doubts and doubts[0].matters:
        return doubts[0].text
    name, count = shortened(diagnosis.y_name, 30), len(diagnosis.x_names)
    subject = (
        f"The predictions of {name} are" if diagnosis._is_held_out else f"Your model for {name} is"
    )
    if not diagnosis._findings:
        names = ", ".join(diagnosis.x_names)
        return f"{subject} free to fit any function of {names}, so there is nothing to test."
    if diagnosis._has_offset:
        count -= 1
    size = f"{diagnosis.nobs:,} rows, {count} {'variable' if count == 1 else 'variables'}"
    if diagnosis._has_offset:
        size += " and an offset"
    return f"{subject} {outcome_of(diagnosis.pval, diagnosis).removesuffix(')')}, {size})."


def _other_doubts(diagnosis: DiagnosisFields) -> list[Paragraph]:
    """The doubts, apart from one that opens the report."""
    doubts = doubts_text.texts(diagnosis)
    if doubts and doubts[0].matters:
        del doubts[0]
    return [Paragraph(doubt.text) for doubt in doubts]


def _censoring(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """Says that the outcome is bounded, where that bends its mean."""
    if (note := diagnosis._bound) is None:
        return
    piles = " and ".join(
        f"{percent_text(share)} of the rows are at its {side} of {number_text(value, 4)}"
        for side, value, share in note.piles
    )
    how = "may be the whole cause" if note.pval > diagnosis.level else "is only part of the cause"
    yield Paragraph(
        f"The outcome is bounded: {piles}. A linear mean must bend there, and that {how}: a "
        f"censored (Tobit) model with your terms is {outcome_of(note.pval, diagnosis)}. Consider a "
        "model that respects the bound before any new term."
    )


def _over_time(diagnosis: DiagnosisFields) -> list[Finding]:
    """The significant findings of hazards that are not proportional, or the strongest finding."""
    if not diagnosis._findings:
        return []
    bar = max(diagnosis.level, diagnosis._findings[0].pval)
    return [
        finding
        for finding in diagnosis._findings
        if finding.kind == "time" and finding.pval <= bar and not finding.repeats_stronger
    ]


def _hazards(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """Names the variables whose hazards are not proportional."""
    if not (over_time := _over_time(diagnosis)):
        return
    names = " and ".join(finding.variables[0] for finding in over_time)
    remedy = "Add its product with a function of time, such as the log."
    if all(finding.has_levels for finding in over_time):
        remedy = "Stratify by it, or add its product with a function of time."
    yield Paragraph(
        f"Hazards are not proportional: the effect of {names} changes over time. {remedy}"
    )


def _advice(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """The one model to fit instead, or why there is none, and then any better scale."""
    is_rejected = diagnosis._is_rejected_at(diagnosis.pval)
    if is_rejected:
        yield from _hazards(diagnosis)
    if diagnosis._is_held_out:
        return
    is_suspect = is_rejected != doubts_text.is_in_doubt(diagnosis)  # and no doubt explains it
    if diagnosis._is_nonlinear and is_rejected:
        yield Paragraph(doubts_text.provided(advice_text.where_curve_misses(diagnosis), diagnosis))
    elif diagnosis._recommended is not None:
        yield from advice_text.recommendation(diagnosis, diagnosis._recommended)
    elif is_suspect and (passing := advice_text.passing_alternative(diagnosis)):
        yield from passing
    elif _lacks_advice(diagnosis):
        yield Paragraph(doubts_text.provided(advice_text.no_change(diagnosis), diagnosis))
    yield from advice_text.better_scale(diagnosis)


def _lacks_advice(diagnosis: DiagnosisFields) -> bool:
    """Whether the model is plainly rejected, and the report has nothing to propose."""
    if diagnosis._recommended or _over_time(diagnosis) or doubts_text.is_in_doubt(diagnosis):
        return False
    return diagnosis._is_rejected_at(diagnosis.pval) and not diagnosis._is_held_out


def _table_of_findings(diagnosis: DiagnosisFields) -> list[list[str]]:
    is_held_out = diagnosis._is_held_out
    shown = [
        finding
        for finding in diagnosis._findings
        if (finding.variables or is_held_out)
        and finding.pval <= diagnosis.level
        and not finding.repeats_stronger
    ]
    if diagnosis.pval > diagnosis.level or not shown:
        return []
    rows = [["where it fails", "adjusted", "size", "predictions are"]]
    for finding in shown[:_SHOWN]:
        is_calibration = is_held_out and finding.kind == "link"
        where = "the predictions" if is_calibration else shortened(finding.where, 36)
        pval, size = _p_statement(finding.pval, diagnosis), number_text(finding.size, 3)
        rows.append([where, pval, size, finding.direction])
    return rows if is_held_out else [row[:-1] for row in rows]


def table(diagnosis: DiagnosisFields) -> list[list[str]]:
    """The ladder or, with no change to advise, the places where the model fails. With a header."""
    if diagnosis._is_held_out:
        return _table_of_findings(diagnosis)
    if diagnosis._is_nonlinear and len(diagnosis.x_names) == 1:
        return []
    if diagnosis._recommended is not None:
        return advice_text.table(diagnosis) or _table_of_findings(diagnosis)
    is_spoken_of = _lacks_advice(diagnosis) or any(advice_text.better_scale(diagnosis))
    return _table_of_findings(diagnosis) or (advice_text.table(diagnosis) if is_spoken_of else [])


def variable_table(diagnosis: DiagnosisFields) -> list[list[str]]:
    """The rows of `Diagnosis.table` as text, with a header."""
    rows = [
        [
            shortened(row.name, 36),
            *(pvalue_cell(value, diagnosis.nboot) for value in (row.pval, row.adjusted)),
            *(number_text(value, 3) for value in (row.size, row.bound)),
            row.form,
        ]
        for row in diagnosis._table
    ]
    return [["variable", *VariableRow._fields[1:]], *rows] if rows else []


def _ruled_out(diagnosis: DiagnosisFields) -> str:
    """What a pass shows: the largest bound, beside the spread of the outcome."""
    widest = max(diagnosis._table, key=lambda row: row.bound, default=None)
    if widest is None or not widest.bound or not diagnosis._spread:
        return "A departure may still be too small to see in these data."
    (whose, spread), size = diagnosis._spread, number_text(widest.bound, 2)
    share = widest.bound / spread
    beside = f"{percent_text(share)} of" if share < 0.995 else f"{share:.1f} times"
    beside += f" the {whose} standard deviation"
    if diagnosis._is_cox:
        size += " in log hazard"
        beside = f"a hazard ratio of {math.exp(min(widest.bound, _LARGEST_LOG_RATIO)):.3g}"
    return (
        "If it misses a bend in one variable, then with 95% confidence a typical prediction is "
        f"off by under {size}, which is {beside}."
    )


def _how_far_to_trust(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    if diagnosis._is_held_out and diagnosis.pval <= diagnosis.level:
        low, high = map(percent_text, diagnosis.misfit_interval)
        yield Paragraph(
            f"A correction would remove {percent_text(diagnosis.misfit)} of the squared error out "
            f"of sample (90% interval {low} to {high}). The test assumes that the predictions were "
            "made without these rows."
        )
    elif diagnosis._recommended is not None and not diagnosis._is_held_out:
        yield Paragraph("The data chose these forms, so p-values from a refit are optimistic.")
    elif (
        diagnosis.pval > diagnosis.level
        and diagnosis._findings
        and not doubts_text.doubts(diagnosis)
    ):
        yield Paragraph(_ruled_out(diagnosis))


def _effect(effect: Effect, diagnosis: DiagnosisFields) -> str:
    """One coefficient as fitted and with flexible controls, and whether the two differ."""
    estimate, robust, low, high = (
        number_text(value, 4) for value in (effect.estimate, effect.robust, effect.low, effect.high)
    )
    if not effect.terms:
        finding = (
            effect.note or "No bend or interaction of the controls was found that would move it."
        )
        return f"{effect.name}: {estimate} as fitted (95% interval {low} to {high}). {finding}"
    change = "The change is"
    if effect.rescaled is not None:
        change = (
            "A logit's coefficient can move without any confounding; on the flexible model's "
            f"scale yours is {effect.rescaled:.3g}, and the change from that is"
        )
    side = "beyond" if effect.pval <= diagnosis.level else "within"
    return (
        f"{effect.name}: {estimate} as fitted, and {robust} (95% interval {low} to {high}) with "
        f"flexible controls. {change} {side} chance "
        f"({pvalue_statement(effect.pval)}). {effect.note}"
    ).strip()


def _varying_effect(variable: str, diagnosis: DiagnosisFields) -> str:
    """A sentence on a focus variable whose own effect bends or interacts, or an empty string."""
    if diagnosis.pval > diagnosis.level:
        return ""
    for finding in diagnosis._findings:
        is_distinct = finding.pval <= diagnosis.level and not finding.repeats_stronger
        if is_distinct and variable in finding.variables:
            others = [name for name in finding.variables if name != variable]
            how = f"varies with {' and '.join(others)}" if others else "bends"
            drawn = f"{others[0]!r}, by={variable!r}" if others else repr(variable)
            return f" Its effect {how}, so the coefficient is an average. See curve(fit, {drawn})."
    return ""


def _focus(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """A paragraph for each focus variable, on its coefficient that changes most plainly."""
    for variable in dict.fromkeys(effect.variable for effect in diagnosis._effects):
        effects = [effect for effect in diagnosis._effects if effect.variable == variable]
        shown = min(effects, key=lambda effect: effect.pval)
        text = _effect(shown, diagnosis) + _varying_effect(variable, diagnosis)
        if len(effects) > 1:
            text += f" See effects for its other {len(effects) - 1} dummies."
        if shown.has_little_variation:
            text += " The controls leave it almost no variation."
        yield Paragraph(" ".join([text, *doubts_text.bearing_on(shown, diagnosis)]))
    if diagnosis._effects:
        yield Paragraph(
            "This guards against a wrong form of the controls, not against omitted ones."
        )


def _spread(variance: Variance, *, assumes_unit_dispersion: bool) -> str:
    """How the errors' variance departs from what the fit assumes."""
    dispersion = variance.dispersion if assumes_unit_dispersion else None
    if dispersion is not None and (variance.along is None or abs(dispersion - 1) > 0.25):
        return f"The dispersion is {number_text(dispersion, 3)}, not 1"
    how = f"{number_text(variance.ratio, 2)}-fold " if variance.ratio >= 1.25 else ""
    return f"The errors' spread varies {how}along {variance.along}"


def _remarks(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """The closing lines: the variance, the dependence allowed for, and what was left out."""
    variance, best = diagnosis.variance, diagnosis._recommended
    if diagnosis._noise is not None:
        yield Paragraph(" ".join(assumptions(diagnosis._noise, diagnosis.level, diagnosis.nboot)))
    # The variance was checked on the user's scale, and clusters allow for unequal ones too.
    is_moot = diagnosis._dependence or diagnosis.prewhitened or (best and best.meaning)
    if variance and variance.remedy and not is_moot:
        spread = _spread(variance, assumes_unit_dispersion=diagnosis._assumes_unit_dispersion)
        yield Paragraph(
            f"{spread}: for your standard errors, use {variance.remedy}.", is_verbatim=True
        )
    if filtered := what_was_filtered(diagnosis.prewhitened, diagnosis.prewhitened_along):
        advice = " Your standard errors should allow for such errors too."
        yield Paragraph(filtered if diagnosis._errors_allow_for_dependence else filtered + advice)
    dependence = diagnosis.clustered_by, diagnosis.lags, diagnosis.time, diagnosis.fixed_effects
    if allowed := what_was_allowed_for(
        *dependence, is_said=bool(filtered or diagnosis._dependence)
    ):
        yield Paragraph(allowed, is_verbatim=True)
    if diagnosis.too_few_clusters:
        yield Paragraph(what_lacks_clusters(diagnosis.too_few_clusters))
    if diagnosis.unscanned:
        yield Paragraph(what_was_not_scanned(diagnosis.unscanned), is_verbatim=True)
    yield from map(Paragraph, diagnosis._caveats)
    if _lacks_advice(diagnosis):
        call = diagnosis._next_step or "call plot() on this result"
        yield Paragraph(f"Next, look at the shape of the misfit: {call}", is_verbatim=True)


def paragraphs(
    diagnosis: DiagnosisFields,
) -> tuple[list[Paragraph], list[Paragraph], list[Paragraph]]:
    """The advice, the focus and the closing remarks."""
    return (
        [*_other_doubts(diagnosis), *_censoring(diagnosis), *_advice(diagnosis)],
        list(_focus(diagnosis)),
        [*_how_far_to_trust(diagnosis), *_remarks(diagnosis)],
    )


def _wrapped(paragraph: Paragraph) -> str:
    if paragraph.is_verbatim:
        return paragraph.text
    return textwrap.fill(paragraph.text, WIDTH, break_on_hyphens=False)


def report(diagnosis: DiagnosisFields) -> str:
    """The text that `print` shows."""
    cells = table(diagnosis)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [
        Paragraph("  " + "  ".join(map(str.ljust, row, widths)).rstrip(), is_verbatim=True)
        for row in cells
    ]
    advice, focus, remarks = paragraphs(diagnosis)
    blocks = [Paragraph(verdict(diagnosis)), *advice], rows, focus, remarks
    return "\n\n".join("\n".join(map(_wrapped, block)) for block in blocks if block)
