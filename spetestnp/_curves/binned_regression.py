"""The regression on a dummy for each cell and the held columns, of Cattaneo and others (2024)."""

from dataclasses import dataclass

import numpy as np

from .._dependence.structure import Dependence
from .._engine.cached import cached_property
from .._inference.sandwich import error_parts
from .._models.fitting.refittable import Refittable, index_of
from .._models.projections.projection import Projection
from .._types import Array, Indices
from .binning import Binning
from .held_columns import Columns
from .linear_estimates import extended, mean_index, slopes_of, with_constant

_SEPARATED = 1e-6  # a GLM's residual under this belongs to an index that has no finite estimate


class NoCurveError(ValueError):
    """The cells' means cannot be estimated."""


def _contrasts(
    cells: Binning, products: Array, weights: Array, absorbed: Array
) -> tuple[Array, Indices]:
    """Cells × columns: what each cell's index adds to the mean of its group. And those groups.

    All cells are one group, unless the model absorbs their levels.
    """
    shares = np.bincount(cells.codes, weights, cells.count) + 1e-300
    means = np.average(products, axis=0, weights=weights) if products.size else np.empty(0)
    # A product is zero where the others are at their overall means, so its mean is taken out there.
    as_one_group = np.zeros_like(cells.levels), -means
    by_level = cells.levels, np.zeros_like(means)
    for groups, shifts in (as_one_group, by_level):
        alike = np.where(groups[:, None] == groups, shares, 0)
        dummies = np.eye(cells.count) - alike / alike.sum(axis=1, keepdims=True)
        contrasts = np.hstack([dummies[:, 1:], np.tile(shifts, (cells.count, 1))])
        # A contrast can be estimated if it gives no weight to what the held columns absorb.
        if (
            np.abs(contrasts @ absorbed[: contrasts.shape[1]])
            <= 1e-5 * np.abs(absorbed).max(axis=0, initial=0)
        ).all():
            return contrasts, groups
    raise NoCurveError(
        f"{cells.along.name} cannot move while the other regressors and the fixed effects are "
        "held: they determine it. Choose another variable, or drop the term that does."
    )


def _within_cells(fit: Refittable, columns: Columns, cells: Binning) -> Array:
    """How the variable and its own columns move within each cell, if anything is held.

    Without these, a control that is correlated with the variable would stand in for it there.
    """
    along = cells.along
    if along.labels is not None or not (
        np.ptp(columns.held, axis=0).any() or fit.effects.groupings
    ):
        return np.empty((len(cells.codes), 0))
    weights = np.ones(len(cells.codes)) if fit.weights is None else fit.weights
    own = np.column_stack([along.values, columns.own])
    within = own - np.column_stack([cells.means(column, weights) for column in own.T])[cells.codes]
    within = within[:, np.abs(within).max(axis=0) > 1e-9 * np.abs(own).max(axis=0)]
    return within / np.abs(within).max(axis=0)


@dataclass(frozen=True)
class BinnedRegression:
    """Each cell's index with all else at its mean, as a linear function of the errors."""

    fit: Refittable  # on the cells, or the typed fit if it is linear and needs no refit
    others: Projection  # off the held columns, at this fit
    projection: Projection  # off those, the cells and the products
    influence: Array  # rows × cells
    is_within_levels: bool  # whether the model absorbs the levels, so that each has its own means

    @classmethod
    def of(cls, typed_fit: Refittable, columns: Columns, cells: Binning) -> "BinnedRegression":
        name, nobs = cells.along.name, len(cells.codes)
        held = with_constant(columns.held, typed_fit)
        dummies = cells.codes[:, None] == np.arange(1, cells.count)
        within = _within_cells(typed_fit, columns, cells)
        added = np.hstack([dummies, columns.products, within])
        fit = (
            typed_fit if typed_fit.slopes is None else typed_fit.refitted(np.hstack([held, added]))
        )
        if fit is None:
            raise NoCurveError(
                f"The model did not converge with a dummy for each bin of {name}. Use fewer bins."
            )
        weights = np.ones(nobs) if fit.weights is None else fit.weights
        if fit.family is not None:
            weights = np.where(np.abs(fit.residuals) > _SEPARATED * fit.mean.std(), weights, 0)
        if not np.bincount(cells.codes, weights).all():
            raise NoCurveError(
                f"The outcome is the same throughout a level or a bin of {name}, so its mean has "
                "no finite estimate. Pool that level with another."
            )
        others = fit.projection_off(held)
        gradient = added if fit.slopes is None else added * fit.slopes
        projection, rotation, absorbed = extended(others, gradient)
        contrasts, groups = _contrasts(cells, columns.products, weights, absorbed)
        contrasts = np.pad(contrasts, ((0, 0), (0, within.shape[1])))
        influence = projection.dual[:, others.basis.shape[1] :] @ (contrasts @ rotation).T
        influence += mean_index(fit, projection, weights, groups[cells.codes])[:, groups]
        return cls(fit, others, projection, influence, bool(groups.any()))

    def _indexes_from(self, working_outcome: Array) -> Array:
        return working_outcome @ self.influence + self.fit.typical_offset

    @cached_property
    def indexes(self) -> Array:
        return self._indexes_from(self.fit.working_outcome)

    def indexes_of(self, predicted: Array) -> Array:
        """What `indexes` would be, were the outcome these predictions of its mean or log hazard."""
        refit = self.fit.fitted_to(predicted)
        if refit is None:
            raise NoCurveError(
                "The model's own curve did not converge on the bins. Drop any regressor that "
                "separates the outcomes, or use fewer bins."
            )
        return self._indexes_from(index_of(refit) * slopes_of(self.fit))

    def parts(self, dependence: Dependence) -> Array:
        """Each row's part in each index's error, rows × cells.

        A linear fit's own residuals are used, as its slope within a bin is no noise.
        """
        if (own_parts := self.fit.parts_in(self.influence)) is not None:
            return own_parts
        residuals = self.projection.residuals(self.fit.residuals)
        return error_parts(self.influence, self.projection, residuals, dependence)

    def own_curve(self, typed_fit: Refittable, columns: Columns) -> Array:
        """The typed index's part in the curve's own columns, at each row."""
        terms, width = np.hstack([columns.own, columns.products]), columns.own.shape[1]
        terms = terms / np.abs(terms).max(axis=0).clip(1e-300)
        # The index is regressed on the terms, with the held columns taken out of both.
        both = np.column_stack([terms, index_of(typed_fit)])
        left = self.others.residuals(both * slopes_of(self.fit)[:, None])
        left *= np.reshape(self.others.root_weights, (-1, 1))
        coefficients = np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=None)[0]
        return terms[:, :width] @ coefficients[:width]
