"""Numerical derivatives whose steps follow the mean's own scales.

A step in proportion to its parameter fails for the centre of a narrow peak at a Julian date.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array

Mean = Callable[[Array], Array]
Bounds = tuple[Array, Array]

_BEND = 1e-5  # the second difference over the first; the derivative's error is about its square
_ROUNDING = np.finfo(float).eps


def inside(steps: Array, params: Array, bounds: Bounds) -> Array:
    """Steps that can be taken twice within the bounds, and that rounding does not change."""
    above, below = bounds[1] - params, params - bounds[0]
    sizes = np.minimum(np.abs(steps), np.maximum(above, below) / 2.5)
    sizes = np.maximum(sizes, 4 * np.spacing(np.abs(params)))
    upward = np.where(steps > 0, 2 * sizes < above, 2 * sizes >= below)
    return (params + np.where(upward, sizes, -sizes)) - params


def _moved(mean: Mean, params: Array, here: Array, axis: int, step: float) -> tuple[Array, Array]:
    shift = np.where(np.arange(len(params)) == axis, step, 0)
    return mean(params + shift) - here, mean(params + 2 * shift) - here


def _step(
    mean: Mean, params: Array, here: Array, axis: int, first: float, bounds: Bounds
) -> tuple[float, float]:
    """The longest step along which the mean is nearly straight, and the error that it leaves."""
    size, wanted, may_grow = float(np.linalg.norm(here)), first, True
    error, best = np.inf, 1e-6 * first
    for _ in range(25):
        step = inside(np.full(len(params), wanted), params, bounds)[axis]
        try:
            once, twice = _moved(mean, params, here, axis, step)
            change, bend = (
                float(np.linalg.norm(difference)) for difference in (twice, twice - 2 * once)
            )
        except (ValueError, ArithmeticError):
            change = bend = np.nan
        if change <= 1e-7 * size and may_grow and abs(wanted) < 1e20 * abs(first):
            wanted *= 1e3
            continue
        may_grow, ratio = False, bend / change if change > 0 else np.nan
        if np.isfinite(ratio):
            error, best = min((error, best), (ratio**2 + _ROUNDING * size / change, step))
        if ratio <= _BEND or change <= 1e-9 * size or abs(step) > 2 * abs(wanted):
            break
        wanted = step * (np.clip(_BEND / ratio / 2, 1e-3, 0.25) if np.isfinite(ratio) else 1e-2)
    return best, error


def steps(
    mean: Mean, params: Array, here: Array, typical: Array, bounds: Bounds
) -> tuple[Array, Array]:
    """A step for each parameter, and the relative error of its derivative."""
    # Away from zero, which is the edge of many a parameter's domain.
    firsts = np.where(params == 0, typical, params) / 2
    with np.errstate(all="ignore"):
        found = np.array(
            [_step(mean, params, here, j, first, bounds) for j, first in enumerate(firsts)]
        )
    return found[:, 0], found[:, 1]


def gradient(mean: Mean, params: Array, here: Array, steps: Array) -> Array:
    """One-sided differences of the second order."""
    moves = (_moved(mean, params, here, j, step) for j, step in enumerate(steps))
    with np.errstate(all="ignore"):
        return np.column_stack([2 * once - twice / 2 for once, twice in moves]) / steps
