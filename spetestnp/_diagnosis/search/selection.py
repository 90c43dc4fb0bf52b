"""Runs the search on each promising scale, and ranks the scales by the same criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._models.fitting.cox import CoxFit
from ..._models.fitting.index_fit import IndexFit
from ..._models.typed_design import TypedDesign
from ..._types import Array
from ..added_terms import Source
from ..samples import Sample
from ..tuning import FAR_BETTER_PER_ROW, MOST_EFFECTIVE_ROWS, PREFERENCE, SEARCHED_ROWS
from .descent import UNCHANGED, Changes, Criterion, Scored, Search
from .evaluate import Recipe
from .forms import Form
from .gram import Gram
from .menu import Menu, Slot, menu_for
from .scales import OWN_SCALE, Scale, other_scales

_SEARCHED_SCALES = 2  # beside the user's own


class Brief(NamedTuple):
    """What every search of one diagnosis is told."""

    whole: Source  # the variables on all rows
    design: TypedDesign
    wanted: tuple[tuple[str, ...], ...]  # the variables of each finding and typed interaction
    held: frozenset[str]  # variables that no change may touch
    smooth: frozenset[str] = frozenset()  # and those that must not jump, as a focus jumps there

    def menu(self, sample: Sample, scores: Array | None, *, may_replace: bool = False) -> Menu:
        menu = menu_for(
            sample.source, self.whole, self.design, scores, self.wanted, self.held, may_replace
        )
        return menu.without_jumps(self.smooth)


@dataclass(frozen=True)
class Selection:
    """The best model on one scale, followed by its neighbours, and the search that found it."""

    scale: Scale
    search: Search
    ranked: Sequence[Scored]
    criterion: float  # of the best, comparable across scales
    gain: float = 0.0  # in that criterion, over the typed model

    def recipe(self, changes: Changes, *, keeps_typed: bool = False) -> Recipe:
        search = self.search
        terms, typed_terms = search.terms_of(changes), search.terms_of(UNCHANGED)
        kept = [one for one in typed_terms if keeps_typed or one in terms]
        dropped = sorted(one[0].parameters[0] for one in typed_terms if one not in kept)
        return Recipe(self.scale, tuple(dropped), search.gram.additions(kept, terms))


def searched_rows(sample: Sample) -> Sample:
    return sample.at_most(SEARCHED_ROWS * sample.fit.nobs / max(sample.informative_rows, 1))


def known_dispersion(sample: Sample) -> float | None:
    """The errors' variance if the model fixes it, and otherwise None."""
    fit = sample.fit
    if fit.cox is not None:
        return float(fit.cox.row_weights.mean())
    return 1.0 if fit.noise == "binary" and fit.weights is None else None


def criterion_for(sample: Sample) -> Criterion:
    """BIC for independent rows, which count as at most `MOST_EFFECTIVE_ROWS`."""
    effective = float(np.clip(sample.informative_rows, np.e**2, MOST_EFFECTIVE_ROWS))
    inflation = max(1, sample.informative_rows / effective)
    return Criterion(float(np.log(effective)), inflation, known_dispersion(sample))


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


def _selected(sample: Sample, search: Search, scale: Scale, made: Changes) -> Selection | None:
    """Searches twice: the first model gives the design effect, and a GLM's linearisation."""
    criterion, dependence = search.criterion, sample.fit.dependence
    ranked, search = search.allowing_for(dependence, made).descend(made)
    if made != UNCHANGED:  # a form that only ties with them has no support in the other rows
        plain, search = search.descend()
        ranked = plain if plain[0].score < ranked[0].score - PREFERENCE else ranked
    first, typed_fit = Selection(scale, search, ranked, 0.0), sample.fit.index_fit
    changes, gram = ranked[0].changes, search.gram
    if criterion.dispersion is None or not dependence.is_independent:
        effect = gram.design_effect(scale, search.terms_of(changes), dependence)
        criterion = criterion._replace(inflation=max(criterion.inflation, effect))
    fits = first.recipe(changes).fitted(sample)
    if fits and fits[0].index_fit and not _is_linear(fits[0].index_fit) and changes != UNCHANGED:
        fit = fits[0].index_fit
        gram = _gram_at(fit, sample, search.menu).with_target(scale, fit.working_outcome)
    if criterion != search.criterion or gram is not search.gram:
        ranked, search = replace(search, gram=gram, criterion=criterion).descend(changes)
    if typed_fit is None:
        return Selection(scale, search, ranked, ranked[0].score)
    for position, best in enumerate(ranked):  # the first whose likelihood has a maximum
        if position or best.changes != changes:
            fits = replace(first, search=search).recipe(best.changes).fitted(sample)
        if fits and fits[0].index_fit:
            price = best.price + scale.price(sample.fit.nobs, criterion.inflation)
            value = scale.deviance(fits[0].index_fit, typed_fit, dependence.filter) + price
            return Selection(scale, search, ranked[position:], value)
    return None


def _scale_gains(sample: Sample, *, with_links: bool = True) -> dict[Scale, float]:
    """What each other scale gains over the user's, with the logs of the variables added to both."""
    typed_fit, scales = (
        sample.fit.index_fit,
        [one for one in other_scales(sample.model) if with_links or one.family is None],
    )
    if typed_fit is None or not scales:
        return {}
    positive = (one for one in sample.fit.variables if one.is_continuous and one.values.min() > 0)
    design = np.column_stack([sample.design, *(np.log(one.values) for one in positive)])
    if design.shape[1] * 3 > len(design):
        design = sample.design
    own = OWN_SCALE.fitted(typed_fit, design) or typed_fit
    fits = {one: one.fitted(own, own.design) for one in scales}
    serial = sample.fit.dependence.filter
    before = OWN_SCALE.deviance(own, typed_fit, serial)
    return {
        one: before - one.deviance(fit, typed_fit, serial) - one.price(len(design), 1)
        for one, fit in fits.items()
        if fit is not None
    }


def has_far_better_scale(sample: Sample) -> bool:
    gains = _scale_gains(sample, with_links=False) if _is_linear(sample.fit.index_fit) else {}
    return max(gains.values(), default=0) > FAR_BETTER_PER_ROW * sample.fit.nobs


def _with_gains(selections: list[Selection]) -> list[Selection]:
    own = next((one for one in selections if one.scale == OWN_SCALE), None)
    if own is not None:
        unchanged = own.search.scored([own.search.alone(UNCHANGED)])[0][0]
        typed = own.criterion + unchanged.score - own.ranked[0].score
        selections = [replace(one, gain=typed - one.criterion) for one in selections]
    return sorted(selections, key=lambda one: one.criterion)


def select(
    sample: Sample, brief: Brief, further: Mapping[Slot, Form] | None = None
) -> list[Selection]:
    """The best model on the user's scale and on the likeliest others, the best first.

    `further` has changes beside those of the table of forms. A search also starts with those that
    cost nothing, since a form that bends to a few stray rows would hide them.
    """
    fit, typed_fit, criterion = sample.fit, sample.fit.index_fit, criterion_for(sample)
    scores = fit.white_residuals * fit.feature_scale
    menu = brief.menu(sample, scores, may_replace=typed_fit is not None).offering(further or {})
    made = Changes(frozenset(one for one in (further or {}).items() if one[1].cost <= 0))
    if typed_fit is None:
        search = Search(menu, residual_gram(sample), OWN_SCALE, criterion)
        return _with_gains(list(filter(None, [_selected(sample, search, OWN_SCALE, made)])))
    # Without an intercept, a model on another scale would depend on the outcome's unit.
    gains, found = _scale_gains(sample) if brief.design.has_constant else {}, []
    shared = _gram_at(typed_fit, sample, menu) if _is_linear(typed_fit) else None
    for scale in [OWN_SCALE, *sorted(gains, key=lambda one: -gains[one])[:_SEARCHED_SCALES]]:
        start = typed_fit if scale == OWN_SCALE else scale.fitted(typed_fit, sample.design)
        if start is None:
            continue
        gram = shared if shared and _is_linear(start) else _gram_at(start, sample, menu)
        search = Search(menu, gram.with_target(scale, start.working_outcome), scale, criterion)
        found.append(selection := _selected(sample, search, scale, made))
        if selection is not None and gram is shared:  # the next scale reuses its columns
            shared = selection.search.gram
    return _with_gains(list(filter(None, found)))
