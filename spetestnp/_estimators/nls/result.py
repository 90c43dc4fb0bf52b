"""The least-squares fit of a nonlinear mean, and its result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import finite_array, suggestion
from ..._models.adapters.registry import adapts
from ..._models.fitting.mean_function import MeanFunction
from ..._models.fitting.nonlinear import nonlinear_model
from ..._models.null_model import NullModel, standard_errors_from_optimum
from ..._results.display import Summary, coefficient_table
from ..._types import Array
from .means import Specification


class NLSResult:
    """A nonlinear least-squares fit, made by `nls`.

    Attributes
    ----------
    params, bse : pandas.Series
        The estimates, and their standard errors for a constant error variance.
    resid, fittedvalues : pandas.Series
        Indexed like the rows that were used.
    nobs, df_resid : int
    """

    def __init__(self, specification: Specification, function: MeanFunction) -> None:
        self._specification = specification
        self._curve = function  # under the name that stored results have
        labels = specification.observed.rows.labels
        names = list(specification.mean.parameters)
        self.nobs = len(specification.observed.outcome)
        self.df_resid = self.nobs - len(names)
        self.params = pd.Series(function.params, names, copy=True)
        self.fittedvalues = pd.Series(function.fitted, labels, copy=True)
        self.resid = pd.Series(specification.observed.outcome - function.fitted, labels)
        self._sigma = np.sqrt(np.sum(self.resid**2) / self.df_resid)
        slopes = np.linalg.norm(function.gradient, axis=0)
        inverse = np.linalg.pinv(function.gradient / slopes)
        self.bse = pd.Series(self._sigma * np.linalg.norm(inverse, axis=1) / slopes, names)

    def predict(self, data: Any = None) -> Array:
        """The fitted mean at `data`: a frame for a formula, an `x` for a function."""
        self._curve.afresh()
        mean = self._specification.mean if data is None else self._specification.mean.on(data)
        with np.errstate(all="ignore"):
            return finite_array("The mean at data", mean(self._curve.params)).copy()

    def summary(self) -> Summary:
        """The estimates with their standard errors, as text and as HTML."""
        facts = [
            ("Model", self._specification.text),
            ("Observations", str(self.nobs)),
            ("Residual standard error", f"{self._sigma:.6g} on {self.df_resid} degrees of freedom"),
        ]
        notes = [
            f"{name} is at a bound, where standard errors do not apply."
            for name in self.params.index[self._curve.at_bound]
        ]
        table = coefficient_table(self.params, self.bse, self.df_resid)
        return Summary("Nonlinear least squares", facts, table, notes)

    def __repr__(self) -> str:
        return str(self.summary())


def _bounds(bounds: Any, names: tuple[str, ...], start: Array) -> tuple[Array, Array]:
    """The lower and upper bound of each parameter, from any form of the `bounds` argument."""
    if bounds is None:
        bounds = {}
    if isinstance(bounds, Mapping):
        for name in bounds:
            if name not in names:
                raise ValueError(
                    f"bounds names {name!r}, which is not among the parameters {list(names)}."
                    + suggestion(name, names)
                )
    try:
        if isinstance(bounds, Mapping):
            bounds = zip(*(bounds.get(name, (None, None)) for name in names), strict=True)
        elif hasattr(bounds, "lb"):
            bounds = bounds.lb, bounds.ub
        lower, upper = (np.broadcast_to(np.array(side, float), start.shape) for side in bounds)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds has the wrong shape. Pass {'name': (low, high)}, or (lows, highs) with one "
            "value for each parameter."
        ) from None
    lower = np.where(np.isnan(lower), -np.inf, lower)  # None means no bound
    upper = np.where(np.isnan(upper), np.inf, upper)
    for name, low, value, high in zip(names, lower, start, upper, strict=True):
        if not (low <= value <= high and low < high):
            raise ValueError(
                f"start puts {name} at {value:g}, with bounds ({low:g}, {high:g}). "
                "Start inside the bounds, with the lower one below the upper."
            )
    return lower, upper


def _converge(function: MeanFunction, outcome: Array, max_nfev: int | None) -> MeanFunction:
    """The function at its least-squares optimum. Raises if there is no unique one."""
    failure = "nls did not converge. Try other values in start, set bounds, or raise max_nfev."
    for _ in range(2):  # the second run has step sizes that suit the optimum, not the start
        params = function.solve(outcome, max_nfev)
        if params is None:
            raise ValueError(failure)
        function = function.moved_to(params, outcome)
    if not np.isfinite(function.gradient).all():
        raise ValueError(failure)
    if function.tangent().rank < len(function.params):
        raise ValueError(
            "nls did not converge to a unique optimum: the gradient is singular there. Try other "
            "values in start, or remove a parameter that the data cannot tell from the others."
        )
    residuals = outcome - function.fitted
    exact = np.linalg.norm(residuals) <= 1e-9 * np.linalg.norm(outcome)
    if (
        not exact
        and standard_errors_from_optimum(function.tangent(free_only=True), residuals) > 0.05
    ):
        raise ValueError(failure)
    return function


def fit_curve(specification: Specification, bounds: Any, max_nfev: int | None) -> NLSResult:
    """Checks a nonlinear model's size and starting values, and fits it."""
    mean, outcome, values = specification.mean, specification.observed.outcome, specification.start
    if len(outcome) <= len(values):
        raise ValueError(
            f"data has too few rows: {len(outcome)} for {len(values)} parameters. Use more rows."
        )
    function = MeanFunction.starting_at(mean, values, _bounds(bounds, mean.parameters, values))
    if np.shape(function.fitted) != outcome.shape:
        raise ValueError(
            f"model returns shape {np.shape(function.fitted)}, but y has shape {outcome.shape}. "
            "Return one value for each observation."
        )
    if not np.isfinite(function.fitted).all():
        raise ValueError("start gives a mean that is NaN or infinite. Try other values.")
    return NLSResult(specification, _converge(function, outcome, max_nfev))


@adapts("spetestnp", "NLSResult")
def _from_result(fit: NLSResult, kind: str) -> NullModel:
    given = fit._specification
    return nonlinear_model(fit._curve.afresh(), given.observed, given.mean.parameters)
