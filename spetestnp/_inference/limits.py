"""The limiting distributions of statistics, for asymptotic p-values."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq


@dataclass(frozen=True)
class LimitDistribution:
    """A statistic's distribution in large samples, under the null hypothesis."""

    name: str
    survival: Callable[[float], float]
    quantile: Callable[[float], float]  # the value that is exceeded with a given chance


def _beyond_squared_motion(value: float) -> float:
    """P(∫B² > value), by inverting its Laplace transform (cosh √(2s))^(−1/2) term by term."""
    if value <= 0:
        return 1.0
    if value > 15:  # the series has cancelled to rounding, and the largest eigenvalue rules
        return 2 / math.sqrt(math.pi) * math.erfc(math.pi * math.sqrt(value / 8))
    j = np.arange(60)
    terms = special.binom(-0.5, j) * special.erfc((4 * j + 1) / math.sqrt(8 * value))
    return float(1 - math.sqrt(2) * terms.sum())


NORMAL = LimitDistribution(
    "Standard normal",
    lambda value: float(special.ndtr(-value)),
    lambda chance: float(-special.ndtri(chance)),
)
SQUARED_MOTION = LimitDistribution(
    "Integral of squared Brownian motion",
    _beyond_squared_motion,
    lambda chance: float(brentq(lambda value: _beyond_squared_motion(value) - chance, 0, 1e3)),
)


def ratio_distribution(freedom: tuple[int, ...]) -> LimitDistribution:
    """An F distribution for two degrees of freedom, or a χ² for one."""
    from scipy import stats  # which is slow to import

    name, law = ("F", stats.f(*freedom)) if len(freedom) == 2 else ("χ²", stats.chi2(*freedom))
    return LimitDistribution(
        f"{name}({', '.join(map(str, freedom))})",
        lambda value: float(law.sf(value)),
        lambda chance: float(law.isf(chance)),
    )
