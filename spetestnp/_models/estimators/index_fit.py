"""A mean that is a function of one index, fitted by quasi-likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.cached import cached_property
from ..._types import Array, Indices
from ..projections.projection import Projection
from .scoring import Family, maximise


@dataclass(frozen=True)
class IndexFit:
    family: Family
    design: Array
    outcome: Array
    predictor: Array
    weights: Array

    @cached_property
    def mean(self) -> Array:
        return self.family.mean(self.predictor)

    @cached_property
    def slopes(self) -> Array:
        return self.family.slope(self.predictor)[:, None]

    @cached_property
    def variance(self) -> Array:
        with np.errstate(all="ignore"):
            return self.family.variance(self.mean)

    @property
    def has_diverged(self) -> bool:
        """A mean at the edge of its range is sound only where the outcome is there too."""
        if not (np.isfinite(self.mean).all() and np.isfinite(self.variance).all()):
            return True
        gaps = np.abs(self.outcome - self.mean)
        with np.errstate(all="ignore"):
            usual = self.family.variance(self.outcome.mean(keepdims=True))
        stuck = (self.variance < 1e-12 * usual) & (gaps > 0.1 * self.outcome.std())
        return bool(stuck.mean() > 0.01 or np.median(gaps) > 1e3 * np.abs(self.outcome).max())

    @cached_property
    def tangent(self) -> Projection:
        variance = np.maximum(self.variance, np.finfo(float).tiny ** 0.25)
        return Projection.absorbing(self.design * self.slopes, self.weights / variance)

    def at(self, rows: Indices) -> "IndexFit":
        return IndexFit(
            self.family,
            *(one[rows] for one in (self.design, self.outcome, self.predictor, self.weights)),
        )

    def extended(self, columns: Array) -> "IndexFit | None":
        """Fitted again with further regressors, or None if that fails."""
        design = np.hstack([self.design, columns])
        basis = Projection.least_squares(design).basis
        predictors, converged = maximise(
            self.family, basis, self.predictor, self.outcome[None], self.weights
        )
        fit = replace(self, design=design, predictor=predictors[0])
        return fit if converged[0] and not fit.has_diverged else None
