"""A regression spline along a curve's variable, with the model's other columns held.

It is evaluated on a grid, for each level of the second variable. See docs/methods.md, "Curves".
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from .._inputs.raw_variable import Variable, natural_spline
from .._models.fitting.refittable import Refittable
from .._models.projections.projection import Projection
from .._types import Array, Indices, Mask
from .axis import Axis
from .held_columns import Columns
from .linear_estimates import extended, mean_index, slopes_of, weights_by_group, with_constant
from .plain_functions import PlainFunctions

_USUAL_DEGREES, _FEWEST_DEGREES = 5, 2  # of freedom of a smooth: five show a peak and a trough
_FINER_DEGREES = (8, 12, 16)
_ROWS_PER_DEGREE = 5
_MOST_COUNTED_ROWS = 500  # in the choice among those, so that only a plain gain counts
_CHOOSING_CELLS = 200
_OUTER_KNOT = 0.025  # the quantile beyond which the smooth is straight, after Harrell (2015)
_GRID_POINTS = 60  # evenly spaced, and as many again at quantiles, for a skewed variable
_MOST_DISCRETE_VALUES = 8  # a variable with no more is drawn at its values alone
_MOST_NODES = 2000  # through which a model's column is traced


def _is_discrete(along: Variable, values: Array) -> bool:
    count = len(np.unique(values))
    return (
        along.labels is not None
        or count == 1
        or count <= min(_MOST_DISCRETE_VALUES, len(values) / 2)
    )


def _grid(along: Variable, values: Array, axis: Axis, *, has_curve: bool) -> Array:
    """`has_curve` says that the model's mean is known between the values, however few they are."""
    distinct = np.unique(values)
    if _is_discrete(along, values) and not (has_curve and len(distinct) > 2):
        return distinct
    evenly = axis.evenly(distinct[0], distinct[-1], _GRID_POINTS)
    if len(distinct) <= _GRID_POINTS:
        return np.union1d(evenly, distinct)
    return np.union1d(evenly, np.quantile(distinct, np.linspace(0, 1, _GRID_POINTS)))


def _basis(along: Variable, values: Array, degrees: int, at: Array) -> Array:
    """The columns of the smooth of one level's `values`, with a constant, at some points."""
    distinct = np.unique(values)
    if along.labels is not None or len(distinct) <= degrees + 1:
        return np.column_stack([np.interp(at, distinct, unit) for unit in np.eye(len(distinct))])
    shares = np.linspace(_OUTER_KNOT, 1 - _OUTER_KNOT, degrees + 1)
    knots = np.unique(np.quantile(values, shares))
    if len(knots) <= degrees:  # many rows share a value
        knots = np.quantile(distinct, shares)
    scaled, knots = ((points - knots[0]) / np.ptp(knots) for points in (at, knots))
    return np.column_stack([np.ones(len(at)), scaled, natural_spline(scaled, knots)])


def degrees_for(
    fit: Refittable, columns: Columns, places: Variable, levels: Indices, n_units: int
) -> int:
    """Those of the smooth: five where rows allow, and more if the residuals plainly need them.

    `places` has the rows' places on the axis. `n_units` counts independent rows or clusters.
    """
    nobs, values = len(levels), places.values
    spare = min(fit.informative_rows, nobs - columns.held.shape[1]) / (levels.max() + 1)
    spare /= _ROWS_PER_DEGREE
    usual = int(np.clip(spare, _FEWEST_DEGREES, _USUAL_DEGREES))
    finer = [degrees for degrees in _FINER_DEGREES if degrees <= spare]
    if not finer or places.labels is not None:
        return usual
    # The fits are to narrow cells of the rows, and the residuals are those of a step in the index.
    quantiles = np.quantile(values, np.linspace(0, 1, _CHOOSING_CELLS + 1))
    cells = np.unique(np.searchsorted(quantiles, values), return_inverse=True)[1]
    weights, slopes = np.square(np.ravel(fit.tangent.root_weights)), slopes_of(fit)
    roots = np.sqrt(np.bincount(cells, weights * slopes**2)) + 1e-150
    target = np.bincount(cells, weights * slopes * fit.residuals) / roots
    centres = np.bincount(cells, values) / np.bincount(cells)
    total, counted = np.sum(weights * fit.residuals**2), min(n_units, _MOST_COUNTED_ROWS)

    def bic(degrees: int) -> float:
        design = _basis(places, quantiles, degrees, centres) * roots[:, None]
        explained = np.sum((design @ np.linalg.lstsq(design, target, rcond=None)[0]) ** 2)
        left = max(total - explained, 1e-12 * total) + 1e-300
        return float(counted * np.log(left) + degrees * np.log(counted))

    return min([usual, *finer], key=bic)


def _at_mean(column: Array, values: Array, partner: Array, grid: Array) -> Array:
    """A column that also moves with a `partner`, where that is at its mean."""
    centre, spread, centred = values.mean(), values.std() or 1, partner - partner.mean()
    powers, points = (np.vander((x - centre) / spread, 3) for x in (values, grid))
    design = np.hstack([powers, powers * centred[:, None] / centred.std()])
    return points @ np.linalg.lstsq(design, column, rcond=None)[0][:3]


def _traced(columns: Columns, rows: Mask, values: Array, partner: Array, grid: Array) -> Array:
    """The model's own columns at the grid, from one level's rows.

    `partner` has their values of the second variable, which vary if it was cut into levels.
    """
    firsts = np.unique(values, return_index=True)[1]
    step = 1 + len(firsts) // _MOST_NODES
    nodes = np.append(firsts[:-1:step], firsts[-1])
    plain, traced = PlainFunctions(values[nodes]), [np.empty((len(grid), 0))]
    is_between_rows = not np.array_equal(grid, values[firsts])
    for place, column in enumerate(columns.own[rows].T):
        heights = column[nodes]
        if place in columns.with_by and np.ptp(partner):
            traced.append(_at_mean(column, values, partner, grid))
        elif is_between_rows and (function := plain.behind(heights)):
            traced.append(function(grid))
        elif is_between_rows and len(np.unique(heights)) > 2:
            traced.append(CubicSpline(values[nodes], heights)(grid))
        else:
            traced.append(np.interp(grid, values[firsts], column[firsts]))
    return np.column_stack(traced)


@dataclass(frozen=True)
class Smoother:
    """The index at each point of a grid, as a linear function of a working outcome."""

    x: Array  # the points, in the order of the levels
    levels: Indices  # each point's
    influence: Array  # rows × coordinates
    reading: Array  # points × coordinates
    projection: Projection  # off the model's columns and the smooth's
    columns: Array  # those, rows × columns

    @classmethod
    def of(
        cls,
        fit: Refittable,
        columns: Columns,
        along: Variable,
        by: Variable | None,
        levels: Indices,
        axis: Axis,
        degrees: int,
        *,
        is_within_levels: bool,
        has_curve: bool,
    ) -> "Smoother":
        """`levels` has each row's. If the model absorbs them, each is centred by itself."""
        nobs, places = len(levels), axis(along.values)
        weights = np.ones(nobs) if fit.weights is None else fit.weights
        present, partner = np.unique(levels), np.zeros(nobs) if by is None else by.values
        grids, traced, at_rows, at_grid = [], [], [], []
        for level in present:
            rows = levels == level
            values = along.values[rows]
            grids.append(grid := _grid(along, values, axis, has_curve=has_curve))
            traced.append(_traced(columns, rows, values, partner[rows], grid))
            at_rows.append(_basis(along, places[rows], degrees, places) * rows[:, None])
            at_grid.append(_basis(along, places[rows], degrees, axis(grid)))
        point_levels = np.repeat(present, list(map(len, grids)))
        added = np.hstack([columns.own, *at_rows, columns.products])
        vanishing = np.zeros((len(point_levels), columns.products.shape[1]))
        points = np.hstack([np.vstack(traced), block_diag(*at_grid), vanishing])

        # The columns are centred in each group, so that the smooth has its group's mean index.
        groups, point_groups = levels, point_levels
        if not is_within_levels:
            groups, point_groups = np.zeros_like(levels), np.zeros_like(point_levels)
        averaging = weights_by_group(weights, groups)
        means = averaging.T @ added / averaging.sum(axis=0).clip(1e-300)[:, None]
        # Each level then has the others at its own means, so its products need not vanish.
        if is_within_levels and vanishing.size:
            points[:, -vanishing.shape[1] :] = means[point_groups, -vanishing.shape[1] :]
        added, points = added - means[groups], points - means[point_groups]

        others = fit.projection_off(with_constant(columns.held, fit))
        projection, rotation, _ = extended(others, added * slopes_of(fit)[:, None])
        level = mean_index(fit, projection, weights, groups)
        influence = np.hstack([projection.dual[:, others.basis.shape[1] :], level])
        reading = np.hstack([points @ rotation, np.eye(level.shape[1])[point_groups]])
        return cls(np.concatenate(grids), point_levels, influence, reading, projection, added)

    def of_outcome(self, working_outcome: Array) -> Array:
        return self.reading @ (working_outcome @ self.influence)
