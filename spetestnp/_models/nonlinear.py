"""Nonlinear least squares: our own fits, and statsmodels' deprecated NonlinearLS."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import finite_array
from .._inputs.rows import Rows
from .._inputs.variables import as_matrix, named_columns
from .._types import Array, Indices
from .curves import Curve, Weighting
from .fits import parameters_of, require_plain, rows_taken
from .null_model import NullModel, Observed, standard_errors_from_optimum
from .registry import adapts


def from_curve(
    curve: Curve, observed: Observed, parameters: tuple[str, ...], weights: Array | None = None
) -> NullModel:
    residuals = observed.outcome - finite_array("The fitted mean of model", curve.fitted)
    if weights is not None:
        curve = replace(curve, whiten=Weighting(np.sqrt(weights)))
    model = NullModel(
        **observed.observed,
        kind="nonlinear least squares",
        residuals=residuals,
        tangent=curve.tangent(weights),
        estimator=curve,
        parameter_names=parameters,
    )
    if standard_errors_from_optimum(curve.tangent(weights, free_only=True), residuals) > 0.05:
        raise ValueError(
            "model did not converge: its parameters do not minimise the sum of squares. "
            "Fit it again from better starting values, and with no robust loss."
        )
    return model


def _flat_prediction(model: Any, params: Array, taken: Indices | None = None) -> Array:
    mean = np.asarray(model._predict(params), dtype=float).ravel()
    return mean if taken is None else mean[taken]


@adapts("statsmodels", "NonlinearLS")
def from_nonlinear_ls(fit: Any, kind: str) -> NullModel:
    """The result's own resid and fittedvalues are wrong, so only its parameters are read."""
    require_plain(fit)
    model, weights = fit.model, None
    outcome = finite_array("The outcome of model", model.endog).ravel()
    params = parameters_of(fit)
    if model.weights is not None:
        weights = finite_array("The sigma of model", model.weights) ** 2 * np.ones(len(outcome))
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
    curve = Curve.starting_at(partial(_flat_prediction, model, taken=rows.taken), params)
    # A parameter that is zero but for rounding must not set the optimiser's scale.
    curve = replace(curve, typical=np.maximum(curve.typical, 1e-3)).moved_to(
        params, observed.outcome
    )
    parameters = tuple(f"p{position}" for position in range(len(params)))
    return from_curve(curve, observed, parameters, None if weights is None else rows.take(weights))


def regressors_of(x: Any, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    """The variables of a mean function, which curve_fit's convention may hold as rows."""
    if x is None:
        return np.empty((rows.nobs, 0)), ()
    if np.ndim(x) == 2 and len(x) != rows.count and np.shape(x)[1] == rows.count:
        x = np.transpose(x)
    return as_matrix(named_columns(x, Rows(rows.count, taken=rows.taken)), rows.nobs)
