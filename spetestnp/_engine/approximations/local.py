"""Narrow Gaussian weights: through a grid where points are dense, and pair by pair elsewhere."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._types import Array, Indices, Mask
from ..cached import cached_property
from ..exact.pairwise import ProductWeights
from ..quadratic_forms import Approximation
from ..running import budget
from ..running.workers import Workers
from .shared import OnePassForm, fixed_generator

STEP = 0.55  # between nodes, in bandwidths
REACH = 4.3  # beyond it a weight is below 1e-4
MOST_NODES = 2**22
_GRID_ELEMENTS = 2**24
_AROUND = np.array([-1, 0, 1])


def _shares(offsets: Array) -> Array:
    """Each point's shares of its three nearest nodes, points × 3, by a quadratic spline.

    Their variance is a quarter of the squared step, wherever the point lies.
    """
    return np.column_stack([(0.5 - offsets) ** 2 / 2, 0.75 - offsets**2, (0.5 + offsets) ** 2 / 2])


def _between_nodes(gaps: Array) -> Array:
    """The Gaussian that, once spread by the splines of both points, has variance one."""
    variance = 1 - STEP**2 / 2
    return np.exp(-((gaps * STEP) ** 2) / (2 * variance)) / math.sqrt(variance)


def _worst_error() -> float:
    """The largest error of a weight in one variable, found by trial."""
    places = np.linspace(0, 6, 121)
    centres = np.rint(places)
    spread = np.zeros((len(places), 9))
    np.put_along_axis(
        spread, centres.astype(np.intp)[:, None] + 1 + _AROUND, _shares(places - centres), 1
    )
    ours = spread @ _between_nodes(np.subtract.outer(np.arange(9.0), np.arange(9.0))) @ spread.T
    return float(
        np.abs(ours - np.exp(-((STEP * np.subtract.outer(places, places)) ** 2) / 2)).max()
    )


@dataclass(frozen=True)
class _DenseRegion:
    """The points that go through the grid, and the grid's nodes."""

    members: Mask
    nodes: list[Array]  # along each axis


def _dense_part(points: Array) -> _DenseRegion:
    """The points whose nearest node on every axis is a crowded one, as far as the grid allows."""
    centres = np.rint(points / STEP)
    axes = [np.unique(column, return_inverse=True, return_counts=True) for column in centres.T]
    fewest, allowed = 1.0, min(MOST_NODES, max(4 * len(points), 2**16))
    while True:
        nodes = [np.unique(values[counts >= fewest, None] + _AROUND) for values, _, counts in axes]
        if math.prod(map(len, nodes)) <= allowed and max(map(len, nodes)) <= 2048:
            break
        fewest *= 1.2
    return _DenseRegion(
        np.all([(counts >= fewest)[place] for _, place, counts in axes], axis=0), nodes
    )


class LocalForm(OnePassForm):
    """An approximate u′Wu for a kernel that is short beside the data's range.

    `points` are in bandwidths, and default to those of the weights.
    """

    def __init__(self, weights: ProductWeights, points: Array | None = None) -> None:
        super().__init__(weights)
        self._product = weights
        self._points = weights.points if points is None else points

    @cached_property
    def _core(self) -> _DenseRegion:
        return _dense_part(self._points)

    @cached_property
    def _outside(self) -> Indices:
        return np.flatnonzero(~self._core.members)

    @cached_property
    def _outer_pairs(self) -> float:
        """The number of pairs outside the dense region, estimated from a sample."""
        if not len(self._outside):
            return 0.0
        sample = fixed_generator().choice(
            self._outside, min(len(self._outside), 512), replace=False
        )
        others = self._points[:: max(1, self._size // 2**15)]
        close = KDTree(others).query_ball_point(self._points[sample], REACH, return_length=True)
        return float(close.mean() * len(self._outside) * self._size / len(others))

    @cached_property
    def _outer(self) -> sparse.csr_array:
        """The exact weights of pairs with a point outside the grid, as outer points × points.

        A pair of two outer points is there twice, and so has half its weight.
        """
        budget.require_memory(32 * self._outer_pairs, "Use a smaller cch, or fewer variables in x.")
        tree, parts = KDTree(self._points, balanced_tree=False), []
        for batch in budget.slices(
            len(self._outside), 2**21 * len(self._outside) / (self._outer_pairs + 1)
        ):
            rows = self._outside[batch]
            found = KDTree(self._points[rows]).sparse_distance_matrix(
                tree, REACH, output_type="ndarray"
            )
            found = found[rows[found["i"]] != found["j"]]
            weights = np.exp(-0.5 * found["v"] ** 2) * np.where(
                self._core.members[found["j"]], 1, 0.5
            )
            places = found["i"].astype(np.int32), found["j"].astype(np.int32)
            parts.append(sparse.csr_array((weights, places), shape=(len(rows), self._size)))
        return sparse.csr_array(sparse.vstack(parts))

    def _spread(self) -> tuple[sparse.csc_array, Array]:
        """The map from points to nodes, and the weight that the grid gives a point with itself."""
        core = self._core
        close = _between_nodes(np.subtract.outer(_AROUND, _AROUND))
        count = int(core.members.sum())
        shares = np.ones((count, 1))
        places = np.zeros((count, 1), dtype=np.int32)
        own = np.ones(count)
        for column, nodes in zip(self._points[core.members].T / STEP, core.nodes, strict=True):
            centres = np.rint(column)
            along = _shares(column - centres)
            own *= np.einsum("ij,ij->i", along @ close, along)
            around = (np.searchsorted(nodes, centres)[:, None] + _AROUND).astype(np.int32)
            shares = (shares[:, :, None] * along[:, None]).reshape(count, -1)
            places = (places[:, :, None] * len(nodes) + around[:, None]).reshape(count, -1)
        ends = np.append(0, np.cumsum(core.members * shares.shape[1]))
        layout = (
            shares.ravel(),
            places.ravel(),
            ends.astype(np.int32 if ends[-1] < 2**31 else np.int64),
        )
        with_itself = np.zeros(self._size)
        with_itself[core.members] = own
        return sparse.csc_array(
            layout, shape=(math.prod(map(len, core.nodes)), self._size)
        ), with_itself

    def _smoothed(self, grid: Array) -> Array:
        """Multiplies values on the grid, nodes × columns, by the weights between nodes."""
        values, before = grid, 1
        for nodes in self._core.nodes:
            weights = _between_nodes(np.subtract.outer(nodes, nodes))
            weights[weights < 1e-30] = 0  # denormal products are slow
            values = weights @ values.reshape(before, len(nodes), -1)
            before *= len(nodes)
        return values.reshape(grid.shape)

    def between_and_from_others(
        self, sums: Array, probes: Array, workers: Workers
    ) -> tuple[Array, Array]:
        total, others = np.zeros(sums.shape[1]), np.zeros(probes.shape)
        if len(self._outside):
            total += 2 * np.einsum("ij,ij->j", sums[self._outside], self._outer @ sums)
            others += self._outer.T @ probes[self._outside]
            others[self._outside] += self._outer @ probes
        if self._core.members.any():
            to_nodes, own = self._spread()
            width = _GRID_ELEMENTS / to_nodes.shape[0]
            for batch in budget.slices(sums.shape[1], width):
                grid = to_nodes @ sums[:, batch]
                total[batch] += np.einsum("ij,ij->j", grid, self._smoothed(grid))
            for batch in budget.slices(probes.shape[1], width):
                others[:, batch] += to_nodes.T @ self._smoothed(to_nodes @ probes[:, batch])
            total -= np.einsum("i,ij,ij->j", own, sums, sums)
            others -= own[:, None] * probes
        workers.advance(self.seconds(sums.shape[1]))
        return total, others

    def between_squared(self, sums: Array, workers: Workers) -> Array:
        """Uses a narrower bandwidth, since the square of a Gaussian is a narrower Gaussian."""
        return LocalForm(self._product, self._points * math.sqrt(2)).between(sums, workers)

    def is_diagonal(self, workers: Workers) -> bool:
        sample = self._points[:: max(1, self._size // 2**15)]
        return all(
            KDTree(points).query(points, [2])[0].min() > REACH for points in (sample, self._points)
        )

    def seconds(self, columns: int, passes: int = 1) -> float:
        lengths = list(map(len, self._core.nodes))
        entries = self._core.members.sum() * 3.0 ** len(lengths)
        on_grid = math.prod(lengths) * (
            2 * sum(lengths) * budget.FLOP_SECONDS + 4 * budget.PASS_SECONDS
        )
        by_pairs = self._outer_pairs * (100 + columns / 2)
        return float(
            columns * on_grid
            + (entries * (10 * passes + columns / 2) + by_pairs) * budget.PASS_SECONDS
        )

    @property
    def approximation(self) -> Approximation:
        error = self._points.shape[1] * _worst_error()
        return Approximation(
            f"a grid where rows are dense, with no weight off by more than about {error:.1e} of "
            f"the largest",
            error,
        )
