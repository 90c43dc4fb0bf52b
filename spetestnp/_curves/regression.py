"""The regression on a dummy for each cell and the held columns, of Cattaneo and others (2024)."""

from dataclasses import dataclass, replace

import numpy as np

from .._inference.dependence.structure import Dependence
from .._inference.sandwich import error_parts
from .._models.estimators.cox import CoxFit
from .._models.estimators.index_fit import IndexFit
from .._models.estimators.scoring import Family, family_of
from .._models.projections.projection import Projection
from .._types import Array, Indices
from .cells import Cells

_ABSORBED = 1e-9  # a smaller share of a dummy's length is rounding
_SEPARATED = 1e-6  # a GLM's residual under this belongs to an index that has no finite estimate


class NoCurveError(ValueError):
    """The cells' means cannot be estimated."""


def _contrasts(cells: Cells, shares: Array, groups: Indices) -> Array:
    """Cells × dummies: each cell's coefficient less the mean one of its group."""
    alike = (groups[:, None] == groups) * (shares + 1e-300)
    return (np.eye(cells.count) - alike / alike.sum(axis=1, keepdims=True))[:, 1:]


@dataclass(frozen=True)
class BinnedRegression:
    """Each cell's index with all else at its mean, as a linear function of the errors."""

    fit: IndexFit | CoxFit
    others: Projection  # off the held columns, at this fit
    projection: Projection  # off those and the cells
    influence: Array  # rows × cells
    is_within_levels: bool  # whether the model absorbs the levels, so that each has its own means

    @classmethod
    def of(cls, typed: IndexFit | CoxFit, held: Array, cells: Cells) -> "BinnedRegression":
        name, nobs, is_cox = cells.along.name, len(held), isinstance(typed, CoxFit)
        if not typed.effects.groupings and not (held.min(axis=0) == held.max(axis=0)).any():
            held = np.column_stack([np.ones(nobs), held])
        is_linear = typed.family is None and not is_cox
        fit = typed if is_linear else typed.refitted(np.hstack([held, cells.dummies]))
        if fit is None:
            raise NoCurveError(
                f"The model did not converge with a dummy for each bin of {name}. Use fewer bins."
            )
        others = fit.projection_off(held)
        slopes = np.ones(nobs) if fit.slopes is None else fit.slopes[:, 0]
        precisions = np.broadcast_to(np.square(others.root_weights), nobs)
        own = others.residuals(cells.dummies if is_linear else cells.dummies * slopes[:, None])
        dual = own if fit.precisions is None else own * precisions[:, None]
        lengths = np.sqrt(np.bincount(cells.codes, slopes**2 * precisions))[1:] + 1e-300
        values, vectors = np.linalg.eigh(own.T @ dual / np.outer(lengths, lengths))
        absorbed = vectors[:, values <= _ABSORBED] / lengths[:, None]
        rotation = (vectors / np.sqrt(values.clip(_ABSORBED)))[:, values > _ABSORBED]
        rotation /= lengths[:, None]
        basis = own @ rotation
        dual = basis if fit.precisions is None else dual @ rotation
        whole = np.hstack([others.basis, basis])
        duals = whole if fit.precisions is None else np.hstack([others.dual, dual])
        projection = replace(others, basis=whole, dual=duals)
        vars(projection)["is_orthogonal"] = True

        weights = np.ones(nobs) if fit.weights is None else fit.weights
        if fit.family is not None:
            weights = weights * np.where(np.abs(fit.residuals) > _SEPARATED * fit.mean.std(), 1, 0)
        shares: Array = np.bincount(cells.codes, weights, cells.count).astype(float)
        for groups in (0 * cells.levels, cells.levels):
            contrasts = _contrasts(cells, shares, groups)
            if (np.abs(contrasts @ absorbed) <= 1e-5 * np.abs(absorbed).max(axis=0)).all():
                break
        else:
            raise NoCurveError(
                f"{name} cannot move while the other regressors and the fixed effects are held: "
                "they determine it. Choose another variable, or drop the term that does."
            )
        if not shares.all():
            raise NoCurveError(
                f"The outcome is the same throughout a level or a bin of {name}, so its mean has "
                "no finite estimate. Pool that level with another."
            )
        influence = dual @ (contrasts @ rotation).T
        # The contrasts are added to the mean index, which a Cox model does not identify.
        for group in () if is_cox else np.unique(groups):
            averaging = weights * (groups[cells.codes] == group)
            averaging /= averaging.sum() * np.where(slopes == 0, 1, slopes)
            level = averaging - projection.transposed.residuals(averaging)
            influence += level[:, None] * (groups == group)
        return cls(fit, others, projection, influence, bool(groups.any()))

    def _indexes(self, fit: IndexFit | CoxFit) -> Array:
        found = fit.working_outcome @ self.influence
        if isinstance(self.fit, CoxFit) or fit.offset is None:
            return found
        return found + np.average(fit.offset, weights=fit.weights)

    @property
    def indexes(self) -> Array:
        return self._indexes(self.fit)

    def indexes_of(self, predicted: Array) -> Array:
        """What `indexes` would be, were the outcome these predictions of its mean."""
        fit = self.fit
        if isinstance(fit, CoxFit):  # at its baseline hazard, it is a Poisson model of the events
            logs, poisson = np.log(fit.mean.clip(1e-12)), Family.of(family_of("Poisson", "Log"))
            offset = logs - fit.predictor + (0 if fit.offset is None else fit.offset)
            fit = IndexFit(
                poisson, fit.design, (), predicted, logs, fit.weights, offset, fit.effects
            )
        if fit.family is None:
            return self._indexes(replace(fit, outcome=predicted))
        refit = replace(fit, outcome=predicted).refitted(fit.design)
        if refit is None:
            raise NoCurveError("The model's own curve could not be computed. Use fewer bins.")
        # At this fit's slopes, the influence reads the cells off any index of the same columns.
        index = refit.predictor - (0 if refit.offset is None else refit.offset)
        moved = index * self._slopes - self.fit.working_outcome
        return self.indexes + moved @ self.influence

    @property
    def _slopes(self) -> Array:
        return np.ones(1) if self.fit.slopes is None else self.fit.slopes[:, 0]

    def parts(self, dependence: Dependence) -> Array:
        """Each row's part in each index's error, rows × cells."""
        if isinstance(self.fit, CoxFit):
            return self.fit.parts_in(self.influence)
        residuals = self.projection.residuals(self.fit.residuals)
        return error_parts(self.influence, self.projection, residuals, dependence)

    def own_curve(self, typed: IndexFit | CoxFit, own: Array) -> Array:
        """The typed index's part in the `own` columns, at each row."""
        root = np.reshape(self.others.root_weights, (-1, 1))
        index = typed.predictor - (0 if typed.offset is None else typed.offset)
        both = np.column_stack([own / np.abs(own).max(axis=0).clip(1e-300), index])
        left = self.others.residuals(both * self._slopes[:, None]) * root
        return both[:, :-1] @ np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=None)[0]
