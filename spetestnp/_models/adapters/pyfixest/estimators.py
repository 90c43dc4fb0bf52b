"""The adapters for pyfixest's feols, with or without instruments, fepois and feglm."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...fitting.fisher_scoring import Family
from ...fitting.index_fit import IndexFit
from ...fitting.least_squares import linear_model, require_same_residuals
from ...fitting.likelihood import (
    family_named,
    require_in_range,
    require_overlap,
    require_possible_means,
    require_small_step,
)
from ...fitting.two_stage import instrumented_model
from ...noise import noise_of
from ...null_model import NullModel, projected_model
from ..registry import adapts, refuses
from .results import design_of, observed_in

refuses(
    "pyfixest",
    "FixestMulti",
    because="it holds several fits. Pick one, as in fit.fetch_model(0), or loop over fit.to_list()",
)
refuses(
    "pyfixest",
    because="of pyfixest's fits, only feols, fepois and feglm can be tested. Fit it in "
    "statsmodels, with C() for the effects",
)
_FAMILIES = {"Fepois": "Poisson", "Felogit": "Logit", "Feprobit": "Probit"}


@adapts("pyfixest", "Feols", "Fegaussian")
def from_feols(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "second_stage", fit._coefnames)
    tested = linear_model("feols", observed, weights, effects)
    require_same_residuals(tested, observed.rows.take(fit.resid()), fit._collin_vars or ())
    return tested


@adapts("pyfixest", *_FAMILIES)
def from_likelihood(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "second_stage", fit._coefnames)
    outcome, take = observed.outcome, observed.rows.take
    family, kind = Family.of(family_named(_FAMILIES[kind])), fit._method.replace("-", ", ")
    require_in_range(outcome, family.name)
    index = take(finite_array("The fitted mean of the model", fit._Y_hat_link))
    offset = getattr(fit, "_offset_name", None)
    index_fit = IndexFit(
        family,
        observed.regressors,
        observed.regressor_names,
        outcome,
        index,
        weights,
        None if offset is None else take(fit._data[offset].to_numpy(float)),
        effects,
    )
    mean, slopes, variance = index_fit.mean, family.slope(index), index_fit.variance
    require_possible_means(index_fit)
    if family.name == "Binomial":
        require_overlap(outcome - mean)
    precision = (1 if weights is None else weights) / np.maximum(variance, 1e-12 * variance.mean())
    tangent = effects.projection(observed.regressors, precision, slopes)
    require_small_step(tangent, outcome - mean)
    return projected_model(
        kind,
        replace(observed, offset=index_fit.offset).with_absorbed(effects),
        outcome - mean,
        tangent,
        mean,
        slopes=slopes[:, None],
        index=index,
        index_fit=index_fit,
        weights=weights,
        noise=noise_of(family.name, outcome, weights),
        takes_other_scales=True,
        claim=effects.claim(kind, observed.outcome_name),
    )


@adapts("pyfixest", "Feiv")
def from_feiv(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "first_stage", fit._coefnames_z)
    _, design, columns = design_of(fit, "second_stage", fit._coefnames)
    is_endogenous = np.isin(columns, fit._coefnames) & ~np.isin(columns, fit._coefnames_z)
    tested = instrumented_model(
        observed,
        observed.rows.take(design[:, is_endogenous]),
        np.compress(is_endogenous, columns).tolist(),
        ~np.isin(observed.regressor_names, columns),
        weights,
        effects,
    )
    require_same_residuals(tested, observed.rows.take(fit.resid()), fit._collin_vars or ())
    return tested
