"""One-dimensional kernel weights through a fine grid: W ≈ P′ W_grid P, with P interpolating."""

import numpy as np
from scipy import sparse

from ..._types import Array, Indices
from ..exact.kernels import Kernel
from ..exact.pairwise import MeanWeights, ProductWeights
from ..exact.tiles import TiledForm
from ..quadratic_forms import Approximation
from ..running import budget
from ..running.workers import Workers
from .shared import OnePassForm

NODES_PER_SCALE = 32


def _occupied_nodes(below: Array) -> tuple[Array, Indices]:
    """The nodes next to a point, and the place among them of the node below each point."""
    lowest = below.min()
    if below.max() - lowest > 4 * len(below):  # far outliers
        nodes = np.unique(np.concatenate([below, below + 1]))
        return nodes, np.searchsorted(nodes, below)
    offsets = (below - lowest).astype(np.intp)
    used = np.zeros(offsets.max() + 2, dtype=bool)
    used[offsets] = used[offsets + 1] = True
    return np.flatnonzero(used) + lowest, (np.cumsum(used) - 1)[offsets]


def _grid(weights: MeanWeights, direction: int) -> tuple[sparse.csc_array, TiledForm, Array]:
    """The interpolation P, the weights between nodes, and each point's weight with itself."""
    kernel, size = weights.kernel, len(weights.points)
    position = weights.points[:, direction] * NODES_PER_SCALE
    below = np.floor(position)
    upper = position - below
    nodes, places = _occupied_nodes(below)
    layout = (
        np.column_stack([1 - upper, upper]).ravel(),
        np.column_stack([places, places + 1]).ravel(),
        np.arange(0, 2 * size + 1, 2),
    )
    grid = ProductWeights(nodes[:, None], kernel, NODES_PER_SCALE / kernel.scale)
    next_door = kernel.shape(np.array(1 / NODES_PER_SCALE))
    with_itself = 1 - 2 * upper * (1 - upper) * (1 - next_door)
    to_nodes = sparse.csc_array(layout, shape=(len(nodes), size))
    return to_nodes, TiledForm(grid, cache_share=0), with_itself


def _binned(
    weights: MeanWeights, direction: int, sums: Array, probes: Array
) -> tuple[Array, Array]:
    """`between` of the sums and `from_others` of the probes, along one direction."""
    to_nodes, grid, with_itself = _grid(weights, direction)
    at_nodes, probed = to_nodes @ sums, to_nodes @ probes
    whole, others = grid.between_and_from_others(at_nodes, probed, Workers())
    whole += np.einsum("ij,ij->j", at_nodes, at_nodes)
    others = to_nodes.T @ (others + probed)
    others -= with_itself[:, None] * probes
    return whole - np.einsum("i,ij,ij->j", with_itself, sums, sums), others


def _worst_weight_error(kernel: Kernel) -> float:
    """The largest error in a weight, which is that of two points midway between nodes."""
    step = 1 / NODES_PER_SCALE
    gaps = np.arange(0.0, 4.0, step, dtype=np.float64)
    binned = (kernel.shape(gaps - step) + 2 * kernel.shape(gaps) + kernel.shape(gaps + step)) / 4
    return float(np.abs(binned - kernel.shape(gaps)).max())


class BinnedForm(OnePassForm):
    """An approximate u′Wu for sicm and pala, by linear binning along each direction."""

    def __init__(self, weights: MeanWeights) -> None:
        super().__init__(weights)
        self._projected = weights
        self._directions = weights.points.shape[1]
        self.is_one_task = self._directions == 1

    def between_and_from_others(
        self, sums: Array, probes: Array, workers: Workers
    ) -> tuple[Array, Array]:
        total, others = np.zeros(sums.shape[1]), np.zeros(probes.shape)

        def add(_: int, parts: tuple[Array, Array]) -> None:
            np.add(total, parts[0], out=total)
            np.add(others, parts[1], out=others)

        tasks = [(self._projected, axis, sums, probes) for axis in range(self._directions)]
        workers.each(_binned, tasks, self.seconds(len(total) + 2 * probes.shape[1]), add)
        return total / self._directions, others / self._directions

    def seconds(self, columns: int, passes: int = 1) -> float:
        nodes = min(2 * self._size, np.ptp(self._projected.points[:, 0]) * NODES_PER_SCALE)
        reach = min(nodes, 2048) if self._projected.kernel.is_monotone else nodes
        on_points = self._size * (15 * passes + columns) * budget.PASS_SECONDS
        on_grid = nodes * reach * (passes * budget.PASS_SECONDS + columns * budget.FLOP_SECONDS)
        return float(self._directions * (on_points + on_grid))

    @property
    def approximation(self) -> Approximation:
        error = _worst_weight_error(self._projected.kernel)
        return Approximation(
            f"linear binning along each direction, with no weight off by more than about "
            f"{error:.1e} of the largest",
            error,
        )
