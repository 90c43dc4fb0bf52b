"""The words of a diagnosis: the verdict, the one recommended model, and what to keep in mind."""

import math
import textwrap
from collections.abc import Iterator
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
from .findings import Alternative, Effect, Finding, VariableRow, Variance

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


def _p(pvalue: float, found: DiagnosisFields) -> str:
    return pvalue_statement(pvalue, found.nboot)


def verdict(found: DiagnosisFields) -> str:
    """The report's first paragraph: a doubt that matters, or else whether the model is rejected."""
    for doubt in doubts_text.texts(found)[:1]:
        if doubt.matters:
            return doubt.text
    name, count = shortened(found.y_name, 30), len(found.x_names)
    subject = (
        f"The predictions of {name} are" if found._is_held_out else f"Your model for {name} is"
    )
    if not found._findings:
        names = ", ".join(found.x_names)
        return f"{subject} free to fit any function of {names}, so there is nothing to test."
    if found._has_offset:
        count -= 1
    size = f"{found.nobs:,} rows, {count} {'variable' if count == 1 else 'variables'}"
    if found._has_offset:
        size += " and an offset"
    return f"{subject} {outcome_of(found.pval, found).removesuffix(')')}, {size})."


def _other_doubts(found: DiagnosisFields) -> Iterator[Paragraph]:
    opening = verdict(found)
    return (Paragraph(doubt.text) for doubt in doubts_text.texts(found) if doubt.text != opening)


def _is_in_doubt(found: DiagnosisFields) -> bool:
    return any(found._overturns(doubt.pval) for doubt in doubts_text.doubts(found))


def _provided(sentence: str, found: DiagnosisFields) -> str:
    """A sentence of advice, made conditional on any doubt that matters."""
    conditions = [doubt.condition for doubt in doubts_text.texts(found) if doubt.matters]
    if not conditions:
        return sentence
    return f"If {' and '.join(conditions)}, {sentence[0].lower()}{sentence[1:]}"


def _bound(found: DiagnosisFields) -> Iterator[Paragraph]:
    """Says that the outcome is bounded, where that bends its mean."""
    if (note := found._bound) is None:
        return
    piles = " and ".join(
        f"{_percent(share)} of the rows are at its {side} of {number_text(value, 4)}"
        for side, value, share in note.piles
    )
    how = "may be the whole cause" if note.pval > found.level else "is only part of the cause"
    yield Paragraph(
        f"The outcome is bounded: {piles}. A linear mean must bend there, and that {how}: a "
        f"censored (Tobit) model with your terms is {outcome_of(note.pval, found)}. Consider a "
        "model that respects the bound before any new term."
    )


def _over_time(found: DiagnosisFields) -> list[Finding]:
    """The findings of variables whose hazards are not proportional."""
    bar = max(found.level, *(finding.pval for finding in found._findings[:1]), 0)
    over_time = (
        finding for finding in found._findings if finding.kind == "time" and finding.pval <= bar
    )
    return [finding for finding in over_time if not finding.repeats_stronger]


def _formula(model: Alternative) -> str:
    """An alternative's formula, indented, with its family if it needs another."""
    if model.family is None:
        return f"  {model.formula}"
    name, link = model.family
    own = "" if model.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
    return f"  {model.formula}    with smf.glm(..., family=sm.families.{name}({own}))"


def _against_yours(error: float, loss: str = "error") -> str:
    """A cross-validated error beside the typed model's."""
    if error < 1:
        return f"its cross-validated {loss} is {_percent(1 - error)} lower than yours"
    return f"its cross-validated {loss} is about the same as yours ({_percent(error - 1)} higher)"


def _standing(model: Alternative, found: DiagnosisFields) -> str:
    """How the recommended model fares in the test and in cross-validation."""
    result = "is still rejected" if found._is_rejected_at(model.pval) else "passes the same test"
    compared = _against_yours(model.error, found._loss)
    sentences = [f"That model {result} ({_p(model.pval, found)}), and {compared}."]
    longer = (row for row, other in enumerate(found._alternatives) if other.pval > found.level)
    passing = next((row for row in longer if found._alternatives[row].meaning == model.meaning), 0)
    if passing:
        sentences.append(f"A longer model passes: see row {passing} of alternatives.")
    elif found._flexible_error is not None:
        sentences.append(f"No short formula is enough. {_flexible(found._flexible_error)}")
    elif found._is_rejected_at(model.pval):
        sentences.append("More terms would gain little.")
    return " ".join([*sentences, model.meaning]).strip()


def _flexible(error: float) -> str:
    return f"If you let every term bend and interact as it needs, {_against_yours(error)}."


def _on_your_scale(found: DiagnosisFields) -> Iterator[Paragraph]:
    """Beside a model on another scale, the best one that keeps the outcome and the link."""
    own = next((model for model in found._alternatives if not model.meaning), None)
    if own is None:
        return
    if own.is_typed:
        yield Paragraph("If you keep your outcome, no change is worth making.")
    elif own.formula is not None:
        change = f"{_percent(abs(1 - own.error))} {'lower' if own.error < 1 else 'higher'}"
        standing = f"is {outcome_of(own.pval, found)}, with an error {change} than yours"
        yield Paragraph(f"The best model that keeps your outcome {standing}:")
        yield Paragraph(_formula(own), True)


def _no_change(found: DiagnosisFields) -> str:
    closest = found._closest
    if found._flexible_error is not None:
        return f"No short formula mends it. {_flexible(found._flexible_error)}"
    if closest is None or closest.share is None:
        return "No short formula mends it. See plot() for the shape of the departure."
    change = f"for {closest.where} ({closest.form})"
    if not closest.is_trivial:
        return f"No change has strong enough evidence to be advised. The likeliest is {change}."
    share = f"{_percent(closest.share)} of the {'deviance' if found._is_cox else 'squared error'}"
    return f"The misfit is too small to matter: the best change, {change}, would remove {share}."


def _hazards(found: DiagnosisFields) -> Iterator[Paragraph]:
    """Names the variables whose hazards are not proportional."""
    if not (over_time := _over_time(found)):
        return
    names = " and ".join(finding.variables[0] for finding in over_time)
    remedy = "Add its product with a function of time, such as the log."
    if all(finding.has_levels for finding in over_time):
        remedy = "Stratify by it, or add its product with a function of time."
    yield Paragraph(
        f"Hazards are not proportional: the effect of {names} changes over time. {remedy}"
    )


def _advice(found: DiagnosisFields) -> Iterator[Paragraph]:
    """The one model to fit instead, or why there is none."""
    best, is_rejected = found._recommended, found._is_rejected_at(found.pval)
    if is_rejected:
        yield from _hazards(found)
    if found._is_held_out:
        return
    if best is None:
        if is_rejected and not _over_time(found) and not _is_in_doubt(found):
            yield Paragraph(_provided(_no_change(found), found))
        return
    is_surprising = not is_rejected and not _is_in_doubt(found)
    opening = "But another model predicts far better. " if is_surprising else ""
    if best.formula is not None:
        yield from (Paragraph(opening + _provided("Try:", found)), Paragraph(_formula(best), True))
    elif found._changes:
        advice = _provided("Try the changes in the table, which refit(fit) makes.", found)
        yield Paragraph(opening + advice)
    else:
        yield Paragraph(_provided("Try adding:", found))
        yield Paragraph(f"  {' + '.join(found.terms)}", True)
    yield Paragraph(_standing(best, found))
    if best.meaning:
        yield from _on_your_scale(found)


def table(found: DiagnosisFields) -> list[list[str]]:
    """The recommended changes or, without any, the places where the model fails. With a header."""
    if found._changes and not found._is_held_out:
        rows = [
            [
                shortened(where, 36),
                form,
                "" if gain is None else f"{gain:,.0f}",
                ", ".join(rivals[:2]),
            ]
            for where, form, gain, rivals, *_ in found._changes
        ]
        width = 4 if any(change.rivals for change in found._changes) else 3
        return [row[:width] for row in (["change", "to", "BIC gain", "or, about as well"], *rows)]
    named = (finding for finding in found._findings if finding.variables or found._is_held_out)
    shown = [name for name in named if not name.repeats_stronger and name.pval <= found.level]
    if found.pval > found.level or not shown:
        return []
    header = ["where it fails", "adjusted", "size"]
    if found._is_held_out:
        header.append("predictions are")
    rows = [
        [
            "the predictions"
            if found._is_held_out and finding.kind == "link"
            else shortened(finding.where, 36),
            _p(finding.pval, found),
            number_text(finding.size, 3),
            finding.direction,
        ][: len(header)]
        for finding in shown[:_SHOWN]
    ]
    return [header, *rows]


def variable_table(found: DiagnosisFields) -> list[list[str]]:
    """The rows of `Diagnosis.table` as text, with a header."""
    rows = [
        [
            shortened(row.name, 36),
            *(pvalue_cell(value, found.nboot) for value in (row.pval, row.adjusted)),
            *(number_text(value, 3) for value in (row.size, row.bound)),
            row.form,
        ]
        for row in found._table
    ]
    return [["variable", *VariableRow._fields[1:]], *rows] if rows else []


def _ruled_out(found: DiagnosisFields) -> str:
    """What a pass shows: the largest bound, beside the spread of the outcome."""
    widest = max(found._table, key=lambda row: row.bound, default=None)
    if widest is None or not widest.bound or not found._spread:
        return "A departure may still be too small to see in these data."
    (whose, spread), size = found._spread, number_text(widest.bound, 2)
    share = widest.bound / spread
    beside = f"{_percent(share)} of" if share < 0.995 else f"{share:.1f} times"
    beside += f" the {whose} standard deviation"
    if found._is_cox:
        size += " in log hazard"
        beside = f"a hazard ratio of {math.exp(min(widest.bound, _LARGEST_LOG_RATIO)):.3g}"
    return (
        "If it misses a bend in one variable, then with 95% confidence a typical prediction is "
        f"off by under {size}, which is {beside}."
    )


def _how_far_to_trust(found: DiagnosisFields) -> Iterator[Paragraph]:
    if found._is_held_out and found.pval <= found.level:
        low, high = map(_percent, found.misfit_interval)
        yield Paragraph(
            f"A correction would remove {_percent(found.misfit)} of the squared error out of "
            f"sample (90% interval {low} to {high}). The test assumes that the predictions were "
            "made without these rows."
        )
    elif found._recommended is not None and not found._is_held_out:
        yield Paragraph("The data chose these forms, so p-values from a refit are optimistic.")
    elif found.pval > found.level and found._findings and not doubts_text.doubts(found):
        yield Paragraph(_ruled_out(found))


def _effect(effect: Effect, found: DiagnosisFields) -> str:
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
    side = "beyond" if effect.pval <= found.level else "within"
    return (
        f"{effect.name}: {estimate} as fitted, and {robust} (95% interval {low} to {high}) with "
        f"flexible controls. {change} {side} chance "
        f"({pvalue_statement(effect.pval)}). {effect.note}"
    ).strip()


def _varying_effect(variable: str, found: DiagnosisFields) -> str:
    """A sentence on a focus variable whose own effect bends or interacts, or an empty string."""
    for finding in found._findings if found.pval <= found.level else ():
        if (
            variable in finding.variables
            and finding.pval <= found.level
            and not finding.repeats_stronger
        ):
            others = " and ".join(name for name in finding.variables if name != variable)
            how = f"varies with {others}" if others else "bends"
            partner = next((name for name in finding.variables if name != variable), None)
            drawn = repr(variable) if partner is None else f"{partner!r}, by={variable!r}"
            return f" Its effect {how}, so the coefficient is an average. See curve(fit, {drawn})."
    return ""


def _focus(found: DiagnosisFields) -> Iterator[Paragraph]:
    """A paragraph for each focus variable, on its coefficient that changes most plainly."""
    for variable in dict.fromkeys(effect.variable for effect in found._effects):
        own = [effect for effect in found._effects if effect.variable == variable]
        shown = min(own, key=lambda effect: effect.pval)
        text = _effect(shown, found) + _varying_effect(variable, found)
        if len(own) > 1:
            text += f" See effects for its other {len(own) - 1} dummies."
        if shown.has_little_variation:
            text += " The controls leave it almost no variation."
        yield Paragraph(" ".join([text, *doubts_text.bearing_on(shown, found)]))
    if found._effects:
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


def _remarks(found: DiagnosisFields) -> Iterator[Paragraph]:
    """The closing lines: the variance, the dependence allowed for, and what was left out."""
    variance, best = found.variance, found._recommended
    # The variance was checked on the user's scale, and clusters allow for unequal ones too.
    is_moot = found._dependence or found.prewhitened or (best and best.meaning)
    if variance and variance.remedy and not is_moot:
        spread = _spread(variance, assumes_unit_dispersion=found._assumes_unit_dispersion)
        yield Paragraph(f"{spread}: for your standard errors, use {variance.remedy}.", True)
    if filtered := what_was_filtered(found.prewhitened, found.prewhitened_along):
        yield Paragraph(f"{filtered} Your standard errors should allow for such errors too.")
    dependence = found.clustered_by, found.lags, found.time, found.fixed_effects
    if allowed := what_was_allowed_for(*dependence, is_said=bool(filtered or found._dependence)):
        yield Paragraph(allowed, True)
    if found.too_few_clusters:
        yield Paragraph(what_lacks_clusters(found.too_few_clusters))
    if found.unscanned:
        yield Paragraph(what_was_not_scanned(found.unscanned), True)
    yield from map(Paragraph, found._caveats)


def paragraphs(found: DiagnosisFields) -> tuple[list[Paragraph], list[Paragraph], list[Paragraph]]:
    """The advice, the focus and the closing remarks."""
    return (
        [*_other_doubts(found), *_bound(found), *_advice(found)],
        list(_focus(found)),
        [*_how_far_to_trust(found), *_remarks(found)],
    )


def report(found: DiagnosisFields) -> str:
    """The text that `print` shows."""
    cells = table(found)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [
        Paragraph("  " + "  ".join(map(str.ljust, row, widths)).rstrip(), True) for row in cells
    ]
    advice, focus, remarks = paragraphs(found)
    blocks = (
        [
            paragraph.text
            if paragraph.is_verbatim
            else textwrap.fill(paragraph.text, WIDTH, break_on_hyphens=False)
            for paragraph in block
        ]
        for block in ([Paragraph(verdict(found)), *advice], rows, focus, remarks)
    )
    return "\n\n".join("\n".join(block) for block in blocks if block)
