"""The least-squares fit of a nonlinear mean, with warnings where it should not be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..._checks import suggestion, warn
from ..._models.fitting.mean_function import MeanFunction, Weighting
from ..._models.null_model import standard_errors_from_optimum
from ..._types import Array
from .means import Specification
from .result import NLSResult

_FAR = 20  # standard errors, at which a determined parameter fits far worse even if it is skewed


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


def _converge(given: Specification, function: MeanFunction, max_nfev: int | None) -> MeanFunction:
    """The function at its least-squares optimum. Raises if there is no unique one."""
    failure = (
        "nls did not converge. Try other values in start, set bounds, or raise max_nfev. If the "
        "data do not reach the curve's plateau, fix that parameter or fit a simpler curve."
    )
    outcome = given.observed.outcome
    for _ in range(2):  # the second run has step sizes that suit the optimum, not the start
        params = function.solve(outcome, max_nfev)
        if params is None:
            raise ValueError(failure)
        function = function.moved_to(params, outcome)
    if not np.isfinite(function.gradient).all():
        raise ValueError(failure)
    if function.tangent(given.weights).rank < len(function.params):
        raise ValueError(
            "nls did not converge to a unique optimum: the gradient is singular there. Try other "
            "values in start, or remove a parameter that the data cannot tell from the others."
        )
    residuals = outcome - function.fitted
    exact = np.linalg.norm(residuals) <= 1e-9 * np.linalg.norm(outcome)
    tangent = function.tangent(given.weights, free_only=True)
    if not exact and standard_errors_from_optimum(tangent, residuals) > 0.05:
        raise ValueError(failure)
    return function


def _profile(function: MeanFunction, outcome: Array, place: int, value: float) -> float:
    """The least sum of squares that the optimiser finds with one parameter held at a value."""

    def mean(others: Array) -> Array:
        return function.evaluate(np.insert(others, place, value))

    arrays = function.params, function.lower, function.upper, function.typical
    start, lower, upper, typical = (np.delete(array, place) for array in arrays)
    held = MeanFunction(mean, start, lower, upper, typical, function.whiten)
    others = held.solve(outcome) if len(start) else start
    return np.inf if others is None else float(np.sum(held.whiten(outcome - mean(others)) ** 2))


def _undetermined(function: MeanFunction, outcome: Array, result: NLSResult) -> Iterator[str]:
    """The parameters whose profile interval is open at one end (Raue and others, 2009)."""
    bar = result.ssr * (1 + special.stdtrit(result.df_resid, 0.975) ** 2 / result.df_resid)
    for place, (name, error) in enumerate(result.bse.items()):
        estimate = function.params[place]
        far = estimate + np.copysign(_FAR * error, estimate)
        is_allowed = function.lower[place] < far < function.upper[place]
        # An interval that is open towards infinity has a standard error of half the estimate or so.
        if (
            abs(estimate) < 3 * error
            and is_allowed
            and _profile(function, outcome, place, far) < bar
        ):
            yield str(name)


def _cautions(given: Specification, function: MeanFunction, result: NLSResult) -> Iterator[str]:
    outcome = given.observed.outcome
    about_mean = function.whiten(outcome - np.average(outcome, weights=given.weights))
    if np.ptp(outcome) and result.ssr > (1 + 1e-9) * (about_mean @ about_mean):
        yield (
            "The fitted curve is worse than a constant, so it is probably a local optimum or the "
            "wrong curve. Plot the data, and read other values for start from the plot."
        )
    if names := list(_undetermined(function, outcome, result)):
        yield (
            f"The data do not determine {', '.join(names)}: very different values fit about as "
            "well, so the standard errors and intervals mislead. Try other values in start, fix a "
            "parameter at a known value, fit a simpler curve, or add data where the curve bends "
            "or levels off."
        )


def fit_mean(specification: Specification, bounds: Any, max_nfev: int | None) -> NLSResult:
    """Checks a nonlinear model's size and starting values, and fits it."""
    mean, outcome, values = specification.mean, specification.observed.outcome, specification.start
    if len(outcome) <= len(values):
        raise ValueError(
            f"data has too few rows: {len(outcome)} for {len(values)} parameters. Use more rows."
        )
    function = MeanFunction.starting_at(mean, values, _bounds(bounds, mean.parameters, values))
    if specification.weights is not None:
        function = replace(function, whiten=Weighting(np.sqrt(specification.weights)))
    if np.shape(function.fitted) != outcome.shape:
        raise ValueError(
            f"model returns shape {np.shape(function.fitted)}, but y has shape {outcome.shape}. "
            "Return one value for each observation."
        )
    if not np.isfinite(function.fitted).all():
        raise ValueError("start gives a mean that is NaN or infinite. Try other values.")
    function = _converge(specification, function, max_nfev)
    result = NLSResult(specification, function)
    result._cautions = tuple(_cautions(specification, function, result))
    for caution in result._cautions:
        warn(caution)
    return result
