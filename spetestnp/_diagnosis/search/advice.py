"""The stage that searches for a better model, and says what the typed one lacks."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._models import NullModel
from ..._statistics.scan.scanned_fit import ScannedFit
from ..added_terms import Addition
from ..findings.ranking import RankedFinding
from ..samples import Rescanner, Sample
from .changes import UNCHANGED
from .descent import Search
from .evaluate import Recipe, misfit
from .ladder import Ladder, Row, ladder_of
from .menu import INTERCEPT, Menu, Slot
from .scales import OWN_SCALE
from .selection import (
    Rung,
    SearchSpace,
    criterion_for,
    full_menu,
    proposals_for,
    residual_gram,
    searched_rows,
)


class Mended(NamedTuple):
    """The typed model with the terms of the best model on its scale, and how much they help."""

    additions: tuple[Addition, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float
    interval: tuple[float, float]


class Advice(NamedTuple):
    """What the search found."""

    ladder: Ladder
    pvalues: dict[Row, float]  # of the rows that are reported, the recommended one first
    by_finding: list[tuple[Addition, ...]]  # the simplest terms for each finding
    mended: Mended

    @property
    def advised(self) -> Row | None:
        """The recommended model, unless that is the typed one."""
        row = next(iter(self.pvalues))
        return None if row.rung == Rung.AS_TYPED else row


def takes_advice(model: NullModel) -> bool:
    """Whether added terms would be advice that its user could follow."""
    return not (model.is_held_out or model.is_nonlinear)


def _mended(
    best: Row,
    pval: float,
    strongest: tuple[Addition, ...],
    sample: Sample,
    rescanner: Rescanner,
) -> Mended:
    """The typed model with the terms of `best`, the best model on its scale, added to its own.

    `pval` is that model's. If it is the typed one, the terms of the `strongest` finding say how
    much misfit there may be.
    """
    if best.proposal is not None:
        recipe = best.proposal.recipe_of(best.changes, keeps_typed=True)
        if fits := recipe.fitted(sample):
            pval = pval if recipe == best.recipe else rescanner.pvalue(fits)
            return Mended(recipe.additions, fits, pval, *misfit(sample.fits, fits))
    fits = sample.recalibrated()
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


def _reported(ladder: Ladder) -> list[Row]:
    """The recommended row, and then the best of each rung and of each scale, from the plainest."""
    by_error = sorted(ladder.rows, key=lambda row: -row.error)
    best_of_rung = {row.rung: row for row in by_error}
    wanted = {ladder.on_own_scale, ladder.better_scale, *best_of_rung.values()}
    return list(dict.fromkeys([ladder.recommended, *(row for row in ladder.rows if row in wanted)]))


def _pvalue_of(row: Row, sample: Sample, rescanner: Rescanner) -> float:
    """The scan's p-value for a row's model on `sample`, which may have more rows than its fit."""
    if row.fits[0].nobs == sample.fit.nobs:
        return rescanner.pvalue(row.fits)
    floor = rescanner.pvalue_at_floor(row.fits)
    return floor or rescanner.pvalue_on_all_rows(row.recipe.fitted(sample) or row.fits)


def advice_for(
    sample: Sample,
    space: SearchSpace,
    findings: Sequence[RankedFinding],
    stat: float,
    pval: float,
    rescanner: Rescanner,
) -> Advice:
    """Fills the ladder above the typed model, whose scan gave `stat` and `pval`."""
    searched = searched_rows(sample)
    proposals = proposals_for(searched, space, full_menu(searched, space)) if findings else []
    ladder = ladder_of(searched, proposals, stat)
    pvalues = {
        row: pval if row.rung == Rung.AS_TYPED else _pvalue_of(row, sample, rescanner)
        for row in _reported(ladder)
    }
    by_finding, own = _simplest_terms(findings, searched, space), ladder.on_own_scale
    mended = _mended(own, pvalues[own], next(filter(None, by_finding), ()), sample, rescanner)
    return Advice(ladder, pvalues, by_finding, mended)
