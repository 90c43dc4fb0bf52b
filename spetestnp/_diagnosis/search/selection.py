"""Runs the search on each promising scale, and ranks the scales by the same criterion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._models.fitting.cox import CoxFit
from ..._models.fitting.index_fit import IndexFit
from ..._models.typed_design import TypedDesign
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array
from ..added_terms import Source
from ..findings.variance_check import assumes_unit_dispersion
from ..samples import Sample
from ..tuning import (
    MOST_EFFECTIVE_ROWS,
    PREFERENCE,
    ROWS_PER_COLUMN,
    SEARCHED_ROWS,
    SEARCHED_SCALES,
    STRONG_GAIN,
)
from .descent import UNCHANGED, Changes, Criterion, Scored, Search
from .evaluate import Recipe
from .gram import Gram
from .menu import Menu, menu_for
from .scales import OWN_SCALE, Scale, other_scales


class SearchSpace(NamedTuple):
    """The variables that the searches of one diagnosis may change, and those that they may not."""

    all_rows: Source
    design: TypedDesign
    wanted: tuple[tuple[str, ...], ...]  # the variables of each finding and typed interaction
    held: frozenset[str]  # variables that no change may touch
    smooth: frozenset[str] = frozenset()  # and those that must not jump, as a focus jumps there

    def menu(self, sample: Sample, scores: Array | None, *, may_replace: bool = False) -> Menu:
        menu = menu_for(
            sample.source, self.all_rows, self.design, scores, self.wanted, self.held, may_replace
        )
        return menu.without_jumps(self.smooth)


@dataclass(frozen=True)
class Selection:
    """The best model on one scale, followed by its neighbours, and the search that found it."""

    scale: Scale
    search: Search
    ranked: Sequence[Scored]
    deviance: float = 0.0  # of the best, comparable across scales
    gain: float = 0.0  # of the best over the typed model, in the criterion

    @property
    def price(self) -> float:
        """That of the best model, with its scale."""
        return self.ranked[0].price / self.search.criterion.inflation + self.scale.price

    def gain_at(self, score: float) -> float:
        """The gain over the typed model of another model on this scale, given its score."""
        return self.gain - (score - self.ranked[0].score) / self.search.criterion.inflation

    def recipe(self, changes: Changes, *, keeps_typed: bool = False) -> Recipe:
        search = self.search
        terms, typed_terms = search.terms_of(changes), search.terms_of(UNCHANGED)
        kept = [term for term in typed_terms if keeps_typed or term in terms]
        dropped = sorted(term[0].parameters[0] for term in typed_terms if term not in kept)
        return Recipe(self.scale, tuple(dropped), search.gram.additions(kept, terms))


def searched_rows(sample: Sample) -> Sample:
    return sample.at_most(SEARCHED_ROWS * sample.fit.nobs / max(sample.informative_rows, 1))


def known_dispersion(sample: Sample) -> float | None:
    """The errors' variance if the model fixes it, and otherwise None."""
    fit = sample.fit
    if fit.cox is not None:
        return float(fit.cox.row_weights.mean())
    return 1.0 if fit.noise.is_binary and fit.weights is None else None


def criterion_for(sample: Sample) -> Criterion:
    """BIC for independent rows, which count as at most `MOST_EFFECTIVE_ROWS`."""
    # Under e² rows, BIC's price for a column would fall below AIC's.
    effective = float(np.clip(sample.informative_rows, np.e**2, MOST_EFFECTIVE_ROWS))
    inflation = max(1, sample.informative_rows / effective)
    return Criterion(float(np.log(effective)), inflation, known_dispersion(sample), STRONG_GAIN)


def _has_unit_dispersion(sample: Sample, best: ScannedFit) -> bool:
    """Whether the user's family fixes the variance, and the best model's errors bear that out.

    Their Pearson χ² must be no larger than expected, as for the QAIC of Lebreton et al. (1992).
    """
    if not assumes_unit_dispersion(sample.model) or best.index_fit is None:
        return False
    return bool(best.white_residuals @ best.white_residuals <= best.nobs - best.projection.rank)


def residual_gram(sample: Sample) -> Gram:
    """A Gram matrix off the whole typed model, with its residuals as the target."""
    fit = sample.recalibrated()[0]  # any correction of predictions starts from there
    slopes = None if fit.slopes.size == 1 else fit.slopes[:, :1]
    return Gram.of(sample, fit.projection, slopes).with_target(OWN_SCALE, fit.residuals)


def _gram_at(fit: IndexFit | CoxFit, sample: Sample, menu: Menu) -> Gram:
    """A Gram matrix off the columns that no form replaces, linearised at this fit."""
    base = fit.projection_off(np.delete(sample.design, menu.replaceable, axis=1))
    if isinstance(fit, IndexFit) and fit.impossible_rows.any():
        # One such row's weighted residual would drown every gain in rounding.
        base = base.reweighted(np.where(fit.impossible_rows, fit.variance, 1).clip(1e-300))
    return Gram.of(sample, base, fit.slopes)


def _is_linear(fit: IndexFit | CoxFit | None) -> bool:
    return isinstance(fit, IndexFit) and fit.family is None


def _lenient_descent(search: Search, start: Changes) -> tuple[list[Scored], Search]:
    """The best of up to three descents, as the order of the steps can decide where one ends."""
    ranked, search = search.descend(start)
    # Such a start sets doubted rows aside. A model that keeps them must be clearly better, since a
    # form that only ties has no support in the other rows.
    if start != UNCHANGED:
        with_all_rows, search = search.descend()
        if with_all_rows[0].score < ranked[0].score - PREFERENCE:
            ranked = with_all_rows
    if ranked[0].changes.products:  # a product that is taken early can stand in for two bends
        menu = search.menu
        additive, search = replace(search, menu=replace(menu, products={})).descend(start)
        products_last, search = replace(search, menu=menu).descend(additive[0].changes)
        if products_last[0].score < ranked[0].score:
            ranked = products_last
    return ranked, search


def _selected(sample: Sample, search: Search, scale: Scale, start: Changes) -> Selection | None:
    """Searches twice: the first model gives the design effect, and a GLM's linearisation."""
    criterion, dependence, typed_fit = search.criterion, sample.fit.dependence, sample.fit.index_fit

    # Two changes can be strong together and weak alone, so the first search asks less of each.
    lenient = replace(search, criterion=criterion._replace(change_cost=0))
    ranked, lenient = _lenient_descent(lenient.allowing_for(dependence, start), start)
    changes = ranked[0].changes
    fits = Selection(scale, lenient, ranked).recipe(changes).fitted(sample)

    if fits and _has_unit_dispersion(sample, fits[0]):
        criterion = criterion._replace(dispersion=1.0)
    search = replace(lenient, criterion=criterion)
    if criterion.dispersion is None or not dependence.is_independent:
        search = search.with_design_effect(changes, dependence)
    first_fit = fits[0].index_fit if fits else None
    if first_fit and not _is_linear(first_fit) and changes != UNCHANGED:
        gram = _gram_at(first_fit, sample, search.menu)
        search = replace(search, gram=gram.with_target(scale, first_fit.working_outcome))
    ranked, search = search.descend(changes)

    selection = Selection(scale, search, ranked)
    if typed_fit is None:
        return selection
    for position, model in enumerate(ranked):  # the first whose likelihood has a maximum
        if position > 0 or model.changes != changes:
            fits = selection.recipe(model.changes).fitted(sample)
        if fits and fits[0].index_fit:
            deviance = scale.deviance(fits[0].index_fit, typed_fit, dependence.filter)
            return Selection(scale, search, ranked[position:], deviance)
    return None


def _promising_scales(sample: Sample, typed_fit: IndexFit | CoxFit) -> list[Scale]:
    """The scales that best beat the user's, once the logs of the variables are added to each."""
    scales = list(other_scales(sample.model))
    if not scales:
        return []
    numbers = (variable.values for variable in sample.fit.variables if variable.is_continuous)
    logs = (np.log(values) for values in numbers if values.min() > 0)
    design = np.column_stack([sample.design, *logs])
    if ROWS_PER_COLUMN * design.shape[1] > len(design):
        design = sample.design
    with_logs, serial = (
        OWN_SCALE.fitted(typed_fit, design) or typed_fit,
        sample.fit.dependence.filter,
    )
    fits = ((scale, scale.fitted(with_logs, with_logs.design)) for scale in scales)
    deviances = {scale: scale.deviance(fit, typed_fit, serial) for scale, fit in fits if fit}
    # A scale that fits about as well may still need fewer of those logs.
    bar = OWN_SCALE.deviance(with_logs, typed_fit, serial) + STRONG_GAIN
    better = (scale for scale, deviance in deviances.items() if deviance < bar)
    return sorted(better, key=lambda scale: deviances[scale] + scale.price)[:SEARCHED_SCALES]


def _with_gains(own: Selection, others: Sequence[Selection]) -> list[Selection]:
    """The selections with their gains over the typed model, the user's own scale first."""
    own = replace(own, gain=-own.gain_at(own.search.score_of(UNCHANGED)))
    # The deviances allow for unequal variances, so the least design effect is the one that is left.
    inflation = min(selection.search.criterion.inflation for selection in (own, *others))
    gaining = []
    for other in others:
        gain = own.gain + (own.deviance - other.deviance) / inflation + own.price - other.price
        gaining.append(replace(other, gain=gain))
    return [own, *sorted(gaining, key=lambda selection: -selection.gain)]


def full_menu(sample: Sample, space: SearchSpace) -> Menu:
    fit = sample.fit
    scores = fit.white_residuals * fit.feature_scale
    return space.menu(sample, scores, may_replace=fit.index_fit is not None)


def select(
    sample: Sample, space: SearchSpace, menu: Menu, start: Changes = UNCHANGED
) -> list[Selection]:
    """The best model on the user's scale, and then on the likeliest others, by their gains.

    It is empty if not even the typed model can be fitted to the sample.
    """
    typed_fit, criterion = sample.fit.index_fit, criterion_for(sample)
    menu = menu.without_surfaces()
    if typed_fit is None:
        search = Search(menu, residual_gram(sample), OWN_SCALE, criterion, is_for_advice=True)
        own = _selected(sample, search, OWN_SCALE, start)
        return [] if own is None else _with_gains(own, [])
    # Without an intercept, a model on another scale would depend on the outcome's unit.
    scales = _promising_scales(sample, typed_fit) if space.design.has_constant else []
    shared = _gram_at(typed_fit, sample, menu) if _is_linear(typed_fit) else None
    selections = []
    for scale in [OWN_SCALE, *scales]:
        fit = typed_fit if scale == OWN_SCALE else scale.fitted(typed_fit, sample.design)
        if fit is None:
            continue
        gram = shared if shared and _is_linear(fit) else _gram_at(fit, sample, menu)
        search = Search(
            menu, gram.with_target(scale, fit.working_outcome), scale, criterion, is_for_advice=True
        )
        if selection := _selected(sample, search, scale, start):
            selections.append(selection)
            if gram is shared:  # the next scale reuses its columns
                shared = selection.search.gram
    if not selections or selections[0].scale != OWN_SCALE:
        return []
    return _with_gains(selections[0], selections[1:])
