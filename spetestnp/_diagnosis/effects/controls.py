"""Chooses flexible controls for a focus variable, by double selection.

Terms are kept if they predict the focus or the outcome (Belloni, Chernozhukov and Hansen, 2014).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._models.projections.absorbed import AbsorbedEffects
from ..._models.projections.projection import Projection
from ..._types import Array
from ..added_terms import Addition, Term
from ..samples import Sample
from ..search.descent import Criterion, Search
from ..search.gram import Gram
from ..search.selection import SearchSpace
from ..tuning import CONTROL_COLUMN_COST, CONTROL_PRIOR_SHARE, SEARCHED_ROWS


def _targets(sample: Sample, columns: Sequence[int]) -> Iterator[tuple[Projection, Array]]:
    """What the controls may predict, each with the model that it is regressed on so far.

    They are any instruments, the focus columns, and last the outcome.
    """
    model, fit, rows = sample.model, sample.fit, sample.rows
    if model.endogenous is None:
        assert fit.index_fit is not None
        controls = fit.index_fit.projection_off(np.delete(sample.design, columns, axis=1))
        yield from ((controls, sample.design[:, j] * fit.slopes[:, 0]) for j in columns)
        yield fit.projection, fit.residuals
        return
    endogenous = model.endogenous
    included = endogenous.instruments[:, ~endogenous.is_excluded][rows]
    excluded = endogenous.instruments[:, endogenous.is_excluded][rows]
    regressors = np.hstack([included, endogenous.columns[rows]])
    exogenous = np.delete(included, [j for j in columns if j < included.shape[1]], axis=1)
    controls = AbsorbedEffects(model.absorbed_levels).at(rows).projection(exogenous, fit.weights)
    predicted = [*excluded.T, *regressors[:, columns].T]
    yield from ((controls, target) for target in [*predicted, fit.residuals])


def selected_controls(
    sample: Sample, space: SearchSpace, columns: Sequence[int], chosen: tuple[Term, ...]
) -> tuple[Addition, ...]:
    """The terms already `chosen`, and those that the search for each target in turn adds."""
    fit, for_focus = sample.fit, space._replace(held=space.held | space.smooth)
    slopes = None if fit.slopes.size == 1 else fit.slopes[:, :1]
    for base, target in _targets(sample, columns):
        gram = Gram.of(sample, base, slopes).with_target("target", target)
        scores = base.residuals(target) * fit.root_weights * fit.feature_scale
        is_outcome = target is fit.residuals
        menu = (space if is_outcome else for_focus).menu(sample, scores)
        criterion = Criterion(
            column_cost=CONTROL_COLUMN_COST,
            inflation=max(1, fit.nobs / SEARCHED_ROWS),
            dispersion=sample.fit.known_dispersion if is_outcome else None,
            change_cost=0,
            prior_share=CONTROL_PRIOR_SHARE,
        )
        ranked, search = Search(menu, gram, "target", criterion, chosen).descend()
        changes = ranked[0].changes
        search = search.with_design_effect(changes, fit.dependence)
        if search.criterion != criterion:
            ranked, _ = search.descend(changes)
            changes = ranked[0].changes
        chosen = tuple(search.terms_of(changes))
    return search.gram.additions([], sorted(chosen, key=len))
