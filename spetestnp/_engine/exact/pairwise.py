"""Weights that can be computed for any rectangle of pairs."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial.distance import cdist

from ..._types import Array, Selection
from ..running.budget import PASS_SECONDS
from ..running.workers import ReportsSize
from . import native
from .kernels import Kernel

# Fewer Gaussian weights than this take less time in NumPy than loading Numba does.
COMPILE_FROM_WEIGHTS = 2e7
_GAUSSIAN_TO_BASE_TWO = math.sqrt(0.5 / math.log(2))


class Pairwise(ReportsSize, ABC):
    """Symmetric weights between points, of order one at their largest."""

    points: Array
    pair_seconds: float
    decays = False  # whether `at_gaps` bounds the weights

    @abstractmethod
    def tile(self, rows: Selection, columns: Selection) -> Array:
        """A new array of weights. Those of a point with itself need not be right."""

    def diagonal(self) -> Array:
        return np.ones(len(self.points))

    def at_gaps(self, gaps: Array) -> Array:
        """The weight between points that differ by `gaps`, along the last axis."""
        raise NotImplementedError


class _KernelWeights(Pairwise):
    """A base for weights from a kernel. Its points are in units of the bandwidth."""

    def __init__(self, points: Array, kernel: Kernel, bandwidth: float, terms: int) -> None:
        self.points = points / (bandwidth * kernel.scale)
        self.kernel = kernel
        self.compiled = kernel.is_gaussian and len(points) ** 2 / 2 * terms >= COMPILE_FROM_WEIGHTS

    def _by_column(self, selection: Selection) -> Array:
        return np.ascontiguousarray(self.points[selection].T) * _GAUSSIAN_TO_BASE_TWO

    def _column_weights(self, rows: Selection, columns: Selection, column: int) -> Array:
        return self.kernel.shape(self.points[rows, column, None] - self.points[columns, column])


class ProductWeights(_KernelWeights):
    """The product over the columns of the kernel's shape."""

    def __init__(self, points: Array, kernel: Kernel, bandwidth: float) -> None:
        super().__init__(points, kernel, bandwidth, terms=1)
        self.decays = kernel.is_monotone
        dimension = points.shape[1]
        if not kernel.is_gaussian:
            self.pair_seconds = 5 * dimension * PASS_SECONDS
        else:
            self.pair_seconds = (0.5 if self.compiled else 2) * (1 + dimension / 8) * PASS_SECONDS

    def tile(self, rows: Selection, columns: Selection) -> Array:
        if self.compiled and native.is_available():
            a, b = self._by_column(rows), self._by_column(columns)
            out = np.empty((a.shape[1], b.shape[1]))  # NumPy asks for huge pages; Numba does not
            return native.call(lambda loops: loops.gaussian_product, a, b, out)
        if self.kernel.is_gaussian:
            exponents = cdist(self.points[rows], self.points[columns], "sqeuclidean")
            exponents *= -0.5
            return np.exp(exponents, out=exponents)
        weights = self._column_weights(rows, columns, 0)
        for column in range(1, self.points.shape[1]):
            weights *= self._column_weights(rows, columns, column)
        return weights

    def at_gaps(self, gaps: Array) -> Array:
        return self.kernel.shape(gaps).prod(axis=-1)


class MeanWeights(_KernelWeights):
    """The mean of the kernel's shape along each of several directions."""

    def __init__(self, points: Array, directions: Array, kernel: Kernel, bandwidth: float) -> None:
        super().__init__(points @ directions.T, kernel, bandwidth, terms=len(directions))
        self.pair_seconds = len(directions) * PASS_SECONDS * (0.4 if self.compiled else 4)

    def tile(self, rows: Selection, columns: Selection) -> Array:
        if self.compiled and native.is_available():
            return native.call(
                lambda loops: loops.gaussian_mean, self._by_column(rows), self._by_column(columns)
            )
        weights = self._column_weights(rows, columns, 0)
        for column in range(1, self.points.shape[1]):
            weights += self._column_weights(rows, columns, column)
        weights /= self.points.shape[1]
        return weights
