"""One-dimensional kernels, each split into its height at zero and a shape of height one.

Products over many columns are taken on the shapes, so they neither overflow nor vanish.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array

_TRIED = np.append(0, np.geomspace(0.01, 30, 200))  # the points at which a caller's kernel is tried
_HOW_TO_WRITE = "Write it with NumPy, as in lambda t: np.maximum(1 - t**2, 0)."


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


def _relative(function: Callable[[Array], Any], peak: float, t: Array) -> Array:
    return np.asarray(function(t), dtype=float) / peak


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

    @classmethod
    def given(cls, function: Callable[[Array], Any]) -> "Kernel":
        """The caller's own kernel, after a trial on both sides of zero."""
        try:
            heights = np.asarray(function(np.array([_TRIED, -_TRIED])), dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"ker failed on an array ({error}). {_HOW_TO_WRITE}") from error
        if heights.shape != (2, len(_TRIED)) or not np.isfinite(heights).all():
            raise ValueError(f"ker does not give a finite value for each element. {_HOW_TO_WRITE}")
        peak = float(heights[0, 0])
        if peak <= 0 or np.abs(heights[0] - heights[1]).max() > 1e-9 * peak:
            raise ValueError(f"ker is not symmetric, or not positive at zero. {_HOW_TO_WRITE}")
        return cls(partial(_relative, function, peak), peak, 1.0)

    @property
    def is_gaussian(self) -> bool:
        return self.shape is _normal

    @property
    def is_monotone(self) -> bool:
        """Whether it is known to be, so that distant tiles can be skipped."""
        return self.shape in (_normal, _triangle, _laplace, _logistic)

    @property
    def is_positive_definite(self) -> bool:
        """Whether it is known to be, so that W can be approximated."""
        return self.is_monotone or self.shape is _sinc

    @property
    def is_built_in(self) -> bool:
        return self.is_positive_definite or self.shape is _broken_sinc

    @property
    def has_negative_values(self) -> bool:
        return bool((self.shape(_TRIED[None]) < 0).any())


def rule_of_thumb(nobs: int, dimension: int) -> float:
    return float(1.06 * nobs ** (-1 / (4 + dimension)))
