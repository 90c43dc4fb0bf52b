"""The adapter for statsmodels' deprecated NonlinearLS."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._inputs.rows import Rows
from ...._inputs.weights import rows_taken
from ...._types import Array, Indices
from ...fitting.mean_function import MeanFunction
from ...fitting.nonlinear import nonlinear_model, regressors_of
from ...null_model import NullModel, Observed
from ..registry import adapts
from .results import parameters_of, require_unpenalised


def _flat_prediction(model: Any, params: Array, taken: Indices | None = None) -> Array:
    mean = np.asarray(model._predict(params), dtype=float).ravel()
    return mean if taken is None else mean[taken]


@adapts("statsmodels", "NonlinearLS")
def from_nonlinear_ls(fit: Any, kind: str) -> NullModel:
    """Reads only the result's parameters, as its own resid and fittedvalues are wrong."""
    require_unpenalised(fit)
    model, weights = fit.model, None
    outcome = finite_array("The outcome of the model", model.endog).ravel()
    params = parameters_of(fit)
    if model.weights is not None:
        weights = finite_array("The sigma of the model", model.weights) ** 2 * np.ones(len(outcome))
    rows = Rows(len(outcome), getattr(model.endog, "index", None), taken=rows_taken(weights))
    if hasattr(model.exog, "columns"):
        rows.frame = model.exog
    regressors, names = regressors_of(model.exog, rows)
    observed = Observed(
        outcome_name="y",
        outcome=rows.take(outcome),
        regressors=regressors,
        regressor_names=names,
        rows=rows,
    )
    function = MeanFunction.starting_at(partial(_flat_prediction, model, taken=rows.taken), params)
    # A parameter that is zero but for rounding must not set the optimiser's scale.
    function = replace(function, typical=np.maximum(function.typical, 1e-3)).moved_to(
        params, observed.outcome
    )
    parameters = tuple(f"p{position}" for position in range(len(params)))
    return nonlinear_model(
        function, observed, parameters, None if weights is None else rows.take(weights)
    )
