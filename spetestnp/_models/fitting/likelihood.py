"""The null model of a quasi-likelihood fit, and the checks that it converged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.running.budget import FLOP_SECONDS, PASS_SECONDS
from ..._engine.running.workers import ReportsSize
from ..._types import Array
from ..noise import noise_of
from ..null_model import (
    NullModel,
    Observed,
    model_of_index_fit,
    standard_errors_from_optimum,
)
from ..projections.projection import Projection
from .fisher_scoring import Family, maximise
from .index_fit import IndexFit

SEPARATED = 1e-5  # no residual is larger when the classes are perfectly separated

_REFIT = "Refit with a larger maxiter or better start_params, and no penalty."

_NOT_AT_THE_OPTIMUM = (
    "The model is not at its maximum likelihood: the fit did not converge, is regularised or "
    f"constrained, or its data changed. {_REFIT} Rescale very large or small regressors, and drop "
    "collinear ones."
)


@dataclass(frozen=True)
class LikelihoodRefit(ReportsSize):
    """A real maximum-likelihood fit to each drawn outcome."""

    fit: IndexFit
    needs_overlap: bool  # whether a draw that is fitted perfectly is left out, as such data are

    refits = True

    @property
    def seconds_per_draw(self) -> float:
        rows, columns = self.fit.design.shape
        return 6 * rows * (10 * PASS_SECONDS + 2 * columns**2 * FLOP_SECONDS)

    def residuals(self, errors: Array) -> Array:
        fit, family = self.fit, self.fit.family
        assert family is not None
        outcomes = np.add(fit.mean, errors.T, order="C")
        basis = Projection.least_squares(fit.design).basis
        weights = np.ones(len(basis)) if fit.weights is None else fit.weights
        predictors, is_sound = maximise(family, basis, fit.predictor, outcomes, weights)
        residuals = outcomes - family.mean(predictors)
        if self.needs_overlap:
            largest = np.abs(residuals).max(axis=1)
            is_sound &= (largest > SEPARATED) & (largest <= 1)
        residuals[~is_sound] = np.nan
        return np.ascontiguousarray(residuals.T)


def family_named(name: str) -> Any:
    from statsmodels.genmod import families

    if name == "Poisson":
        return families.Poisson()
    return families.Binomial(getattr(families.links, name)())


def require_in_range(outcome: Array, family: str, power: float = 0.0) -> None:
    """Refuses an outcome that its family cannot have.

    `power` is that of a Tweedie family.
    """
    positive = family in ("Gamma", "InverseGaussian") or power >= 2
    if family == "Binomial" and (outcome.min() < 0 or outcome.max() > 1):
        wanted = "from 0 to 1. For counts of successes, give successes and failures as two columns"
    elif positive and outcome.min() <= 0:
        wanted = "above 0. The Poisson family allows zeros, and the Gaussian any value"
    elif (family in ("Poisson", "NegativeBinomial") or power >= 1) and outcome.min() < 0:
        wanted = "0 or more. The Gaussian family allows any value"
    else:
        return
    raise ValueError(
        f"The outcome of the model is outside the range of its family: it must be {wanted}."
    )


def require_possible_means(fit: IndexFit) -> None:
    if fit.has_diverged:
        raise ValueError(
            f"The model diverged: its fitted means are impossible for its outcomes. {_REFIT}"
        )


def index_model(kind: str, observed: Observed, fit: IndexFit) -> NullModel:
    """The null model of a generalised linear fit. Refuses one that diverged."""
    assert fit.family is not None
    require_possible_means(fit)
    return model_of_index_fit(
        kind,
        observed,
        fit,
        weights=fit.weights,
        noise=noise_of(fit.family.name, fit.outcome, fit.weights),
    )


def require_small_step(tangent: Projection, residuals: Array) -> None:
    """Refuses a fit that one more scoring step would move by a twentieth of a standard error."""
    # An optimiser's own flag is no guide: an empty category stops it short with a sound mean.
    if standard_errors_from_optimum(tangent, residuals) > 0.05:
        raise ValueError(_NOT_AT_THE_OPTIMUM)


def require_small_score(scores: Array) -> None:
    """Refuses an estimate far from its optimum. Near is enough, as it is projected out.

    `scores` has a row for each observation. Their sum is measured in standard errors.
    """
    finite = np.isfinite(scores).all()
    if not finite or np.linalg.norm(Projection.least_squares(scores).basis.sum(axis=0)) > 1:
        raise ValueError(_NOT_AT_THE_OPTIMUM)


def require_overlap(residuals: Array) -> None:
    """Refuses a fit whose regressors separate the outcome's classes perfectly."""
    if np.abs(residuals).max() < SEPARATED:
        raise ValueError(
            "The model is a perfect fit: its regressors separate the outcomes, so there is "
            "nothing to test. Drop the regressors that do so."
        )


def quasi_likelihood_mean(outcome: Array, basis: Array, link: str) -> tuple[Array, float]:
    """The fitted mean and the deviance under a log, logit or probit link."""
    given = family_named("Poisson" if link == "log" else link.capitalize())
    family = Family.of(given)
    size = outcome.mean() if link == "log" else 1.0
    scaled, ones = outcome / size, np.ones(len(outcome))
    start = basis @ (basis.T @ given.link(given.starting_mu(scaled)))
    mean = family.mean(maximise(family, basis, start, scaled[None], ones)[0][0])
    return mean * size, float(given.deviance(scaled, mean))
