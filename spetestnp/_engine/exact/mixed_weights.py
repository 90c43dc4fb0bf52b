"""The product kernel for mixed data, as exp(−Σ rate · distance).

A continuous variable has the squared difference for distance and 1/(2h²) for rate. A discrete one
has rate −log λ, and for distance the absolute difference (ordered) or 1 if the levels differ.
"""

import numpy as np

from ..._types import Array, Selection
from ..running.budget import PASS_SECONDS
from .pairwise import Pairwise

_ENDLESS_RATE = 1e100  # stands for λ = 0, as 0 · inf would be NaN


def distances(a: Array, b: Array, kinds: str) -> Array:
    """Each variable's distance between each pair of points, as variables × len(a) × len(b)."""
    stack = np.empty((len(kinds), len(a), len(b)))
    for column, (kind, out) in enumerate(zip(kinds, stack, strict=True)):
        left, right = a[:, column, None], np.ascontiguousarray(b[:, column])
        if kind == "u":
            np.not_equal(left, right, out=out)
        else:
            np.subtract(left, right, out=out)
            (np.square if kind == "c" else np.abs)(out, out=out)
    return stack


def rates_of(bandwidths: Array, kinds: str) -> Array:
    continuous = np.array([kind == "c" for kind in kinds])
    with np.errstate(divide="ignore", over="ignore"):
        rates = np.where(continuous, 0.5 / bandwidths**2, -np.log(bandwidths))
    return np.minimum(rates, _ENDLESS_RATE)


class MixedWeights(Pairwise):
    """hlr's weights between points. `kinds` has c, u or o for each variable."""

    def __init__(self, points: Array, kinds: str, rates: Array) -> None:
        self.points, self._kinds, self._rates = points, kinds, rates
        self.pair_seconds = (2 + 2 * len(kinds)) * PASS_SECONDS

    def tile(self, rows: Selection, columns: Selection) -> Array:
        stack = distances(self.points[rows], self.points[columns], self._kinds)
        return np.exp(np.tensordot(-self._rates, stack, axes=1))
