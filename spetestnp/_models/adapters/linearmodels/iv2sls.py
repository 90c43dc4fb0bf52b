"""The adapter for linearmodels' IV2SLS."""

from typing import Any

import numpy as np
import pandas as pd

from ...fitting.least_squares import require_same_residuals
from ...fitting.two_stage import instrumented_model
from ...null_model import NullModel
from ...projections.absorbed import AbsorbedEffects
from ..registry import adapts
from .results import cross_section_covariance, observed_in, unequal_weights


@adapts("linearmodels", "IV2SLS")
def from_two_stages(fit: Any, kind: str) -> NullModel:
    model, weights = fit.model, fit.model.weights.ndarray[:, 0]
    instruments = (
        pd.concat([model.exog.pandas, model.instruments.pandas], axis=1)
        if model.instruments.shape[1]
        else model.exog.pandas
    )
    observed = observed_in(fit, model.dependent.pandas, instruments, model.isnull, weights)
    observed = observed.with_covariance(cross_section_covariance(fit))
    take = observed.rows.take
    is_excluded = np.arange(instruments.shape[1]) >= model.exog.shape[1]
    tested = instrumented_model(
        observed,
        take(model.endog.ndarray),
        list(map(str, model.endog.cols)),
        is_excluded,
        unequal_weights(weights, observed.rows),
        AbsorbedEffects(),
    )
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return tested
