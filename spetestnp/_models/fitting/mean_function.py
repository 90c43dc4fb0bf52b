"""Least squares for a mean that is any function of its parameters."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..._engine.cached import cached_property
from ..._engine.running.workers import ReportsSize
from ..._types import Array, Mask
from ..projections.projection import Projection
from . import batched_refits, derivatives

_MOST_REFIT_STEPS = 300  # of the optimiser in one draw, which starts near its optimum


@dataclass(frozen=True)
class Weighting:
    """Multiplies residuals by the square roots of their weights."""

    roots: Array

    def __call__(self, residuals: Array) -> Array:
        return (residuals.T * self.roots).T


@dataclass(frozen=True)
class MeanFunction(ReportsSize):
    """A mean function, a value of its parameters, and the criterion to minimise from there."""

    mean: Callable[[Array], Array]
    params: Array
    lower: Array
    upper: Array
    typical: Array  # each parameter's size
    whiten: Callable[[Array], Array] = np.asarray  # the criterion is |whiten(u)|², by column
    batches_gradients: bool = False  # whether to take each gradient in one call, if `mean` can
    refits = True

    @classmethod
    def starting_at(
        cls,
        mean: Callable[[Array], Array],
        params: Array,
        bounds: tuple[Array, Array] | None = None,
    ) -> "MeanFunction":
        unbounded = np.full(len(params), np.inf)
        lower, upper = bounds or (-unbounded, unbounded)
        return cls(mean, params, lower, upper, np.where(params == 0, 1.0, np.abs(params)))

    def evaluate(self, params: Array) -> Array:
        with np.errstate(all="ignore"):  # optimisers probe where the mean overflows
            return self.mean(params)

    @cached_property
    def fitted(self) -> Array:
        return np.array(self.evaluate(self.params))  # the function may reuse its array

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        bounds = self.lower, self.upper
        return derivatives.steps(self.evaluate, self.params, self.fitted, self.typical, bounds)

    def _steps_at(self, params: Array) -> Array:
        return derivatives.inside(self._steps[0], params, (self.lower, self.upper))

    @cached_property
    def gradient(self) -> Array:
        steps = self._steps_at(self.params)
        return derivatives.gradient(self.evaluate, self.params, self.fitted, steps)

    def _gradient_at(self, params: Array) -> Array:
        # Far from the start, a parameter's scale may be quite another.
        if not (np.abs(params - self.params) <= 1e5 * np.abs(self._steps[0])).all():
            return replace(self, params=params).gradient
        steps = self._steps_at(params)
        if self.batches_gradients and self._takes_batches:
            return batched_refits.gradient_in_one_call(self.evaluate, params, steps)
        return derivatives.gradient(self.evaluate, params, self.mean(params), steps)

    def gradient_of(self, mean: Callable[[Array], Array]) -> Array:
        """The gradient at these parameters of the same mean on other rows."""
        with np.errstate(all="ignore"):
            return derivatives.gradient(mean, self.params, mean(self.params), self._steps[0])

    @property
    def at_bound(self) -> Mask:
        near = np.minimum(1e-7 * self.typical, 1e-2 * np.abs(self._steps[0]))
        return np.minimum(self.params - self.lower, self.upper - self.params) < np.maximum(
            near, 2e-10 * np.abs(self.params)
        )

    def tangent(self, weights: Array | None = None, *, free_only: bool = False) -> Projection:
        """The projection off the mean's gradient. `free_only` omits parameters at their bounds."""
        gradient = self.gradient * np.logical_not(self.at_bound) if free_only else self.gradient
        # A singular value means nothing below the error of the columns that make it up.
        lengths = np.linalg.norm(gradient, axis=0).clip(np.finfo(float).tiny)
        weakest = np.linalg.svd(np.linalg.qr(gradient / lengths, "r"))[2][-1]
        error = np.linalg.norm(weakest * np.minimum(self._steps[1], 1))
        return Projection.least_squares(gradient, weights, np.clip(30 * error, 1e-13, 1e-7))

    def solve(self, outcome: Array, max_nfev: int | None = None) -> Array | None:
        """The optimum for `outcome`, or None if the optimiser fails."""
        # Both scalings make the optimiser's tolerances independent of units.
        size = np.linalg.norm(self.whiten(outcome - self.fitted)) or 1.0

        def errors(scaled: Array) -> Array:
            return self.whiten(outcome - self.mean(scaled * self.typical)) / size

        def jacobian(scaled: Array) -> Array:
            gradient = self._gradient_at(scaled * self.typical)
            return self.whiten(gradient) * (-self.typical / size)

        bounded = np.isfinite([self.lower, self.upper]).any()
        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    errors,
                    self.params / self.typical,
                    jacobian,
                    bounds=(self.lower / self.typical, self.upper / self.typical),
                    method="trf" if bounded else "lm",
                    x_scale="jac",
                    ftol=1e-13,
                    xtol=1e-15,  # relative to the parameters, which may be dates
                    gtol=1e-11,
                    max_nfev=max_nfev or 2000,
                )
        except (ValueError, ArithmeticError):  # the mean or its derivatives stopped being finite
            return None
        if not (result.success and np.isfinite(result.fun).all() and np.isfinite(result.jac).all()):
            return None
        return np.clip(result.x * self.typical, self.lower, self.upper)

    def moved_to(self, params: Array, outcome: Array) -> "MeanFunction":
        """The function at `params`, with sizes that suit it even where a parameter is near zero."""
        moved = replace(self, params=params)
        slopes = np.linalg.norm(moved.gradient, axis=0)
        reach = np.linalg.norm(outcome - moved.fitted) / np.where(slopes > 0, slopes, np.inf)
        typical = np.maximum(np.abs(params), np.minimum(reach, self.typical))
        return replace(moved, typical=np.where(typical > 0, typical, self.typical))

    @cached_property
    def _takes_batches(self) -> bool:
        return batched_refits.are_taken(self.evaluate, self.params, self._steps[0])

    @property
    def takes_steps_together(self) -> bool:
        """Whether refits begin with Gauss–Newton steps for all draws at once."""
        return self._takes_batches and not self.at_bound.any()

    @cached_property
    def seconds_per_draw(self) -> float:
        """The time of one refit, measured since the mean is the user's code. No number uses it."""
        times = []
        for _ in range(3):
            start = time.perf_counter()
            self.whiten(self.evaluate(self.params))
            times.append(time.perf_counter() - start)
        each = min(times) if self._takes_batches else 3 * min(times) + 6e-5
        return 6 * (len(self.params) + 1) * each

    def residuals(self, errors: Array) -> Array:
        """Refits the function to each column of errors, rows × draws. A failed refit gives NaN."""
        outcomes = self.fitted + errors.T
        residuals = np.full(errors.shape[::-1], np.nan)
        if self.takes_steps_together:
            bounds = (self.lower, self.upper)
            start = (self.params, self.fitted, self.gradient)
            residuals = batched_refits.refit(
                self.evaluate, self.whiten, start, self._steps[0], bounds, outcomes
            )
        for draw in np.flatnonzero(np.isnan(residuals[:, 0])):
            params = self.solve(outcomes[draw], _MOST_REFIT_STEPS)
            if params is not None:
                residuals[draw] = outcomes[draw] - self.evaluate(params)
        return np.ascontiguousarray(residuals.T)

    def afresh(self) -> "MeanFunction":
        """The same, after a check that the function still gives the mean that was fitted."""
        fresh = replace(self)
        if (
            fresh.fitted.shape != self.fitted.shape
            or not (
                np.abs(fresh.fitted - self.fitted)
                <= 1e-6 * np.ptp(self.fitted) + 1e-12 * np.abs(self.fitted)
            ).all()
        ):
            raise ValueError(
                "The mean function of the model has changed since the fit, or a variable that it "
                "reads has. Fit it again, and bind such variables to it, as with "
                "functools.partial."
            )
        return fresh
