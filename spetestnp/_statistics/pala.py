"""Lavergne and Patilea (2008): W_ij = K_h(β̂′(z_i − z_j)), along the direction of worst fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import positive
from .._inference.details import Details, shown_as
from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .._types import Array, Default, Indices
from .directions import (
    DirectionDetails,
    DirectionOptions,
    form_along,
    random_directions,
    unit_length,
)
from .quadratic import Denominators, Quadratic, bandwidth_of, kernel_details, kernel_height, ratio


@dataclass(frozen=True, kw_only=True, eq=False)
class PalaOptions(DirectionOptions):
    alphan: float | Default = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PalaDetails(DirectionDetails):
    alphan: float | None = shown_as("Penalty")
    beta_hat: Mapping[str, float] | None = shown_as("Chosen direction")


def _favoured(problem: Problem, on_x: Array | None) -> tuple[Array, Array]:
    """β* as coefficients on x, and as a direction in z."""
    regressors, model = problem.regressors, problem.model
    if on_x is not None:
        in_z = regressors.direction_in_z(on_x)
        if not in_z.any():
            raise ValueError("direct is all zeros, which is no direction. Give some coefficient.")
        return on_x, in_z
    in_z = np.linalg.lstsq(regressors.z, model.fitted - model.fitted.mean(), rcond=1e-12)[0]
    if np.linalg.norm(regressors.z @ in_z) < 1e-12 * np.linalg.norm(model.outcome):
        in_z = np.ones(regressors.dimension)  # a flat fit favours no variable over another
    return regressors.direction_on_x(in_z), in_z


class BestDirection(Quadratic):
    """pala's statistic: u′Wu along the best of several directions, each with its own W."""

    def __init__(self, problem: Problem, options: PalaOptions) -> None:
        nobs, given = problem.model.nobs, options.favoured(problem)
        self._bandwidth = bandwidth_of(problem, options, 1)
        self._candidates = random_directions(problem, options)
        self._random_count, self._direct = len(self._candidates), None
        self._penalty = math.log(nobs) * nobs**-1.5
        if problem.settings.conventions.uses_direct:
            on_x, in_z = _favoured(problem, given)
            self._direct = tuple(on_x.tolist())
            self._penalty = 0.4 * math.log(nobs)
            self._candidates = np.vstack([unit_length(in_z), self._candidates])
        if options.alphan is not None:
            self._penalty = positive("alphan", options.alphan, or_zero=True)
        if problem.regressors.dimension == 1:  # every direction gives the same weights
            self._candidates = self._candidates[:1]
        total = len(self._candidates)
        super().__init__(
            problem,
            [form_along(problem, beta[None], self._bandwidth, total) for beta in self._candidates],
            kernel_height(problem, self._bandwidth, 1),
            kernel_details(problem, self._bandwidth),
            keeps_own=False,
        )

    def _choose(self, products: Array, denominators: Denominators) -> Indices:
        """The direction that each column of residuals picks. See docs/methods.md, "Statistics"."""
        root = math.sqrt(self._bandwidth)
        criterion = self.scale * products / (self.cells.nobs - 1)
        if self._direct is None:
            return np.argmax(np.abs(criterion / root - self._penalty), axis=0)
        criterion *= root / np.maximum(denominators.mean_squares, np.finfo(float).tiny)
        criterion[1:] -= self._penalty
        return np.argmax(criterion, axis=0)

    def reduce(self, products: Array, denominators: Denominators) -> tuple[Array, Indices]:
        chosen = self._choose(products, denominators)
        best = products[chosen, np.arange(len(chosen))]
        if self.normalization == "no":
            return best * (self.scale / self.cells.nobs), chosen
        squares = np.empty(len(best))
        for candidate in np.unique(chosen):
            draws = np.flatnonzero(chosen == candidate)
            squares[draws] = denominators.squares(candidate, draws)
        return ratio(best, squares), chosen

    def details(self) -> list[Details]:
        direction = self._candidates[self.chosen].tolist()
        own = PalaDetails(
            nbeta=self._random_count,
            direct=self._direct,
            alphan=self._penalty,
            beta_hat=dict(zip(self.regressors.names, direction, strict=True)),
        )
        return [*super().details(), own]


TEST = StatisticDefinition(
    "pala",
    "Lavergne and Patilea (2008) test",
    PalaOptions,
    BestDirection,
    has_limit=True,
)
