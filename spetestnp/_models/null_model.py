"""What a test needs to know about a fit, whatever made it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._inputs.rows import Rows
from .._types import Array
from .projection import Projection


class Estimator(Protocol):
    """Estimates the model again, on the fitted values plus new errors."""

    @property
    def refits(self) -> bool:
        """Whether each draw runs an optimiser in Python."""

    @property
    def seconds_per_draw(self) -> float: ...

    def residuals(self, errors: Array) -> Array:
        """A column of residuals for each column of errors, all NaN where a refit failed."""


@dataclass(frozen=True)
class NullModel:
    kind: str
    outcome_name: str
    outcome: Array
    residuals: Array
    tangent: Projection  # the model, linearised at the estimate
    estimator: Estimator
    regressors: Array  # the default conditioning variables, constants included
    regressor_names: tuple[str, ...]
    rows: Rows
    parameter_names: tuple[str, ...] = ()  # of a nonlinear model
    factors: tuple[str, ...] | None = None  # the expressions in the formula, if there is one
    groups: Any = None  # the clusters of the fit's covariance
    binary_estimator: Estimator | None = None

    def __post_init__(self) -> None:
        require_more_rows(self.nobs, self.tangent.rank)
        require_usable_units(self.outcome)
        # An optimiser leaves more behind than a factorisation does.
        precision = 1e-11 if self.kind in ("OLS", "WLS") else 1e-7
        size = self.residuals @ self.residuals
        centred = self.outcome - self.outcome.sum() / self.nobs
        if size <= max(precision**2 * (centred @ centred), 1e-28 * (self.outcome @ self.outcome)):
            raise ValueError(
                "model is a perfect fit: its residuals are rounding error, so there is nothing "
                "to test. Check that the outcome varies and is not among the regressors."
            )

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def fitted(self) -> Array:
        return self.outcome - self.residuals


def require_usable_units(outcome: Array) -> None:
    size = np.abs(outcome).max()
    if size and not 1e-50 < size < 1e50:  # normalising takes fourth powers
        raise ValueError(
            f"The outcome is of order {size:.0e}, too extreme to compute with. Rescale it."
        )


def require_more_rows(nobs: int, parameters: int) -> None:
    # With one degree of freedom left, every draw is a multiple of the observed residuals.
    needed = max(parameters + 2, 3)
    if nobs < needed:
        raise ValueError(
            f"model has too few rows: {nobs} observations for {parameters} parameters. "
            f"Use at least {needed} rows, or a smaller model."
        )


def standard_errors_from_optimum(tangent: Projection, residuals: Array) -> float:
    """How far one more step would move the estimate, in standard errors."""
    weighted = residuals * tangent.root_weights
    size = np.linalg.norm(weighted)
    step = np.linalg.norm(tangent.coordinates(residuals))
    return float(step / size * np.sqrt(len(residuals))) if size else 0.0
