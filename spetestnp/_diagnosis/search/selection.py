"""Proposes a model for each rung of the ladder, on the user's scale and on its likeliest rival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._engine.cached import cached_property
from ..._models.fitting.index_fit import IndexFit
from ..._models.fitting.refittable import Refittable
from ..._models.typed_design import TypedDesign
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array
from ..added_terms import Source
from ..findings.variance_check import assumes_unit_dispersion
from ..samples import Sample
from ..tuning import (
    FAR_BETTER,
    MOST_EFFECTIVE_ROWS,
    MOST_NEW_TERMS,
    MOST_RIVALS,
    ROWS_PER_COLUMN,
    SEARCHED_ROWS,
    STRONG_GAIN,
)
from .changes import UNCHANGED, Changes
from .descent import Criterion, Scored, Search
from .evaluate import Recipe
from .gram import Gram
from .menu import Menu, menu_for
from .scales import OWN_SCALE, Scale, other_scales


class Rung(IntEnum):
    AS_TYPED = 0
    PLAIN = 1  # logs and squares
    SHORT = 2
    FLEXIBLE = 3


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


def _recipe(scale: Scale, search: Search, changes: Changes, *, keeps_typed: bool = False) -> Recipe:
    terms, typed_terms = search.terms_of(changes), search.terms_of(UNCHANGED)
    kept = [term for term in typed_terms if keeps_typed or term in terms]
    dropped = sorted(term[0].parameters[0] for term in typed_terms if term not in kept)
    return Recipe(scale, tuple(dropped), search.gram.additions(kept, terms))


@dataclass(frozen=True, eq=False)
class Proposal:
    """The best model of one rung on one scale, fitted, with the search that found it."""

    rung: Rung
    scale: Scale
    search: Search
    rivals: Sequence[Scored]  # itself first, and then those that it might lose to without a fold
    fits: Sequence[ScannedFit]
    deviance: float  # comparable across scales
    inflation: float  # of any gain in that deviance

    @property
    def changes(self) -> Changes:
        return self.rivals[0].changes

    @cached_property
    def recipe(self) -> Recipe:
        return self.recipe_of(self.changes)

    def recipe_of(self, changes: Changes, *, keeps_typed: bool = False) -> Recipe:
        return _recipe(self.scale, self.search, changes, keeps_typed=keeps_typed)

    @property
    def bic(self) -> float:
        price = self.rivals[0].price / self.search.criterion.inflation
        return self.deviance / self.inflation + price + FAR_BETTER * (self.scale != OWN_SCALE)


def searched_rows(sample: Sample) -> Sample:
    return sample.at_most(SEARCHED_ROWS * sample.fit.nobs / max(sample.fit.informative_rows, 1))


def criterion_for(sample: Sample) -> Criterion:
    """BIC for independent rows, which count as at most `MOST_EFFECTIVE_ROWS`."""
    # Under e² rows, BIC's price for a column would fall below AIC's.
    effective = float(np.clip(sample.fit.informative_rows, np.e**2, MOST_EFFECTIVE_ROWS))
    inflation = max(1, sample.fit.informative_rows / effective)
    return Criterion(float(np.log(effective)), inflation, sample.fit.known_dispersion, STRONG_GAIN)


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


def _gram_at(fit: Refittable, sample: Sample, menu: Menu) -> Gram:
    """A Gram matrix off the columns that no form replaces, linearised at this fit."""
    base = fit.projection_off(np.delete(sample.design, menu.replaceable, axis=1))
    if isinstance(fit, IndexFit) and fit.impossible_rows.any():
        # One such row's weighted residual would drown every gain in rounding.
        base = base.reweighted(np.where(fit.impossible_rows, fit.variance, 1).clip(1e-300))
    return Gram.of(sample, base, fit.slopes)


def _is_linear(fit: Refittable | None) -> bool:
    return isinstance(fit, IndexFit) and fit.family is None


def _descended(
    sample: Sample, search: Search, scale: Scale, starts: Sequence[Changes], criterion: Criterion
) -> tuple[list[Scored], Search]:
    """Descends from each start, and then from the best end under `criterion`.

    That first model gives the design effect, and a GLM's linearisation.
    """
    dependence, ends = sample.fit.dependence, []
    search = search.allowing_for(dependence, starts[0])
    for start in dict.fromkeys(starts):
        ranked, search = search.descend(start)
        ends.append(ranked[0])
    changes = min(ends, key=lambda model: round(model.score, 6)).changes
    fits = None
    if not _is_linear(sample.fit.index_fit) or scale.family is not None:
        fits = _recipe(scale, search, changes).fitted(sample)
    if fits and _has_unit_dispersion(sample, fits[0]):
        criterion = criterion._replace(dispersion=1.0)
    search = replace(search, criterion=criterion)
    may_vary = criterion.dispersion is None and not dependence.is_pooled
    if may_vary or not dependence.is_independent:
        search = search.with_design_effect(changes, dependence)
    fit = fits[0].index_fit if fits and changes != UNCHANGED else None
    if fit is not None and not _is_linear(fit) and not fit.separates_outcomes:
        gram = _gram_at(fit, sample, search.menu).with_target(scale, fit.working_outcome)
        search = replace(search, gram=gram)
    return search.descend(changes)


def _proposal(
    rung: Rung,
    scale: Scale,
    search: Search,
    ranked: Sequence[Scored],
    below: Changes,
    sample: Sample,
) -> Proposal | None:
    """The first of the ranked models that can be fitted. `below` is the last rung's model."""
    typed_fit, serial = sample.fit.index_fit, sample.fit.dependence.filter
    for place, model in enumerate(ranked):
        if fits := _recipe(scale, search, model.changes).fitted(sample):
            lower, search = search.scored([search.alone(below), search.alone(UNCHANGED)])
            longest = MOST_NEW_TERMS if rung == Rung.SHORT else np.inf
            allowed = (rival for rival in ranked[place:] if search.allows(rival.changes, longest))
            rivals = {
                rival.changes: rival for rival in [model, *islice(allowed, MOST_RIVALS), *lower]
            }
            fit = fits[0].index_fit
            deviance = scale.deviance(fit, typed_fit, serial) if fit and typed_fit else 0.0
            # A family or a link of another kind is no plain transformation.
            rung = rung if scale.family is None else max(rung, Rung.SHORT)
            inflation = criterion_for(sample).inflation
            return Proposal(rung, scale, search, [*rivals.values()], fits, deviance, inflation)
    return None


def _on_scale(sample: Sample, search: Search, scale: Scale, start: Changes) -> Iterator[Proposal]:
    """The plain model, the best short one and the best of any length, where those differ."""
    menu, criterion = search.menu, search.criterion
    # Two changes can be strong together and weak alone, so the first descent asks less of each.
    plain = replace(search, menu=menu.only_plain(), criterion=criterion._replace(change_cost=0))
    starts = [start, plain.with_all_logs(start)]
    ranked, plain = _descended(sample, plain, scale, starts, criterion)
    if proposal := _proposal(Rung.PLAIN, scale, plain, ranked, UNCHANGED, sample):
        yield proposal
    below = ranked[0].changes
    # A product can stand in for two bends, and two bends for a product, so there are two starts.
    search = replace(plain, menu=menu, criterion=criterion)
    best, search = _descended(sample, search, scale, [below, start], criterion)
    short = best
    while (length := search.length(short[0].changes)) > MOST_NEW_TERMS:
        short, search = search.descend(short[0].changes, most_terms=length - 1)
    for rung, ranked in ((Rung.SHORT, short), (Rung.FLEXIBLE, best)):
        is_new = ranked[0].changes != below and not ranked[0].changes.is_plain
        if is_new and (proposal := _proposal(rung, scale, search, ranked, below, sample)):
            yield proposal
            below = proposal.changes


def _likeliest_rival(sample: Sample, typed_fit: Refittable) -> list[Scale]:
    """The scale that fits best beside the variables' logs, unless the user's fits far better."""
    scales, serial = list(other_scales(sample.model)), sample.fit.dependence.filter
    if not scales:
        return []
    numbers = (variable.values for variable in sample.fit.variables if variable.is_continuous)
    logs = (np.log(values) for values in numbers if values.min() > 0)
    design = np.column_stack([sample.design, *logs])
    if ROWS_PER_COLUMN * design.shape[1] > len(design):
        design = sample.design
    with_logs = OWN_SCALE.fitted(typed_fit, design) or typed_fit
    fits = ((scale, scale.fitted(with_logs, with_logs.design)) for scale in scales)
    deviances = {scale: scale.deviance(fit, typed_fit, serial) for scale, fit in fits if fit}
    # A scale that fits about as well may still need fewer of those logs.
    bar = OWN_SCALE.deviance(with_logs, typed_fit, serial) + STRONG_GAIN
    return sorted(
        (scale for scale in deviances if deviances[scale] < bar), key=deviances.__getitem__
    )[:1]


def full_menu(sample: Sample, space: SearchSpace) -> Menu:
    fit = sample.fit
    scores = fit.white_residuals * fit.feature_scale
    return space.menu(sample, scores, may_replace=fit.index_fit is not None).without_surfaces()


def proposals_for(
    sample: Sample, space: SearchSpace, menu: Menu, start: Changes = UNCHANGED
) -> list[Proposal]:
    """Those on the user's scale, and then those on another that beat them on their rung."""
    typed_fit, criterion = sample.fit.index_fit, criterion_for(sample)
    if typed_fit is None:
        search = Search(menu, residual_gram(sample), OWN_SCALE, criterion, is_for_advice=True)
        return list(_on_scale(sample, search, OWN_SCALE, start))
    # Without an intercept, a model on another scale would depend on the outcome's unit.
    rivals = _likeliest_rival(sample, typed_fit) if space.design.has_constant else []
    proposals: list[Proposal] = []
    for scale in [OWN_SCALE, *rivals]:
        fit = typed_fit if scale == OWN_SCALE else scale.fitted(typed_fit, sample.design)
        if fit is None:
            continue
        shares_columns = proposals and _is_linear(fit) and _is_linear(typed_fit)
        gram = proposals[-1].search.gram if shares_columns else _gram_at(fit, sample, menu)
        its_criterion = criterion._replace(has_paid_for_logs=scale.transform == "log")
        gram = gram.with_target(scale, fit.working_outcome)
        search = Search(menu, gram, scale, its_criterion, is_for_advice=True)
        proposals += _on_scale(sample, search, scale, start)
    own = [proposal for proposal in proposals if proposal.scale == OWN_SCALE]
    return [
        proposal
        for proposal in proposals
        if proposal.scale == OWN_SCALE
        or all(proposal.bic < other.bic for other in own if other.rung <= proposal.rung)
    ]
