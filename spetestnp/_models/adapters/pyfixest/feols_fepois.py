"""feols, with or without instruments, and fepois."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._types import Array
from ...estimators.least_squares import least_squares_model, require_same_residuals
from ...estimators.likelihood import require_in_range, require_small_step
from ...estimators.two_stage import instrumented_model
from ...null_model import NullModel, Observed, projected_model
from ..registry import adapts, refuses
from .results import design_of, observed_in

refuses("pyfixest", "FixestMulti", because="it holds several fits. Test each of its to_list()")
refuses(
    "pyfixest",
    because="of pyfixest's fits only feols and fepois are repeated. Fit it in statsmodels, with "
    "C() for the effects",
)


def _estimated(observed: Observed, names: list[str]) -> Array:
    return observed.regressors[:, np.isin(observed.regressor_names, names)]


@adapts("pyfixest", "Feols", shown="feols")
def from_feols(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "second_stage", fit._coefnames)
    projection = effects.projection(_estimated(observed, fit._coefnames), weights)
    tested = least_squares_model("feols", effects.beside(observed), projection)
    require_same_residuals(tested, observed.rows.take(fit.resid()))
    return replace(tested, claim=effects.claim("feols", observed))


@adapts("pyfixest", "Fepois", shown="fepois")
def from_fepois(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "second_stage", fit._coefnames)
    require_in_range(observed.outcome, "Poisson")
    index = observed.rows.take(finite_array("The fitted mean of model", fit._Y_hat_link))
    mean = np.exp(index)
    precision = (1 if weights is None else weights) / np.maximum(mean, 1e-12 * mean.mean())
    tangent = effects.projection(_estimated(observed, fit._coefnames), precision, mean)
    require_small_step(tangent, observed.outcome - mean)
    claim = effects.claim("fepois", observed)
    return projected_model(
        "fepois",
        effects.beside(observed),
        observed.outcome - mean,
        tangent,
        mean,
        slopes=mean[:, None],
        index=index,
        claim=claim,
    )


@adapts("pyfixest", "Feiv", shown="feols with instruments")
def from_feiv(fit: Any, kind: str) -> NullModel:
    observed, weights, effects = observed_in(fit, "first_stage", fit._coefnames_z)
    _, design, columns = design_of(fit, "second_stage", fit._coefnames)
    is_endogenous = np.isin(columns, fit._coefnames) & ~np.isin(columns, fit._coefnames_z)
    is_excluded = ~np.isin(observed.regressor_names, columns)
    tested = instrumented_model(
        observed, observed.rows.take(design[:, is_endogenous]), is_excluded, weights, effects
    )
    require_same_residuals(tested, observed.rows.take(fit.resid()))
    return tested
