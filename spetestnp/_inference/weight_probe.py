"""One extra product with W, which gives the bootstrap's correction and the test's warnings."""

import numpy as np

from .._engine.cells import Cells
from .._engine.quadratic_forms import Matrix
from .._engine.row_weights import RowWeights
from .._engine.running.workers import Workers
from .._types import Array
from . import cautions
from .correction import Correction
from .problem import Problem


class WeightProbe:
    """Collects the correction's terms, and each row's weight on the others, for `count` matrices.

    The caller multiplies each W by `probes` (cells × columns), and passes the product to `add`.
    """

    def __init__(
        self, problem: Problem, cells: Cells, count: int, *, keeps_own: bool, corrects: bool = True
    ) -> None:
        self._problem, self._cells, self._keeps_own = problem, cells, keeps_own
        self._values, self.correction = np.ones((cells.nobs, 1)), None
        if corrects and problem.leverage is not None:
            self._values = np.hstack([self._values, problem.leverage.projection.basis])
            self.correction = Correction(
                problem.leverage, count, may_studentise=not problem.dependence.is_two_way
            )
        self.probes = cells.total(self._values)
        self.neighbours = 0.0  # a typical row's weights on the others, over its own

    def add(self, form: Matrix, from_others: Array, workers: Workers) -> None:
        """Takes in the next W, given its `from_others` of the probes."""
        weights = RowWeights(form, self._cells, self._keeps_own)
        products = weights.times(self._values, self.probes, from_others)
        own = form.diagonal[self._cells.index]
        shares = (products[:, 0] - weights.diagonal) / np.where(own > 0, own, 1)
        middle = len(shares) // 2
        self.neighbours = max(self.neighbours, np.partition(shares, middle)[middle])
        if self.correction is not None:
            self.correction.add(weights, products[:, 1:], workers)

    def finish(self, products: Array) -> None:
        """Completes the correction and the cautions, once the statistic is observed.

        `products` has u′Wu of the data, a row for each W.
        """
        self._values = self.probes = np.empty((0, 0))  # as large as a batch of draws, at times
        if self.correction is not None:
            self.correction.anchor(products, self._problem.model.residuals[:, None])

    def cautions(self, cells: Cells, chosen: int = 0) -> list[str]:
        """The warnings that apply to the W at position `chosen`, given the `cells` of x."""
        problem, by_row = self._problem, None
        if self.correction is not None:
            by_row = self.correction.variance_by_row(chosen, problem.model.residuals[:, None])
        return [
            *cautions.weights_are_ignored(problem),
            *cautions.too_few_neighbours(self.neighbours, cells.dimension),
            *cautions.few_units_dominate(problem, by_row),
            *cautions.diagonal_dominates(problem, cells, self.neighbours, self._keeps_own),
        ]
