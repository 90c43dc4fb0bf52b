"""Least squares for a mean that is any function of its parameters."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from .._types import Array, Mask
from .projection import Projection

# A numerical Jacobian is good to about 1e-8, so smaller singular values mean nothing.
JACOBIAN_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Curve:
    """A mean function, a value of its parameters, and the criterion to minimise from there."""

    mean: Callable[[Array], Array]
    params: Array
    lower: Array
    upper: Array
    typical: Array  # each parameter's size, which sets the steps of numerical derivatives
    whiten: Callable[[Array], Array] = np.asarray  # the criterion is |whiten(residuals)|²
    refits = True

    @classmethod
    def starting_at(
        cls,
        mean: Callable[[Array], Array],
        params: Array,
        bounds: tuple[Array, Array] | None = None,
    ) -> "Curve":
        unbounded = np.full(len(params), np.inf)
        lower, upper = bounds or (-unbounded, unbounded)
        return cls(mean, params, lower, upper, np.where(params == 0, 1.0, np.abs(params)))

    def evaluate(self, params: Array) -> Array:
        with np.errstate(all="ignore"):  # optimisers probe where the mean overflows
            return self.mean(params)

    @cached_property
    def fitted(self) -> Array:
        return self.evaluate(self.params)

    @cached_property
    def gradient(self) -> Array:
        steps = 1.5e-8 * np.maximum(self.typical, np.abs(self.params))
        steps = np.where(self.params + steps > self.upper, -steps, steps)
        return approx_fprime(self.params, self.evaluate, steps).reshape(-1, len(self.params))

    @property
    def at_bound(self) -> Mask:
        return np.minimum(self.params - self.lower, self.upper - self.params) < 1e-7 * self.typical

    def tangent(self, weights: Array | None = None, *, free_only: bool = False) -> Projection:
        gradient = self.gradient * np.logical_not(self.at_bound) if free_only else self.gradient
        return Projection.least_squares(gradient, weights, JACOBIAN_TOLERANCE)

    def solve(self, outcome: Array, max_nfev: int | None = None) -> Array | None:
        """The optimum for `outcome`, or None if the optimiser fails."""
        # Both scalings make the optimiser's tolerances independent of units.
        size = np.linalg.norm(self.whiten(outcome - self.fitted)) or 1.0

        def errors(scaled: Array) -> Array:
            return self.whiten(outcome - self.mean(scaled * self.typical)) / size

        bounded = np.isfinite([self.lower, self.upper]).any()
        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    errors,
                    self.params / self.typical,
                    bounds=(self.lower / self.typical, self.upper / self.typical),
                    method="trf" if bounded else "lm",
                    x_scale="jac",
                    ftol=1e-13,
                    xtol=1e-11,
                    gtol=1e-11,
                    max_nfev=max_nfev or 200 * (len(self.params) + 1),
                )
        except (ValueError, ArithmeticError):  # the mean or its derivatives stopped being finite
            return None
        if not (result.success and np.isfinite(result.fun).all() and np.isfinite(result.jac).all()):
            return None
        return np.clip(result.x * self.typical, self.lower, self.upper)

    def moved_to(self, params: Array, outcome: Array) -> "Curve":
        """The curve at `params`, with sizes that suit it even where a parameter is near zero."""
        moved = replace(self, params=params)
        slopes = np.linalg.norm(moved.gradient, axis=0)
        reach = np.linalg.norm(outcome - moved.fitted) / np.where(slopes > 0, slopes, np.inf)
        typical = np.maximum(np.abs(params), np.minimum(reach, self.typical))
        return replace(moved, typical=np.where(typical > 0, typical, self.typical))

    @cached_property
    def seconds_per_draw(self) -> float:
        """Timed, since the mean is the user's code. It sizes tasks, and changes no number."""
        times = []
        for _ in range(3):
            start = time.perf_counter()
            self.whiten(self.evaluate(self.params))
            times.append(time.perf_counter() - start)
        return 6 * (len(self.params) + 1) * (2 * min(times) + 4e-5)

    def residuals(self, errors: Array) -> Array:
        residuals = np.full(errors.shape, np.nan)
        for draw, error in enumerate(errors.T):
            outcome = self.fitted + error
            params = self.solve(outcome)
            if params is not None:
                residuals[:, draw] = outcome - self.evaluate(params)
        return residuals
