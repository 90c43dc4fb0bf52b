"""Where a smooth would stay if the model were right (Bowman and Young, 1996)."""

import numpy as np

from .._dependence.structure import Dependence
from .._engine.whitening import root_of
from .._inference.leverage import leverage_of
from .._inference.sandwich import covariance, error_parts, independent_sums
from .._models.fitting.refittable import Refittable
from .._models.projections.projection import Projection
from .._types import Array
from .band import BAND_LEVEL
from .smoother import Smoother

_DRAWS = 1999
_SEED = 0  # a figure needs no seed of the caller's, and is the same each time
_MOST_SIGNS = 1000  # with more rows or clusters than this, their sums are normal
_NO_FREEDOM = 1e-6  # of a point's standard error without the model: less is rounding


def _parts(influence: Array, residuals: Array, fitted: Projection, dependence: Dependence) -> Array:
    """Each row's part in the coordinates, with the residuals at the size of their errors."""
    if dependence.filter is not None:  # the parts are then those of the independent innovations
        white = dependence.filter.applied(fitted)
        influence = white.on_innovations(influence)
        fitted, residuals = white.projection, white.residuals(residuals)
    units = dependence.units(len(residuals))
    if units is not None and units.max() >= _MOST_SIGNS:  # no cluster then has much leverage
        return influence * residuals[:, None]
    return influence * leverage_of(fitted, residuals, dependence).restored[:, None]


def _normal_draws(root: Array) -> Array:
    """Points × draws, with the covariance `root` times its transpose.

    Rounding decides the signs and the order of a root's columns. So the draws are made with the
    symmetric root, which the covariance alone determines.
    """
    vectors, values, _ = np.linalg.svd(root, full_matrices=False)
    normals = np.random.default_rng(_SEED).normal(size=(len(root), _DRAWS))
    return (vectors * values) @ (vectors.T @ normals)


def _draws_of_signs(sums: Array, reading: Array) -> Array:
    """Coordinates × draws, in which each row's or cluster's sum has a random sign."""
    # The order of the rows must not matter, so the signs go to the sums by size.
    sums = sums[np.argsort(np.square(sums @ reading.T).sum(axis=1))]
    bits = np.random.default_rng(_SEED).integers(0, 2, (len(sums), _DRAWS), dtype=np.int8)
    return sums.T @ np.where(bits, 1.0, -1.0)


def half_widths(
    smoother: Smoother, fit: Refittable, fitted: Projection, dependence: Dependence
) -> Array:
    """How far the smooth may stray from the model's index at each point, at all points at once.

    `fitted` is the projection that made the residuals. The largest t-ratio is drawn by giving each
    row or cluster a random sign, which leaves the standard errors as they are.
    """
    influence = fitted.transposed.residuals(smoother.influence)
    if (own_parts := fit.parts_in(influence, smoother.columns)) is not None:
        parts = own_parts
    elif dependence.is_pooled:  # a misfit would swell the model's own residuals
        left = smoother.projection if smoother.projection.rank < len(fit.residuals) else fitted
        parts = error_parts(influence, left, left.residuals(fit.residuals), dependence)
        freedom = len(parts) - left.rank
    else:
        parts = _parts(influence, fit.residuals, fitted, dependence)
    sums, reading = independent_sums(parts, dependence), smoother.reading
    is_normal = len(sums) > _MOST_SIGNS or dependence.is_two_way or dependence.is_pooled
    if is_normal:  # only the sums' covariance then matters, and a root of it stands for them
        sums = root_of(covariance(parts, dependence)).T
    errors = np.sqrt(np.einsum("ij,jk,ik->i", reading, sums.T @ sums, reading).clip(0))
    with_model, without_model = (
        np.einsum("ij,jk,ik->i", reading, rows.T @ rows, reading)
        for rows in (influence, smoother.influence)
    )
    is_free = (with_model > _NO_FREEDOM**2 * without_model) & (errors > 0)
    to_ratios = reading[is_free] / errors[is_free, None]
    if is_normal:
        ratios = _normal_draws(to_ratios @ sums.T)
    else:
        ratios = to_ratios @ _draws_of_signs(sums, reading)
    if dependence.is_pooled:  # all points share one estimated variance
        ratios /= np.sqrt(np.random.default_rng(_SEED + 1).chisquare(freedom, _DRAWS) / freedom)
    critical_value = np.quantile(np.abs(ratios).max(axis=0, initial=0), 1 - BAND_LEVEL)
    return np.where(is_free, critical_value * errors, 0)
