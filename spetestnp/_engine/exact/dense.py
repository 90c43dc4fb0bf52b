"""A matrix that is held in full, with a cell for each row."""

import numpy as np

from ..._types import Array
from ..cached import cached_property
from ..quadratic_forms import Blocks, QuadraticForm
from ..running.budget import FLOP_SECONDS, PASS_SECONDS
from ..running.workers import Workers


class DenseForm(QuadraticForm):
    """Any symmetric weights, of either sign. It takes over the array that it is given."""

    pair_seconds = PASS_SECONDS

    def __init__(self, matrix: Array) -> None:
        self._diagonal, self.between_rows = matrix.diagonal().copy(), matrix
        np.fill_diagonal(matrix, 0)

    @property
    def diagonal(self) -> Array:
        return self._diagonal

    @cached_property
    def _squares(self) -> Array:
        return self.between_rows**2

    def from_others(self, sums: Array, workers: Workers) -> Array:
        return self.between_rows @ sums

    def between(self, sums: Array, workers: Workers) -> Array:
        return np.einsum("ij,ij->j", sums, self.between_rows @ sums)

    def between_squared(self, sums: Array, workers: Workers) -> Array:
        return np.einsum("ij,ij->j", sums, self._squares @ sums)

    def blocks(self) -> Blocks:
        return lambda rows, columns: self.between_rows.take(rows, axis=0).take(columns, axis=1)

    def seconds(self, columns: int, passes: int = 1) -> float:
        return 2 * self.between_rows.size * columns * FLOP_SECONDS

    def is_diagonal(self, workers: Workers) -> bool:
        return not self.between_rows.any()
