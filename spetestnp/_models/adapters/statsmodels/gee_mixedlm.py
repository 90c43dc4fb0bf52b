"""GEE and MixedLM: the marginal mean, clustered by their groups."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._types import Array
from ...estimators.least_squares import least_squares_model
from ...estimators.likelihood import index_model, require_in_range
from ...estimators.scoring import Family
from ...null_model import NullModel, Observed
from ...projections.projection import Projection
from ..registry import adapts
from .glm import linear_predictor
from .results import observed_in, parameters_of, require_plain


def _by_groups(
    fit: Any, split: Callable[[Array], list[Array]], weights: Array | None = None
) -> Observed:
    model = fit.model
    if len(model.group_labels) < 2:
        raise ValueError(
            "model has a single group, as with crossed random effects, so no rows are independent. "
            "Fit one grouping as groups= and the other as fixed effects."
        )
    for now, then in ((model.endog, model.endog_li), (model.exog, model.exog_li)):
        if not np.array_equal(np.concatenate(split(now)), np.concatenate(then)):
            raise ValueError("The data of model changed after the fit. Fit it again.")
    return replace(observed_in(fit, weights), groups=model.groups)


def _claim(kind: str, observed: Observed) -> str:
    return (
        f"The {kind} model gives the marginal mean of {observed.outcome_name} at every value of "
        "the conditioning variables. The dependence within groups is allowed for, and not tested."
    )


@adapts("statsmodels", "GEE")
def from_estimating_equations(fit: Any, kind: str) -> NullModel:
    require_plain(fit)
    model = fit.model
    if model.constraint is not None:
        raise ValueError(
            "model is a constrained fit. Build the constraints into the formula or an offset."
        )
    weights = (
        np.ones(len(model.endog))
        if model.weights is None
        else finite_array("The weights of model", model.weights)
    )
    observed = _by_groups(fit, model.cluster_list, weights)
    require_in_range(
        observed.outcome, type(model.family).__name__, getattr(model.family, "var_power", 0)
    )
    if not fit.converged:
        raise ValueError(
            "model did not converge. Refit with a larger maxiter or better start_params."
        )
    predictor = observed.rows.take(linear_predictor(model, model.exog, parameters_of(fit)))
    marginal = index_model(
        kind, observed, Family.of(model.family), predictor, observed.rows.take(weights)
    )
    residuals = marginal.tangent.residuals(marginal.residuals)
    return replace(
        marginal, residuals=residuals, mean=marginal.fitted, claim=_claim(kind, observed)
    )


@adapts("statsmodels", "MixedLM")
def from_mixed(fit: Any, kind: str) -> NullModel:
    """Projected off the design, its marginal residuals are those of least squares."""
    require_plain(fit)
    if fit.model.fe_pen is not None or getattr(fit, "method", "") == "Regularized":
        raise ValueError("model is a regularised fit, which is not supported. Test a plain .fit().")
    observed = _by_groups(fit, fit.model.group_list)
    marginal = least_squares_model(kind, observed, Projection.absorbing(observed.regressors))
    return replace(marginal, claim=_claim(kind, observed))
