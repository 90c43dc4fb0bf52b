"""Looks at the products that are too many to scan in full, by three matrix products.

The few strongest join the scan. In its draws they are replaced by the largest of so many
independent χ² variables, which bounds their tail. See docs/methods.md, "Every pair".
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..._engine.running import budget
from ..._types import Array, Selection
from .features import (
    LEVELS_IN_A_PRODUCT,
    PRIOR,
    Departure,
    FeatureBank,
    FeatureSet,
    coded_variables,
    listed_pairs,
)
from .scanned_fit import ScannedFit

MOST_SCREENED_VARIABLES = 500  # the cost grows with their square
_PICKED = 6  # a few, as a mean of Bayes factors rests on its largest terms


def _two_columns(fit: ScannedFit, recipe: tuple[tuple[int, int], ...], rows: Selection) -> Array:
    first, second = (
        fit.variables[position].coded(LEVELS_IN_A_PRODUCT, rows)[column]
        for position, column in recipe
    )
    return (first * second)[None]


def screened_pairs(fit: ScannedFit, *, is_screened: bool) -> Iterator[FeatureBank]:
    """A bank of the strongest products among the pairs that are not scanned in full."""
    n_variables, listed = len(fit.variables), listed_pairs(fit)
    if 2 * len(listed) == n_variables * (n_variables - 1):
        return
    if not is_screened:
        yield FeatureBank("each", 1, _two_columns, [], unscanned=("some pairs",))
        return
    unscanned: tuple[str, ...] = ()
    if n_variables > MOST_SCREENED_VARIABLES:
        unscanned = (f"most pairs beyond the first {MOST_SCREENED_VARIABLES} variables",)
    widths = [
        variable.coded_width(LEVELS_IN_A_PRODUCT)
        for variable in fit.variables[:MOST_SCREENED_VARIABLES]
    ]
    columns = [(position, j) for position, width in enumerate(widths) for j in range(width)]
    scale = np.broadcast_to(fit.feature_scale, fit.nobs)
    parts = (scale * fit.white_residuals / (fit.white_residuals.std() or 1)) / scale.max()
    pooled = (scale / scale.max()) ** 2
    # Entry (a, b) has the score of the product of two columns, Σ z_a·z_b·e, and a variance of it
    # that is half robust and half pooled, up to a factor that changes no rank.
    scores, variances = np.zeros((2, len(columns), len(columns)))
    for rows in budget.slices(fit.nobs, 2**21 / len(columns)):
        z = coded_variables(fit, rows)[: len(columns)].astype(np.float32)  # columns × rows
        scores += (z * parts[rows].astype(np.float32)) @ z.T
        z *= z * np.sqrt(parts[rows] ** 2 + pooled[rows]).astype(np.float32)
        variances += z @ z.T
    is_new = np.triu(np.ones((n_variables, n_variables), dtype=bool), 1)
    is_new[tuple(np.transpose(listed))] = False
    owners = np.array(columns)[:, 0]
    first, second = np.nonzero(is_new[np.ix_(owners, owners)])
    ratios = scores[first, second] ** 2 / (variances[first, second] + 1e-30)
    sets = [
        FeatureSet(
            Departure("interaction", (columns[first[j]][0], columns[second[j]][0])),
            PRIOR["screened pairs"] / len(ratios),
            (columns[first[j]], columns[second[j]]),
        )
        for j in np.argsort(-ratios)[:_PICKED]
    ]
    yield FeatureBank("each", 1, _two_columns, sets, n_screened=len(ratios), unscanned=unscanned)


def largest_squares(count: int, among: int, draws: int, rng: np.random.Generator) -> Array:
    """The `count` largest of `among` independent χ²(1) variables, as count × draws.

    Their tail probabilities are the smallest of so many uniforms, which Rényi's representation
    draws directly, as sums of exponential gaps.
    """
    gaps = rng.exponential(size=(draws, count)) / (among - np.arange(count))
    return ndtri(-np.expm1(-np.cumsum(gaps, axis=1)).T / 2) ** 2
