"""The stage that searches for a better model, and says what the typed one lacks."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._results.findings import Change
from ..._statistics.scan.scanned_fit import ScannedFit
from ..added_terms import Addition
from ..findings.ranking import RankedFinding
from ..samples import Rescanner, Sample
from ..tuning import CLEARLY_WORSE, STRONG_GAIN
from .changes import closest_change, described
from .descent import UNCHANGED, Search
from .evaluate import Recipe, misfit
from .judging import Candidate, Judge, on_another_scale
from .scales import OWN_SCALE
from .selection import Brief, criterion_for, full_menu, residual_gram, searched_rows, select


class Mended(NamedTuple):
    """The typed model with the terms of the best model on its scale, and how much they help."""

    additions: tuple[Addition, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float
    interval: tuple[float, float]


class Advice(NamedTuple):
    """What the search found."""

    models: list[Candidate]  # the recommended one first
    changes: tuple[Change, ...]  # that it makes
    closest: Change | None  # the best change, where a rejected model gets none
    flexible_error: float | None  # of a model with any terms, where no short formula is enough
    by_finding: list[tuple[Addition, ...]]  # the simplest terms for each finding
    mended: Mended


def _mended(
    own: Candidate | None,
    typed_pval: float,
    strongest: tuple[Addition, ...],
    sample: Sample,
    rescanner: Rescanner,
) -> Mended:
    if own is None:
        fits = sample.recalibrated()
        share, (low, high) = misfit(sample.fits, fits) if sample.fit.is_held_out else (0, (0, 0))
        reached = Recipe(additions=strongest).fitted(sample) if strongest else None
        high = high if reached is None else max(high, misfit(sample.fits, reached)[1][1])
        pval = rescanner.pvalue(fits) if sample.fit.is_held_out else typed_pval
        return Mended((), fits, pval, float(share), (float(low), float(high)))
    recipe = own.selection.recipe(own.changes, keeps_typed=True)
    both = None if recipe == own.recipe else recipe.fitted(sample)
    pval = own.pval if both is None else rescanner.pvalue(both)
    return Mended(recipe.additions, both or own.fits, pval, *misfit(sample.fits, both or own.fits))


def _simplest_terms(
    findings: Sequence[RankedFinding], sample: Sample, brief: Brief
) -> list[tuple[Addition, ...]]:
    """For each finding, the best terms in its variables to add to the typed model by themselves."""
    wanted = tuple(
        finding.names
        for finding in findings
        if finding.departure.kind in ("variable", "interaction")
    )
    menu = brief._replace(wanted=wanted, held=frozenset()).menu(sample, None).without_surfaces()
    criterion = criterion_for(sample)._replace(change_cost=0)
    search = Search(menu, residual_gram(sample), OWN_SCALE, criterion)
    found = []
    for finding in findings:
        names, kind = set(finding.names), finding.departure.kind
        related = (
            slot
            for slot in menu.forms
            if slot.variable in names or (kind, slot.aspect) == ("level", "constant")
        )
        slots = [
            slot
            for slot in related
            if (slot.aspect == "cohort") == (kind == "interaction") and kind != "time"
        ]
        products = [product for product in menu.products if set(product.variables) == names]
        moves = [
            search.product_moves(UNCHANGED, products),
            *(search.form_moves(UNCHANGED, slot) for slot in slots),
        ]
        ranked, search = search.scored(moves)
        options = (search.gram.additions([], search.terms_of(model.changes)) for model in ranked)
        found.append(next(filter(None, options), ()))
    return found


def _changes(best: Candidate, own: Candidate | None) -> tuple[Change, ...]:
    """`own` is the best model on the user's scale, against which a new scale is measured."""
    rows, scale = described(best.selection.search, best.changes), best.recipe.scale
    if scale == OWN_SCALE:
        return tuple(rows)
    gain = best.gain - (own.gain if own else 0) + STRONG_GAIN
    return *rows, Change("the outcome", scale.words, gain)


def advice_for(
    sample: Sample,
    brief: Brief,
    findings: Sequence[RankedFinding],
    pval: float,
    level: float,
    rescanner: Rescanner,
    *,
    is_pass_in_doubt: bool,
) -> Advice:
    """`pval` is the typed model's. A pass that turns on a few rows does not protect it."""
    # Hazards that are not proportional reject a model, and say nothing against its forms.
    distinct = (finding for finding in findings if not finding.repeats_stronger)
    is_rejected = pval <= level and any(found.departure.kind != "time" for found in distinct)
    judge = Judge(sample, rescanner, level, not is_rejected and not is_pass_in_doubt)
    searched = searched_rows(sample)
    menu = full_menu(searched, brief)
    selections = select(searched, brief, menu) if findings else []

    own = judge.shortest_enough(selections[0]) if selections else None
    best = on_another_scale(selections[1:], own, judge) or own
    changes = () if best is None else _changes(best, own)
    if best is not None and own is None:  # whoever keeps the outcome still wants the best on offer
        own = judge.best_of_any_strength(selections[0])
    models = (
        [] if best is None else [best, own if own is not best else None, judge.longer_than(best)]
    )

    closest, flexible = None, None
    if best is not None and best.pval <= level:
        flexible = judge.flexible(best.selection, menu, best.gain)
    elif best is None and is_rejected and selections:
        closest = closest_change(selections[0].search, searched)
        flexible = judge.flexible(selections[0], menu, 0)
    is_better = flexible is not None and CLEARLY_WORSE * flexible.error < (
        best.error if best else 1
    )
    by_finding = _simplest_terms(findings, searched, brief)
    return Advice(
        [model for model in models if model is not None],
        changes,
        closest,
        flexible.error if flexible and is_better else None,
        by_finding,
        _mended(own, pval, next(iter(by_finding), ()), sample, rescanner),
    )
