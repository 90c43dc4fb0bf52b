"""Stute (1997): functionals of the residual process R(z) = Σ u_i 1{z_i ≤ z} / √n at the data."""

from functools import partial

import numpy as np

from .._engine import budget
from .._engine.workers import Workers
from .._inference.problem import Problem
from .._inference.statistic import Definition, Statistic
from .._inputs.regressors import Regressors
from .._types import Array

TILE_PAIRS = 2**22


def _reduce(process: Array, counts: Array, supremum: bool) -> Array:
    if supremum:
        return np.abs(process).max(axis=0)
    return np.einsum("i,ij,ij->j", counts, process, process)


def _at_rows(points: Array, rows: slice, sums: Array, counts: Array, supremum: bool) -> Array:
    corners, process = points[rows], np.zeros((rows.stop - rows.start, sums.shape[1]))
    for columns in budget.slices(len(points), TILE_PAIRS / len(corners)):
        others = points[columns].T.copy()
        if (others.min(axis=1) <= corners.max(axis=0)).all():
            below = others[0] <= corners[:, :1]
            for column in range(1, len(others)):
                below &= others[column] <= corners[:, column, None]
            process += below.astype(float) @ sums[columns]
    return _reduce(process, counts[rows], supremum)


class IndicatorProcess(Statistic):
    """max |R| if `supremum`, and otherwise the mean of R²."""

    def __init__(self, regressors: Regressors, *, supremum: bool) -> None:
        super().__init__(regressors)
        self._cells, self._supremum = regressors.cells, supremum

    def seconds(self, columns: int, passes: int) -> float:
        cells = self._cells
        pairs = 0 if cells.dimension == 1 else cells.size**2
        each = (
            passes * cells.dimension * budget.PASS_SECONDS / 2 + 2 * columns * budget.FLOP_SECONDS
        )
        return pairs * each + 3 * cells.nobs * columns * budget.PASS_SECONDS

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        cells, sums = self._cells, self._cells.total(residuals)
        if cells.dimension == 1:
            parts = [_reduce(np.cumsum(sums, axis=0, out=sums), cells.counts, self._supremum)]
        else:
            seconds = self.seconds(sums.shape[1], 1)
            rows = np.clip(cells.size * budget.TASK_SECONDS / seconds, 64, TILE_PAIRS**0.5 / 4)
            tasks = [
                (cells.points, some, sums, cells.counts, self._supremum)
                for some in budget.slices(cells.size, rows)
            ]
            parts = workers.map(_at_rows, tasks, seconds)
        if self._supremum:
            return np.max(parts, axis=0) / np.sqrt(cells.nobs)
        return np.sum(parts, axis=0) / cells.nobs**2


def _build(problem: Problem, supremum: bool) -> IndicatorProcess:
    return IndicatorProcess(problem.regressors, supremum=supremum)


_OPTIONS = frozenset({"standardize"})
CVM = Definition(
    "stute_cvm", "Stute (1997) Cramér-von Mises test", partial(_build, supremum=False), _OPTIONS
)
KS = Definition(
    "stute_ks", "Stute (1997) Kolmogorov-Smirnov test", partial(_build, supremum=True), _OPTIONS
)
