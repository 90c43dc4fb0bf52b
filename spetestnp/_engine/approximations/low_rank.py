"""A positive definite W through its columns at a few pivots: W ≈ W_·p W_pp⁻¹ W_p·."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._types import Array, Indices, Selection
from ..exact.pairwise import Pairwise
from ..quadratic_forms import Approximation
from ..running import budget
from ..running.workers import Workers
from .shared import ApproximateForm, fixed_generator

CANDIDATES = 3072
TRACE_TOLERANCE = 1e-4
_POOL = 32768
_PROBES = 2048
_STREAM_ROWS = 512


@dataclass(frozen=True)
class _Factor:
    """The pivots of a low-rank approximation to W, and how much of W they miss."""

    pivots: Indices
    root: Array  # the Cholesky factor of W_pp
    missed: float  # the share of the trace that it leaves out


def _candidates(weights: Pairwise, generator: np.random.Generator) -> Indices:
    """Points to pivot on, with the sparse regions that a plain sample would miss."""
    size = len(weights.points)
    if size <= CANDIDATES:
        return np.arange(size)
    pool = generator.choice(size, min(size, _POOL), replace=False)
    density = np.concatenate(
        [
            weights.tile(pool[piece], pool[:512]).sum(axis=1)
            for piece in budget.slices(len(pool), 2048)
        ]
    )
    appeal = 1 / (density + 0.5)
    return generator.choice(pool, CANDIDATES, replace=False, p=appeal / appeal.sum())


def _factorise(weights: Pairwise) -> _Factor:
    """A pivoted Cholesky factor, cut at the rank that leaves `TRACE_TOLERANCE` of the trace."""
    generator = fixed_generator()
    candidates = _candidates(weights, generator)
    matrix = weights.tile(candidates, candidates)
    root, order, rank, _ = lapack.dpstrf(matrix.T, tol=1e-7, lower=1, overwrite_a=1)
    pivots = candidates[order[:rank] - 1]
    root = np.tril(root[:rank, :rank])

    # The loss is measured on points drawn from all the data, not on the candidates.
    size = len(weights.points)
    probes = generator.choice(size, min(size, _PROBES), replace=False)
    coordinates = solve_triangular(root, weights.tile(pivots, probes), lower=True)
    missed = 1 - np.cumsum(np.mean(coordinates**2, axis=1))
    rank = min(rank, int(np.sum(missed > TRACE_TOLERANCE)) + 1)
    return _Factor(pivots[:rank], root[:rank, :rank].copy(), max(float(missed[rank - 1]), 0.0))


def _pivot_products(weights: Pairwise, pivots: Selection, rows: slice, sums: Array) -> Array:
    total = np.zeros((len(weights.points[pivots]), sums.shape[1]))
    for start in range(rows.start, rows.stop, _STREAM_ROWS):
        piece = slice(start, min(start + _STREAM_ROWS, rows.stop))
        total += weights.tile(pivots, piece) @ sums[piece]
    return total


def _from_pivots(weights: Pairwise, pivots: Selection, rows: slice, loadings: Array) -> Array:
    starts = range(rows.start, rows.stop, _STREAM_ROWS)
    pieces = (slice(start, min(start + _STREAM_ROWS, rows.stop)) for start in starts)
    return np.vstack([weights.tile(pivots, piece).T @ loadings for piece in pieces])


class LowRankForm(ApproximateForm):
    """A low-rank u′Wu, for W with a unit diagonal. Its columns are streamed, never stored."""

    _factor: _Factor | None = None

    def _tasks(self, factor: _Factor, values: Array) -> tuple[list[tuple[Any, ...]], float]:
        seconds = self.seconds(values.shape[1])
        spans = budget.slices(self._size, self._size * budget.TASK_SECONDS / seconds)
        return [(self._weights, factor.pivots, rows, values) for rows in spans], seconds

    def _coordinates(self, sums: Array, workers: Workers) -> tuple[_Factor, Array]:
        """The factor, and the sums in its coordinates, as rank × columns."""
        factor = self._factor = self._factor or _factorise(self._weights)
        products = np.zeros((len(factor.pivots), sums.shape[1]))

        def add(_: int, part: Array) -> None:
            np.add(products, part, out=products)

        workers.each(_pivot_products, *self._tasks(factor, sums), add)
        return factor, solve_triangular(factor.root, products, lower=True)

    def between(self, sums: Array, workers: Workers) -> Array:
        factor, coordinates = self._coordinates(sums, workers)
        # What the factor misses lies mostly on the diagonal, so it is put back there.
        on_diagonal = (1 - factor.missed) * np.einsum("ij,ij->j", sums, sums)
        return np.einsum("ij,ij->j", coordinates, coordinates) - on_diagonal

    def from_others(self, sums: Array, workers: Workers) -> Array:
        factor, coordinates = self._coordinates(sums, workers)
        loadings = solve_triangular(factor.root, coordinates, lower=True, trans="T")
        whole = np.vstack(workers.map(_from_pivots, *self._tasks(factor, loadings)))
        return whole - (1 - factor.missed) * sums

    def seconds(self, columns: int, passes: int = 1) -> float:
        typical = min(CANDIDATES, 16 * 6 ** (self._weights.points.shape[1] - 1))
        rank = len(self._factor.pivots) if self._factor else typical
        per_pair = passes * self._weights.pair_seconds + 2 * columns * budget.FLOP_SECONDS
        return self._size * rank * per_pair

    @property
    def approximation(self) -> Approximation | None:
        if self._factor is None:
            return None
        rank, missed = len(self._factor.pivots), self._factor.missed
        return Approximation(f"a factor of rank {rank}, missing {missed:.1e} of its trace", missed)
