"""The adapter for linearmodels' AbsorbingLS, with categorical effects."""

from typing import Any

import numpy as np

from ...fitting.least_squares import linear_model, require_same_residuals
from ...null_model import NullModel
from ...projections.absorbed import AbsorbedEffects
from ..registry import adapts, not_supported
from .results import cross_section_covariance, observed_in, unequal_weights


@adapts("linearmodels", "AbsorbingLS")
def from_absorbing(fit: Any, kind: str) -> NullModel:
    model, weights = fit.model, fit.model.weights.ndarray[:, 0]
    if model._interaction_list or model._absorb_inter.cont.shape[1]:
        raise not_supported(
            "an AbsorbingLS that absorbs continuous variables or interactions",
            "only categorical effects can be allowed for. Move the others to exog, or give a "
            "column of labels the dtype category",
        )
    observed = observed_in(
        fit, model.dependent.pandas, model.exog.pandas, model._drop_locs, weights
    )
    take = observed.rows.take
    effects = AbsorbedEffects.of(
        {str(name): take(np.asarray(labels)) for name, labels in model._absorb_inter.cat.items()}
    )
    observed = observed.with_covariance(cross_section_covariance(fit))
    tested = linear_model(kind, observed, unequal_weights(weights, observed.rows), effects)
    require_same_residuals(tested, take(np.ravel(fit.resids)))
    return tested
