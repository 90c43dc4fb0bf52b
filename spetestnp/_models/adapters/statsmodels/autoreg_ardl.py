"""The adapter for AutoReg and ARDL, which conditions on their lags and exogenous regressors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._inputs.rows import Rows
from ...._types import Array
from ...fitting.least_squares import least_squares_model, require_same_residuals
from ...null_model import NullModel, Observed
from ...projections.projection import Projection
from ..registry import adapts, refuses
from .results import require_unpenalised

_INSTEAD = "Fit AutoReg or ARDL, or OLS on the lags with cov_type='HAC'"
refuses(
    "statsmodels",
    "GLSAR",
    "RecursiveLS",
    because=(
        f"its residuals are filtered over time, and are not the outcome less a mean. {_INSTEAD}"
    ),
)
refuses("statsmodels", "UECM", because="it is an ARDL model in another form. Fit ARDL")
refuses(
    "statsmodels.tsa", because=f"its mean is not a function of a few observed variables. {_INSTEAD}"
)


@adapts("statsmodels", "AutoReg", "ARDL")
def from_autoregression(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model = fit.model
    # These are the arrays that AutoReg.fit gives to OLS. It has no public name for them.
    design = finite_array("The lags of the model", model._x)
    outcome = finite_array("The outcome of the model", model._y).ravel()
    held = len(model.endog) - len(outcome)
    names = tuple(map(str, model.exog_names))
    first = model._deterministics.in_sample().shape[1]
    labels = getattr(model.data.orig_endog, "index", None)
    known: dict[Hashable, Array] = dict(zip(names, design.T, strict=True))
    rows = Rows(len(outcome), None if labels is None else labels[held:], range(held), None, known)
    name = str(model.endog_names)
    observed = Observed(
        outcome_name=name,
        outcome=outcome,
        regressors=design[:, first:],
        regressor_names=names[first:],
        rows=rows,
        lags=0,  # under the null hypothesis its errors are uncorrelated
    )
    tested = least_squares_model(kind, observed, Projection.least_squares(design))
    require_same_residuals(tested, outcome - design @ np.asarray(fit.params))
    claim = (
        f"The model gives the mean of {name} given its past, as a function of the conditioning "
        "variables. Its errors are then uncorrelated."
    )
    return replace(tested, claim=claim, has_own_lags=True)
