"""The adapter for lmfit's ModelResult, with its weights, bounds, and fixed and tied parameters."""

import threading
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._inputs.rows import Rows
from ...._inputs.weights import rows_taken
from ...._types import Array, Indices
from ...fitting.mean_function import MeanFunction
from ...fitting.nonlinear import nonlinear_model
from ...null_model import NullModel, Observed
from ..registry import adapts, not_supported, refuses, require_known

refuses(
    "lmfit",
    because="it has only a residual function, and no mean or variables to test. Fit an lmfit.Model",
)


class _Mean:
    """An lmfit model's mean, as a function of its free parameters.

    lmfit evaluates through a mutable Parameters, so each thread gets its own.
    """

    _has_ties = True  # for one that was pickled without it

    def __init__(self, fit: Any, taken: Indices | None) -> None:
        self._model = fit.model
        self._params = deepcopy(fit.params)
        self._variables = dict(fit.userkws)
        self._names = list(fit.var_names)
        self._taken = taken
        self._local = threading.local()
        self._has_ties = any(param.expr for param in fit.params.values())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def at(self, names: tuple[str, ...], regressors: Array) -> "_Mean":
        """The mean on other rows, given as a matrix with a column for each named variable."""
        moved = copy(self)
        moved._variables = self._variables | dict(zip(names, regressors.T, strict=True))
        moved._taken = None
        return moved

    def __call__(self, values: Array) -> Array:
        if not hasattr(self._local, "params"):
            self._local.params = deepcopy(self._params)
        for name, value in zip(self._names, values, strict=True):
            self._local.params[name].value = float(value)
        if self._has_ties:  # or a tie to a tied parameter would go stale
            self._local.params.update_constraints()
        mean = np.ravel(self._model.eval(self._local.params, **self._variables)).astype(float)
        return mean if self._taken is None else mean[self._taken]


@adapts("lmfit", "ModelResult")
def from_model_result(fit: Any, kind: str) -> NullModel:
    if np.iscomplexobj(fit.data) or not fit.var_names:
        raise ValueError(
            "The model has complex data or no free parameter. Fit real data, with one or more."
        )
    loss = getattr(fit, "call_kws", None) or {}
    require_known("loss", str(loss.get("loss", "linear")), ["linear"], "refit it by least squares")
    if fit.method == "emcee":
        raise not_supported("a posterior sample", "refit it with method='leastsq'")
    data = np.ravel(fit.data).astype(float)
    fitted = np.ravel(fit.best_fit)
    roots = np.broadcast_to(
        1.0 if fit.weights is None else np.asarray(fit.weights, float), np.shape(fit.data)
    ).ravel()
    weighted = (data - fitted) * roots
    used = np.isfinite(weighted)  # nan_policy="omit" leaves the others out
    variables = {
        name: np.ravel(values)
        for name, values in fit.userkws.items()
        if np.shape(values) == np.shape(fit.data)
    }
    for name, values in fit.userkws.items():
        if np.ndim(values) == 2 and np.ndim(fit.data) == 1 and len(data) in np.shape(values):
            columns = np.asarray(values).T if len(values) == len(data) else np.asarray(values)
            labels = getattr(values, "columns", [f"{name}[{j}]" for j in range(len(columns))])
            variables |= dict(zip(map(str, labels), columns, strict=False))
    rows = Rows(len(data), known={**variables}, taken=rows_taken(np.where(used, roots**2, 0)))
    params = [fit.params[name] for name in fit.var_names]
    values, lower, upper = np.array([(param.value, param.min, param.max) for param in params]).T
    mean = _Mean(fit, rows.taken)
    mean_function = MeanFunction.starting_at(mean, values, (lower, upper))
    same = np.allclose(
        mean_function.fitted,
        rows.take(fitted),
        0,
        1e-6 * np.ptp(rows.take(fitted)) + 1e-12 * np.abs(rows.take(fitted)).max(),
    )
    if not same or not np.isclose(np.sum(weighted[used] ** 2), fit.chisqr, rtol=1e-6, atol=1e-200):
        raise ValueError(
            "The function or the data of the model have changed since the fit. Fit it again."
        )
    observed = Observed(
        outcome_name="data",
        outcome=rows.take(data),
        regressors=finite_array(
            "x", rows.take(np.column_stack([np.empty((len(data), 0)), *variables.values()]))
        ),
        regressor_names=tuple(variables),
        rows=rows,
    )
    # lmfit reaches a bound through a transform, and so only nearly.
    mean_function = replace(
        mean_function, typical=np.maximum(mean_function.typical, 1e-3)
    ).moved_to(values, observed.outcome)
    noise = 1e-3 * np.linalg.norm(observed.outcome - mean_function.fitted) / np.sqrt(rows.nobs)
    room = noise / np.linalg.norm(mean_function.gradient, axis=0).clip(np.finfo(float).tiny ** 0.5)
    mean_function = replace(
        mean_function,
        params=np.where(
            values - lower < room, lower, np.where(upper - values < room, upper, values)
        ),
    )
    weights = None if fit.weights is None else rows.take(roots) ** 2
    mean_at = partial(mean.at, tuple(variables))
    return nonlinear_model(mean_function, observed, tuple(fit.var_names), weights, mean_at)
