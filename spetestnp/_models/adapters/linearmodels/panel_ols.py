"""The adapter for linearmodels' PanelOLS and PooledOLS."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._inputs.named_design import Level
from ...covariance import Covariance, default_lags
from ...fitting.least_squares import linear_model, require_same_residuals
from ...null_model import NullModel
from ...projections.absorbed import AbsorbedEffects
from ..registry import adapts, require_known
from .results import observed_in, unequal_weights

_COVARIANCES = ("Homoskedastic", "Heteroskedastic", "Clustered", "DriscollKraay", "AC")
NamedLabels = tuple[str, Any]


def _as_index_level(clusters: NamedLabels, *levels: NamedLabels) -> NamedLabels:
    """The clusters, under the name of the index level that groups the rows as they do, if any."""
    codes = pd.factorize(clusters[1])[0]
    same = (name for name, labels in levels if np.array_equal(pd.factorize(labels)[0], codes))
    return next(same, ""), clusters[1]


def _covariance(fit: Any, entities: NamedLabels, periods: NamedLabels) -> Covariance:
    # The result keeps its covariance estimator only as the owner of this method.
    estimator = fit._deferred_cov.__self__
    kind = type(estimator).__name__.removesuffix("Covariance")
    require_known("covariance", kind, _COVARIANCES, "refit it with cov_type='clustered'")
    if kind == "DriscollKraay":
        lags = estimator._bandwidth
        lags = default_lags(len(pd.unique(periods[1]))) if lags is None else int(lags)
        return Covariance("Driscoll–Kraay", (periods,), lags)
    if kind == "AC":
        return Covariance("cluster", (entities,))
    # Given no clusters, linearmodels makes each row one.
    if kind == "Clustered" and len(np.unique(estimator._clusters)) < np.size(estimator._clusters):
        covariance = Covariance.clustered(estimator._clusters)
        named = tuple(
            _as_index_level(cluster, entities, periods) for cluster in covariance.clusters
        )
        return replace(covariance, clusters=named)
    return Covariance("classical" if kind == "Homoskedastic" else "robust")


@adapts("linearmodels", "PanelOLS", "PooledOLS")
def from_panel(fit: Any, kind: str) -> NullModel:
    model, weights = fit.model, fit.model.weights.values2d[:, 0]
    index = model.dependent.index
    dropped = ~model._original_index.isin(index)
    observed = observed_in(fit, model.dependent.dataframe, model.exog.dataframe, dropped, weights)
    entities, periods = (
        (str(index.names[level] or default), index.get_level_values(level).to_numpy())
        for level, default in enumerate(("entity", "time"))
    )
    take, labels = observed.rows.take, {}
    if getattr(model, "entity_effects", False):
        labels[entities[0]] = take(entities[1])
        observed = replace(observed, groups=entities[1], group_name=entities[0])
    if getattr(model, "time_effects", False):
        labels[periods[0]] = take(periods[1])
    if getattr(model, "other_effects", False):
        # linearmodels keeps their codes, in the order of the labels, and not the labels.
        for name, column in model._other_effect_cats.dataframe.items():
            used, codes = np.unique(take(column.to_numpy()), return_inverse=True)
            levels = [Level(f"level {position + 1}") for position in range(len(used))]
            labels[str(name)] = pd.Categorical.from_codes(codes, levels)
    observed = observed.with_covariance(_covariance(fit, entities, periods))
    observed = replace(observed, period_name=periods[0])
    tested = linear_model(
        kind, observed, unequal_weights(weights, observed.rows), AbsorbedEffects.of(labels)
    )
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return tested
