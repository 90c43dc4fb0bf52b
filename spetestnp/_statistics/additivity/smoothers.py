"""The unrestricted and the additive kernel estimates, for many outcomes at once.

They are (6) and (8)–(9) of Gozalo and Linton (1997). Equal rows are merged: z has the distinct
ones, and an outcome enters by its sum in each.
"""

from collections.abc import Iterator

import numpy as np

from ..._engine.cells import Cells
from ..._engine.exact.kernels import Kernel
from ..._engine.exact.pairwise import ProductWeights
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._types import Array
from .links import Link

_GAUSSIAN = Kernel.named("normal", "sd")
_FLOOR = 1e-100  # keeps every denominator positive, however far a point is from the data
# A fourth-order kernel has negative lobes, so its weights can sum to nothing where data are thin.
# Below this share of the Gaussian weights' sum, the Gaussian weights take over at that point.
_SOUND_SHARE = 0.5


def kernel_matrix(z: Array, bandwidth: float, order: int) -> Array:
    """The product kernel without its constant: φ(t), or (3 − t²)/2 · φ(t) for order 4."""
    everyone = slice(None)
    weights = ProductWeights(z, _GAUSSIAN, bandwidth).tile(everyone, everyone)
    if order == 4:
        for values in z.T / bandwidth:
            weights *= 1.5 - 0.5 * (values[:, None] - values) ** 2
        return weights
    return np.maximum(weights, _FLOOR, out=weights)


def local_weights(cells: Cells, bandwidth: float, order: int) -> Array:
    """Row j has the Nadaraya–Watson weights at z_j, for one observation of each cell."""
    weights = kernel_matrix(cells.points, bandwidth, 2)
    counts = cells.counts
    if order == 4:
        sharp = kernel_matrix(cells.points, bandwidth, 4)
        sound = sharp @ counts > _SOUND_SHARE * (weights @ counts)
        weights[sound] = sharp[sound]
    return weights / (weights @ counts)[:, None]


Part = tuple[Array, Array, Array]


def _parts(z: Array, counts: Array, column: int, bandwidth: float, order: int) -> Iterator[Part]:
    """The factors of the unrestricted estimate at points that mix two rows.

    With regressor `column` from row j and the others from row i, that estimate is the sum over
    these parts of reciprocal[j, i] · Σ_l own[j, l] · others[i, l] · y_l.
    """
    sides = z[:, [column]], np.delete(z, column, axis=1)
    own, others = (kernel_matrix(side, bandwidth, 2) for side in sides)
    totals = (own * counts) @ others
    if order == 2:
        yield own, others, 1 / totals
        return
    sharp_own, sharp_others = (kernel_matrix(side, bandwidth, 4) for side in sides)
    sharp_totals = (sharp_own * counts) @ sharp_others
    sound = sharp_totals > _SOUND_SHARE * totals
    yield sharp_own, sharp_others, sound / np.where(sound, sharp_totals, 1)
    if not sound.all():
        yield own, others, ~sound / totals


def _linear_smoother(z: Array, counts: Array, column: int, bandwidth: float, order: int) -> Array:
    parts = _parts(z, counts, column, bandwidth, order)
    shares = counts / counts.sum()
    return np.add.reduce([own * ((inverse * shares) @ others) for own, others, inverse in parts])


def _integrate(parts: list[Part], link: Link, shares: Array, outcomes: Array) -> Array:
    marginal = np.empty(outcomes.shape)
    for draw, outcome in enumerate(outcomes.T):
        means = [((own * outcome) @ others) * inverse for own, others, inverse in parts]
        marginal[:, draw] = link(sum(means[1:], means[0])) @ shares
    return marginal


def _setup_seconds(nobs: int, order: int) -> float:
    return order * nobs**2 * (nobs * budget.FLOP_SECONDS + 10 * budget.PASS_SECONDS)


def _column_seconds(nobs: int, order: int, link: Link) -> float:
    if link.name == "identity":
        return 2 * nobs**2 * budget.FLOP_SECONDS
    return nobs**2 * (order * nobs * budget.FLOP_SECONDS + 5 * budget.PASS_SECONDS)


def integration_seconds(z: Array, order: int, link: Link, columns: int) -> float:
    nobs, dimension = z.shape
    return dimension * (_setup_seconds(nobs, order) + columns * _column_seconds(nobs, order, link))


class MarginalIntegration:
    """The additive fit. Under the identity link, each part is a fixed matrix times y."""

    def __init__(
        self, cells: Cells, bandwidth: float, order: int, link: Link, workers: Workers
    ) -> None:
        z, self._shares = cells.points, cells.counts / cells.nobs
        self._link, self._seconds = link, _column_seconds(len(z), order, link)
        tasks = [(z, cells.counts, column, bandwidth, order) for column in range(z.shape[1])]
        setup = len(tasks) * _setup_seconds(len(z), order)
        self._smoothers, self._parts = [], []
        if link.name == "identity":
            self._smoothers = workers.map(_linear_smoother, tasks, setup)
        else:
            self._parts = [list(_parts(*task)) for task in tasks]

    def marginals(self, outcomes: Array, workers: Workers) -> Array:
        """φ_α in each cell, with shape (regressors, cells, outcomes)."""
        if self._smoothers:
            return np.array([smoother @ outcomes for smoother in self._smoothers])
        pieces = budget.slices(outcomes.shape[1], budget.TASK_SECONDS / self._seconds)
        tasks = [
            (parts, self._link, self._shares, outcomes[:, piece])
            for parts in self._parts
            for piece in pieces
        ]
        seconds = len(self._parts) * outcomes.shape[1] * self._seconds
        joined = np.hstack(workers.map(_integrate, tasks, seconds))
        return np.array(np.hsplit(joined, len(self._parts)))

    def combine(self, marginals: Array) -> Array:
        constants = self._shares @ marginals.mean(axis=0)
        return self._link.inverse(marginals.sum(axis=0) - (len(marginals) - 1) * constants)

    def __call__(self, outcomes: Array, workers: Workers) -> Array:
        return self.combine(self.marginals(outcomes, workers))
