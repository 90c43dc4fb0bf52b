"""Gauss–Newton refits of many outcomes together, for a mean that broadcasts over its parameters."""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from .derivatives import Bounds, Mean

_MOST_STEPS = 25
_TOLERANCE = 1e-8  # of the change in the mean, over the length of the residuals


def _at(mean: Mean, params: Array) -> Array:
    """A row of means for each row of parameters."""
    return mean(params.T[:, :, None])


def are_taken(mean: Mean, params: Array, steps: Array) -> bool:
    """Whether the mean function gives right answers for a whole batch of parameters at once."""
    trials = params + steps * np.array([[0.0], [0.5], [1.0]])
    try:
        together = _at(mean, trials)
        apart = np.array([mean(trial) for trial in trials])
    except Exception:  # the user's code, which never promised this
        return False
    # Measured against the small change, a sum over the whole batch cannot pass for one row's.
    gap = np.abs(together - apart).max() if np.shape(together) == apart.shape else np.inf
    return bool(gap <= 1e-6 * np.abs(apart[2] - apart[0]).max())


def gradient_in_one_call(mean: Mean, params: Array, steps: Array) -> Array:
    """The differences of `derivatives.gradient`, with every step in one batch."""
    shifts = np.diag(steps)
    means = _at(mean, np.vstack([params, params + shifts, params + 2 * shifts]))
    once, twice = np.split(means[1:] - means[0], 2)
    return (2 * once - twice / 2).T / steps


def refit(
    mean: Mean,
    whiten: Callable[[Array], Array],
    start: tuple[Array, Array, Array],
    steps: Array,
    bounds: Bounds,
    outcomes: Array,
) -> Array:
    """Refits each outcome, and returns draws × rows of residuals, NaN where steps did not settle.

    `start` has the estimate, with the mean and its gradient there.
    """
    estimate, fitted, gradient = start

    def whitened(rows: Array) -> Array:
        return whiten(rows.T).T

    result = np.full(outcomes.shape, np.nan)
    active = np.arange(len(outcomes))
    lengths = np.linalg.norm(whiten(gradient), axis=0)
    if not (lengths > 0).all() or np.linalg.cond(whiten(gradient) / lengths) > 1e5:
        return result  # the normal equations would lose their digits
    first = np.linalg.pinv(whiten(gradient) / lengths) / lengths[:, None]
    params = estimate + whitened(outcomes - fitted) @ first.T
    # A straight parameter has a long step, and a bent one needs a shorter for first differences.
    shifts = np.diag(
        np.copysign(np.maximum(np.abs(steps) / 500, 4 * np.spacing(np.abs(estimate))), steps)
    )
    previous = np.full(len(active), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            means = _at(mean, params)
            residuals = outcomes[active] - means
            changes = np.stack([_at(mean, params + shift) - means for shift in shifts], axis=1)
            white = whitened(changes.reshape(-1, changes.shape[2])).reshape(*changes.shape[:2], -1)
            errors = whitened(residuals)
            curvature = white @ white.transpose(0, 2, 1)
            pull = white @ errors[..., None]
            curvature += (1e-14 * curvature + 1e-300) * np.eye(len(steps))
            moves = np.linalg.solve(curvature, pull)
            size = np.sqrt(
                np.abs((moves * pull).sum(axis=(1, 2))) / np.einsum("ij,ij->i", errors, errors)
            )
            params = params + moves[..., 0] * ((params + np.diag(shifts)) - params)
            # Steps that fail to shrink may be heading for another optimum than a careful search's.
            sound = (size < 0.7 * previous) & ((params > bounds[0]) & (params < bounds[1])).all(
                axis=1
            )
            rate = np.where(np.isfinite(previous), size / previous, 1)
            done = sound & (size * np.maximum(rate, 1e-2) < _TOLERANCE)
            last = moves[done].transpose(0, 2, 1) @ changes[done]
            result[active[done]] = residuals[done] - last[:, 0]
            going = sound & ~done
            active, params, previous = active[going], params[going], size[going]
            if not len(active):
                break
    return result
