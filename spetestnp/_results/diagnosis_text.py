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
from .findings import Alternative, Effect, VariableRow, Variance

WIDTH = 96
_SHOWN = 3  # findings in the table
_WEAK_SHARE = 0.2  # of the outcome's standard deviation: what Cohen (1988) calls a small effect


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
    size = f"{found.nobs:,} rows, {count} {'variable' if count == 1 else 'variables'}"
    return f"{subject} {outcome_of(found.pval, found).removesuffix(')')}, {size})."


def _other_doubts(found: DiagnosisFields) -> Iterator[Paragraph]:
    opening = verdict(found)
    return (Paragraph(doubt.text) for doubt in doubts_text.texts(found) if doubt.text != opening)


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


def _over_time(found: DiagnosisFields) -> list[str]:
    """The variables whose hazards are not proportional."""
    bar = max(found.level, *(one.pval for one in found._findings[:1]), 0)
    over_time = (one for one in found._findings if one.kind == "time" and one.pval <= bar)
    return [one.variables[0] for one in over_time if not one.repeats_stronger]


def _formula(one: Alternative) -> str:
    """An alternative's formula, indented, with its family if it needs another."""
    if one.family is None:
        return f"  {one.formula}"
    name, link = one.family
    own = "" if one.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
    return f"  {one.formula}    with smf.glm(..., family=sm.families.{name}({own}))"


def _standing(one: Alternative, found: DiagnosisFields) -> str:
    """How the recommended model fares in the test and in cross-validation."""
    result = "passes the same test" if one.pval > found.level else "is still rejected"
    loss = "deviance" if found._is_cox else "error"
    error = f"its cross-validated {loss} is {_percent(1 - one.error)} lower than yours."
    if one.error > 0.9999:
        error = (
            f"it predicts about as well as yours (a cross-validated {loss} "
            f"{_percent(one.error - 1)} higher). It is preferred as the data are likelier under it."
        )
    left = " No further change is worth its columns." * (one.pval <= found.level)
    return f"That model {result} ({_p(one.pval, found)}), and {error}{left} {one.meaning}"


def _no_change(found: DiagnosisFields) -> str:
    closest = found._closest
    if closest is None or closest.share is None:
        return "No short formula mends it. See plot() for the shape of the departure."
    best = f"The best one, for {closest.where} ({closest.form}), would remove"
    share = f"{_percent(closest.share)} of the {'deviance' if found._is_cox else 'squared error'}"
    reason = "is too small to matter" if closest.is_trivial else "is too little for its columns"
    return f"No change is worth making. {best} {share}, which {reason}."


def _advice(found: DiagnosisFields) -> Iterator[Paragraph]:
    """The one model to fit instead, or why there is none."""
    best, is_rejected = found._recommended, found.pval <= found.level
    if is_rejected and (names := _over_time(found)):
        yield Paragraph(
            f"Hazards are not proportional: the effect of {' and '.join(names)} changes over time. "
            "Stratify by it, or let its effect vary with time."
        )
    if found._is_held_out:
        return
    if best is None:
        is_explained = any(found._overturns(doubt.pval) for doubt in doubts_text.doubts(found))
        if is_rejected and not _over_time(found) and not is_explained:
            yield Paragraph(_provided(_no_change(found), found))
        return
    opening = "Another scale fits far better, though. " * (not is_rejected and bool(best.meaning))
    if best.formula is not None:
        yield from (Paragraph(opening + _provided("Try:", found)), Paragraph(_formula(best), True))
    elif found._changes:
        yield Paragraph(
            opening + _provided("Try the changes in the table, which refit(fit) makes.", found)
        )
    else:
        yield from (
            Paragraph(_provided("Try adding:", found)),
            Paragraph(f"  {' + '.join(found.terms)}", True),
        )
    yield Paragraph(_standing(best, found).strip())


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
        width = 4 if any(one.rivals for one in found._changes) else 3
        return [row[:width] for row in (["change", "to", "BIC gain", "or, about as well"], *rows)]
    named = (one for one in found._findings if one.variables or found._is_held_out)
    shown = [one for one in named if not one.repeats_stronger and one.pval <= found.level]
    if found.pval > found.level or not shown:
        return []
    header = ["where it fails", "adjusted", "size"] + ["predictions are"] * found._is_held_out
    rows = [
        [
            "the predictions"
            if found._is_held_out and one.kind == "link"
            else shortened(one.where, 36),
            _p(one.pval, found),
            number_text(one.size, 3),
            one.direction,
        ][: len(header)]
        for one in shown[:_SHOWN]
    ]
    return [header, *rows]


def variable_table(found: DiagnosisFields) -> list[list[str]]:
    """The rows of `Diagnosis.table` as text, with a header."""
    rows = [
        [
            shortened(one.name, 36),
            *(pvalue_cell(value, found.nboot) for value in (one.pval, one.adjusted)),
            *(number_text(value, 3) for value in (one.size, one.bound)),
            one.form,
        ]
        for one in found._table
    ]
    return [["variable", *VariableRow._fields[1:]], *rows] if rows else []


def _ruled_out(found: DiagnosisFields) -> str:
    """What a pass shows: the largest bound, beside the spread of the outcome."""
    widest = max(found._table, key=lambda one: one.bound, default=None)
    if widest is None or not widest.bound or not found._spread:
        return "A departure may still be too small to see in these data."
    (whose, spread), name = found._spread, shortened(widest.name, 36)
    size, share = number_text(widest.bound, 2), widest.bound / spread
    beside = f"{_percent(share)} of" if share < 0.995 else f"{share:.1f} times"
    beside += f" the {whose} standard deviation of {number_text(spread, 2)}"
    if found._is_cox:
        size += " in log hazard"
        beside = f"a hazard ratio of {math.exp(min(widest.bound, 20)):.3g}"
    if share > _WEAK_SHARE:
        return (
            f"But the test was weak. These data could hide a smooth departure along {name} with a "
            f"root mean square of {size}, which is {beside} (95% upper limit)."
        )
    return (
        "With 95% confidence, no smooth departure along one variable has a root mean square over "
        f"{size}, which is {beside}. That limit is for {name}, and none is set on interactions."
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


def _effect(one: Effect, found: DiagnosisFields) -> str:
    """One coefficient as fitted and with flexible controls, and whether the two differ."""
    estimate, robust, low, high = (
        number_text(value, 4) for value in (one.estimate, one.robust, one.low, one.high)
    )
    if not one.terms:
        finding = one.note or "No bend or interaction of the controls was found that would move it."
        return f"{one.name}: {estimate} as fitted (95% interval {low} to {high}). {finding}"
    change = "The change is"
    if one.rescaled is not None:
        change = (
            "A logit's coefficient can move without any confounding; on the flexible model's "
            f"scale yours is {one.rescaled:.3g}, and the change from that is"
        )
    return (
        f"{one.name}: {estimate} as fitted, and {robust} (95% interval {low} to {high}) with "
        f"flexible controls. {change} {'beyond' if one.pval <= found.level else 'within'} chance "
        f"({pvalue_statement(one.pval)}). {one.note}"
    ).strip()


def _varying_effect(variable: str, found: DiagnosisFields) -> str:
    """A sentence on a focus variable whose own effect bends or interacts, or an empty string."""
    for one in found._findings if found.pval <= found.level else ():
        if variable in one.variables and one.pval <= found.level and not one.repeats_stronger:
            others = " and ".join(name for name in one.variables if name != variable)
            how = f"varies with {others}" if others else "bends"
            partner = next((name for name in one.variables if name != variable), None)
            drawn = repr(variable) if partner is None else f"{partner!r}, by={variable!r}"
            return f" Its effect {how}, so the coefficient is an average. See curve(fit, {drawn})."
    return ""


def _focus(found: DiagnosisFields) -> Iterator[Paragraph]:
    """A paragraph for each focus variable, on its coefficient that changes most plainly."""
    for variable in dict.fromkeys(one.variable for one in found._effects):
        own = [one for one in found._effects if one.variable == variable]
        shown = min(own, key=lambda one: one.pval)
        text = _effect(shown, found) + _varying_effect(variable, found)
        text += f" See effects for its other {len(own) - 1} dummies." * (len(own) > 1)
        text += " The controls leave it almost no variation." * shown.has_little_variation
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
    if allowed := what_was_allowed_for(*dependence, is_filtered=bool(filtered)):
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
            one.text if one.is_verbatim else textwrap.fill(one.text, WIDTH, break_on_hyphens=False)
            for one in block
        ]
        for block in ([Paragraph(verdict(found)), *advice], rows, focus, remarks)
    )
    return "\n\n".join("\n".join(block) for block in blocks if block)
