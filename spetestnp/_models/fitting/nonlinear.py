"""The null model of a nonlinear least-squares fit, from any library."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import finite_array
from ..._inputs.rows import Rows
from ..._inputs.variables import as_matrix, named_columns
from ..._types import Array
from ..noise import NORMAL
from ..null_model import NullModel, Observed, standard_errors_from_optimum
from .derivatives import Mean
from .mean_function import MeanFunction, Weighting


def _curve(mean_at: Callable[[Array], Mean], params: Array, regressors: Array) -> Array:
    with np.errstate(all="ignore"):
        return mean_at(regressors)(params)


def nonlinear_model(
    function: MeanFunction,
    observed: Observed,
    parameters: tuple[str, ...],
    weights: Array | None = None,
    mean_at: Callable[[Array], Mean] | None = None,
) -> NullModel:
    """The null model of a fitted mean function. Refuses one that is not at its optimum.

    `mean_at` gives the mean function for other values of the regressors.
    """
    residuals = observed.outcome - finite_array("The fitted mean of the model", function.fitted)
    if weights is not None:
        function = replace(function, whiten=Weighting(np.sqrt(weights)))
    model = NullModel(
        **observed.observed,
        kind="nonlinear least squares",
        residuals=residuals,
        tangent=function.tangent(weights),
        estimator=function,
        parameter_names=parameters,
        weights=weights,
        noise=NORMAL,
        curve=None if mean_at is None else partial(_curve, mean_at, function.params),
    )
    if standard_errors_from_optimum(function.tangent(weights, free_only=True), residuals) > 0.05:
        raise ValueError(
            "The model did not converge: its parameters do not minimise the sum of squares. "
            "Fit it again from better starting values, and with no robust loss."
        )
    return model


def regressors_of(x: Any, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    """The variables of a mean function, which curve_fit's convention may hold as rows."""
    if x is None:
        return np.empty((rows.nobs, 0)), ()
    if np.ndim(x) == 2 and len(x) != rows.count and np.shape(x)[1] == rows.count:
        x = np.transpose(x)
    return as_matrix(named_columns(x, Rows(rows.count, taken=rows.taken)), rows.nobs)
