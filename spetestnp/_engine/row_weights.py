"""A form's matrix as weights between rows, where the form itself knows only cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._types import Array, Indices
from .cached import cached_property
from .cells import Cells
from .quadratic_forms import Matrix
from .running import budget
from .running.workers import Workers

_STRIP, _PIECE = 64, 4096


@dataclass(frozen=True)
class RowWeights:
    """W as a matrix between rows, on top of a form that has it between cells of equal rows."""

    form: Matrix
    cells: Cells
    keeps_own: bool  # whether a row has a weight with itself

    @cached_property
    def _at_own_cell(self) -> Array:
        return self.form.diagonal[self.cells.index]

    @property
    def diagonal(self) -> Array:
        return self._at_own_cell if self.keeps_own else np.zeros(self.cells.nobs)

    def _by_row(self, from_others: Array, in_own_cell: Array, values: Array) -> Array:
        if not self.keeps_own:
            in_own_cell -= values  # exactly zero in a cell of one, so small weights survive
        in_own_cell *= self._at_own_cell[:, None]
        in_own_cell += from_others
        return in_own_cell

    def times(self, values: Array, sums: Array, from_others: Array) -> Array:
        """W times `values`, given their cell sums and the form's `from_others` of those."""
        return self._by_row(from_others[self.cells.index], sums[self.cells.index], values)

    def matrix(self) -> Array:
        """A new dense matrix. Its diagonal is that of the cells, kept or not."""
        index, has_ties = self.cells.index, self.cells.has_ties
        cells = np.arange(self.cells.size) if has_ties else index
        between = self.form.blocks()(cells, cells)
        np.fill_diagonal(between, self.form.diagonal[cells])
        return between.take(index, axis=0).take(index, axis=1) if has_ties else between

    def within(self, groups: Indices, values: Array, workers: Workers) -> Array:
        """Σ W_ij v_j over the rows j of row i's group. `groups` has codes from 0."""
        keys, place = np.unique(groups * self.cells.size + self.cells.index, return_inverse=True)
        layout = (np.ones(len(place)), place, np.arange(len(place) + 1))
        sums = sparse.csc_array(layout, shape=(len(keys), len(place))) @ values
        group, cell = np.divmod(keys, self.cells.size)
        sizes = np.bincount(group)
        by_pairs = (sizes @ sizes + _STRIP * len(keys)) * self.form.pair_seconds
        if by_pairs <= self.form.seconds(2 * len(sizes) * sums.shape[1], len(sizes)):
            others = self._within_by_pairs(group, cell, sums)
        else:
            others = self._within_by_products(group, cell, sums, workers)
        return self._by_row(others[place], sums[place], values)

    def _within_by_pairs(self, group: Indices, cell: Indices, sums: Array) -> Array:
        """The sums within many small groups, from the weights of the pairs in each."""
        block, others = self.form.blocks(), np.zeros(sums.shape)
        ends = np.append(0, np.cumsum(np.bincount(group)))
        for rows in budget.slices(len(group), _STRIP):
            last = ends[group[rows.stop - 1] + 1]
            for start in range(ends[group[rows.start]], last, _PIECE):
                columns = slice(start, min(start + _PIECE, last))
                wanted = (group[rows, None] == group[columns]) & (cell[rows, None] != cell[columns])
                others[rows] += (block(cell[rows], cell[columns]) * wanted) @ sums[columns]
        return others

    def _within_by_products(
        self, group: Indices, cell: Indices, sums: Array, workers: Workers
    ) -> Array:
        """The sums within a few large groups, by the fast form on values padded with zeros."""
        others, width = np.empty(sums.shape), sums.shape[1]
        for batch in budget.slices(
            group[-1] + 1, budget.CACHE_BYTES / 16 / self.cells.size / width
        ):
            rows = slice(*np.searchsorted(group, [batch.start, batch.stop]))
            padded = np.zeros((self.cells.size, batch.stop - batch.start, width))
            padded[cell[rows], group[rows] - batch.start] = sums[rows]
            product = self.form.from_others(padded.reshape(len(padded), -1), workers)
            others[rows] = product.reshape(padded.shape)[cell[rows], group[rows] - batch.start]
        return others
