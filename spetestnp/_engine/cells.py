"""Equal rows merged into cells: weights depend on the row alone, so sums within cells suffice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._types import Array, Indices
from .cached import cached_property
from .codes import sums_by
from .exact import tiles


@dataclass(frozen=True)
class CellSums:
    """Columns of values v, reduced to the sums within cells that v′Wv needs."""

    sums: Array  # Σ v_i in each cell
    keep_diagonal: bool
    pairs: Array | None = None  # Σ v_i v_j over i ≠ j in each cell, if that is needed

    def within(self, weights: Array) -> Array | float:
        """The part of v′Wv from pairs in one cell, given each cell's weight with itself."""
        if self.keep_diagonal:
            return np.einsum("i,ij,ij->j", weights, self.sums, self.sums)
        return 0.0 if self.pairs is None else weights @ self.pairs

    def columns(self, chosen: Indices) -> "CellSums":
        pairs = None if self.pairs is None else self.pairs[:, chosen]
        return CellSums(self.sums[:, chosen], self.keep_diagonal, pairs)


def _compact_order(points: Array, members: Indices) -> Indices:
    """Order the points so that each block of a tile is a small box, as in a k-d tree."""
    blocks = math.ceil(len(members) / tiles.BLOCK)
    if blocks == 1:
        return members
    sample = points[members[:: max(1, len(members) // 256)]]
    half = blocks // 2 * tiles.BLOCK
    members = members[np.argpartition(points[members, np.argmax(sample.var(axis=0))], half)]
    return np.concatenate(
        [_compact_order(points, members[:half]), _compact_order(points, members[half:])]
    )


class Cells:
    """The distinct rows of a matrix, in an order that doesn't depend on the order of its rows.

    With one column the points are sorted.
    """

    def __init__(self, rows: Array) -> None:
        self.nobs, self.dimension = rows.shape
        order = np.argsort(rows[:, 0])
        leading = rows[order, 0]
        self.has_ties = bool((leading[1:] == leading[:-1]).any())
        starts = np.ones(self.nobs, dtype=bool)
        if self.has_ties:
            order = np.lexsort(rows.T[::-1])
            ordered = rows[order]
            starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
            self.has_ties = not starts.all()
        self._representatives = order[starts]
        self.size = len(self._representatives)
        self.index: Indices = np.empty(self.nobs, dtype=np.intp)
        self.index[order] = np.cumsum(starts) - 1
        if self.dimension > 1 and self.size > 2 * tiles.BLOCK:
            compact = _compact_order(rows[self._representatives], np.arange(self.size))
            self._representatives = self._representatives[compact]
            self.index = np.argsort(compact)[self.index]
        self.points: Array = rows[self._representatives]

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.index).astype(float)

    @cached_property
    def _membership(self) -> sparse.csc_array:
        return sums_by(self.index, np.ones(self.nobs))

    def total(self, values: Array) -> Array:
        """Sum the rows of `values` within cells."""
        if self.has_ties:
            return self._membership @ values
        return values.take(self._representatives, axis=0)

    def cell_sums(self, values: Array, *, keep_diagonal: bool) -> CellSums:
        """Reduces values, rows × columns, to what their quadratic forms need."""
        sums = self.total(values)
        if keep_diagonal or not self.has_ties:
            return CellSums(sums, keep_diagonal)
        # Exactly zero in a cell of one, so a heavy diagonal cannot swamp small weights.
        return CellSums(sums, keep_diagonal, sums * sums - self.total(values * values))
