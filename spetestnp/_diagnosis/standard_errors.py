"""Robust standard errors of coefficients, for independent, clustered or serially dependent rows."""

import numpy as np

from .._engine.codes import sums_by
from .._inference.dependence.structure import Dependence
from .._inference.leverage import prediction_errors
from .._models.projections.projection import Projection
from .._types import Array, Indices


def standard_errors(parts: Array, dependence: Dependence) -> Array:
    """The standard error of each column's sum, for rows × coefficients that are dependent."""
    ones = np.ones(len(parts))

    def clustered(codes: Indices | None) -> Array:
        return np.square(parts if codes is None else sums_by(codes, ones) @ parts).sum(axis=0)

    if dependence.is_two_way:
        first, second = (clustered(way.codes) for way in dependence.ways)
        return np.sqrt(
            np.max([first + second - clustered(dependence.clusters), first, second], axis=0)
        )
    if not dependence.lags:
        return np.sqrt(clustered(dependence.clusters))
    width = dependence.lags + 1
    by_period = sums_by(dependence.periods(len(parts)), ones) @ parts
    # Moving sums give Bartlett's weights.
    sums = np.cumsum(np.pad(by_period, ((width, width - 1), (0, 0))), axis=0)
    return np.sqrt(np.square(sums[width:] - sums[:-width]).sum(axis=0) / width)


def degrees_of_freedom(dependence: Dependence, nobs: int, rank: int) -> float:
    if dependence.lags:
        return 1.5 * (dependence.periods(nobs).max() + 1) / (dependence.lags + 1)
    return min([nobs - rank, *(way.count - 1 for way in dependence.ways)])


def left_out_errors(projection: Projection, residuals: Array, dependence: Dependence) -> Array:
    """The residuals of HC3 or the cluster jackknife. A fixed effect's leverage counts once."""
    is_one_way = len(dependence.ways) == 1 and dependence.ways[0].count <= 5000
    errors = prediction_errors(projection, residuals, dependence.clusters if is_one_way else None)
    groups = projection.groups
    if groups is None or is_one_way:
        return errors
    return errors * np.sqrt((1 - groups.basis * groups.dual).clip(0))
