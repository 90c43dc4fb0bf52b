"""After Horowitz and Spokoiny (2001): the largest normalised zheng statistic over bandwidths."""

import numpy as np

from .._checks import finite_array
from .._engine.kernels import rule_of_thumb
from .._engine.pairwise import ProductWeights
from .._engine.tiles import TiledForm
from .._engine.workers import Workers
from .._inference.problem import Problem
from .._inference.statistic import KERNEL_OPTIONS, Definition
from .._models import NullModel
from .._types import Array
from .quadratic import Quadratic, ratio

_AROUND_THE_RULE = 2.0 ** np.arange(-2, 3)


def _grid(problem: Problem) -> list[float]:
    if problem.settings.bandwidth is None:
        rule = rule_of_thumb(problem.model.nobs, problem.regressors.dimension)
        return (rule * _AROUND_THE_RULE).tolist()
    grid = np.atleast_1d(finite_array("cch", problem.settings.bandwidth))
    if grid.ndim != 1 or not grid.size or (grid <= 0).any():
        raise ValueError("cch is the grid of the adaptive test. Pass a list of positive numbers.")
    return grid.tolist()


class BestBandwidth(Quadratic):
    def __init__(self, problem: Problem) -> None:
        settings, points = problem.settings, problem.regressors.cells.points
        self._grid = _grid(problem)
        forms = [
            TiledForm(ProductWeights(points, settings.kernel, h), cache_share=1 / len(self._grid))
            for h in self._grid
        ]
        super().__init__(
            problem, forms, 1.0, keeps_own=False, always_normalized=True, **settings.kernel_fields
        )

    def seconds(self, columns: int, passes: int) -> float:
        squares = sum(form.seconds(columns, passes) for form in self.forms[1:])
        return super().seconds(columns, passes) + squares

    def prepare(self, workers: Workers) -> None:
        super().prepare(workers)
        # A bandwidth at which nobody has a neighbour has no statistic, and leaves the grid.
        live = [self.cells.has_ties or not form.is_diagonal(workers) for form in self.forms]
        self.forms = [form for form, kept in zip(self.forms, live, strict=True) if kept]
        self._grid = [h for h, kept in zip(self._grid, live, strict=True) if kept]
        self._fields["cch"] = tuple(self._grid)

    def _by_bandwidth(self, residuals: Array, workers: Workers) -> Array:
        products = self.products(self.residual_marks(residuals), workers)
        marks = self.variance_marks(residuals, workers)
        return ratio(products, np.array([self.squares(f, marks, workers) for f in self.forms]))

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        return self._by_bandwidth(residuals, workers).max(axis=0)

    def observe(self, model: NullModel, workers: Workers) -> float:
        values = self._by_bandwidth(model.residuals[:, None], workers)[:, 0]
        self._fields["best_cch"] = self._grid[int(np.argmax(values))]
        return float(values.max())


TEST = Definition(
    "adaptive",
    "Adaptive test after Horowitz and Spokoiny (2001)",
    BestBandwidth,
    KERNEL_OPTIONS | {"cch"},
)
