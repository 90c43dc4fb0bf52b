"""The words of a diagnosis: the advice, then where the model fails, then how much."""

import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from .display import pvalue_text, what_was_allowed_for, what_was_not_scanned
from .findings import Alternative, Effect, Variance

if TYPE_CHECKING:
    from .diagnosis import Diagnosis

WIDTH, MOST_LINES = 96, 19
_SHOWN = 3


class Paragraph(NamedTuple):
    """One piece of the report."""

    text: str
    priority: int = 0  # the highest are left out first, if the report would be too long
    is_verbatim: bool = False  # a formula or a table's row, which is never wrapped or cut


def _percent(share: float) -> str:
    if 0.995 <= share <= 1:
        return "over 99%"
    if share >= 0.1:
        return f"{100 * share:.0f}%"
    return f"{100 * share:.2g}%" if share >= 1e-4 else "0%"


def _number(value: float, digits: int) -> str:
    """A number to so many significant digits, or in full where those would need an exponent."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _cut(text: str, width: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"


def _p(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue >= 1e-4 else "p < 0.0001"


def _subject(found: "Diagnosis") -> str:
    name = _cut(found.y_name, 30)
    return f"The predictions of {name} are" if found._is_held_out else f"Your model for {name} is"


def _test(found: "Diagnosis") -> str:
    count = len(found.x_names)
    return (
        f"p = {pvalue_text(found.pval)}, {found.nobs:,} rows, {count} variable{'s' * (count > 1)}"
    )


def _about_rows(found: "Diagnosis") -> str:
    """The verdict where a few rows decide the fit or cause its rejection."""
    note, labels = found._rows, found.influential
    assert note is not None
    listed = ", ".join(_cut(str(one), 20) for one in labels[:5]) + ", …" * (len(labels) > 5)
    if len(labels) == 1:
        rows, them = "1 row", "it"
        effect = "it decides the fit" if note.decide_fit else "it causes the rejection"
    else:
        rows, them = f"{len(labels):,} rows", "them"
        effect = "they decide the fit" if note.decide_fit else "they cause the rejection"
    if note.value is not None and not note.is_long_tail:
        rows += f" with {note.variable} = {note.value:g}"
    elif note.variable is not None:
        rows += f" far out in {note.variable}"
    with_them, without = f"p = {pvalue_text(found.pval)}", _p(note.pval)
    if max(note.pval, found.pval) <= found.level:
        verdicts = f"Your model is rejected with {them} ({with_them}) and without ({without})."
    else:
        result = "is rejected" if note.pval <= found.level else "is not rejected"
        verdicts = f"With {them} {with_them}; without {them} your model {result} ({without})."
    remedy = f"Check {them} for a missing-value code or an error, and diagnose again."
    if note.is_long_tail:
        remedy = f"{note.variable} has a long tail, which a log would draw in."
    elif note.variable is None and note.pval <= found.level:
        remedy = f"Check {them} for an error, though a wrong form can also make rows stand out."
    return (
        f"Look at {rows} first (index {listed}): {effect} of your model for "
        f"{_cut(found.y_name, 30)}. {verdicts} {remedy}"
    )


def verdict(found: "Diagnosis") -> str:
    """The report's first paragraph, which says whether the user's model is rejected."""
    note = found._dependence
    if found._is_withdrawn and note is not None and not found._is_without_rows:
        return (
            f"The errors are correlated {note.what}, and the rejection of your model for "
            f"{_cut(found.y_name, 30)} does not survive that. Pass {note.argument}, which gives "
            f"{_p(note.pval)} in place of {pvalue_text(found.pval)}. No terms are suggested, and "
            "your standard errors should allow for that correlation too."
        )
    if found._rows is not None:
        return _about_rows(found)
    if not found._findings:
        return (
            f"{_subject(found)} free to fit any function of {', '.join(found.x_names)}, so "
            "there is nothing to test."
        )
    return f"{_subject(found)} {'not ' * (found.pval > found.level)}rejected ({_test(found)})."


def _formula(one: Alternative, found: "Diagnosis") -> str:
    """An alternative's formula, indented, with its family if it needs another."""
    text = one.formula or " + ".join(found.terms)
    if one.family is None:
        return f"  {text}"
    name, link = one.family
    own = "" if one.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
    return f"  {text}    with smf.glm(..., family=sm.families.{name}({own}))"


def _standing(one: Alternative, found: "Diagnosis") -> str:
    """How an alternative fares in the test and in cross-validation, as the rest of a sentence."""
    result = "passes the same test" if one.pval > found.level else "is still rejected"
    change = f"{_percent(abs(1 - one.error))} {'lower' if one.error <= 1 else 'higher'}"
    return f"{result} ({_p(one.pval)}), and its cross-validated error is {change} than yours"


def _dependence(found: "Diagnosis") -> Iterator[Paragraph]:
    """Says that the errors are correlated, unless the verdict has said so."""
    note = found._dependence
    if note is None:
        return
    if found._is_withdrawn:
        if found._is_without_rows:
            yield Paragraph(
                f"The errors are also correlated {note.what}. Without those rows, and with "
                f"{note.argument}, your model is not rejected ({_p(note.pval)})."
            )
        return
    survival = (
        f"The errors are correlated {note.what}. The rejection survives {note.argument} "
        f"({_p(note.pval)}), but"
    )
    if note.is_too_persistent:
        yield Paragraph(
            f"{survival} they persist too long for that to settle it, and the advice below may "
            "be spurious. Add lags of the outcome, or fit the model in differences."
        )
    else:
        yield Paragraph(
            f"{survival} the figures below ignore it. Diagnose again with that argument."
        )


def _lead_in(offered: list[Alternative], found: "Diagnosis") -> str:
    """The line above the first alternative."""
    first = offered[0]
    if not first.formula:
        return "Try adding:"
    if (found.pval > found.level or found._is_withdrawn) and found._rows is None:
        return "Another model fits far better, though:"
    if first.pval > found.level:
        return "Try:"
    if max(found.mended_pval, *(one.pval for one in offered)) > found.level:
        return "Try this, which is the simplest that gets most of the gain:"
    held = dict.fromkeys(one.variable for one in found._effects)
    if failing := [name for name in held if _varying_effect(name, found)]:
        names = " and ".join(failing)
        return f"No short formula that leaves {names} as typed passes. The best for its length is:"
    return "No short formula passes this test. The best for its length is:"


def _advice(found: "Diagnosis") -> Iterator[Paragraph]:
    """What to fit instead: the first alternative, and the best that keeps the user's scale."""
    offered = [one for one in found._offered if not one.is_typed]
    is_rejected = found.pval <= found.level and not found._is_withdrawn
    if is_rejected and (names := _over_time(found)):
        yield Paragraph(
            f"Hazards are not proportional: the effect of {' and '.join(names)} changes over time. "
            "Stratify by it, or let its effect vary with time."
        )
    if found._is_held_out or not offered:
        if is_rejected and found._rows is None and not found._is_held_out and not _over_time(found):
            yield Paragraph("No short formula mends it. See plot() for the shape of the departure.")
        return
    first = offered[0]
    yield Paragraph(_lead_in(offered, found))
    yield Paragraph(_formula(first, found), is_verbatim=True)
    without = "Without those rows, that" if found._is_without_rows else "That"
    yield Paragraph(f"{without} model {_standing(first, found)}. {first.meaning}".strip())
    own = next((one for one in offered if not one.meaning), None)
    if own is not None and own is not first:
        yield Paragraph(f"On your own scale, the model below {_standing(own, found)}:", 2)
        yield Paragraph(_formula(own, found), 2, True)
    passing = next((one for one in offered if one.pval > found.level), None)
    if passing is not None and passing.formula and passing is not first and passing is not own:
        yield Paragraph(f"The model below {_standing(passing, found)}:", 2)
        yield Paragraph(_formula(passing, found), 2, True)


def _over_time(found: "Diagnosis") -> list[str]:
    """The variables whose hazards are not proportional."""
    return [
        one.variables[0]
        for one in found._findings
        if one.kind == "time"
        and not one.repeats_stronger
        and one.pval <= max(found.level, found._findings[0].pval)
    ]


def _term_cell(term: str | None) -> str:
    """A finding's term for the table, or words in place of one that is too long to read there."""
    if term is None:
        return ""
    if spline := re.fullmatch(r"cr\(([^,]+), df=\d+, constraints=[^+]*\)", term):
        return f"a spline in {spline[1]}"
    return term if len(term) <= 60 else "several: see findings"


def table(found: "Diagnosis") -> list[list[str]]:
    """The header and the rows for the strongest findings. Empty unless the form is to blame."""
    if found.pval > found.level or found._is_withdrawn or found._is_without_rows:
        return []
    shown = [one for one in found._findings if not one.repeats_stronger][:_SHOWN]
    rows = [
        [
            "the predictions" if found._is_held_out and one.kind == "link" else _cut(one.where, 36),
            pvalue_text(one.pval),
            f"{one.size:,.0f}" if 100 <= one.size < 1e9 else f"{one.size:.3g}",
            one.direction or _term_cell(one.term),
        ]
        for one in shown
    ]
    if found._is_held_out:
        return [["where", "p-value", "size", "predictions are"], *rows]
    return [["where yours fails", "p-value", "size", "term"], *rows]


def _how_much(found: "Diagnosis") -> Iterator[Paragraph]:
    """How much the suggested terms help, and how far to trust the verdict."""
    low, high = map(_percent, found.misfit_interval)
    loss = "deviance" if found._is_cox else "residual variance"
    share = (
        f"{_percent(found.misfit)} of the {'squared error' if found._is_held_out else loss} out of "
        f"sample (90% interval {low} to {high})"
    )
    if found._is_held_out and found.pval <= found.level and not found._is_withdrawn:
        yield Paragraph(
            f"A correction would remove {share}. The test assumes that the predictions "
            "were made without these rows."
        )
    elif found.terms and found.suggested_formula:
        count = len(found.terms)
        added = (
            "one term to yours, which removes"
            if count == 1
            else f"{count} terms to yours, which remove"
        )
        yield Paragraph(f"suggested_formula adds {added} {share}.", 3)
    elif found.terms:
        yield Paragraph(f"The new terms remove {share}.", 3)
    if any(not one.is_typed for one in found._offered) and not found._is_held_out:
        yield Paragraph("The data chose these forms, so p-values from a refit are optimistic.")
    elif found.pval > found.level and found._rows is None and found._findings:
        yield Paragraph(
            f"That is no proof that {'they are' if found._is_held_out else 'it is'} "
            "right: a departure may be too small to see in these data."
        )


def _effect(one: Effect, found: "Diagnosis") -> str:
    """One coefficient as fitted and with flexible controls, and whether the two differ."""
    change = "The change is"
    if one.rescaled is not None:
        change = (
            "A logit's coefficient can move without any confounding; on the flexible model's "
            f"scale yours is {one.rescaled:.3g}, and the change from that is"
        )
    estimate, robust, low, high = (
        _number(value, 4) for value in (one.estimate, one.robust, one.low, one.high)
    )
    return (
        f"{one.name}: {estimate} as fitted, and {robust} (95% interval {low} to {high}) with "
        f"flexible controls. {change} {'beyond' if one.pval <= found.level else 'within'} chance "
        f"({_p(one.pval)})."
    )


def _varying_effect(variable: str, found: "Diagnosis") -> str:
    """A sentence on a focus variable whose own effect bends or interacts, or an empty string."""
    for one in found._findings if found.pval <= found.level else ():
        if variable in one.variables and one.pval <= found.level and not one.repeats_stronger:
            others = " and ".join(name for name in one.variables if name != variable)
            how = f"varies with {others}" if others else "bends"
            return f" Its effect {how}, so the coefficient is an average."
    return ""


def _focus(found: "Diagnosis") -> Iterator[Paragraph]:
    """A paragraph for each focus variable, on its coefficient that changes most plainly."""
    for variable in dict.fromkeys(one.variable for one in found._effects):
        own = [one for one in found._effects if one.variable == variable]
        shown = min(own, key=lambda one: one.pval)
        text = _effect(shown, found)
        if len(own) > 1:
            text += f" See effects for its other {len(own) - 1} dummies."
        text += _varying_effect(variable, found)
        if shown.has_little_variation:
            text += " The controls leave it almost no variation."
        yield Paragraph(text, 1)
    if found._effects:
        yield Paragraph(
            "This guards against a wrong form of the controls, not against omitted ones."
        )


def _spread(variance: Variance, *, assumes_unit_dispersion: bool) -> str:
    """How the errors' variance departs from what the fit assumes."""
    dispersion = variance.dispersion if assumes_unit_dispersion else None
    if dispersion is not None and (variance.along is None or abs(dispersion - 1) > 0.25):
        return f"The dispersion is {_number(dispersion, 3)}, not 1"
    how = f"{_number(variance.ratio, 2)}-fold " if variance.ratio >= 1.25 else ""
    return f"The errors' spread varies {how}along {variance.along}"


def _remarks(found: "Diagnosis") -> Iterator[Paragraph]:
    """The closing lines: the variance, the dependence allowed for, and what was left out."""
    variance = found.variance
    # Standard errors that allow for correlated errors allow for unequal variances too.
    if variance is not None and variance.remedy is not None and found._dependence is None:
        spread = _spread(variance, assumes_unit_dispersion=found._assumes_unit_dispersion)
        yield Paragraph(f"{spread}: for your standard errors, use {variance.remedy}.", 1, True)
    if allowed := what_was_allowed_for(found.clustered_by, found.lags, found.fixed_effects):
        yield Paragraph(allowed, 1, True)
    if found.unscanned:
        yield Paragraph(what_was_not_scanned(found.unscanned), 1, True)
    yield from (Paragraph(note, 2) for note in found._caveats)


def paragraphs(found: "Diagnosis") -> list[list[Paragraph]]:
    """The blocks of the report, but for the verdict and the table."""
    return [
        [*_dependence(found), *_advice(found)],
        list(_focus(found)),
        list(_how_much(found)),
        list(_remarks(found)),
    ]


def report(found: "Diagnosis") -> str:
    """The text that `print` shows, in at most `MOST_LINES` lines."""
    cells = table(found)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [
        Paragraph(
            f"  {a:{widths[0]}}  {b:>{widths[1]}}  {c:>{widths[2]}}  {d}".rstrip(),
            0 if place < 2 else 3,
            True,
        )
        for place, (a, b, c, d) in enumerate(cells)
    ]
    advice, focus, how_much, remarks = paragraphs(found)
    blocks = [[Paragraph(verdict(found)), *advice], focus, rows, how_much + remarks]
    # A report that is too long loses its blank lines first, and then its lesser paragraphs.
    for limit, gap in [(3, "\n\n"), *((limit, "\n") for limit in range(3, -1, -1))]:
        kept = (
            [
                one.text
                if one.is_verbatim
                else textwrap.fill(one.text, WIDTH, break_on_hyphens=False)
                for one in block
                if one.priority <= limit
            ]
            for block in blocks
        )
        text = gap.join("\n".join(block) for block in kept if block)
        if text.count("\n") < MOST_LINES:
            break
    return text
