"""P-values and critical values."""

import math

import numpy as np

from .._options.conventions import PAPERS, Conventions
from .._types import Array
from .limits import NORMAL, LimitDistribution

LEVELS = (0.10, 0.05, 0.01)


def _rounding(values: Array | float, draws: Array) -> Array:
    return 1e-10 * np.maximum(np.abs(values), np.abs(draws).mean())


def at_least(values: Array, draws: Array) -> Array:
    """How many draws reach each value.

    Few clusters or rows let a draw repeat the data exactly. Such a tie must count, whichever
    way rounding went.
    """
    reached = values - _rounding(values, draws)
    return len(draws) - np.searchsorted(np.sort(draws), reached).astype(float)


def pvalues_of(values: Array, draws: Array) -> Array:
    """The bootstrap p-value of each value, which counts as one more draw."""
    return (1 + at_least(values, draws)) / (len(draws) + 1)


def with_exact_ties(statistic: float, draws: Array) -> Array:
    """So that callers who count the draws for themselves get the same p-value."""
    return np.where(np.abs(draws - statistic) <= _rounding(statistic, draws), statistic, draws)


def pvalue(
    statistic: float,
    draws: Array | None,
    conventions: Conventions = PAPERS,
    limit: LimitDistribution = NORMAL,
) -> float:
    """The p-value from the bootstrap draws, or without them from the limiting distribution."""
    if draws is None:
        return limit.survival(statistic if conventions.one_sided else abs(statistic))
    if not conventions.counts_observed:
        return float(np.mean(draws > statistic))
    return float(pvalues_of(np.array(statistic), draws))


def critical_value(draws: Array, level: float) -> float | None:
    """The value to exceed for a p-value of at most `level`; None if there are too few draws."""
    rank = math.floor(level * (len(draws) + 1) + 1e-9)
    return float(np.partition(draws, -rank)[-rank]) if rank else None


def critical_values(draws: Array | None, limit: LimitDistribution = NORMAL) -> dict[float, float]:
    if draws is None:
        return {level: limit.quantile(level) for level in LEVELS}
    values = {level: critical_value(draws, level) for level in LEVELS}
    return {level: value for level, value in values.items() if value is not None}


def monte_carlo_error(pvalue: float, draws: int) -> float:
    bounded = min(max(pvalue, 1 / (draws + 1)), draws / (draws + 1))
    return math.sqrt(bounded * (1 - bounded) / draws)
