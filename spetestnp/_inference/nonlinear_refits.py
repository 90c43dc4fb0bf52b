"""How the bootstrap estimates a nonlinear mean again, at a bounded cost.

The choice counts evaluations of the mean and never seconds, so it is the same on any machine.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._engine.random_streams import RandomStreams
from .._engine.running.workers import ReportsSize
from .._models.fitting.mean_function import MeanFunction
from .._models.noise import NORMAL
from .._models.null_model import Estimator, NullModel
from .._types import Array

LINEARISED = "linearised"
_PILOT_DRAWS = 20
# For up to a thousand draws together. The optimiser needs under a hundred to refit a
# well-determined curve of four parameters once.
_MOST_EVALUATIONS, _USUAL_DRAWS = 100_000, 1000
_SHARE_IN_BATCH = 0.25  # of an evaluation, for each set of parameters that shares one call


class _OverBudgetError(Exception):
    """Stops the pilot's optimiser."""


@dataclass
class _CountedMean:
    mean: Callable[[Array], Array]
    calls_left: float = np.inf

    def __call__(self, params: Array) -> Array:
        self.calls_left -= 1 if params.ndim == 1 else _SHARE_IN_BATCH * params.shape[1]
        if self.calls_left < 0:
            raise _OverBudgetError
        return self.mean(params)


@dataclass(frozen=True)
class _TimedRefits(ReportsSize):
    """Refits whose time, as the pilot measured it, sizes the tasks and the progress bar."""

    function: MeanFunction
    seconds_per_draw: float
    refits = True

    def residuals(self, errors: Array) -> Array:
        return self.function.residuals(errors)


def bounded_refits(model: NullModel, draws: int) -> tuple[Estimator, str | None]:
    """The estimator for the draws and, for nonlinear least squares, its method in words."""
    function = model.estimator
    if not isinstance(function, MeanFunction) or not model.noise.can_draw:
        return function, None
    n_pilot = min(draws, _PILOT_DRAWS)
    errors = NORMAL.errors(model.fitted, model.weights, RandomStreams(0), slice(0, n_pilot))
    errors *= np.linalg.norm(function.whiten(model.residuals))
    errors /= np.sqrt(model.nobs - model.tangent.rank)
    counted = _CountedMean(function.mean)
    pilot = replace(function, mean=counted)
    method = "Gauss–Newton steps" if pilot.takes_steps_together else "full"
    counted.calls_left = _MOST_EVALUATIONS * n_pilot / min(draws, _USUAL_DRAWS)
    start = time.perf_counter()
    try:
        pilot.residuals(errors)
    except _OverBudgetError:
        # The residuals are not orthogonal to a parameter at its bound, so that one is held.
        return function.tangent(model.weights, free_only=True), LINEARISED
    seconds_per_draw = (time.perf_counter() - start) / n_pilot
    # The pilot takes its gradients unbatched. Batches are counted as cheaper, which would let
    # through curves whose refits need so many steps that they often fail.
    return _TimedRefits(replace(function, batches_gradients=True), seconds_per_draw), method
