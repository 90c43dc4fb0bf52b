"""Whether the errors are filtered along the declared time, and by which autoregression.

docs/dependence.md, "Persistent errors", has the rules.
"""

from dataclasses import replace

import numpy as np

from .._inputs.clusters import Grouping
from .._models import NullModel
from .._models.linearised_fit import LinearisedFit
from .._types import Array, Mask
from .autoregression import MOST_LAGS, estimated_filter
from .correlation import autocorrelation, bends_for, between_neighbours
from .serial import Order, is_affordable
from .structure import Dependence
from .tuning import (
    FEWEST_FILTERED_ROWS,
    FEWEST_PERIODS,
    LEAST_PERSISTENCE,
    MATCHING_ROWS,
    PERSISTENCE_LEVEL,
    SAME_RANK,
)

_COMPARED_ROWS = 5000  # are ample to tell a lagged outcome from another regressor


def _ranks(values: Array) -> Array:
    """Each column's, from 0 to 1. Single precision keeps rounding from breaking ties."""
    ranks = np.empty(values.shape)
    for place, column in enumerate(values.astype(np.float32).T):
        _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, place] = (np.cumsum(counts) - counts / 2)[codes] / len(column)
    return ranks


def _lagged_outcome(model: NullModel, order: Order) -> str | None:
    """The name of a regressor that is an earlier outcome, on any scale, or the sum of those."""
    if model.has_own_lags:
        return "its own lags"
    places = np.flatnonzero(order.n_before >= min(MOST_LAGS, order.n_before.max() // 2))
    places = places[:_COMPARED_ROWS]
    columns = np.arange(model.regressors.shape[1])
    if model.effect_columns is not None:
        columns = columns[~model.effect_columns]
    levels, before = (model.regressors[order.rows[places - lag]][:, columns] for lag in (0, 1))
    ranks = np.array([_ranks(levels), _ranks(levels - before)])

    def has_its_ranks(lag: int) -> Mask:
        earlier = _ranks(model.outcome[order.rows[places - lag], None])
        shares = np.mean(abs(ranks - earlier) <= SAME_RANK, axis=1)
        return np.asarray((shares > MATCHING_ROWS).any(axis=0))

    def has_its_values(lag: int) -> Mask:
        earlier = model.outcome[order.rows[places - lag], None]
        return np.asarray(np.isclose(levels, earlier, 1e-6, 0).mean(axis=0) > MATCHING_ROWS)

    # An outcome with a steep trend has the ranks of any other trend, so then only values tell.
    is_trend = has_its_ranks(0)
    lags = range(1, MOST_LAGS + 1)
    is_lagged = np.any(
        [(has_its_ranks(lag) & ~is_trend) | has_its_values(lag) for lag in lags], axis=0
    )
    return model.regressor_names[columns[is_lagged.argmax()]] if is_lagged.any() else None


def why_no_filter(model: NullModel, dependence: Dependence) -> str:
    """Why the errors cannot be filtered along the dependence's order, or an empty string."""
    assert dependence.order is not None
    if (
        model.noise.is_set_by_model
        or model.categories
        or model.endogenous
        or model.rows.are_repeated
    ):
        return f"it cannot filter this {model.kind} model. Pass cluster= or lags= instead"
    if dependence.is_two_way:
        return "it cannot be used with two-way clusters. Pass one way"
    if name := _lagged_outcome(model, dependence.order):
        return (
            f"it needs strictly exogenous regressors, but the model has a lagged outcome in "
            f"{name}. Leave prewhiten out, and add lags until the errors do not persist"
        )
    return ""


def has_effects_for(unit: Grouping, model: NullModel) -> bool:
    """Whether the model fits any function of the unit."""
    slopes = 1 if model.slopes is None else model.slopes[:, 0]
    arbitrary = np.sin(np.arange(1.0, unit.count + 1) ** 2)[unit.codes] * slopes
    return bool(np.abs(model.tangent.residuals(arbitrary)).max() < 1e-6 * np.abs(arbitrary).max())


def may_filter_by_default(model: NullModel, dependence: Dependence) -> bool:
    """Whether a filter along the declared time would keep the null hypothesis as it is."""
    order = dependence.order
    if order is None or model.is_held_out or model.noise.is_binary:
        return False
    n_units = 1 if order.unit is None else order.unit.count
    if model.nobs < max(FEWEST_PERIODS * n_units, FEWEST_FILTERED_ROWS):
        return False
    # The filter needs strict exogeneity. In a panel, only unit effects assume that already.
    if order.unit is not None and not has_effects_for(order.unit, model):
        return False
    return is_affordable(order, model.tangent) and not why_no_filter(model, dependence)


def with_filter(dependence: Dependence, fit: LinearisedFit) -> Dependence:
    """The declared dependence, with a filter for this fit's errors if it calls for one."""
    declared = dependence.unfiltered or dependence
    order, is_optional = declared.order, declared.filtering == "if persistent"
    if order is None or declared.filtering == "never":
        return declared
    of_variables = [autocorrelation(variable.z, order.pairs) for variable in fit.variables]
    # Fitting takes about rank / n out of the residuals' autocorrelation.
    of_errors = autocorrelation(fit.residuals, order.pairs) + fit.projection.rank / fit.nobs
    if is_optional and min(of_errors, of_errors * max(of_variables)) < LEAST_PERSISTENCE:
        return declared
    bends = bends_for(fit, of_variables)
    correlation, pval = between_neighbours(order.pairs, fit.stepped(bends))
    if is_optional and (pval > PERSISTENCE_LEVEL or correlation < LEAST_PERSISTENCE):
        return declared
    filtered = replace(declared, filter=estimated_filter(order, fit, bends), unfiltered=declared)
    if declared.lags and declared.filter_replaces_lags:
        return replace(filtered, ways=(), lags=None)
    return filtered
