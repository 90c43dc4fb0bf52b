"""Adapters for negative binomial, generalised Poisson, zero-inflated and hurdle models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...._inputs.columns import column_names
from ...._inputs.variables import NamedColumns
from ...._types import Array, Indices
from ...fitting.fisher_scoring import Family
from ...fitting.likelihood import require_in_range, require_small_score
from ...fitting.mean_function import MeanFunction
from ...noise import COUNTS
from ...null_model import NullModel, Observed, projected_model
from ...projections.projection import Projection
from ..registry import adapts
from .glm import index_fit_of, linear_predictor
from .results import observed_in, parameters_of, require_unpenalised


def claim_about_mean(kind: str, observed: Observed) -> str:
    return (
        f"The {kind} model gives the mean of {observed.outcome_name} at every value of the "
        "conditioning variables. Only the mean is tested, and not the rest of the distribution."
    )


def columns_of_other_part(observed: Observed, matrix: Any, names: list[str]) -> NamedColumns:
    """The regressors of a model's second part, under their names in its frame if they have any."""
    frame, named = observed.rows.frame, []
    offered = frame.select_dtypes("number") if isinstance(frame, pd.DataFrame) else {}
    columns = finite_array("The design of the model", matrix).reshape(observed.nobs, -1).T
    for name, values in zip(names, columns, strict=True):
        equal_columns = (
            column
            for column in column_names(offered)
            if column in offered and np.array_equal(offered[column], values)
        )
        named.append((str(next(equal_columns, name)), pd.Series(values)))
    return named


def _excess(outcome: Array, mean: Array) -> float:
    """The moment estimate of α in a variance of μ + αμ²."""
    return max(0.0, np.sum((outcome - mean) ** 2 - mean) / np.sum(mean**2))


def _count_model(
    kind: str, observed: Observed, mean: Array, gradient: Array, index: Array
) -> NullModel:
    """The null model of a count's mean, given its gradient as rows × parameters."""
    require_in_range(observed.outcome, "Poisson")
    residuals = observed.outcome - finite_array("The diverged model's fitted mean", mean)
    # Any positive weights are valid. These suit an overdispersed count.
    excess = _excess(observed.outcome, mean)
    weights = 1 / np.maximum(mean + excess * mean**2, 1e-12 * mean.mean())
    tangent = Projection.absorbing(gradient, weights)
    return projected_model(
        kind,
        observed,
        residuals,
        tangent,
        mean,
        slopes=mean[:, None],
        noise=COUNTS,
        index=index,
        claim=claim_about_mean(kind, observed),
    )


def _numerical(mean: Callable[[Array], Array], params: Array) -> tuple[Array, Array]:
    function = MeanFunction.starting_at(mean, params)
    return function.fitted, np.nan_to_num(function.gradient)


def _count_variance(alpha: float, power: float, outer: int, mean: Array, _: Indices) -> Array:
    return mean * np.maximum(1 + alpha * mean**power, 1e-6) ** outer


def _assumed_variance(model: Any, kind: str, alpha: float) -> Callable[[Array, Indices], Array]:
    """The variance function of a negative binomial or a generalised Poisson model."""
    if kind == "GeneralizedPoisson":  # it stores its p less one
        return partial(_count_variance, alpha, model.parameterization, 2)
    if kind == "NegativeBinomialP":
        return partial(_count_variance, alpha, model.parameterization - 1, 1)
    if model.loglike_method == "geometric":
        alpha = 1
    return partial(_count_variance, alpha, 0 if model.loglike_method == "nb1" else 1, 1)


@adapts("statsmodels", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")
def from_log_linear(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    observed, params = observed_in(fit), parameters_of(fit)
    require_in_range(observed.outcome, "Poisson")
    width = observed.regressors.shape[1]
    index = linear_predictor(fit.model, observed.regressors, params[:width])
    with np.errstate(all="ignore"):
        require_small_score(fit.model.score_obs(params)[:, :width])
    mean = np.exp(index)
    model = _count_model(kind, observed, mean, observed.regressors * mean[:, None], index)
    # Other terms are tried at this dispersion, which the estimates of the mean hardly depend on.
    from statsmodels.genmod.families import NegativeBinomial

    family = Family.of(NegativeBinomial(alpha=max(_excess(observed.outcome, mean), 1e-6)))
    return replace(
        model,
        index_fit=index_fit_of(observed, family, index, params[:width], None),
        assumed_variance=_assumed_variance(fit.model, kind, params[-1]),
    )


@adapts(
    "statsmodels",
    "ZeroInflatedPoisson",
    "ZeroInflatedNegativeBinomialP",
    "ZeroInflatedGeneralizedPoisson",
)
def from_zero_inflated(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    require_in_range(observed.outcome, "Poisson")
    params, design = parameters_of(fit), observed.regressors
    first, last = model.k_inflate, model.k_inflate + design.shape[1]
    with np.errstate(all="ignore"):
        require_small_score(model.score_obs(params)[:, first:last])
    # The model's own predict writes to the model, and so is not safe in threads.
    index = linear_predictor(model, design, params[first:last])
    inflating = np.reshape(model.exog_infl, (len(design), -1))
    zero, zero_index = model.model_infl, inflating @ params[:first]
    mean = zero.cdf(-zero_index) * np.exp(index)
    gradient = np.hstack(
        [design * mean[:, None], inflating * (zero.pdf(zero_index) * np.exp(index))[:, None]]
    )
    names = [str(name).removeprefix("inflate_") for name in model.exog_names[:first]]
    names = [f"inflate_{name}" if name in observed.regressor_names else name for name in names]
    return _count_model(
        kind,
        observed.with_regressors(columns_of_other_part(observed, inflating, names)),
        mean,
        gradient,
        index,
    )


@adapts("statsmodels", "HurdleCountModel")
def from_hurdle(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    require_in_range(observed.outcome, "Poisson")
    params = parameters_of(fit)
    width = observed.regressors.shape[1]
    first = len(fit.results_zero.params)
    with np.errstate(all="ignore"):
        for part, its_params in ((model.model1, params[:first]), (model.model2, params[first:])):
            require_small_score(part.score_obs(its_params)[:, :width])
    positive = observed.outcome > 0
    if not np.array_equal(observed.outcome[positive], model.model2.endog):
        raise ValueError("The data of the model changed after the fit. Fit it again.")
    mean, gradient = _numerical(lambda trial: np.asarray(model.predict(trial)), params)
    return _count_model(
        kind, observed, mean, gradient, observed.regressors @ params[first : first + width]
    )
