"""What is scanned: a model's residuals and linearisation, beside its raw variables."""

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.cached import cached_property
from ..._inference.problem import Problem
from ..._models.estimators.index_fit import IndexFit
from ..._models.projections.projection import Projection
from ..._types import Array, Indices
from ..fitted_index import fitted_index, with_ties
from .variables import Variable, variables_of


@dataclass(frozen=True)
class Subject:
    variables: list[Variable]
    index: Variable | None
    residuals: Array
    projection: Projection
    slopes: Array  # the mean's derivative in each of its indexes, to which terms are added
    units: Indices | None  # rows whose errors may be dependent share one
    index_fit: IndexFit | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Subject":
        model, variables = problem.model, variables_of(problem.raw_variables.kept)
        # With one variable in the model, its index is that variable again.
        has_link = len(variables) > 1 or problem.x is not None
        index = Variable("Fitted index", fitted_index(model)) if has_link else None
        slopes = np.ones((1, 1)) if model.slopes is None else model.slopes
        return cls(
            variables,
            index,
            model.residuals,
            model.linearised,
            slopes,
            problem.dependent_units,
            model.index_fit,
        )

    @property
    def nobs(self) -> int:
        return len(self.residuals)

    @cached_property
    def root_weights(self) -> Array:
        return np.reshape(self.projection.root_weights, (-1, 1))

    def as_regressors(self, columns: Array) -> Array:
        """What terms add to the gradient of the mean."""
        return (columns[:, :, None] * self.slopes[:, None]).reshape(len(columns), -1)

    def extended(self, columns: Array) -> "Subject":
        """With more terms: a GLM is fitted again, and any other model takes one Newton step."""
        fit = None if self.index_fit is None else self.index_fit.extended(columns)
        if fit is not None and self.index_fit is not None:
            index = self._moved_index(fit.predictor - self.index_fit.predictor)
            return Subject(
                self.variables,
                index,
                fit.outcome - fit.mean,
                fit.tangent,
                fit.slopes,
                self.units,
                fit,
            )
        projection = self.projection.extended(self.as_regressors(columns))
        residuals = projection.residuals(self.residuals)
        # Only in a linear model is the change in the mean that of the index.
        is_linear = self.slopes.size == 1 and self.projection.is_orthogonal
        index = self._moved_index(self.residuals - residuals) if is_linear else self.index
        return Subject(self.variables, index, residuals, projection, self.slopes, self.units)

    def _moved_index(self, change: Array) -> Variable | None:
        return self.index and replace(self.index, values=with_ties(self.index.values + change))

    @property
    def can_be_sampled(self) -> bool:
        return self.projection.groups is None and self.projection.is_orthogonal

    def at(self, rows: Indices) -> "Subject":
        weights = None if self.root_weights.size == 1 else self.root_weights[rows, 0] ** 2
        projection = Projection.least_squares(self.projection.basis[rows], weights)
        return Subject(
            [one.at(rows) for one in self.variables],
            None if self.index is None else self.index.at(rows),
            projection.residuals(self.residuals[rows]),
            projection,
            self.slopes if len(self.slopes) == 1 else self.slopes[rows],
            None if self.units is None else np.unique(self.units[rows], return_inverse=True)[1],
            None if self.index_fit is None else self.index_fit.at(rows),
        )
