"""The corrected bootstrap: draws of u′Wu that keep the data's squares and redraw the cross terms.

See docs/methods.md, "The corrected bootstrap". Residuals are rows × draws, and `products` has u′Wu
as matrices × draws.
"""

from typing import Any

import numpy as np

from .._engine.row_weights import RowWeights
from .._engine.running.workers import Workers
from .._types import Array
from .leverage import Leverage, RowLeverage

# Studentising keeps a dense matrix for each W, and doubles the matrix products.
STUDENTISED_PAIRS = 1500**2


def pivots(cross: Array, deviation: Array) -> Array:
    """Cross terms over their deviation. With no variance there is no evidence, which is zero."""
    return np.divide(cross, deviation, out=np.zeros_like(cross), where=deviation > 0)


class Correction:
    """The corrected bootstrap of one statistic, whose `count` matrices W are added in order."""

    def __init__(self, leverage: Leverage, count: int, *, may_studentise: bool = True) -> None:
        self._leverage = leverage
        self._own: list[Any] = []
        self._squares: list[Array] = []
        pairs = count * len(leverage.restored) ** 2
        self.is_studentised = (
            may_studentise and isinstance(leverage, RowLeverage) and pairs <= STUDENTISED_PAIRS
        )

    def add(self, weights: RowWeights, times_basis: Array, workers: Workers) -> None:
        """Takes in the next W, given its product with the model's basis, rows × parameters."""
        self._own.append(self._leverage.own_weights(weights, times_basis, workers))
        if self.is_studentised:
            cross = weights.matrix()
            np.fill_diagonal(cross, weights.diagonal - self._own[-1])
            off_the_model = self._leverage.projection.transposed.residuals
            cross = off_the_model(off_the_model(cross).T)
            self._squares.append(np.square(cross, out=cross))

    def _variances(self, residuals: Array) -> Array:
        # Squared errors of prediction: they discount evidence that rests on rows of high leverage.
        assert isinstance(self._leverage, RowLeverage)
        return (residuals * self._leverage.inflation[:, None]) ** 2

    def variance_by_row(self, position: int, residuals: Array) -> Array | None:
        """Each row's part of the variance of one W's cross terms, if it is known."""
        if not self.is_studentised:
            return None
        variances = self._variances(residuals)[:, 0]
        return variances * (self._squares[position] @ variances)

    def split(self, products: Array, residuals: Array) -> tuple[Array, Array]:
        """The cross terms of each u′Wu, and their standard deviation, or 1 if too costly."""
        cross = products - self._leverage.own_terms(self._own, residuals)
        if not self.is_studentised:
            return cross, np.ones_like(cross)
        variances = self._variances(residuals)
        # The variance of Σ w_ij·e_i·e_j is proportional to Σ w_ij²·σ_i²·σ_j².
        totals = [
            np.einsum("ij,ij->j", variances, squares @ variances) for squares in self._squares
        ]
        return cross, np.sqrt(totals)

    def anchor(self, products: Array, residuals: Array) -> None:
        """Keeps the data's u′Wu, cross terms and deviation, on whose scale the draws are put."""
        self._observed = products
        self._cross, self._deviation = self.split(products, residuals)

    def on_observed_scale(self, cross: Array, deviation: Array) -> Array:
        """Each draw's u′Wu: the data's squares, plus its own cross terms, studentised."""
        return self._observed + (pivots(cross, deviation) * self._deviation - self._cross)

    def beyond_observed(self, excess: Array) -> Array:
        """u′Wu of draws whose cross terms, over their deviation, exceed the data's by so much."""
        return self._observed + excess * self._deviation
