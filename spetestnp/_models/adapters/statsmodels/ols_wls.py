"""The adapter for OLS and WLS."""

from typing import Any

import numpy as np

from ...._checks import finite_array, warn
from ...fitting.least_squares import linear_model
from ...null_model import NullModel
from ..registry import HELD_OUT, adapts, refuses
from .results import observed_in, parameters_of, require_unpenalised

refuses(
    "statsmodels",
    "RLM",
    because="it estimates no conditional mean or quantile. Refit with OLS, or with QuantReg for "
    "the median",
)
refuses(
    "statsmodels",
    "GLS",
    because=(
        "the test cannot allow for its error covariance, sigma. For a diagonal "
        "one use WLS, and for blocks OLS with cluster="
    ),
)
refuses(
    "statsmodels",
    "GLMGam",
    because=f"the test cannot allow for its penalty. {HELD_OUT}, or fit the splines "
    "unpenalised, with bs() in a formula",
)


@adapts("statsmodels", "OLS", "WLS")
def from_least_squares(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    weights = None
    if kind == "WLS":
        weights = finite_array("The weights of the model", fit.model.weights) * np.ones(
            len(fit.model.endog)
        )
    observed = observed_in(fit, weights)
    outcome, design = observed.outcome, observed.regressors
    model = linear_model(kind, observed, None if weights is None else observed.rows.take(weights))
    projection = model.tangent
    # statsmodels inverts the unscaled design, and loses digits that we can recover.
    reported = outcome - design @ parameters_of(fit)
    residuals = model.residuals
    gap = reported - residuals
    if gap @ gap > 1e-6 * (residuals @ residuals):
        weighted = design * np.reshape(projection.root_weights, (-1, 1))
        singular = np.linalg.svd(weighted, compute_uv=False)
        # Exactly collinear columns cost no digits, and must not excuse changed data.
        condition = singular[0] / max(singular[projection.rank - 1], np.finfo(float).tiny ** 0.5)
        precision = np.finfo(np.result_type(fit.model.exog, np.float32)).eps
        if np.linalg.norm(gap) > 100 * precision * condition * np.linalg.norm(outcome):
            raise ValueError(
                "The parameters of the model do not minimise its sum of squares: it is a "
                "regularised or constrained fit, which is not supported, or its data changed. "
                "Fit the model again with a plain .fit(), or check its predictions. "
                f"{HELD_OUT}."
            )
        warn(
            "The columns of the model are so badly scaled or collinear that its fitted values "
            "are not those of least squares. The test uses the true least-squares fit. Centre "
            "and scale the regressors to get that from statsmodels too."
        )
    return model
