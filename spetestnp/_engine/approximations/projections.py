"""Angle weights as an average over directions of squared partial sums."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ..._types import Array
from ..cached import cached_property
from ..cells import Cells
from ..exact import native
from ..exact.angles import AngleWeights
from ..exact.tiles import TiledForm
from ..quadratic_forms import Approximation
from ..running import budget
from ..running.workers import Workers
from .shared import ApproximateForm, fixed_generator

DIRECTIONS = 1024
BINS = 128  # a power of two, for the binary search
_EDGE_SAMPLE = 4096
_REFERENCES = 256
_TRIAL_ROWS, _TRIAL_COLUMNS = 512, 64


def _crowding(flat: Array, dimension: int) -> tuple[float, Array]:
    """The log of the sum of a high even power of the cosines, and its gradient."""
    vectors = flat.reshape(-1, dimension)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = vectors / lengths
    odd = units @ units.T
    np.fill_diagonal(odd, 0)
    # Neighbours are further apart in more dimensions, so a lower power must reach them.
    squarings = max(4, 10 - dimension)
    even = odd * odd
    for _ in range(squarings - 1):
        odd *= even
        even *= even
    gradient = 2 ** (squarings + 1) * (odd @ units)
    gradient -= units * np.sum(gradient * units, axis=1, keepdims=True)
    return float(np.log(even.sum())), (gradient / (lengths * even.sum())).ravel()


@cache
def even_directions(count: int, dimension: int) -> Array:
    """A direction and its opposite count as one."""
    if dimension == 2:
        angles = np.pi * (np.arange(count) + 0.5) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    start = fixed_generator().standard_normal((count, dimension))
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    stopping = {"maxiter": 30, "ftol": 0, "gtol": 0}
    found = minimize(_crowding, start.ravel(), (dimension,), "L-BFGS-B", True, options=stopping)
    return found.x.reshape(count, dimension)


def _products_in_numpy(
    points: Array, directions: Array, edges: Array, mass: Array, sums: Array
) -> Array:
    """The NumPy version of `compiled.partial_sum_products`. Returns points × columns."""
    products = np.zeros(sums.shape)
    for direction, upper in zip(directions, edges, strict=True):
        bins = np.searchsorted(upper[:-1], points @ direction)
        layout = (np.ones(len(bins)), bins, np.arange(len(bins) + 1))
        totals = sparse.csc_array(layout, shape=(BINS, len(bins))) @ sums
        whole, squares = (np.bincount(bins, mass**power, BINS)[:, None] for power in (1, 2))
        included = (whole + squares / np.where(whole > 0, whole, 1)) / 2
        for way in (slice(None), slice(None, None, -1)):
            after = np.cumsum(totals[way], axis=0)
            before = (whole - included)[way] * (after - totals[way])
            onward = np.cumsum((included[way] * after + before)[::-1], axis=0)[::-1] - before
            products += onward[way][bins]
    return products


def _direction_forms(*arrays: Array) -> Array:
    if native.is_available():
        return native.call(lambda loops: loops.squared_partial_sums, *arrays)
    return np.einsum("ij,ij->j", arrays[-1], _products_in_numpy(*arrays))


def _direction_products(*arrays: Array) -> Array:
    if native.is_available():
        return native.call(lambda loops: loops.partial_sum_products, *arrays)
    return _products_in_numpy(*arrays)


class ProjectedForm(ApproximateForm):
    """An approximate u′Wu for esca, from partial sums along many directions.

    Along each direction, the points are sorted into bins of about equal mass.
    """

    def __init__(self, points: Array, counts: Array) -> None:
        self._points = np.ascontiguousarray(points)
        self._mass = counts / counts.sum()
        references = self._mass
        if len(points) > _REFERENCES:  # evenly spaced through the mass
            references = (
                np.diff(np.rint(np.cumsum(self._mass) * _REFERENCES), prepend=0) / _REFERENCES
            )
        super().__init__(AngleWeights(points, references))

    @cached_property
    def diagonal(self) -> Array:
        return np.pi * (1 + self._mass)

    def _sample(self, rows: int) -> Array:
        repeats = self._size < rows or self._mass.max() > 1 / rows
        return self._points[fixed_generator().choice(self._size, rows, repeats, self._mass)]

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        directions = even_directions(DIRECTIONS, self._points.shape[1])
        along = np.sort(directions @ self._sample(_EDGE_SAMPLE).T, axis=1)
        step = _EDGE_SAMPLE // BINS
        # Just above a sampled point, so that rounding cannot decide its bin.
        return directions, along[:, step - 1 :: step] + 1e-12 * np.abs(along).max()

    def _tasks(self, sums: Array) -> tuple[list[tuple[Array, ...]], float]:
        directions, edges = self._bins
        seconds = self.seconds(sums.shape[1])
        sums = np.ascontiguousarray(sums)
        group = min(16, 3 * DIRECTIONS * budget.TASK_SECONDS / seconds)
        return [
            (self._points, directions[batch], edges[batch], self._mass, sums)
            for batch in budget.slices(DIRECTIONS, group)
        ], seconds

    def between(self, sums: Array, workers: Workers) -> Array:
        parts = workers.map(_direction_forms, *self._tasks(sums))
        whole = np.pi * np.sum(parts, axis=0) / DIRECTIONS
        return whole - np.einsum("i,ij,ij->j", self.diagonal, sums, sums)

    def from_others(self, sums: Array, workers: Workers) -> Array:
        whole = np.zeros(sums.shape)

        def add(_: int, part: Array) -> None:
            np.add(whole, part, out=whole)

        workers.each(_direction_products, *self._tasks(sums), add)
        return whole * (np.pi / DIRECTIONS) - self.diagonal[:, None] * sums

    def seconds(self, columns: int, passes: int = 1) -> float:
        return self._size * DIRECTIONS * (8e-9 * passes + 3e-10 * columns)

    def is_diagonal(self, workers: Workers) -> bool:
        return False

    @cached_property
    def approximation(self) -> Approximation:
        """The error against the exact weights, on a sample of rows with noise for residuals."""
        rows = self._sample(_TRIAL_ROWS)
        noise = fixed_generator().standard_normal((_TRIAL_ROWS, _TRIAL_COLUMNS))
        linear = np.column_stack([np.ones(_TRIAL_ROWS), rows])
        cells = Cells(rows)
        sums = cells.total(noise - linear @ np.linalg.lstsq(linear, noise, rcond=None)[0])
        exact = TiledForm(AngleWeights(cells.points, cells.counts / _TRIAL_ROWS))
        right = exact.between(sums, Workers())
        ours = ProjectedForm(cells.points, cells.counts).between(sums, Workers())
        error = float(
            np.sqrt(np.mean((ours - right) ** 2)) / np.std(right + exact.diagonal @ sums**2)
        )
        return Approximation(
            f"{DIRECTIONS} directions of {BINS} bins, which on {_TRIAL_ROWS} trial rows move the "
            f"statistic by {error:.2g} of its standard deviation",
            error,
        )
