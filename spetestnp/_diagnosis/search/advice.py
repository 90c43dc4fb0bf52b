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
from .menu import INTERCEPT, Menu, Slot
from .scales import OWN_SCALE
from .selection import SearchSpace, criterion_for, full_menu, residual_gram, searched_rows, select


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
    best: Candidate | None,
    typed_pval: float,
    strongest: tuple[Addition, ...],
    sample: Sample,
    rescanner: Rescanner,
) -> Mended:
    """The typed model with the terms of `best`, the best model on its scale, added to its own.

    With no such model, the terms of the `strongest` finding say how much misfit there may be.
    """
    if best is not None:
        recipe = best.selection.recipe(best.changes, keeps_typed=True)
        fits = None if recipe == best.recipe else recipe.fitted(sample)
        if fits is None:
            return Mended(recipe.additions, best.fits, best.pval, *misfit(sample.fits, best.fits))
        return Mended(recipe.additions, fits, rescanner.pvalue(fits), *misfit(sample.fits, fits))
    fits, pval = sample.recalibrated(), typed_pval
    share, low, high = 0.0, 0.0, 0.0
    if sample.fit.is_held_out:
        share, (low, high) = misfit(sample.fits, fits)
        pval = rescanner.pvalue(fits)
    if strongest and (with_strongest := Recipe(additions=strongest).fitted(sample)):
        _, (_, its_high) = misfit(sample.fits, with_strongest)
        high = max(high, its_high)
    return Mended((), fits, pval, share, (low, high))


def _slots_for(finding: RankedFinding, menu: Menu) -> list[Slot]:
    """The slots whose forms could mend a finding."""
    kind = finding.departure.kind
    if kind == "time":  # no form mends hazards that are not proportional
        return []
    if kind == "level":
        return [slot for slot in menu.forms if slot == INTERCEPT]
    slots = [slot for slot in menu.forms if slot.variable in finding.names]
    # An effect that differs by cohort is the one form that is an interaction.
    if kind == "interaction":
        return [slot for slot in slots if slot.aspect == "cohort"]
    return [slot for slot in slots if slot.aspect != "cohort"]


def _simplest_terms(
    findings: Sequence[RankedFinding], sample: Sample, space: SearchSpace
) -> list[tuple[Addition, ...]]:
    """For each finding, the best terms in its variables to add to the typed model by themselves."""
    wanted = tuple(
        finding.names
        for finding in findings
        if finding.departure.kind in ("variable", "interaction")
    )
    menu = space._replace(wanted=wanted, held=frozenset()).menu(sample, None).without_surfaces()
    criterion = criterion_for(sample)._replace(change_cost=0)
    search = Search(menu, residual_gram(sample), OWN_SCALE, criterion)
    by_finding = []
    for finding in findings:
        names = set(finding.names)
        products = [product for product in menu.products if set(product.variables) == names]
        moves = [search.product_moves(UNCHANGED, products)]
        moves += [search.form_moves(UNCHANGED, slot) for slot in _slots_for(finding, menu)]
        ranked, search = search.scored(moves)
        options = (search.gram.additions([], search.terms_of(model.changes)) for model in ranked)
        by_finding.append(next(filter(None, options), ()))
    return by_finding


def _changes(best: Candidate, on_own_scale: Candidate | None) -> tuple[Change, ...]:
    """The report's table. A new scale is measured against the best model on the user's."""
    rows, scale = described(best.selection.search, best.changes), best.recipe.scale
    if scale == OWN_SCALE:
        return tuple(rows)
    gain = best.gain - (on_own_scale.gain if on_own_scale else 0) + STRONG_GAIN
    return *rows, Change("the outcome", scale.words, gain)


def advice_for(
    sample: Sample,
    space: SearchSpace,
    findings: Sequence[RankedFinding],
    pval: float,
    level: float,
    rescanner: Rescanner,
    *,
    is_pass_in_doubt: bool,
) -> Advice:
    """Searches for better models than the typed one, whose p-value is `pval`.

    A model that passes gives way only to a far better one, unless the pass turns on a few rows.
    """
    # Hazards that are not proportional reject a model, and say nothing against its forms.
    distinct = (finding for finding in findings if not finding.repeats_stronger)
    is_rejected = pval <= level and any(finding.departure.kind != "time" for finding in distinct)
    judge = Judge(sample, rescanner, level, typed_passes=not (is_rejected or is_pass_in_doubt))
    searched = searched_rows(sample)
    menu = full_menu(searched, space)
    selections = select(searched, space, menu) if findings else []

    on_own_scale = judge.shortest_enough(selections[0]) if selections else None
    best = on_another_scale(selections[1:], on_own_scale, judge) or on_own_scale
    models, changes = list[Candidate](), tuple[Change, ...]()
    if best is not None:
        changes = _changes(best, on_own_scale)
        # Whoever keeps the outcome still wants the best on offer.
        on_own_scale = on_own_scale or judge.best_of_any_strength(selections[0])
        others = (on_own_scale, judge.longer_than(best))
        models = [best, *(model for model in others if model is not None and model is not best)]

    closest, flexible = None, None
    if best is not None and best.pval <= level:
        flexible = judge.flexible(best.selection, menu, best.gain)
    elif best is None and is_rejected and selections:
        closest = closest_change(selections[0], searched)
        flexible = judge.flexible(selections[0], menu, 0)
    error_to_beat = best.error if best else 1
    is_better = flexible is not None and CLEARLY_WORSE * flexible.error < error_to_beat
    by_finding = _simplest_terms(findings, searched, space)
    return Advice(
        models,
        changes,
        closest,
        flexible.error if flexible and is_better else None,
        by_finding,
        _mended(on_own_scale, pval, next(iter(by_finding), ()), sample, rescanner),
    )
