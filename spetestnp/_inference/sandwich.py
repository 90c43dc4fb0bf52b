"""Robust covariances of sums over rows that are independent, clustered or serially dependent."""

import numpy as np

from .._dependence.structure import Dependence
from .._engine.codes import cluster_sums
from .._models.projections.projection import Projection
from .._types import Array, Indices
from .leverage import prediction_errors

_MOST_JACKKNIFED_CLUSTERS = 5000


def independent_sums(parts: Array, dependence: Dependence) -> Array:
    """As `cluster_sums`, for any dependence. Of two ways of clustering it takes the coarser."""
    if not dependence.lags:
        return cluster_sums(parts, dependence.units(len(parts)))
    width = dependence.lags + 1
    by_period = cluster_sums(parts, dependence.clusters)
    # Moving sums give Bartlett's weights.
    sums = np.cumsum(np.pad(by_period, ((width, width - 1), (0, 0))), axis=0)
    return (sums[width:] - sums[:-width]) / np.sqrt(width)


def standard_errors(parts: Array, dependence: Dependence) -> Array:
    """The standard error of each column's sum, for `parts` that are rows × columns."""
    if not dependence.is_two_way:
        return np.linalg.norm(independent_sums(parts, dependence), axis=0)
    first, second, both = (
        np.square(cluster_sums(parts, codes)).sum(axis=0)
        for codes in (*(way.codes for way in dependence.ways), dependence.clusters)
    )
    return np.sqrt(np.max([first + second - both, first, second], axis=0))


def covariance(parts: Array, dependence: Dependence) -> Array:
    """The covariance of the columns' sums, with `standard_errors` on its diagonal."""
    sums = independent_sums(parts, dependence)
    matrix = sums.T @ sums
    if not dependence.is_two_way:
        return matrix
    # The two-way sum need not be positive definite, so the coarser way gives the correlations.
    ratios = standard_errors(parts, dependence) / np.sqrt(np.diag(matrix) + 1e-300)
    return matrix * np.outer(ratios, ratios)


def degrees_of_freedom(dependence: Dependence, nobs: int, rank: int) -> float:
    """Those of a t-ratio with such a standard error."""
    if dependence.lags:
        return 1.5 * (dependence.periods(nobs).max() + 1) / (dependence.lags + 1)
    return min([nobs - rank, *(way.count - 1 for way in dependence.ways)])


def jackknifed_clusters(clusters: Indices | None) -> Indices | None:
    """The clusters, unless they are so many that leaving out single rows does as well."""
    return None if clusters is None or clusters.max() >= _MOST_JACKKNIFED_CLUSTERS else clusters


def left_out_errors(projection: Projection, residuals: Array, dependence: Dependence) -> Array:
    """The residuals of HC3 or the cluster jackknife. A fixed effect's leverage counts once."""
    clusters = None if dependence.is_two_way else jackknifed_clusters(dependence.clusters)
    errors, groups = prediction_errors(projection, residuals, clusters), projection.groups
    if groups is None or clusters is not None:
        return errors
    return errors * np.sqrt((1 - groups.basis * groups.dual).clip(0))


def pooled_deviations(projection: Projection, residuals: Array) -> Array:
    """Each error's standard deviation, if its weight is its precision up to one factor."""
    root = np.broadcast_to(projection.root_weights, len(residuals))
    freedom = max(len(residuals) - projection.rank, 1)
    return np.linalg.norm(residuals * root) / np.sqrt(freedom) / root


def error_parts(
    influence: Array, projection: Projection, residuals: Array, dependence: Dependence
) -> Array:
    """Each row's part in the error of some estimates, given its influence, rows × estimates."""
    if dependence.is_pooled:
        return influence * pooled_deviations(projection, residuals)[:, None]
    if dependence.filter is not None:  # the parts are then those of the independent innovations
        white = dependence.filter.applied(projection)
        influence = white.on_innovations(influence)
        projection, residuals = white.projection, white.residuals(residuals)
    return influence * left_out_errors(projection, residuals, dependence)[:, None]
