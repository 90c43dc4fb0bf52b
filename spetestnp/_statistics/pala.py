"""Lavergne and Patilea (2008): W_ij = K_h(β̂′(z_i − z_j)) along the most damning direction."""

import math

import numpy as np

from .._engine.workers import Workers
from .._inference.problem import Problem
from .._inference.statistic import KERNEL_OPTIONS, Definition
from .._models import NullModel
from .._types import Array, Indices
from .directions import form_along, per_variable, random_directions, unit_length
from .quadratic import Quadratic, bandwidth_of, kernel_height, ratio


def _favoured(problem: Problem) -> tuple[Array, Array]:
    """β* as coefficients on x, and as a direction in z."""
    regressors, model = problem.regressors, problem.model
    if problem.settings.favoured is not None:
        on_x = per_variable("direct", problem.settings.favoured, regressors.names, fill=0)
        in_z = regressors.direction_in_z(on_x)
        if not in_z.any():
            raise ValueError("direct is all zeros, which is no direction. Give some coefficient.")
        return on_x, in_z
    in_z = np.linalg.lstsq(regressors.z, model.fitted - model.fitted.mean(), rcond=1e-12)[0]
    if np.linalg.norm(regressors.z @ in_z) < 1e-12 * np.linalg.norm(model.outcome):
        in_z = np.ones(regressors.dimension)  # a flat fit favours no variable over another
    return regressors.direction_on_x(in_z), in_z


class BestDirection(Quadratic):
    def __init__(self, problem: Problem) -> None:
        settings, nobs = problem.settings, problem.model.nobs
        self._bandwidth = bandwidth_of(problem, 1)
        self._candidates = others = random_directions(problem)
        self._has_favourite = settings.conventions.uses_direct
        direct, default_penalty = None, math.log(nobs) * nobs**-1.5
        if self._has_favourite:
            on_x, in_z = _favoured(problem)
            direct, default_penalty = tuple(on_x.tolist()), 0.4 * math.log(nobs)
            self._candidates = np.vstack([unit_length(in_z), others])
        self._penalty = default_penalty if settings.penalty is None else settings.penalty
        if problem.regressors.dimension == 1:  # every direction gives the same weights
            self._candidates = self._candidates[:1]
        total = len(self._candidates)
        super().__init__(
            problem,
            [form_along(problem, beta[None], self._bandwidth, total) for beta in self._candidates],
            kernel_height(problem, self._bandwidth, 1),
            keeps_own=False,
            cch=self._bandwidth,
            nbeta=len(others),
            direct=direct,
            alphan=self._penalty,
            **settings.kernel_fields,
        )

    def _choose(self, products: Array, residuals: Array) -> Indices:
        nobs, root = len(residuals), math.sqrt(self._bandwidth)
        criterion = self.scale * products / (nobs - 1)
        if not self._has_favourite:
            return np.argmax(np.abs(criterion / root - self._penalty), axis=0)
        mean_squares = np.einsum("ij,ij->j", residuals, residuals) / nobs
        criterion *= root / np.maximum(mean_squares, np.finfo(float).tiny)
        criterion[1:] -= self._penalty
        return np.argmax(criterion, axis=0)

    def _evaluate(self, residuals: Array, workers: Workers) -> tuple[Array, Indices]:
        marks = self.residual_marks(residuals)
        products = self.products(marks, workers)
        chosen = self._choose(products, residuals)
        best = products[chosen, np.arange(len(chosen))]
        if self.normalization == "no":
            return best * (self.scale / len(residuals)), chosen
        marks, squares = self.variance_marks(residuals, workers), np.empty(len(best))
        for candidate in np.unique(chosen):
            draws = np.flatnonzero(chosen == candidate)
            squares[draws] = self.squares(self.forms[candidate], marks.columns(draws), workers)
        return ratio(best, squares), chosen

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        return self._evaluate(residuals, workers)[0]

    def observe(self, model: NullModel, workers: Workers) -> float:
        values, chosen = self._evaluate(model.residuals[:, None], workers)
        direction = self._candidates[chosen[0]].tolist()
        self._fields["beta_hat"] = dict(zip(self.regressors.names, direction, strict=True))
        return float(values[0])


TEST = Definition(
    "pala",
    "Lavergne and Patilea (2008) test",
    BestDirection,
    KERNEL_OPTIONS | {"cch", "nbeta", "betas", "direct", "alphan"},
    is_asymptotically_normal=True,
)
