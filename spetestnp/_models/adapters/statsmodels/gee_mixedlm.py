"""The adapters for GEE and MixedLM, which test the marginal mean, clustered by their groups."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...._checks import finite_array
from ...._types import Array, Indices
from ...covariance import Covariance
from ...fitting.fisher_scoring import Family
from ...fitting.least_squares import linear_model
from ...fitting.likelihood import index_model, require_in_range
from ...null_model import NullModel, Observed
from ..registry import adapts
from .glm import index_fit_of, linear_predictor
from .results import observed_in, parameters_of, regularised, require_unpenalised


def _by_groups(
    fit: Any, split: Callable[[Array], list[Array]], weights: Array | None = None
) -> Observed:
    """The data of a fit, clustered by its groups. Refuses data that changed since."""
    model = fit.model
    if len(model.group_labels) < 2:
        raise ValueError(
            "The model has a single group, as with crossed random effects, so no rows are "
            "independent. Fit one grouping as groups= and the other as fixed effects."
        )
    for now, then in ((model.endog, model.endog_li), (model.exog, model.exog_li)):
        if not np.array_equal(np.concatenate(split(now)), np.concatenate(then)):
            raise ValueError("The data of the model changed after the fit. Fit it again.")
    return replace(observed_in(fit, weights), groups=model.groups, covariance=Covariance("robust"))


def _claim(kind: str, observed: Observed) -> str:
    return (
        f"The {kind} model gives the marginal mean of {observed.outcome_name} at every value of "
        "the conditioning variables. The dependence within groups is allowed for, and not tested."
    )


@adapts("statsmodels", "GEE")
def from_estimating_equations(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model = fit.model
    if not hasattr(fit, "converged"):  # fit_regularized leaves no other mark
        raise regularised()
    if model.constraint is not None:
        raise ValueError(
            "The model is a constrained fit, which is not supported. Build the constraints into "
            "the formula or an offset."
        )
    weights = (
        np.ones(len(model.endog))
        if model.weights is None
        else finite_array("The weights of the model", model.weights)
    )
    observed = _by_groups(fit, model.cluster_list, weights)
    require_in_range(
        observed.outcome, type(model.family).__name__, getattr(model.family, "var_power", 0)
    )
    if not fit.converged:
        raise ValueError(
            "The model did not converge. Refit with a larger maxiter or better start_params."
        )
    params = parameters_of(fit)
    predictor = linear_predictor(model, model.exog, params)
    marginal = index_model(
        kind, observed, index_fit_of(observed, Family.of(model.family), predictor, params, weights)
    )
    residuals = marginal.tangent.residuals(marginal.residuals)
    return replace(
        marginal, residuals=residuals, mean=marginal.fitted, claim=_claim(kind, observed)
    )


def _marginal_variances(fit: Any) -> Array:
    """Each row's variance under a mixed model: its error's, plus that of its random effects."""
    model = fit.model
    variances = np.full(len(model.endog), float(fit.scale))
    if model.k_re:
        variances += np.sum(model.exog_re @ np.asarray(fit.cov_re) * model.exog_re, axis=1)
    for component, designs in zip(fit.vcomp, model.exog_vc.mats, strict=True):
        for label, design in zip(model.group_labels, designs, strict=True):
            squares = design.power(2) if sparse.issparse(design) else np.square(design)
            variances[model.row_indices[label]] += component * np.ravel(squares.sum(axis=1))
    return variances


def _at_rows(variances: Array, _: Array, rows: Indices) -> Array:
    return variances[rows]


@adapts("statsmodels", "MixedLM")
def from_mixed(fit: Any, kind: str) -> NullModel:
    """Uses least-squares residuals, which equal the marginal ones projected off the design."""
    require_unpenalised(fit)
    # Of the results of fit and fit_regularized, only the first have the attribute reml.
    if fit.model.fe_pen is not None or not hasattr(fit, "reml"):
        raise regularised()
    observed = _by_groups(fit, fit.model.group_list)
    return replace(
        linear_model(kind, observed),
        claim=_claim(kind, observed),
        takes_other_scales=False,
        assumed_variance=partial(_at_rows, _marginal_variances(fit)),
    )
