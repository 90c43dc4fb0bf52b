"""The regression on a dummy for each cell and the held columns, of Cattaneo and others (2024)."""

from dataclasses import dataclass, replace

import numpy as np

from .._dependence.structure import Dependence
from .._engine.cached import cached_property
from .._inference.sandwich import error_parts
from .._models.fitting.cox import CoxFit
from .._models.fitting.index_fit import IndexFit
from .._models.projections.projection import Projection
from .._types import Array, Indices
from .binning import Binning
from .held_columns import Columns

_ABSORBED = 1e-9  # a smaller share of a column's squared length is rounding
_SEPARATED = 1e-6  # a GLM's residual under this belongs to an index that has no finite estimate


class NoCurveError(ValueError):
    """The cells' means cannot be estimated."""


def _slopes(fit: IndexFit | CoxFit) -> Array:
    return np.ones(len(fit.predictor)) if fit.slopes is None else fit.slopes[:, 0]


def _index(fit: IndexFit | CoxFit) -> Array:
    return fit.predictor if fit.offset is None else fit.predictor - fit.offset


def _extended(others: Projection, columns: Array) -> tuple[Projection, Array, Array]:
    """The projection with more columns, and their combinations that are new and that are not."""
    weights = np.square(np.reshape(others.root_weights, (-1, 1)))
    lengths = np.sqrt(np.einsum("ij,ij,ik->j", columns, columns, weights))[:, None] + 1e-150
    own = others.residuals(columns)
    is_unweighted = others.basis is others.dual
    gram = own.T @ (own if is_unweighted else own * weights)
    values, vectors = np.linalg.eigh(gram / lengths / lengths.T)
    is_new = values > _ABSORBED
    rotation = vectors[:, is_new] / np.sqrt(values[is_new]) / lengths
    basis = np.hstack([others.basis, own @ rotation])
    projection = replace(others, basis=basis, dual=basis if is_unweighted else basis * weights)
    return projection.known_orthogonal(), rotation, vectors[:, ~is_new] / lengths


def _contrasts(
    cells: Binning, products: Array, weights: Array, absorbed: Array
) -> tuple[Array, Indices]:
    """Cells × columns: what each cell's index adds to the mean of its group. And those groups.

    All cells are one group, unless the model absorbs their levels.
    """
    shares = np.bincount(cells.codes, weights, cells.count) + 1e-300
    means = np.average(products, axis=0, weights=weights) if products.size else np.empty(0)
    # A product is zero where the others are at their overall means, so its mean is taken out there.
    for groups, shifts in ((np.zeros_like(cells.levels), -means), (cells.levels, 0 * means)):
        alike = (groups[:, None] == groups) * shares
        dummies = np.eye(cells.count) - alike / alike.sum(axis=1, keepdims=True)
        contrasts = np.hstack([dummies[:, 1:], np.tile(shifts, (cells.count, 1))])
        # A contrast can be estimated if it gives no weight to what the held columns absorb.
        if (np.abs(contrasts @ absorbed) <= 1e-5 * np.abs(absorbed).max(axis=0, initial=0)).all():
            return contrasts, groups
    raise NoCurveError(
        f"{cells.along.name} cannot move while the other regressors and the fixed effects are "
        "held: they determine it. Choose another variable, or drop the term that does."
    )


@dataclass(frozen=True)
class BinnedRegression:
    """Each cell's index with all else at its mean, as a linear function of the errors."""

    fit: IndexFit | CoxFit  # on the cells, or the typed fit if it is linear and needs no refit
    others: Projection  # off the held columns, at this fit
    projection: Projection  # off those, the cells and the products
    influence: Array  # rows × cells
    is_within_levels: bool  # whether the model absorbs the levels, so that each has its own means

    @classmethod
    def of(
        cls, typed_fit: IndexFit | CoxFit, columns: Columns, cells: Binning
    ) -> "BinnedRegression":
        name, held, nobs = cells.along.name, columns.held, len(cells.codes)
        if (
            not typed_fit.effects.groupings
            and not ((held == held[0]).all(axis=0) & (held[0] != 0)).any()
        ):
            held = np.column_stack([np.ones(nobs), held])
        added = np.hstack([cells.codes[:, None] == np.arange(1, cells.count), columns.products])
        fit = (
            typed_fit if typed_fit.slopes is None else typed_fit.refitted(np.hstack([held, added]))
        )
        if fit is None:
            raise NoCurveError(
                f"The model did not converge with a dummy for each bin of {name}. Use fewer bins."
            )
        weights = np.ones(nobs) if fit.weights is None else fit.weights
        if fit.family is not None:
            weights = weights * (np.abs(fit.residuals) > _SEPARATED * fit.mean.std())
        if not np.bincount(cells.codes, weights).all():
            raise NoCurveError(
                f"The outcome is the same throughout a level or a bin of {name}, so its mean has "
                "no finite estimate. Pool that level with another."
            )
        others, slopes = fit.projection_off(held), _slopes(fit)
        gradient = added if fit.slopes is None else added * fit.slopes
        projection, rotation, absorbed = _extended(others, gradient)
        contrasts, groups = _contrasts(cells, columns.products, weights, absorbed)
        influence = projection.dual[:, others.basis.shape[1] :] @ (contrasts @ rotation).T
        # The contrasts are added to the mean index, which a Cox model does not identify.
        for group in () if isinstance(fit, CoxFit) else np.unique(groups):
            averaging = weights * (groups[cells.codes] == group)
            averaging /= averaging.sum() * np.where(slopes == 0, 1, slopes)
            level = averaging - projection.transposed.residuals(averaging)
            influence += level[:, None] * (groups == group)
        return cls(fit, others, projection, influence, bool(groups.any()))

    def _indexes_from(self, working_outcome: Array) -> Array:
        fit, found = self.fit, working_outcome @ self.influence
        if isinstance(fit, CoxFit) or fit.offset is None:
            return found
        return found + np.average(fit.offset, weights=fit.weights)

    @cached_property
    def indexes(self) -> Array:
        return self._indexes_from(self.fit.working_outcome)

    def indexes_of(self, predicted: Array) -> Array:
        """What `indexes` would be, were the outcome these predictions of its mean or log hazard."""
        fit = self.fit
        if isinstance(fit, CoxFit) or fit.family is None:
            refit: IndexFit | CoxFit | None = replace(fit, predictor=predicted)
        else:
            refit = replace(fit, outcome=predicted).refitted(fit.design)
        if refit is None:
            raise NoCurveError(
                "The model's own curve did not converge on the bins. Drop any regressor that "
                "separates the outcomes, or use fewer bins."
            )
        return self._indexes_from(_index(refit) * _slopes(fit))

    def parts(self, dependence: Dependence) -> Array:
        """Each row's part in each index's error, rows × cells.

        A linear fit's own residuals are used, as its slope within a bin is no noise.
        """
        if isinstance(self.fit, CoxFit):
            return self.fit.parts_in(self.influence)
        residuals = self.projection.residuals(self.fit.residuals)
        return error_parts(self.influence, self.projection, residuals, dependence)

    def own_curve(self, typed_fit: IndexFit | CoxFit, columns: Columns) -> Array:
        """The typed index's part in the curve's own columns, at each row."""
        terms, width = np.hstack([columns.own, columns.products]), columns.own.shape[1]
        both = np.column_stack([terms / np.abs(terms).max(axis=0).clip(1e-300), _index(typed_fit)])
        left = self.others.residuals(both * _slopes(self.fit)[:, None])
        left *= np.reshape(self.others.root_weights, (-1, 1))
        return both[:, :width] @ np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=None)[0][:width]
