"""The adapter for BetaModel, which tests the mean of a share."""

from functools import partial
from typing import Any

import numpy as np

from ...._types import Array, Indices
from ...fitting.likelihood import require_small_score
from ...null_model import NullModel, projected_model
from ...projections.projection import Projection
from ..registry import adapts
from .counts import claim_about_mean, columns_of_other_part
from .results import observed_in, parameters_of, require_unpenalised


def _beta_variance(precisions: Array, mean: Array, rows: Indices) -> Array:
    return np.maximum(mean * (1 - mean), 1e-12) / (1 + precisions[rows])


@adapts("statsmodels", "BetaModel")
def from_beta(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    params, design = parameters_of(fit), observed.regressors
    with np.errstate(all="ignore"):
        require_small_score(model.score_obs(params)[:, : design.shape[1]])
    index = design @ params[: design.shape[1]]
    mean = model.link.inverse(index)
    slopes = model.link.inverse_deriv(index)[:, None]
    tangent = Projection.absorbing(design * slopes, 1 / np.maximum(mean * (1 - mean), 1e-12))
    names = [str(name) for name in model.exog_names[design.shape[1] :]]
    observed = observed.with_regressors(
        columns_of_other_part(observed, model.exog_precision, names)
    )
    precisions = model.link_precision.inverse(model.exog_precision @ params[design.shape[1] :])
    return projected_model(
        kind,
        observed,
        observed.outcome - mean,
        tangent,
        mean,
        slopes=slopes,
        index=index,
        assumed_variance=partial(_beta_variance, np.asarray(precisions)),
        claim=claim_about_mean(kind, observed),
    )
