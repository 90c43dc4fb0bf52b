"""Exact products with W, tile by tile over its upper triangle."""

import math
from typing import Any

import numpy as np

from ..._types import Array, Mask
from ..cached import cached_property
from ..quadratic_forms import Blocks, QuadraticForm
from ..running import budget
from ..running.workers import Workers
from .pairwise import Pairwise

BLOCK = 512
BLOCKS_PER_TILE = 8
NEGLIGIBLE = 1e-16  # times the largest weight
VANISHING = 1e-140  # the square of a smaller weight is close to underflow

_ASSEMBLED = 1500  # up to so many cells, kept tiles are joined to look weights up

Tile = tuple[slice, slice]


def _weights(source: Pairwise | Array, rows: slice, columns: slice) -> Array:
    """One tile of W with a zero diagonal: computed from `source`, or `source` itself if kept."""
    if not isinstance(source, Pairwise):
        return source
    weights = source.tile(rows, columns)
    if rows == columns:
        np.fill_diagonal(weights, 0)
    return weights


def _form_of(weights: Array, rows: slice, columns: slice, sums: Array) -> Array:
    form = np.einsum("ij,ij->j", sums[rows], weights @ sums[columns])
    return form if rows == columns else 2 * form


def _tile_form(
    source: Pairwise | Array, rows: slice, columns: slice, sums: Array, squared: bool
) -> Array:
    weights = _weights(source, rows, columns)
    return _form_of(weights * weights if squared else weights, rows, columns, sums)


def _tile_products(
    source: Pairwise | Array, rows: slice, columns: slice, sums: Array, probes: Array
) -> tuple[Array, Array, Array | None]:
    weights = _weights(source, rows, columns)
    mirrored = None if rows == columns else weights.T @ probes[rows]
    return _form_of(weights, rows, columns, sums), weights @ probes[columns], mirrored


class TiledForm(QuadraticForm):
    """W from pairwise weights. Tiles are kept if they fit in this form's share of the cache.

    `skip_below` is the share of the largest weight under which a whole tile is left out.
    """

    def __init__(
        self, weights: Pairwise, *, cache_share: float = 1.0, skip_below: float = NEGLIGIBLE
    ) -> None:
        self._weights = weights
        self._size = len(weights.points)
        self.pair_seconds = weights.pair_seconds
        self._cache_share = cache_share
        self._skip_below = skip_below
        self._cache: list[Array] | None = None
        task_pairs = budget.TASK_SECONDS / weights.pair_seconds
        # Dear weights get thin blocks: less is wasted on the diagonal, and tasks stay short.
        thin = task_pairs < 4 * BLOCK**2 and not weights.decays
        self._block = min(BLOCK, 64) if thin else BLOCK
        self._span = int(min(BLOCKS_PER_TILE, max(1, task_pairs / self._block**2)))

    @cached_property
    def diagonal(self) -> Array:
        return self._weights.diagonal()

    @cached_property
    def _known_weight(self) -> float:
        """A lower bound on the largest weight, from the first few points."""
        few = slice(0, min(self._size, 16))
        return float(_weights(self._weights, few, few).max())

    @cached_property
    def _live(self) -> Mask | None:
        """Which pairs of blocks can hold a weight that matters; None stands for all."""
        if not self._weights.decays or self._size <= 2 * self._block:
            return None
        points = self._weights.points
        starts = np.arange(0, self._size, self._block)
        low = np.minimum.reduceat(points, starts)
        high = np.maximum.reduceat(points, starts)
        floor = self._skip_below * self._known_weight
        live = np.eye(len(starts), dtype=bool)
        for i in range(len(starts)):
            gaps = np.maximum(0, np.maximum(low[i + 1 :] - high[i], low[i] - high[i + 1 :]))
            live[i, i + 1 :] = self._weights.at_gaps(gaps) > floor
        return live

    @cached_property
    def _tiles(self) -> list[Tile]:
        """The rows and columns of each tile on or above the diagonal that can matter."""
        blocks = budget.slices(self._size, self._block)
        tiles = []
        for i, rows in enumerate(blocks):
            tiles.append((rows, rows))
            run: list[slice] = []
            for j in range(i + 1, len(blocks)):
                live = self._live is None or self._live[i, j]
                if live:
                    run.append(blocks[j])
                if run and (not live or len(run) == self._span or j == len(blocks) - 1):
                    tiles.append((rows, slice(run[0].start, run[-1].stop)))
                    run = []
        return tiles

    @cached_property
    def _pairs(self) -> float:
        dense = self._size * (self._size + min(self._size, self._block)) / 2
        return dense if self._live is None else min(dense, self._live.sum() * self._block**2)

    @property
    def _is_costly(self) -> bool:
        """Whether a weight costs as much as a thousand draws, and so is worth more memory."""
        return self._weights.pair_seconds > 2000 * budget.FLOP_SECONDS

    @cached_property
    def _keeps_tiles(self) -> bool:
        needed = 8 * self._pairs / self._cache_share if self._cache_share else math.inf
        return needed <= budget.CACHE_BYTES * (4 if self._is_costly else 1) and (
            budget.affordable(needed) == needed
        )

    def seconds(self, columns: int, passes: int = 1) -> float:
        builds = int(self._cache is None) if self._keeps_tiles else passes
        per_pair = builds * self._weights.pair_seconds + 2 * columns * budget.FLOP_SECONDS
        return self._pairs * per_pair

    def dense_seconds(self, columns: int) -> float:
        """The time with no tile skipped. Unlike `seconds` it is known at once, on any machine."""
        return self._size**2 / 2 * (self._weights.pair_seconds + 2 * columns * budget.FLOP_SECONDS)

    def skipping_seconds(self, columns: int) -> float:
        """The time of one pass over the tiles that matter. It too is the same on any machine."""
        return self._pairs * (self._weights.pair_seconds + 2 * columns * budget.FLOP_SECONDS)

    def _tasks(self, workers: Workers, *arguments: Any) -> list[tuple[Any, ...]]:
        """The arguments of one task for each tile. It fills the cache first, if tiles are kept."""
        if (
            self._cache is None
            and self._keeps_tiles
            and (self._is_costly or not workers.are_remote)
        ):
            builds = [(self._weights, *tile) for tile in self._tiles]
            self._cache = workers.map(_weights, builds, self.seconds(0))
        sources: list[Any] = self._cache or [self._weights] * len(self._tiles)
        return [
            (source, *tile, *arguments) for source, tile in zip(sources, self._tiles, strict=True)
        ]

    def _form(self, sums: Array, workers: Workers, squared: bool) -> Array:
        total = np.zeros(sums.shape[1])

        def add(_: int, part: Array) -> None:
            np.add(total, part, out=total)

        workers.each(_tile_form, self._tasks(workers, sums, squared), self.seconds(len(total)), add)
        return total

    def between(self, sums: Array, workers: Workers) -> Array:
        return self._form(sums, workers, squared=False)

    def between_squared(self, sums: Array, workers: Workers) -> Array:
        return self._form(sums, workers, squared=True)

    def from_others(self, sums: Array, workers: Workers) -> Array:
        no_draws = np.empty((len(sums), 0))
        return self.between_and_from_others(no_draws, sums, workers)[1]

    def between_and_from_others(
        self, sums: Array, probes: Array, workers: Workers
    ) -> tuple[Array, Array]:
        total, result = np.zeros(sums.shape[1]), np.zeros(probes.shape)

        def add(position: int, parts: tuple[Array, Array, Array | None]) -> None:
            rows, columns = self._tiles[position]
            np.add(total, parts[0], out=total)
            result[rows] += parts[1]
            if parts[2] is not None:
                result[columns] += parts[2]

        tasks = self._tasks(workers, sums, probes)
        workers.each(_tile_products, tasks, self.seconds(len(total) + 2 * probes.shape[1]), add)
        return total, result

    def blocks(self) -> Blocks:
        if self._cache is None or self._size > _ASSEMBLED:
            return self._weights.tile
        matrix = self._cache[0]
        if len(self._cache) > 1:
            matrix = np.zeros((self._size, self._size))
            for (rows, columns), weights in zip(self._tiles, self._cache, strict=True):
                matrix[columns, rows], matrix[rows, columns] = weights.T, weights
        return lambda rows, columns: matrix.take(rows, axis=0).take(columns, axis=1)

    def is_diagonal(self, workers: Workers) -> bool:
        if self._known_weight > VANISHING:
            return False
        return bool(self.between_squared(np.ones((self._size, 1)), workers)[0] <= VANISHING**2)
