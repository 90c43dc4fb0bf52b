"""PanelOLS, PooledOLS and IV2SLS of linearmodels, which keeps its matrices and not their frame."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array
from .._inputs.named_design import NamedDesign
from .._inputs.rows import Rows
from .._inputs.variables import Conditioning
from .._types import Array
from .absorbed import Effects, instrumented_model
from .fits import one_way, rows_taken, warn_of_dependence
from .linear import least_squares_model, require_same_residuals
from .null_model import NullModel, Observed
from .registry import adapts, refuses

refuses(
    "linearmodels.panel",
    because="only least squares on the rows themselves is repeated. Fit PanelOLS or PooledOLS",
)
refuses(
    "linearmodels",
    because="only two-stage least squares is repeated. Fit IV2SLS, or for absorbed effects "
    "PanelOLS",
)


def _observed(
    outcome: pd.DataFrame, design: pd.DataFrame, dropped: Array, weights: Array
) -> Observed:
    names, name = tuple(map(str, design.columns)), str(outcome.columns[0])
    matrix, values = (
        finite_array("The design of model", design),
        finite_array("The outcome of model", outcome)[:, 0],
    )
    # Its index levels and plain columns can be named in x and cluster.
    frame = design.loc[:, [one.isidentifier() for one in names]]
    known: dict[Hashable, Array] = dict(zip((name, *names), (values, *matrix.T), strict=True))
    rows = Rows(
        len(values),
        design.index,
        np.flatnonzero(dropped).tolist(),
        frame,
        known,
        taken=rows_taken(weights),
    )
    named = NamedDesign.of(rows.take(matrix), names)
    effects, effect_columns = named.fixed_effects()
    return Observed(
        outcome_name=name,
        outcome=rows.take(values),
        regressors=named.design,
        regressor_names=names,
        rows=rows,
        effects=effects,
        effect_columns=effect_columns,
        variables=lambda _, without: Conditioning(
            named.variables(without_effects=without), effects if without else ()
        ),
    )


def _weights(values: Any, rows: Rows) -> Array | None:
    weights = rows.take(np.ravel(values))
    return weights if np.ptp(weights) else None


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
    observed = _observed(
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
    projection = effects.projection(observed.regressors, _weights(weights, observed.rows))
    observed = replace(observed, groups=_panel_clusters(fit, entities), formula=model.formula or "")
    tested = least_squares_model(kind, effects.beside(observed), projection)
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return replace(tested, claim=effects.claim(kind, observed))


@adapts("linearmodels", "IV2SLS")
def from_two_stages(fit: Any, kind: str) -> NullModel:
    model, weights = fit.model, fit.model.weights.ndarray[:, 0]
    instruments = (
        pd.concat([model.exog.pandas, model.instruments.pandas], axis=1)
        if model.instruments.shape[1]
        else model.exog.pandas
    )
    observed = _observed(model.dependent.pandas, instruments, model.isnull, weights)
    if fit.cov_type == "clustered":
        observed = replace(observed, groups=one_way(fit.cov_config["clusters"]))
    if fit.cov_type == "kernel":
        observed = replace(observed, lags=int(fit.cov_config["bandwidth"]))
    take, is_excluded = observed.rows.take, np.arange(instruments.shape[1]) >= model.exog.shape[1]
    tested = instrumented_model(
        observed,
        take(model.endog.ndarray),
        is_excluded,
        _weights(weights, observed.rows),
        Effects.of({}),
    )
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return tested
