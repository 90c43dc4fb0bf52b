"""The largest ratio of the cumulated residuals to the shape of their band."""

import numpy as np
import pandas as pd

from ..._engine.running.budget import PASS_SECONDS
from ..._engine.running.workers import Workers
from ..._inference import cautions
from ..._inference.problem import Problem
from ..._inference.statistic import Statistic
from ..._inputs.regressors import scaled
from ..._models.projections.one_effect import Groups
from ..._types import Array

# At its ends the process rests on a few rows, whose tails the bootstrap cannot know.
_NARROWEST = 0.3


def _variance_from_groups(groups: Groups, squares: Array, values: Array) -> Array:
    """What each row adds to the variance through its group's effect, in the order of `values`."""
    order = np.argsort(values, kind="stable")
    steps = np.empty(len(values))
    codes = groups.codes[order]
    own = np.column_stack([groups.basis, squares * groups.dual])[order]
    after = pd.DataFrame(own).groupby(codes).cumsum().to_numpy()
    spread = np.bincount(groups.codes, squares * groups.dual**2)[codes]
    # With a and b the running sums of the two columns, a group adds a·(spread·a − 2b).
    now, before = (a * (spread * a - 2 * b) for a, b in (after.T, (after - own).T))
    steps[order] = now - before
    return steps


class ProcessPeak(Statistic):
    """The statistic behind one panel: the largest cumulated residual over its band's shape."""

    def __init__(self, problem: Problem, name: str, values: Array) -> None:
        super().__init__(problem, scaled(values[:, None], (name,), True))
        self.name, self.steps, model = name, np.unique(values), problem.model
        deviation = np.sqrt(np.maximum(self._variance(values), 0) / model.nobs)
        self.shape = np.maximum(deviation, _NARROWEST * deviation.max())
        self.process = self._cumulated(model.residuals[:, None])[:, 0] / np.sqrt(model.nobs)
        # The model has a mean for each value.
        self.is_zero = bool(deviation.max() < 1e-5 * model.residuals.std())
        if self.is_zero:
            self.shape = self.process = np.zeros_like(deviation)

    @property
    def label(self) -> str:
        category = self.problem.model.outcome_name
        return f"{self.name}, for {category}" if self.problem.is_category else self.name

    def _variance(self, values: Array) -> Array:
        """The variance of the process under the wild bootstrap, allowing for estimation."""
        tangent = self.problem.model.tangent
        squares = self.problem.errors[:, None] ** 2
        own, weighted = squares, squares * tangent.dual
        spent = self._cumulated(tangent.basis)
        covariance = spent @ (tangent.dual.T @ weighted)
        if tangent.groups is not None:
            own = own + _variance_from_groups(tangent.groups, squares[:, 0], values)[:, None]
            weighted = tangent.groups.residuals(weighted)
        covariance -= 2 * self._cumulated(weighted)
        return self._cumulated(own)[:, 0] + np.sum(spent * covariance, axis=1)

    def _cumulated(self, values: Array) -> Array:
        return np.cumsum(self.regressors.cells.total(values), axis=0)

    def seconds(self, columns: int, passes: int) -> float:
        return 3 * self.problem.model.nobs * columns * PASS_SECONDS

    def _peaks(self, residuals: Array) -> Array:
        scale = np.where(self.shape > 0, self.shape, np.inf) * np.sqrt(len(residuals))
        return np.abs(self._cumulated(residuals) / scale[:, None]).max(axis=0)

    def observe(self, workers: Workers) -> float:
        return float(self._peaks(self.problem.model.residuals[:, None])[0])

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        return self._peaks(residuals) * self.problem.size_ratios(residuals)

    def on_two_way_scale(self, draws: Array, share: float) -> Array:
        return draws * np.sqrt(2 * share)

    def cautions(self) -> list[str]:
        return [
            *cautions.weights_are_ignored(self.problem),
            *cautions.lags_are_too_few(self.problem),
            *cautions.few_units_dominate(self.problem),
            *cautions.plain_bootstrap_fails(self.problem),
        ]
