"""Angle weights as an average over directions of squared partial sums."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._types import Array
from . import budget
from .angles import AngleWeights
from .approximate import ApproximateForm, fixed_generator
from .forms import Approximation
from .workers import Workers

DIRECTIONS = 1024
BINS = 128  # a power of two, for the binary search
_REPLICATES = 4
_EDGE_SAMPLE = 4096
_REFERENCES = 256


def _even_directions(dimension: int) -> Array:
    """Scrambled Sobol points on a half sphere; each direction is read both ways."""
    from scipy.stats import qmc

    if dimension == 2:
        angles = np.pi * qmc.Sobol(1, seed=fixed_generator()).random(DIRECTIONS)
        return np.hstack([np.cos(angles), np.sin(angles)])
    uniform = qmc.Sobol(dimension, seed=fixed_generator()).random(DIRECTIONS)
    uniform[:, 0] = (1 + uniform[:, 0]) / 2
    return ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))


def _direction_forms(
    points: Array, directions: Array, edges: Array, counts: Array, sums: Array
) -> Array:
    from .compiled import binned_totals

    totals, masses = binned_totals(points, directions, edges, counts, sums)
    count, count_squares = masses[..., 0], masses[..., 1]
    # A point's partial sum holds its own cell and, on average, half of the rest of its bin.
    with_bin = (count + count_squares / np.maximum(count, 1)) / 2
    forms = np.zeros((len(directions), sums.shape[1]))
    for step in (1, -1):
        partial = np.cumsum(totals[:, ::step], axis=1)
        weight = with_bin[:, ::step].copy()
        weight[:, :-1] += (count - with_bin)[:, ::step][:, 1:]
        forms += np.einsum("db,dbj,dbj->dj", weight, partial, partial)
    return np.pi * forms / counts.sum()


class ProjectedForm(ApproximateForm):
    """Along each direction, the points are sorted into bins of about equal mass."""

    def __init__(self, points: Array, counts: Array) -> None:
        self._points, self._counts = np.ascontiguousarray(points), counts
        self._mass = counts / counts.sum()
        references = fixed_generator().multinomial(_REFERENCES, self._mass) / _REFERENCES
        super().__init__(AngleWeights(points, references))
        self._error = 0.0

    @cached_property
    def diagonal(self) -> Array:
        return np.pi * (1 + self._mass)

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        directions = _even_directions(self._points.shape[1])
        sample = self._points[fixed_generator().choice(self._size, _EDGE_SAMPLE, p=self._mass)]
        along = np.sort(directions @ sample.T, axis=1)
        step = _EDGE_SAMPLE // BINS
        # Just above a sampled point, so that rounding cannot decide its bin.
        return directions, along[:, step - 1 :: step] + 1e-12 * np.abs(along).max()

    def between(self, sums: Array, workers: Workers) -> Array:
        directions, edges = self._bins
        seconds, sums = self.seconds(sums.shape[1]), np.ascontiguousarray(sums)
        group = min(16, DIRECTIONS * 2 * budget.TASK_SECONDS / seconds)
        tasks = [
            (self._points, directions[some], edges[some], self._counts, sums)
            for some in budget.slices(DIRECTIONS, group)
        ]
        forms = np.concatenate(workers.map(_direction_forms, tasks, seconds))
        replicates = forms.reshape(_REPLICATES, -1, sums.shape[1]).mean(axis=1)
        mean = replicates.mean(axis=0)
        spread = np.sqrt(replicates.var(axis=0, ddof=1).sum() / _REPLICATES)
        self._error = float(spread / (np.linalg.norm(mean) or 1))
        return mean - np.einsum("i,ij,ij->j", self.diagonal, sums, sums)

    def seconds(self, columns: int, passes: int = 1) -> float:
        return self._size * DIRECTIONS * (6e-9 * passes + 2e-10 * columns)

    def is_diagonal(self, workers: Workers) -> bool:
        return False

    @property
    def approximation(self) -> Approximation:
        return Approximation(
            f"{DIRECTIONS} directions of {BINS} bins, with a relative standard error of about "
            f"{self._error:.1e} in u′Wu",
            self._error,
        )
