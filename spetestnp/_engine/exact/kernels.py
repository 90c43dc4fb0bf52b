"""One-dimensional kernels, each split into its height at zero and a shape of height one.

Products over many columns are taken on the shapes, so they neither overflow nor vanish.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Array


def _normal(t: Array) -> Array:
    return np.exp(-0.5 * t * t)


def _triangle(t: Array) -> Array:
    return np.maximum(1 - np.abs(t), 0)


def _laplace(t: Array) -> Array:
    return np.exp(-np.abs(t))


def _logistic(t: Array) -> Array:
    decay = _laplace(t)
    return 4 * decay / (1 + decay) ** 2


def _sinc(t: Array) -> Array:
    return np.sinc(t) ** 2


def _broken_sinc(t: Array) -> Array:
    return np.where(t == 0, 1.0, math.sqrt(1.5) * _sinc(t))


# shape, height at zero when the scale is one, and the scales for "sd" and "sq"
_KERNELS = {
    "normal": (_normal, 1 / math.sqrt(2 * math.pi), 1.0, 1 / (2 * math.sqrt(math.pi))),
    "triangle": (_triangle, 1.0, math.sqrt(6), 2 / 3),
    "logistic": (_logistic, 1 / 4, math.sqrt(3) / math.pi, 1 / 6),
    "laplace": (_laplace, 1 / 2, 1 / math.sqrt(2), 1 / 4),
    "sinc": (_sinc, math.sqrt(1.5), 1.0, 1.0),
    "broken_sinc": (_broken_sinc, 1.0, 1.0, 1.0),
}


@dataclass(frozen=True)
class Kernel:
    """K(t) = peak · shape(t / scale)."""

    shape: Callable[[Array], Array]
    peak: float
    scale: float

    @classmethod
    def named(cls, name: str, norm: str) -> "Kernel":
        shape, height, unit_variance, unit_square = _KERNELS[name]
        scale = unit_variance if norm == "sd" else unit_square
        return cls(shape, height / scale, scale)

    @property
    def is_gaussian(self) -> bool:
        return self.shape is _normal

    @property
    def is_monotone(self) -> bool:
        return self.shape not in (_sinc, _broken_sinc)

    @property
    def is_positive_definite(self) -> bool:
        return self.shape is not _broken_sinc


def rule_of_thumb(nobs: int, dimension: int) -> float:
    return float(1.06 * nobs ** (-1 / (4 + dimension)))
