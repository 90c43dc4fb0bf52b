"""What the approximate forms share: the exact diagonal, and a sampled sum of squared weights."""

import math

import numpy as np

from ..._types import Array, Indices
from ..cached import cached_property
from ..exact.pairwise import Pairwise
from ..exact.tiles import VANISHING, TiledForm
from ..quadratic_forms import Blocks, QuadraticForm
from ..running import budget
from ..running.workers import Workers

SAMPLED_BLOCK = 512
SAMPLED_BLOCKS = 128


def fixed_generator() -> np.random.Generator:
    """A generator with a constant seed, so that an approximation depends on the data alone."""
    return np.random.default_rng(0)


def _pair_total(sums: Array) -> Array:
    return sums.sum(axis=0) ** 2 - np.einsum("ij,ij->j", sums, sums)


def _block_squares(weights: Pairwise, members: Indices, sums: Array) -> Array:
    squares = weights.tile(members, members) ** 2
    np.fill_diagonal(squares, 0)
    some = sums[members]
    return np.stack([np.einsum("ij,ij->j", some, squares @ some), _pair_total(some)])


class ApproximateForm(QuadraticForm):
    """A base for approximations to W, which keep its exact diagonal."""

    is_approximate = True

    def __init__(self, weights: Pairwise) -> None:
        self._weights = weights
        self._size = len(weights.points)
        self.pair_seconds = weights.pair_seconds

    def blocks(self) -> Blocks:
        return self._weights.tile

    @cached_property
    def diagonal(self) -> Array:
        return self._weights.diagonal()

    @cached_property
    def _blocks(self) -> list[Indices]:
        size = min(self._size, SAMPLED_BLOCK * SAMPLED_BLOCKS)
        sample = fixed_generator().choice(self._size, size, replace=False)
        return np.array_split(sample, math.ceil(size / SAMPLED_BLOCK))

    @cached_property
    def _all_pairs(self) -> TiledForm:
        return TiledForm(self._weights, cache_share=0)

    def between_squared(self, sums: Array, workers: Workers) -> Array:
        """Estimated from random blocks of pairs, which is accurate as all terms are positive."""
        if self._size**2 <= 2 * SAMPLED_BLOCKS * SAMPLED_BLOCK**2:  # all pairs cost no more
            return self._all_pairs.between_squared(sums, workers)
        per_pair = self._weights.pair_seconds + 2 * sums.shape[1] * budget.FLOP_SECONDS
        tasks = [(self._weights, members, sums) for members in self._blocks]
        parts = workers.map(_block_squares, tasks, len(tasks) * SAMPLED_BLOCK**2 * per_pair)
        weighted, plain = np.sum(parts, axis=0)
        return _pair_total(sums) * weighted / np.where(plain > 0, plain, 1)

    def is_diagonal(self, workers: Workers) -> bool:
        ones = np.ones((self._size, 1))
        return all(
            _block_squares(self._weights, members, ones)[0, 0] <= VANISHING**2
            for members in self._blocks
        )


class OnePassForm(ApproximateForm):
    """An approximation that implements only `between_and_from_others`."""

    def between(self, sums: Array, workers: Workers) -> Array:
        no_probes = np.empty((len(sums), 0))
        return self.between_and_from_others(sums, no_probes, workers)[0]

    def from_others(self, sums: Array, workers: Workers) -> Array:
        no_draws = np.empty((len(sums), 0))
        return self.between_and_from_others(no_draws, sums, workers)[1]
