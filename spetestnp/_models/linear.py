"""Least squares: statsmodels OLS and WLS, and formula strings."""

from typing import Any

import numpy as np

from .._checks import finite_array, warn
from .._inputs.formulas import Regression
from .._types import Array
from .fits import arrays_of, shared_fields
from .null_model import NullModel
from .projection import Projection


def _residuals(projection: Projection, outcome: Array) -> Array:
    # The second pass removes the rounding that a large mean leaves in the first.
    return projection.residuals(projection.residuals(outcome))


def from_least_squares(fit: Any, kind: str) -> NullModel:
    outcome, design = arrays_of(fit.model)
    weights = None
    if kind == "WLS":
        weights = finite_array("The weights of model", fit.model.weights) * np.ones(len(outcome))
        if (weights == 0).any():
            warn(
                f"model gives weight zero to {np.sum(weights == 0)} rows, whose residuals still "
                "count in the test. Fit without those rows to leave them out."
            )
    projection = Projection.least_squares(design, weights)
    # statsmodels inverts the unscaled design, and loses digits that we can recover.
    reported = outcome - design @ finite_array("The parameters of model", fit.params)
    residuals = _residuals(projection, outcome)
    model = NullModel(
        kind=kind,
        residuals=residuals,
        tangent=projection,
        estimator=projection,
        **shared_fields(fit, outcome, design),
    )
    gap = reported - residuals
    if gap @ gap > 1e-6 * (residuals @ residuals):
        condition = np.linalg.cond(design * np.reshape(projection.root_weights, (-1, 1)))
        precision = np.finfo(np.result_type(fit.model.exog, np.float32)).eps
        if np.linalg.norm(gap) > 100 * precision * condition * np.linalg.norm(outcome):
            raise ValueError(
                "The parameters of model do not minimise its sum of squares: it is a regularised "
                "or constrained fit, or its data changed. Test the result of a plain .fit()."
            )
        warn(
            "The columns of model are so badly scaled or collinear that its fitted values are not "
            "those of least squares. The test uses the true least-squares fit. Centre and scale "
            "the regressors to get that from statsmodels too."
        )
    return model


def from_formula(text: str, data: Any) -> NullModel:
    regression = Regression.of(text, data, "model")
    rows, formula = regression.rows, regression.formula
    design, names = formula.evaluate(rows)
    projection = Projection.least_squares(design)
    return NullModel(
        kind="OLS",
        outcome_name=regression.outcome_name,
        outcome=regression.outcome,
        residuals=_residuals(projection, regression.outcome),
        tangent=projection,
        estimator=projection,
        regressors=design,
        regressor_names=names,
        rows=rows,
        factors=formula.factors,
    )
