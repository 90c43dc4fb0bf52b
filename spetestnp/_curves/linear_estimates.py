"""Writes estimates of a fit's index as sums over its rows, for the bins and the smooth alike."""

from dataclasses import replace

import numpy as np

from .._engine.whitening import whitening
from .._models.fitting.refittable import Refittable
from .._models.projections.projection import Projection
from .._types import Array, Indices

_ABSORBED = 1e-9  # a smaller share of a column's squared length is rounding


def slopes_of(fit: Refittable) -> Array:
    return np.ones(len(fit.predictor)) if fit.slopes is None else fit.slopes[:, 0]


def extended(others: Projection, columns: Array) -> tuple[Projection, Array, Array]:
    """The projection with more columns, and their combinations that are new and that are not."""
    weights = np.square(np.reshape(others.root_weights, (-1, 1)))
    lengths = np.sqrt(np.einsum("ij,ij,ik->j", columns, columns, weights))[:, None] + 1e-150
    projected = others.residuals(columns)
    is_unweighted = others.basis is others.dual
    gram = projected.T @ (projected if is_unweighted else projected * weights)
    new, absorbed = whitening(gram / lengths / lengths.T, _ABSORBED)
    rotation = new / lengths
    basis = np.hstack([others.basis, projected @ rotation])
    projection = replace(others, basis=basis, dual=basis if is_unweighted else basis * weights)
    return projection.known_orthogonal(), rotation, absorbed / lengths


def with_constant(held: Array, fit: Refittable) -> Array:
    """The held columns, with a constant unless they or the fixed effects have one."""
    if fit.effects.groupings or ((held == held[0]).all(axis=0) & (held[0] != 0)).any():
        return held
    return np.column_stack([np.ones(len(held)), held])


def weights_by_group(weights: Array, groups: Indices) -> Array:
    """Rows × groups, with each row's weight in its group's column."""
    return np.where(groups[:, None] == np.arange(groups.max() + 1), weights[:, None], 0.0)


def mean_index(fit: Refittable, projection: Projection, weights: Array, groups: Indices) -> Array:
    """Each row's influence on each group's mean index, or zero if the fit has no level."""
    averaging = weights_by_group(weights, groups)
    if not fit.has_level:
        return np.zeros_like(averaging)
    slopes = slopes_of(fit)[:, None]
    averaging /= averaging.sum(axis=0).clip(1e-300) * np.where(slopes == 0, 1, slopes)
    return averaging - projection.transposed.residuals(averaging)
