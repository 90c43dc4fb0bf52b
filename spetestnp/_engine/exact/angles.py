"""Weights that average, over reference points r, π minus the angle that i and j make at r."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._types import Array, Selection
from ..cached import cached_property
from ..running import budget
from . import native
from .pairwise import Pairwise

_NUMPY_SECONDS = 1.5e-8  # for each pair and reference
# Closer than this to ±1, a cosine has lost half the digits of its angle, and the chord is used.
NEARLY_PARALLEL = 1e-7


class AngleWeights(Pairwise):
    """esca's weights, from the angles that pairs of points make at each other point.

    `mass` is each point's share as a reference.

    `norm` is 2 for true angles. With 1, inner products are divided by L1 norms. `tie` stands in
    for π minus the angle when one of the two vectors is zero, `double_tie` when both are.
    """

    def __init__(
        self,
        points: Array,
        mass: Array,
        *,
        norm: int = 2,
        tie: float = np.pi,
        double_tie: float = 2 * np.pi,
    ) -> None:
        self.points, self._mass = points, mass
        self._norm, self._tie, self._double_tie = norm, tie, double_tie
        self._references = np.flatnonzero(mass)
        self.pair_seconds = len(self._references) * (7 + points.shape[1] / 2) * 1e-10

    @cached_property
    def _is_compiled(self) -> bool:
        in_numpy = len(self.points) ** 2 * len(self._references) * _NUMPY_SECONDS
        return native.is_worth_loading(in_numpy, self.points.tobytes())

    def tile(self, rows: Selection, columns: Selection) -> Array:
        a, b = self.points[rows], self.points[columns]
        references = self.points[self._references]
        mass = self._mass[self._references]
        parallel = NEARLY_PARALLEL if self._norm == 2 else 0.0
        if self._is_compiled and native.is_available():
            weights = native.call(
                lambda loops: loops.mean_angles,
                a.T.copy(),
                b.T.copy(),
                references,
                mass,
                self._norm,
                parallel,
            )
        else:
            weights = np.full((len(a), len(b)), np.pi * mass.sum())
            for batch in budget.slices(len(mass), 2**16 / weights.size):
                angles = _angles(a, b, references[batch], self._norm, parallel)
                weights -= (
                    angles[0] * mass[batch]
                    if len(angles) == 1
                    else np.tensordot(mass[batch], angles, axes=1)
                )
        # So far a zero vector has counted as a right angle.
        return weights + (self._tie - np.pi / 2) * (self._mass[rows, None] + self._mass[columns])

    def diagonal(self) -> Array:
        others = np.pi * (1 - self._mass)
        if self._norm == 1:
            for rows in budget.slices(len(self.points), 2**20 / len(self.points)):
                squares = cdist(self.points[rows], self.points, "sqeuclidean")
                lengths = cdist(self.points[rows], self.points, "cityblock") ** 2
                cosines = np.divide(squares, lengths, out=np.ones_like(squares), where=lengths > 0)
                others[rows] -= np.arccos(np.minimum(cosines, 1)) @ self._mass
        return others + self._double_tie * self._mass


def _angles(a: Array, b: Array, references: Array, norm: int, parallel: float) -> Array:
    """The angle that each pair makes at each reference, as references × len(a) × len(b)."""

    def unit_vectors(points: Array) -> Array:
        vectors = points - references[:, None]
        lengths = np.linalg.norm(vectors, norm, axis=2, keepdims=True)
        return vectors / np.where(lengths > 0, lengths, 1)

    to_a, to_b = unit_vectors(a), unit_vectors(b)
    cosines = to_a @ to_b.transpose(0, 2, 1).copy()
    np.clip(cosines, -1, 1, out=cosines)
    angles = np.arccos(cosines)
    r, i, j = np.unravel_index(np.flatnonzero(np.abs(cosines) > 1 - parallel), cosines.shape)
    signs = np.sign(cosines[r, i, j])
    small = 2 * np.arcsin(np.linalg.norm(to_a[r, i] - signs[:, None] * to_b[r, j], axis=1) / 2)
    angles[r, i, j] = np.where(signs > 0, small, np.pi - small)
    return angles
