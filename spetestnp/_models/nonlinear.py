"""Nonlinear least squares: our own fits, and statsmodels' deprecated NonlinearLS."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import finite_array
from .._inputs.rows import Rows
from .._inputs.variables import as_matrix, named_columns
from .._types import Array
from .curves import Curve
from .null_model import NullModel, standard_errors_from_optimum


def from_curve(
    curve: Curve, outcome: Array, weights: Array | None = None, **fields: Any
) -> NullModel:
    residuals = outcome - finite_array("The fitted mean of model", curve.fitted)
    model = NullModel(
        kind="nonlinear least squares",
        outcome=outcome,
        residuals=residuals,
        tangent=curve.tangent(weights),
        estimator=curve,
        **fields,
    )
    if standard_errors_from_optimum(curve.tangent(weights, free_only=True), residuals) > 0.05:
        raise ValueError(
            "model did not converge: its parameters do not minimise the sum of squares. "
            "Fit it again from better starting values."
        )
    return model


def _flat_prediction(model: Any, params: Array) -> Array:
    return np.asarray(model._predict(params), dtype=float).ravel()


def from_nonlinear_ls(fit: Any, kind: str) -> NullModel:
    """The result's own resid and fittedvalues are wrong, so only its parameters are read."""
    model = fit.model
    outcome = finite_array("The outcome of model", model.endog).ravel()
    params = finite_array("The parameters of model", fit.params)
    curve = Curve.starting_at(partial(_flat_prediction, model), params)
    # A parameter that is zero but for rounding must not set the step of its derivative.
    curve = replace(curve, typical=np.maximum(curve.typical, 1e-3)).moved_to(params, outcome)
    weights = None
    if model.weights is not None:
        inverse_sigma = finite_array("The sigma of model", model.weights) * np.ones(len(outcome))
        curve, weights = (
            replace(curve, whiten=partial(np.multiply, inverse_sigma)),
            inverse_sigma**2,
        )
    rows = Rows(len(outcome), getattr(model.endog, "index", None))
    if hasattr(model.exog, "columns"):
        rows.frame = model.exog
    regressors, names = regressors_of(model.exog, rows)
    return from_curve(
        curve,
        outcome,
        weights,
        outcome_name="y",
        parameter_names=tuple(f"p{position}" for position in range(len(params))),
        regressors=regressors,
        regressor_names=names,
        rows=rows,
    )


def regressors_of(x: Any, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    """The variables of a mean function, which curve_fit's convention may hold as rows."""
    if x is None:
        return np.empty((rows.nobs, 0)), ()
    if np.ndim(x) == 2 and len(x) != rows.nobs and np.shape(x)[1] == rows.nobs:
        x = np.transpose(x)
    return as_matrix(named_columns(x, Rows(rows.nobs)), rows.nobs)
