"""The words of a diagnosis: the advice, then where the model fails, then how much."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from .display import pvalue_text, what_was_allowed_for, what_was_not_scanned
from .findings import Alternative, Effect

if TYPE_CHECKING:
    from .diagnosis import Diagnosis

WIDTH, MOST_LINES = 96, 19
_SHOWN = 3


class Paragraph(NamedTuple):
    text: str
    priority: int = 0  # the highest are left out first, if the report would be too long
    is_verbatim: bool = False  # a formula or a table's row, which is never wrapped or cut


def _percent(share: float) -> str:
    return (
        f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%" if share >= 1e-4 else "0%"
    )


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
    note, labels = found._rows, found.influential
    assert note is not None
    listed = ", ".join(_cut(str(one), 20) for one in labels[:5]) + ", …" * (len(labels) > 5)
    rows, them = ("1 row", "it") if len(labels) == 1 else (f"{len(labels):,} rows", "them")
    if note.value is not None and not note.is_long_tail:
        rows += f" with {note.variable} = {note.value:g}"
    elif note.variable is not None:
        rows += f" far out in {note.variable}"
    does = ("decide", "the fit of") if note.decide_fit else ("make", "the rejection of")
    without = "is rejected" if note.pval <= found.level else "is not rejected"
    remedy = (
        f"{note.variable} has a long tail, which a log would draw in."
        if note.is_long_tail
        else f"Check {them} for a missing-value code or an error, and diagnose again."
    )
    return (
        f"Look at {rows} first (index {listed}): {'it' if len(labels) == 1 else 'they'} "
        f"{does[0]}{'s' * (len(labels) == 1)} "
        f"{does[1]} your model for {_cut(found.y_name, 30)}. With {them} p = "
        f"{pvalue_text(found.pval)}; without {them} your model "
        f"{without} ({_p(note.pval)}). {remedy}"
    )


def verdict(found: "Diagnosis") -> str:
    note = found._dependence
    if found._is_withdrawn and note is not None:
        return (
            f"The errors are correlated {note.what}, and the rejection of your model for "
            f"{_cut(found.y_name, 30)} does not "
            f"survive that. Pass {note.argument}, which gives {_p(note.pval)} in place of "
            f"{pvalue_text(found.pval)}. "
            "No terms are suggested, and your standard errors should allow for it too."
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
    text = one.formula or " + ".join(found.terms)
    if one.family is None:
        return f"  {text}"
    name, link = one.family
    own = "" if one.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
    return f"  {text}    with smf.glm(..., family=sm.families.{name}({own}))"


def _standing(one: Alternative, found: "Diagnosis") -> str:
    result = "passes the scan" if one.pval > found.level else "is still rejected"
    change = f"{_percent(abs(1 - one.error))} {'lower' if one.error <= 1 else 'higher'}"
    return f"{result} ({_p(one.pval)}), and its cross-validated error is {change} than yours"


def _advice(found: "Diagnosis") -> Iterator[Paragraph]:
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
    lead = (
        "Try:"
        if first.pval > found.level
        else "No short formula passes the scan. The best for its length is:"
    )
    if first.pval <= found.level < max(found.mended_pval, *(one.pval for one in offered)):
        lead = "Try this, which is the simplest that gets most of the gain:"
    if not is_rejected and found._rows is None:
        lead = "Another model fits far better, though:"
    yield Paragraph(lead if first.formula else "Try adding:")
    yield Paragraph(_formula(first, found), is_verbatim=True)
    without = "Without those rows, that" if found._is_without_rows else "That"
    yield Paragraph(f"{without} model {_standing(first, found)}. {first.meaning}".strip())
    own = next((one for one in offered if not one.meaning), None)
    if own is not None and own is not first:
        yield Paragraph(f"On your own scale, this model {_standing(own, found)}:", 2)
        yield Paragraph(_formula(own, found), 2, True)


def _over_time(found: "Diagnosis") -> list[str]:
    return [
        one.variables[0]
        for one in found._findings
        if one.kind == "time"
        and not one.repeats_stronger
        and one.pval <= max(found.level, found._findings[0].pval)
    ]


def table(found: "Diagnosis") -> list[list[str]]:
    is_explained = found._is_withdrawn or (found._rows is not None and not found._rows.is_long_tail)
    if found.pval > found.level or is_explained:
        return []
    shown = [one for one in found._findings if not one.repeats_stronger][:_SHOWN]
    last = "predictions are" if found._is_held_out else "term"
    rows = [
        [
            "the predictions" if found._is_held_out and one.kind == "link" else _cut(one.where, 26),
            pvalue_text(one.pval),
            f"{one.size:,.0f}" if 100 <= one.size < 1e9 else f"{one.size:.3g}",
            one.direction or (one.term if one.term and len(one.term) <= 60 else ""),
        ]
        for one in shown
    ]
    return [["where", "p-value", "size", last], *rows]


def _how_much(found: "Diagnosis") -> Iterator[Paragraph]:
    low, high = map(_percent, found.misfit_interval)
    loss = "deviance" if "hazard" in found._unit else "residual variance"
    share = (
        f"{_percent(found.misfit)} of the {'squared error' if found._is_held_out else loss} out of "
        f"sample (90% interval {low} to {high})"
    )
    if found._is_held_out and found.pval <= found.level and not found._is_withdrawn:
        yield Paragraph(
            f"A correction would remove {share}. The test assumes that the predictions "
            "were made without these rows."
        )
    elif found.terms:
        yield Paragraph(
            f"The terms of suggested_formula, which keeps all of yours, remove {share}."
            if found.suggested_formula
            else f"The new terms remove {share}.",
            3,
        )
    if any(not one.is_typed for one in found._offered) and not found._is_held_out:
        yield Paragraph("The data chose these forms, so p-values from a refit are optimistic.")
    elif found.pval > found.level and found._rows is None and found._findings:
        yield Paragraph(
            f"That is no proof that {'they are' if found._is_held_out else 'it is'} "
            "right: a departure may be too small to see in these data."
        )


def _effect(one: Effect, found: "Diagnosis") -> str:
    moved = (
        "The move is"
        if one.rescaled is None
        else (
            "A logit's coefficient can move without any confounding; on the flexible model's "
            f"scale yours is {one.rescaled:.3g}, and that move is"
        )
    )
    return (
        f"{one.name}: {one.estimate:.4g} as fitted, and {one.robust:.4g} (95% interval "
        f"{one.low:.4g} to {one.high:.4g}) with flexible controls. "
        f"{moved} {'beyond' if one.pval <= found.level else 'within'} chance ({_p(one.pval)})."
    )


def _focus(found: "Diagnosis") -> Iterator[Paragraph]:
    for variable in dict.fromkeys(one.variable for one in found._effects):
        own = sorted(
            (one for one in found._effects if one.variable == variable), key=lambda one: one.pval
        )
        text = _effect(own[0], found) + f" See effects for its other {len(own) - 1} dummies." * (
            len(own) > 1
        )
        varying = (
            one
            for one in found._findings
            if variable in one.variables and one.pval <= found.level and not one.repeats_stronger
        )
        if found.pval <= found.level and (finding := next(varying, None)) is not None:
            how = (
                "bends"
                if len(finding.variables) == 1
                else (
                    "varies with "
                    f"{' and '.join(one for one in finding.variables if one != variable)}"
                )
            )
            text += f" Its effect {how}, so the coefficient is an average."
        yield Paragraph(
            text + " The controls leave it almost no variation." * own[0].has_little_variation, 1
        )
    if found._effects:
        yield Paragraph(
            "This guards against the form of the controls, and not against omitted ones."
        )


def _remarks(found: "Diagnosis") -> Iterator[Paragraph]:
    if found._dependence is not None and not found._is_withdrawn:
        note = found._dependence
        yield Paragraph(
            f"The errors are correlated {note.what}, but the rejection survives "
            f"{note.argument} ({_p(note.pval)}).",
            4,
        )
    variance = found.variance
    if variance is not None and variance.remedy is not None:
        how = f"{variance.ratio:.2g}-fold " * (variance.ratio >= 1.25)
        what = f"The errors' spread varies {how}along {variance.along}"
        if variance.dispersion is not None and (
            variance.along is None or abs(variance.dispersion - 1) > 0.25
        ):
            what = f"The dispersion is {variance.dispersion:.3g}, not 1"
        yield Paragraph(f"{what}: for your standard errors, use {variance.remedy}.", 1, True)
    if allowed := what_was_allowed_for(found.clustered_by, found.lags, found.fixed_effects):
        yield Paragraph(allowed, 1, True)
    if found.unscanned:
        yield Paragraph(what_was_not_scanned(found.unscanned), 1, True)
    yield from (Paragraph(note, 2) for note in found._caveats)


def paragraphs(found: "Diagnosis") -> list[list[Paragraph]]:
    """The blocks of the report, but for the verdict and the table."""
    return [
        list(_advice(found)),
        list(_focus(found)),
        list(_how_much(found)),
        list(_remarks(found)),
    ]


def report(found: "Diagnosis") -> str:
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
    for limit, gap in [(4, "\n\n"), *((limit, "\n") for limit in range(4, -1, -1))]:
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
