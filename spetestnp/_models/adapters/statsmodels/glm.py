"""The adapter for GLM, Logit, Probit and Poisson, with residuals on the scale of the response."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array, warn
from ...._inputs.weights import are_sampling_weights
from ...._types import Array
from ...covariance import Covariance
from ...fitting.fisher_scoring import Family
from ...fitting.index_fit import IndexFit
from ...fitting.likelihood import (
    family_named,
    index_model,
    require_in_range,
    require_overlap,
    require_small_step,
)
from ...noise import grouped_binomial
from ...null_model import NullModel, Observed
from ..registry import adapts
from .results import observed_in, parameters_of, require_unpenalised


def _weights_and_counts(model: Any, family: str, mean: Array) -> tuple[Array, Array | None]:
    """A GLM's weights, and its frequencies if they count independent rows.

    docs/data.md, "Weights", has the rules.
    """
    outcome = np.asarray(model.endog)
    # A two-column binomial outcome is a proportion, weighted by its number of trials.
    weights = finite_array("The var_weights of the model", model.var_weights) * model.n_trials
    counts = finite_array("The freq_weights of the model", model.freq_weights)
    if (counts == 1).all():
        return weights, None
    is_fractional = (outcome != np.rint(outcome)).any() and (weights == 1).all()
    # No single trial gives a proportion, and no single count a fraction: these are averages.
    if is_fractional and family in ("Binomial", "Poisson", "NegativeBinomial"):
        return counts, None
    if are_sampling_weights(counts, outcome, model.exog, outcome - mean):
        return weights * counts, None
    if (counts != np.rint(counts)).any() or (counts < 0).any():
        raise ValueError(
            "The model has freq_weights that are not whole numbers, so they do not count identical "
            "observations. Refit with them as var_weights, which gives the same estimates."
        )
    if is_fractional and counts.max() > 1 and len(np.unique(model.exog, axis=0)) == len(counts):
        warn(
            "Each row of the model is tested as freq_weights independent observations that all had "
            "the same outcome. If a row is an average or a sampled unit, that rejects true models: "
            "refit with var_weights."
        )
    return weights, counts


def linear_predictor(model: Any, design: Array, params: Array) -> Array:
    predictor = design @ params
    for shift in (getattr(model, "offset", None), getattr(model, "exposure", None)):
        if shift is not None:  # statsmodels has already taken the log of the exposure
            predictor = predictor + np.asarray(shift, dtype=float)
    return predictor


def index_fit_of(
    observed: Observed, family: Family, predictor: Array, params: Array, weights: Array | None
) -> IndexFit:
    """The fit as a linear predictor with a family and a link.

    `predictor` and `weights` are on the fit's rows.
    """
    predictor, design = observed.rows.take(predictor), observed.regressors
    offset = predictor - design @ params
    return IndexFit(
        family,
        design,
        observed.regressor_names,
        observed.outcome,
        predictor,
        None if weights is None or (weights == 1).all() else observed.rows.take(weights),
        offset if np.abs(offset).max() > 1e-9 * np.abs(predictor).max() else None,
    )


@adapts("statsmodels", "GLM", "Logit", "Probit", "Poisson")
def from_likelihood(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model = fit.model
    its_family = model.family if kind == "GLM" else family_named(kind)
    name, family = type(its_family).__name__, Family.of(its_family)
    weights, counts = np.ones(len(model.endog)), None
    design = np.ones((len(weights), 1)) if model.exog is None else model.exog
    params = parameters_of(fit)
    on_all_rows = linear_predictor(model, design, params)
    if kind == "GLM":
        weights, counts = _weights_and_counts(model, name, family.mean(on_all_rows))
        kind = f"GLM ({name}, {type(family.link).__name__} link)"
    observed = observed_in(fit, weights, counts)
    is_scaled = (
        name in ("Poisson", "Binomial", "NegativeBinomial") and getattr(fit, "scale", 1) != 1
    )
    if is_scaled and observed.covariance.kind == "classical":
        observed = replace(observed, covariance=Covariance("scaled"))
    require_in_range(observed.outcome, name, getattr(its_family, "var_power", 0))
    index_fit = index_fit_of(observed, family, on_all_rows, params, weights)
    if name == "Binomial" and np.isin(observed.outcome, (0, 1)).all():
        require_overlap(index_fit.residuals)
    null_model = index_model(kind, observed, index_fit)
    require_small_step(null_model.tangent, null_model.residuals)
    noise = null_model.noise
    if np.any(getattr(model, "n_trials", 1) != 1):  # even if each group is all or nothing
        noise = grouped_binomial(observed.outcome, observed.rows.take(weights))
    if is_scaled and not noise.is_binary:
        noise = replace(noise, has_known_variance=False)
    return replace(null_model, noise=noise, takes_other_scales=True)
