"""Angle weights as an average over directions of squared partial sums."""

from functools import cached_property

import numpy as np

from .._types import Array
from . import budget
from .angles import AngleWeights
from .approximate import ApproximateForm, fixed_generator
from .cells import Cells
from .forms import Approximation
from .sphere import even_directions
from .tiles import TiledForm
from .workers import Workers

DIRECTIONS = 1024
BINS = 128  # a power of two, for the binary search
_EDGE_SAMPLE = 4096
_REFERENCES = 256
_TRIAL_ROWS, _TRIAL_COLUMNS = 512, 64


def _direction_forms(*arrays: Array) -> Array:
    from .compiled import squared_partial_sums

    return squared_partial_sums(*arrays)


class ProjectedForm(ApproximateForm):
    """Along each direction, the points are sorted into bins of about equal mass."""

    def __init__(self, points: Array, counts: Array) -> None:
        self._points, self._mass = np.ascontiguousarray(points), counts / counts.sum()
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

    def between(self, sums: Array, workers: Workers) -> Array:
        directions, edges = self._bins
        seconds, sums = self.seconds(sums.shape[1]), np.ascontiguousarray(sums)
        group = min(16, 3 * DIRECTIONS * budget.TASK_SECONDS / seconds)
        tasks = [
            (self._points, directions[some], edges[some], self._mass, sums)
            for some in budget.slices(DIRECTIONS, group)
        ]
        whole = np.pi * np.sum(workers.map(_direction_forms, tasks, seconds), axis=0) / DIRECTIONS
        return whole - np.einsum("i,ij,ij->j", self.diagonal, sums, sums)

    def seconds(self, columns: int, passes: int = 1) -> float:
        return self._size * DIRECTIONS * (8e-9 * passes + 3e-10 * columns)

    def is_diagonal(self, workers: Workers) -> bool:
        return False

    @cached_property
    def approximation(self) -> Approximation:
        """Measured against the exact weights, on a sample of the rows with noise for residuals."""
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
