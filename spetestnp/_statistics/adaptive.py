"""After Horowitz and Spokoiny (2001): the largest normalised zheng statistic over bandwidths."""

from dataclasses import dataclass

import numpy as np

from .._checks import finite_array
from .._engine.exact.kernels import rule_of_thumb
from .._engine.running.workers import Workers
from .._inference.details import Details, shown_as
from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .._options.smoothing import KernelTest
from .._types import Array, Indices
from .quadratic import Denominators, Quadratic, kernel_details, local_forms, ratio

_AROUND_THE_RULE = 2.0 ** np.arange(-2, 3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdaptiveDetails(Details):
    best_cch: float | None = shown_as("Winning bandwidth")


def _grid(problem: Problem, options: KernelTest) -> list[float]:
    """The bandwidths to try: those of `cch`, or five around the rule of thumb."""
    if options.cch is None:
        rule = rule_of_thumb(problem.model.nobs, problem.regressors.dimension)
        return (rule * _AROUND_THE_RULE).tolist()
    grid = np.atleast_1d(finite_array("cch", options.cch))
    if grid.ndim != 1 or not grid.size or (grid <= 0).any():
        raise ValueError(
            "For the adaptive test, cch must be a grid of bandwidths. Pass a list of positive "
            "numbers."
        )
    return grid.tolist()


class BestBandwidth(Quadratic):
    """The adaptive statistic: the largest normalised u′Wu over a grid of bandwidths."""

    def __init__(self, problem: Problem, options: KernelTest) -> None:
        self._grid = _grid(problem, options)
        forms = local_forms(problem, self._grid)
        super().__init__(problem, forms, 1.0, keeps_own=False, always_normalized=True)

    def seconds(self, columns: int, passes: int) -> float:
        squares = sum(form.seconds(columns, passes) for form in self.forms[1:])
        return super().seconds(columns, passes) + squares

    def prepare(self, workers: Workers) -> None:
        super().prepare(workers)
        # A bandwidth at which nobody has a neighbour has no statistic, and leaves the grid.
        live = [self.cells.has_ties or not form.is_diagonal(workers) for form in self.forms]
        self.forms = [form for form, kept in zip(self.forms, live, strict=True) if kept]
        self._grid = [width for width, kept in zip(self._grid, live, strict=True) if kept]

    def reduce(self, products: Array, denominators: Denominators) -> tuple[Array, Indices]:
        values = ratio(
            products, np.array([denominators.squares(i) for i in range(len(self.forms))])
        )
        return values.max(axis=0), values.argmax(axis=0)

    def details(self) -> list[Details]:
        grid = kernel_details(self.problem, tuple(self._grid))
        return [*super().details(), *grid, AdaptiveDetails(best_cch=self._grid[self.chosen])]


TEST = StatisticDefinition(
    "adaptive", "Adaptive test after Horowitz and Spokoiny (2001)", KernelTest, BestBandwidth
)
