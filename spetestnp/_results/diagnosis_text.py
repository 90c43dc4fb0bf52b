"""The words of a diagnosis: the verdict, the one recommended model, and what to keep in mind."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from . import doubts_text
from .diagnosis_fields import DiagnosisFields
from .display import (
    number_text,
    pvalue_cell,
    pvalue_statement,
    shortened,
    what_lacks_clusters,
    what_was_allowed_for,
    what_was_filtered,
    what_was_not_scanned,
)
from .doubts_text import outcome_of
from .findings import Alternative, Change, Effect, Finding, VariableRow, Variance
from .noise_text import assumptions

WIDTH = 96
_SHOWN = 3  # findings in the table
_LARGEST_LOG_RATIO = 20  # of hazards, so that its exponential can be printed


class Paragraph(NamedTuple):
    """One piece of the report."""

    text: str
    is_verbatim: bool = False  # a formula or a table's row, which is never wrapped


def _percent(share: float) -> str:
    if 0.995 <= share <= 1:
        return "over 99%"
    if share >= 0.1:
        return f"{100 * share:.0f}%"
    return f"{100 * share:.2g}%" if share >= 1e-4 else "0%"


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


def _is_in_doubt(diagnosis: DiagnosisFields) -> bool:
    return any(diagnosis._overturns(doubt.pval) for doubt in doubts_text.doubts(diagnosis))


def _provided(sentence: str, diagnosis: DiagnosisFields) -> str:
    """A sentence of advice, made conditional on any doubt that matters."""
    conditions = [doubt.condition for doubt in doubts_text.texts(diagnosis) if doubt.matters]
    if not conditions:
        return sentence
    return f"If {' and '.join(conditions)}, {sentence[0].lower()}{sentence[1:]}"


def _censoring(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """Says that the outcome is bounded, where that bends its mean."""
    if (note := diagnosis._bound) is None:
        return
    piles = " and ".join(
        f"{_percent(share)} of the rows are at its {side} of {number_text(value, 4)}"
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


def _formula(model: Alternative) -> str:
    """An alternative's formula, indented, with its family if it needs another."""
    if model.family is None:
        return f"  {model.formula}"
    name, link = model.family
    arguments = "" if model.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
    return f"  {model.formula}    with smf.glm(..., family=sm.families.{name}({arguments}))"


def _against_yours(error: float, loss: str = "error") -> str:
    """A cross-validated error beside the typed model's."""
    if error < 1:
        return f"its cross-validated {loss} is {_percent(1 - error)} lower than yours"
    return f"its cross-validated {loss} is about the same as yours ({_percent(error - 1)} higher)"


def _standing(model: Alternative, diagnosis: DiagnosisFields) -> str:
    """How the recommended model fares in the test and in cross-validation."""
    result = (
        "is still rejected" if diagnosis._is_rejected_at(model.pval) else "passes the same test"
    )
    compared = _against_yours(model.error, diagnosis._loss)
    sentences = [f"That model {result} ({_p_statement(model.pval, diagnosis)}), and {compared}."]
    passing_on_its_scale = [
        row
        for row, other in enumerate(diagnosis._alternatives)
        if other.pval > diagnosis.level and other.meaning == model.meaning
    ]
    if passing_on_its_scale and diagnosis._is_rejected_at(model.pval):
        sentences.append(
            f"A longer model passes: see row {passing_on_its_scale[0]} of alternatives."
        )
    elif diagnosis._flexible_error is not None:
        sentences.append(f"No short formula is enough. {_flexible(diagnosis._flexible_error)}")
    elif diagnosis._is_rejected_at(model.pval):
        sentences.append("More terms would gain little.")
    return " ".join([*sentences, model.meaning]).strip()


def _flexible(error: float) -> str:
    return f"If you let every term bend and interact as it needs, {_against_yours(error)}."


def _on_your_scale(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """Beside a model on another scale, the best one that keeps the outcome and the link."""
    best = next((model for model in diagnosis._alternatives if not model.meaning), None)
    if best is None:
        return
    if best.is_typed:
        yield Paragraph("If you keep your outcome, no change is worth making.")
    elif best.formula is not None:
        change = f"{_percent(abs(1 - best.error))} {'lower' if best.error < 1 else 'higher'}"
        standing = f"is {outcome_of(best.pval, diagnosis)}, with an error {change} than yours"
        yield Paragraph(f"The best model that keeps your outcome {standing}:")
        yield Paragraph(_formula(best), is_verbatim=True)


def _no_change(diagnosis: DiagnosisFields) -> str:
    closest = diagnosis._closest
    if diagnosis._flexible_error is not None:
        return f"No short formula mends it. {_flexible(diagnosis._flexible_error)}"
    if closest is None or closest.share is None:
        return "No short formula mends it. See plot() for the shape of the departure."
    change = f"for {closest.where} ({closest.form})"
    if not closest.is_trivial:
        return f"No change has strong enough evidence to be advised. The likeliest is {change}."
    share = (
        f"{_percent(closest.share)} of the {'deviance' if diagnosis._is_cox else 'squared error'}"
    )
    return f"The misfit is too small to matter: the best change, {change}, would remove {share}."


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
    """The one model to fit instead, or why there is none."""
    best, is_rejected = diagnosis._recommended, diagnosis._is_rejected_at(diagnosis.pval)
    if is_rejected:
        yield from _hazards(diagnosis)
    if diagnosis._is_held_out:
        return
    if best is None:
        if is_rejected and not _over_time(diagnosis) and not _is_in_doubt(diagnosis):
            yield Paragraph(_provided(_no_change(diagnosis), diagnosis))
        return
    is_surprising = not is_rejected and not _is_in_doubt(diagnosis)
    opening = "But another model predicts far better. " if is_surprising else ""
    if best.formula is not None:
        yield from (
            Paragraph(opening + _provided("Try:", diagnosis)),
            Paragraph(_formula(best), is_verbatim=True),
        )
    elif diagnosis._changes:
        advice = _provided("Try the changes in the table, which refit(fit) makes.", diagnosis)
        yield Paragraph(opening + advice)
    else:
        yield Paragraph(_provided("Try adding:", diagnosis))
        yield Paragraph(f"  {' + '.join(diagnosis.terms)}", is_verbatim=True)
    yield Paragraph(_standing(best, diagnosis))
    if best.meaning:
        yield from _on_your_scale(diagnosis)


def _table_of_changes(changes: Sequence[Change]) -> list[list[str]]:
    has_rivals = any(change.rivals for change in changes)
    rows = [["change", "to", "BIC gain", "or, about as well"]]
    for change in changes:
        gain = "" if change.gain is None else f"{change.gain:,.0f}"
        rows.append([shortened(change.where, 36), change.form, gain, ", ".join(change.rivals[:2])])
    return rows if has_rivals else [row[:-1] for row in rows]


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
    """The recommended changes or, without any, the places where the model fails. With a header."""
    if diagnosis._changes and not diagnosis._is_held_out:
        return _table_of_changes(diagnosis._changes)
    return _table_of_findings(diagnosis)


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
    beside = f"{_percent(share)} of" if share < 0.995 else f"{share:.1f} times"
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
        low, high = map(_percent, diagnosis.misfit_interval)
        yield Paragraph(
            f"A correction would remove {_percent(diagnosis.misfit)} of the squared error out of "
            f"sample (90% interval {low} to {high}). The test assumes that the predictions were "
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
