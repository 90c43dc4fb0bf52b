"""The null model of a Cox fit, from any library."""

from dataclasses import replace
from typing import get_args

import numpy as np

from ... import _types
from ..noise import SET_BY_MODEL
from ..null_model import NullModel, Observed, model_of_index_fit
from .cox import CoxFit

_USE_THE_SCAN = (
    "that is for a conditional mean, and this model is of a hazard. Use "
    "spe_test(model, 'scan') or diagnose(model)"
)
_REFUSED = dict.fromkeys(
    [*(set(get_args(_types.TestName)) - {"scan"}), "smooth", "parametric", "the residual process"],
    _USE_THE_SCAN,
)


_WIDEST_SPREAD = 50.0  # between the quartiles of the log hazard


def require_maximum(fit: CoxFit) -> None:
    # Far from the maximum the information vanishes, and with it the step that would show that.
    has_diverged = np.subtract(*np.quantile(fit.predictor, [0.75, 0.25])) > _WIDEST_SPREAD
    if has_diverged or not fit.newton_step(fit.basis)[1] < 0.05**2:
        raise ValueError(
            "The model is not at the maximum of its partial likelihood: it did not converge, its "
            "data changed, or it is penalised, which is not supported. Fit it again with no "
            "penalty."
        )


def cox_model(observed: Observed, fit: CoxFit) -> NullModel:
    """The null model of a Cox fit. Refuses one that is not at its optimum."""
    if fit.risk_sets.is_event.sum() < fit.design.shape[1] + 3:
        raise ValueError(
            "The model has too few events for its terms. Use more rows, or fewer terms."
        )
    require_maximum(fit)
    return model_of_index_fit(
        "Cox",
        replace(observed, outcome=fit.outcome),
        fit,
        noise=SET_BY_MODEL,
        claim=f"The Cox model gives the log hazard ratio for {observed.outcome_name} at every "
        "value of the conditioning variables, and at all times.",
        residual_label="Departure in log hazard",
        refused=_REFUSED,
    )
