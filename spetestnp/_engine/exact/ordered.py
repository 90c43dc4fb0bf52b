"""Angle weights on a line, where partial sums replace the matrix."""

import numpy as np

from ..._types import Array
from ..quadratic_forms import Blocks, QuadraticForm
from ..running.budget import PASS_SECONDS
from ..running.workers import Workers


def _before(values: Array) -> Array:
    sums = np.zeros(values.shape)
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums


def _after(values: Array) -> Array:
    return _before(values[::-1])[::-1]


class OrderedForm(QuadraticForm):
    """esca's u′Wu in one variable, by cumulative sums.

    For sorted points c ≤ d, W_cd = π · (the mass up to c + the mass from d on).
    """

    copies = 5
    pair_seconds = 4 * PASS_SECONDS

    def __init__(self, mass: Array) -> None:
        self._up_to = np.pi * np.cumsum(mass)[:, None]
        self._from = np.pi * np.cumsum(mass[::-1])[::-1, None]

    @property
    def diagonal(self) -> Array:
        return (self._up_to + self._from)[:, 0]

    def _from_lower(self, sums: Array) -> Array:
        return _before(self._up_to * sums) + self._from * _before(sums)

    def between(self, sums: Array, workers: Workers) -> Array:
        return 2 * np.einsum("ij,ij->j", sums, self._from_lower(sums))

    def between_squared(self, sums: Array, workers: Workers) -> Array:
        lower = _before(self._up_to**2 * sums) + self._from * self._from_lower(sums)
        lower += self._from * _before(self._up_to * sums)
        return 2 * np.einsum("ij,ij->j", sums, lower)

    def from_others(self, sums: Array, workers: Workers) -> Array:
        return self._from_lower(sums) + _after(self._from * sums) + self._up_to * _after(sums)

    def blocks(self) -> Blocks:
        up_to, onward = self._up_to[:, 0], self._from[:, 0]
        return lambda a, b: up_to[np.minimum.outer(a, b)] + onward[np.maximum.outer(a, b)]

    def seconds(self, columns: int, passes: int = 1) -> float:
        return 8 * len(self._from) * columns * PASS_SECONDS

    def is_diagonal(self, workers: Workers) -> bool:
        return False
