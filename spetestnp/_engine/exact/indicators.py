"""Sums over the points at or below each point, and the matrix of their mean square."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._types import Array, Indices, Mask
from ..cached import cached_property
from ..cells import Cells
from ..quadratic_forms import Blocks
from ..running import budget
from ..running.workers import Workers

TILE_PAIRS = 2**22


def _below(corners: Array, points: Array) -> Mask:
    others = points.T.copy()
    below = others[0] <= corners[:, :1]
    for column in range(1, len(others)):
        below &= others[column] <= corners[:, column, None]
    return below


def _pieces(points: Array, corners: Array) -> Iterator[tuple[slice, Mask]]:
    for columns in budget.slices(len(points), TILE_PAIRS / len(corners)):
        if (points[columns].min(axis=0) <= corners.max(axis=0)).all():
            yield columns, _below(corners, points[columns])


def _reduce(process: Array, counts: Array, supremum: bool) -> Array:
    if supremum:
        return np.abs(process).max(axis=0)
    return np.einsum("i,ij,ij->j", counts, process, process)


def _strip(points: Array, counts: Array, rows: slice, sums: Array, supremum: bool) -> Array:
    process = np.zeros((rows.stop - rows.start, sums.shape[1]))
    for columns, below in _pieces(points, points[rows]):
        process += below.astype(float) @ sums[columns]
    return _reduce(process, counts[rows], supremum)


def _strip_products(points: Array, counts: Array, rows: slice, sums: Array) -> Array:
    """This strip's part of W times `sums`, then of W's diagonal."""
    pieces = list(_pieces(points, points[rows]))
    process = sum(below.astype(float) @ sums[columns] for columns, below in pieces)
    weighted = np.column_stack([process, np.ones(len(points[rows]))]) * counts[rows, None]
    products = np.zeros((len(points), weighted.shape[1]))
    for columns, below in pieces:
        products[columns] = below.astype(float).T @ weighted
    return products


class Indicators:
    """The matrix W of Stute's test: W_cd is the number of rows at or above both cells.

    With one variable the cells are sorted, and partial sums replace the matrix.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def seconds(self, columns: int, passes: int = 1) -> float:
        cells = self._cells
        pairs = 0 if cells.dimension == 1 else cells.size**2
        each = passes * cells.dimension * budget.PASS_SECONDS / 2
        each += 2 * columns * budget.FLOP_SECONDS
        return pairs * each + 3 * cells.nobs * columns * budget.PASS_SECONDS

    def _tasks(self, sums: Array, *arguments: bool) -> tuple[list[tuple[Any, ...]], float]:
        cells, seconds = self._cells, self.seconds(sums.shape[1])
        rows = np.clip(cells.size * budget.TASK_SECONDS / seconds, 64, TILE_PAIRS**0.5 / 4)
        strips = budget.slices(cells.size, rows)
        return [(cells.points, cells.counts, strip, sums, *arguments) for strip in strips], seconds

    def reduced(self, sums: Array, workers: Workers, *, supremum: bool) -> Array:
        """The largest absolute partial sum if `supremum`, or else v′Wv. May overwrite `sums`."""
        if self._cells.dimension == 1:
            return _reduce(np.cumsum(sums, axis=0, out=sums), self._cells.counts, supremum)
        parts = workers.map(_strip, *self._tasks(sums, supremum))
        return np.max(parts, axis=0) if supremum else np.sum(parts, axis=0)

    def from_others(self, sums: Array, workers: Workers) -> Array:
        products = np.zeros((len(sums), sums.shape[1] + 1))
        if self._cells.dimension == 1:
            process = np.column_stack([np.cumsum(sums, axis=0), np.ones(len(sums))])
            products = np.cumsum((process * self._cells.counts[:, None])[::-1], axis=0)[::-1]
        else:

            def add(_: int, part: Array) -> None:
                np.add(products, part, out=products)

            workers.each(_strip_products, *self._tasks(sums), add)
        vars(self)["diagonal"] = products[:, -1].copy()  # it comes free with any product
        return products[:, :-1] - products[:, -1:] * sums

    @cached_property
    def diagonal(self) -> Array:
        self.from_others(np.empty((self._cells.size, 0)), Workers())
        return vars(self)["diagonal"]

    @property
    def pair_seconds(self) -> float:
        on_a_line = self._cells.dimension == 1
        return budget.PASS_SECONDS * (2 if on_a_line else self._cells.size / 16)

    def _block(self, rows: Indices, columns: Indices) -> Array:
        points, counts = self._cells.points, self._cells.counts
        if self._cells.dimension == 1:
            return self.diagonal[np.maximum.outer(rows, columns)]
        weights = np.zeros((len(rows), len(columns)))
        for strip in budget.slices(len(points), TILE_PAIRS / max(weights.shape)):
            a, b = (_below(points[strip], points[side]) for side in (rows, columns))
            weights += (a.T * counts[strip]) @ b.astype(float)
        return weights

    def blocks(self) -> Blocks:
        return self._block
