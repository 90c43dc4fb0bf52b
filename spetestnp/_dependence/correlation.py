"""Tests of correlated errors, made on what a flexible fit leaves.

A wrong form makes residuals look correlated wherever a variable is. So such variables are first
allowed to bend and to interact.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice, zip_longest
from typing import NamedTuple

import numpy as np
from scipy import special

from .._engine.codes import cluster_sums
from .._inputs.clusters import Grouping
from .._inputs.raw_variable import Variable, cosines, smooth_table
from .._models.linearised_fit import LinearisedFit
from .._types import Array, Indices
from .tuning import (
    MIMICKING_CORRELATION,
    MOST_BENDS,
    ROWS_PER_BEND,
    ROWS_PER_SORTED_BEND,
    SERIES_LEVEL,
    SORTED_BEND,
    UNSORTED_STEPS,
)

Pairs = tuple[Indices, Indices]  # some rows, and the row that follows each
_SAMPLED_PAIRS = 5000  # give an autocorrelation to within about 0.01


class Correlation(NamedTuple):
    """An estimate of the errors' correlation, and the p-value of its being zero."""

    estimate: float
    pval: float


def autocorrelation(values: Array, pairs: Pairs) -> float:
    """The correlation between the values of a pair's two rows."""
    before, after = (values[rows[:_SAMPLED_PAIRS]] for rows in pairs)
    before, after = before - before.mean(), after - after.mean()
    return float(2 * before @ after / (before @ before + after @ after + 1e-300))


def correlation_within(values: Array, groups: Grouping) -> float:
    """The correlation of centred values between two rows of one group."""
    sizes = np.bincount(groups.codes)
    cross = np.square(np.bincount(groups.codes, values)).sum() - values @ values
    return float(cross / (sizes @ (sizes - 1)) / (np.mean(values**2) + 1e-300))


def bends_for(
    fit: LinearisedFit, correlations: Sequence[float], most_bends: float = MOST_BENDS
) -> Array:
    """Bends and products, rows × columns, of the variables that could mimic correlated errors.

    `correlations` has each variable's, in the way that is being tested.
    """
    mimicking: list[Variable] = [
        variable
        for variable, correlation in zip(fit.variables, correlations, strict=True)
        if correlation > MIMICKING_CORRELATION
    ]
    count = int(min(fit.nobs // ROWS_PER_BEND, most_bends, MOST_BENDS))
    curved = [variable for variable in mimicking if variable.is_continuous][:count]
    bends = ([row[variable.bins.codes] for row in smooth_table(variable)] for variable in curved)
    by_degree = list(zip_longest(*bends))
    squares, wigglier = by_degree[:1], by_degree[1:]
    products = [first.z * second.z for first, second in islice(combinations(mimicking, 2), count)]
    # The plainest go first, since there may be room for few.
    columns = [
        bend for group in (*squares, products, *wigglier) for bend in group if bend is not None
    ]
    return np.reshape(columns[:count], (-1, fit.nobs)).T


def _sorted_variables(pairs: Pairs, fit: LinearisedFit) -> Iterator[Variable]:
    for variable in (variable for variable in fit.variables if variable.is_continuous):
        steps = variable.values[pairs[1]] - variable.values[pairs[0]]
        if min(np.mean(steps > 0), np.mean(steps < 0)) <= UNSORTED_STEPS:
            yield variable


def _has_replicates(variable: Variable) -> bool:
    return 2 * variable.bins.n_distinct <= len(variable.values)


def _any_shape(variable: Variable) -> Array:
    """Columns that let a variable take nearly any shape. Replicates get a mean for each value."""
    codes, _, ranks, n_distinct = variable.bins
    count = n_distinct - 1 if _has_replicates(variable) else len(codes) // ROWS_PER_SORTED_BEND
    waves = cosines(ranks, range(1, min(count, MOST_BENDS) + 1))
    return np.vstack([smooth_table(variable)[:2], waves])[:, codes].T


def is_bend_of_sorted(pairs: Pairs, fit: LinearisedFit) -> bool:
    """Whether a run of residuals is plainly a bend in a variable by which the rows are sorted.

    It is if replicates show no correlation about their own means, or if any shape in that variable
    leaves far less variance than AR(1) errors would.
    """
    variables = list(_sorted_variables(pairs, fit))
    if not variables:
        return False
    flexible = fit.stepped(np.hstack(list(map(_any_shape, variables))))
    if flexible.projection.rank >= fit.nobs:
        return False
    if (
        any(map(_has_replicates, variables))
        and between_neighbours(pairs, flexible).pval > SERIES_LEVEL
    ):
        return True
    of_series, of_shape = (
        np.square(model.white_residuals).sum() / (model.nobs - model.projection.rank)
        for model in (fit, flexible)
    )
    of_innovations = of_series * (1 - autocorrelation(fit.white_residuals, pairs) ** 2)
    return bool(of_innovations > SORTED_BEND * of_shape)


def between_groups(groups: Grouping, fit: LinearisedFit) -> Correlation:
    """The errors' correlation within groups, and the p-value of an analysis of variance.

    Its χ² is matched to the rows' own variances, as by Brown and Forsythe (1974).
    """
    residuals, projection, codes = fit.white_residuals, fit.white_projection, groups.codes
    sizes = np.bincount(codes)
    basis, dual = cluster_sums(projection.basis, codes), cluster_sums(projection.dual, codes)
    # The share of each group's mean error that the fit leaves in its residuals.
    left = (1 - np.einsum("ij,ij->i", basis, dual) / sizes).clip(0, 1)
    variances = residuals**2 * fit.projection.inflation
    sums, squares, fourths = (
        np.bincount(codes, values) for values in (residuals, variances, variances**2)
    )
    # The between-group sum of squares is taken as `scale` times a χ², with its mean and variance.
    observed, expected = sums**2 @ (1 / sizes), squares @ (left / sizes)
    scale = (squares**2 - fourths) @ (left / sizes**2) / (expected + 1e-300)
    if not scale > 0:
        return Correlation(0.0, 1.0)
    within = max(float(residuals @ residuals - observed), 0)
    within /= max(fit.nobs - fit.projection.rank - left.sum(), 1)
    between = max(np.sum(sums**2) - within * (sizes @ left), 0) / (sizes**2 @ left)
    pval = special.chdtrc(expected / scale, observed / scale)
    return Correlation(between / (between + within + 1e-300), pval)


def between_neighbours(pairs: Pairs, fit: LinearisedFit) -> Correlation:
    """The correlation of neighbours' errors, corrected for fitting, and its robust p-value."""
    (before, after), projection, residuals = pairs, fit.white_projection, fit.white_residuals
    products = residuals[before] * residuals[after]
    # Under independence, fitting gives two residuals the covariance −σ² H, for the hat matrix H.
    hat = np.einsum("ij,ij->", projection.basis.take(before, 0), projection.dual.take(after, 0))
    if (groups := projection.groups) is not None:
        is_shared = groups.codes[before] == groups.codes[after]
        hat += np.sum(groups.basis[before] * groups.dual[after], where=is_shared)
    variance = float(residuals @ residuals) / max(fit.nobs - projection.rank, 1) + 1e-300
    total = products.sum() + hat * variance
    estimate = min(float(total / len(before) / variance), 1 - 1 / len(before))
    return Correlation(estimate, special.ndtr(-total / (np.linalg.norm(products) + 1e-300)))
