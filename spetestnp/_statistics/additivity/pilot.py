"""An additive spline fit, from which the bootstrap draws its outcomes.

Marginal integration has a smoothing bias that is part of every statistic. Draws made around a
kernel fit have less of it than the data do, as their mean is already smoothed. Draws made around
a nearly unbiased fit repeat it, and so the test keeps its level.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import BSpline

from ..._models.fitting.likelihood import quasi_likelihood_mean
from ..._models.projections.projection import Projection
from ..._types import Array

_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17)  # columns per regressor


def _spline(values: Array, size: int) -> Array:
    degree = min(size, 3)
    inner = np.quantile(values, np.linspace(0, 1, size - degree + 2))
    edges = np.unique(inner)
    knots = np.concatenate([[edges[0]] * degree, edges, [edges[-1]] * degree])
    return BSpline.design_matrix(values, knots, degree).toarray()


def _fit(z: Array, sizes: list[int], outcome: Array, link: str) -> tuple[float, Array, Array]:
    """The information criterion, the fitted mean and the leverages."""
    columns = np.hstack([_spline(values, size) for values, size in zip(z.T, sizes, strict=True)])
    basis = Projection.least_squares(columns, tolerance=1e-10).basis
    nobs, rank = basis.shape
    if 3 * rank > nobs and max(sizes) > 1:
        return np.inf, outcome, outcome
    if link == "identity":
        mean = basis @ (basis.T @ outcome)
        deviance = float(np.sum((outcome - mean) ** 2))
    else:
        mean, deviance = quasi_likelihood_mean(outcome, basis, link)
    binary = link != "identity" and np.isin(outcome, (0, 1)).all()
    if binary and max(sizes) > 1 and (np.abs(outcome - mean) < 0.5).all():
        return np.inf, outcome, outcome  # splines that separate the outcomes have no estimate
    misfit = deviance if binary else nobs * np.log(deviance + 1e-300)
    return misfit + 2 * rank * nobs / (nobs - rank - 1), mean, np.sum(basis**2, axis=1)


def _alternatives(sizes: list[int], column: int) -> Iterator[list[int]]:
    return ([*sizes[:column], size, *sizes[column + 1 :]] for size in _SIZES)


def spline_pilot(z: Array, outcome: Array, link: str) -> tuple[Array, Array]:
    """The fitted mean, and residuals corrected for leverage. Each size is chosen by AICc."""
    nobs, dimension = z.shape
    sizes = [max(1, min(5, (nobs // 3 - 1) // dimension))] * dimension
    for column in range(dimension):
        sizes = min(
            _alternatives(sizes, column),
            key=lambda trial: _fit(z, trial, outcome, link)[0],
        )
    _, mean, leverages = _fit(z, sizes, outcome, link)
    return mean, (outcome - mean) / np.sqrt(np.maximum(1 - leverages, 1e-3))
