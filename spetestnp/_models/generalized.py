"""GLM, Logit, Probit and Poisson, on the scale of the response."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import finite_array
from .._types import Array
from .fits import arrays_of, shared_fields
from .null_model import NullModel, standard_errors_from_optimum
from .projection import Projection

_SEPARATED = 1e-5  # no residual is larger when the classes are perfectly separated


@dataclass(frozen=True)
class BinaryRefit:
    """A real maximum-likelihood fit to each drawn 0/1 outcome."""

    family: Any
    design: Array
    linear_predictor: Array
    weights: Array
    refits = True

    @property
    def seconds_per_draw(self) -> float:
        return 2e-3 + self.design.size * 2e-7

    def _refit(self, outcome: Array) -> Array | float:
        from statsmodels.genmod.generalized_linear_model import GLM

        # With the original fit as the offset, zero is a warm start.
        model = GLM(
            outcome, self.design, self.family, self.linear_predictor, var_weights=self.weights
        )
        try:
            fit = model.fit(start_params=np.zeros(self.design.shape[1]), tol=1e-10)
        except (ValueError, np.linalg.LinAlgError):
            return np.nan
        residuals = outcome - fit.mu
        return residuals if fit.converged and _SEPARATED < np.abs(residuals).max() <= 1 else np.nan

    def residuals(self, errors: Array) -> Array:
        outcomes = np.rint(self.family.fitted(self.linear_predictor)[:, None] + errors)
        residuals = np.empty(errors.shape)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # failures are counted and reported once
            for draw, outcome in enumerate(outcomes.T):
                residuals[:, draw] = self._refit(outcome)
        return residuals


def _family(model: Any, kind: str) -> Any:
    from statsmodels.genmod import families

    if kind == "GLM":
        return model.family
    if kind == "Poisson":
        return families.Poisson()
    return families.Binomial(getattr(families.links, kind)())


def _prior_weights(model: Any, kind: str) -> Array:
    if kind != "GLM":
        return np.ones(len(model.endog))
    if np.any(np.asarray(model.freq_weights) != 1):
        raise ValueError(
            "model has freq_weights, which are not supported: each row must be one independent "
            "observation. Repeat the rows, with data.loc[data.index.repeat(counts)], and refit."
        )
    # A two-column binomial outcome is a proportion, weighted by its number of trials.
    return finite_array("The var_weights of model", model.var_weights) * model.n_trials


def from_likelihood(fit: Any, kind: str) -> NullModel:
    model = fit.model
    outcome, design = arrays_of(model)
    family, weights = _family(model, kind), _prior_weights(model, kind)
    predictor = design @ finite_array("The parameters of model", fit.params)
    for shift in (getattr(model, "offset", None), getattr(model, "exposure", None)):
        if shift is not None:  # statsmodels has already taken the log of the exposure
            predictor = predictor + np.asarray(shift, dtype=float)
    with np.errstate(all="ignore"):  # far in a link's tail, a slope of zero comes out as inf/inf
        mean = finite_array("The fitted mean of model", family.fitted(predictor))
        slopes = np.nan_to_num(family.link.inverse_deriv(predictor))
    variance = np.maximum(family.variance(mean), np.finfo(float).tiny ** 0.5)
    tangent = Projection.least_squares(design * slopes[:, None], weights / variance)

    binary_estimator = None
    if type(family).__name__ == "Binomial" and np.isin(outcome, (0, 1)).all():
        if np.abs(outcome - mean).max() < _SEPARATED:
            raise ValueError(
                "model is a perfect fit: its regressors separate the two outcomes, so there is "
                "nothing to test. Drop the regressors that do so."
            )
        if np.all(getattr(model, "n_trials", 1) == 1):
            basis = Projection.least_squares(design).basis
            binary_estimator = BinaryRefit(family, basis, predictor, weights)
    null_model = NullModel(
        kind=f"GLM ({type(family).__name__}, {type(family.link).__name__} link)"
        if kind == "GLM"
        else kind,
        residuals=outcome - mean,
        tangent=tangent,
        estimator=tangent,
        binary_estimator=binary_estimator,
        **shared_fields(fit, outcome, design),
    )
    # An optimiser's own flag is no guide: an empty category stops it short with a sound mean.
    if standard_errors_from_optimum(tangent, null_model.residuals) > 0.05:
        raise ValueError(
            "model is not at its maximum likelihood: the fit did not converge, or is regularised "
            "or constrained. Refit with a larger maxiter or better start_params, and no penalty."
        )
    return null_model


def quasi_likelihood_mean(outcome: Array, design: Array, link: str) -> tuple[Array, float]:
    """The fitted mean and the deviance under a log, logit or probit link."""
    from statsmodels.genmod.generalized_linear_model import GLM

    family = _family(None, "Poisson" if link == "log" else link.capitalize())
    size = outcome.mean() if link == "log" else 1.0  # the optimiser's tolerance is absolute
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # under separation the mean is still sound
        fit = GLM(outcome / size, design, family).fit()
        return fit.mu * size, float(fit.deviance)
