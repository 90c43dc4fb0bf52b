"""PanelOLS and PooledOLS."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._types import Array
from ...estimators.least_squares import least_squares_model, require_same_residuals
from ...null_model import NullModel
from ...projections.absorbed import Effects
from ..registry import adapts, refuses
from ..statsmodels.results import one_way, warn_of_dependence
from .results import observed_in, unequal_weights

refuses(
    "linearmodels.panel",
    because="only least squares on the rows themselves is repeated. Fit PanelOLS or PooledOLS",
)
refuses(
    "linearmodels",
    because="only two-stage least squares is repeated. Fit IV2SLS, or for absorbed effects "
    "PanelOLS",
)


def _panel_clusters(fit: Any, entities: Array | None) -> Any:
    # The result keeps its covariance estimator only as the owner of this method.
    estimator = fit._deferred_cov.__self__
    if fit._cov_type == "Driscoll-Kraay":
        warn_of_dependence("Driscoll-Kraay")
    if type(estimator).__name__ == "ACCovariance":
        return fit.model.dependent.entity_ids.ravel()
    clusters = one_way(estimator._clusters) if fit._cov_type == "Clustered" else None
    return entities if clusters is None or len(np.unique(clusters)) == len(clusters) else clusters


@adapts("linearmodels", "PanelOLS", "PooledOLS")
def from_panel(fit: Any, kind: str) -> NullModel:
    model, weights = fit.model, fit.model.weights.values2d[:, 0]
    index = model.dependent.index
    observed = observed_in(
        model.dependent.dataframe, model.exog.dataframe, ~model._original_index.isin(index), weights
    )
    take, labels = observed.rows.take, {}
    for level, (wanted, default) in enumerate(
        (("entity_effects", "entity"), ("time_effects", "time"))
    ):
        if getattr(model, wanted, False):
            labels[str(index.names[level] or default)] = take(
                index.get_level_values(level).to_numpy()
            )
    if getattr(model, "other_effects", False):
        labels |= {
            str(name): take(v.to_numpy()) for name, v in model._other_effect_cats.dataframe.items()
        }
    entities = (
        index.get_level_values(0).to_numpy() if getattr(model, "entity_effects", False) else None
    )
    effects = Effects.of(labels)
    projection = effects.projection(observed.regressors, unequal_weights(weights, observed.rows))
    observed = replace(observed, groups=_panel_clusters(fit, entities), formula=model.formula or "")
    tested = least_squares_model(kind, effects.beside(observed), projection)
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return replace(tested, claim=effects.claim(kind, observed))
