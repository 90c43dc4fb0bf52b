"""The adapter for PHReg, statsmodels' Cox model."""

from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...covariance import Covariance
from ...fitting.cox import CoxFit
from ...fitting.proportional_hazards import cox_model
from ...fitting.risk_sets import RiskSets
from ...null_model import NullModel
from ..registry import adapts, require_known
from .results import observed_in, parameters_of, require_unpenalised


@adapts("statsmodels", "PHReg")
def from_phreg(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    require_known("rule for ties", model.ties, ("breslow", "efron"), "use 'breslow' or 'efron'")
    groups = getattr(fit, "groups", model.groups)
    if groups is not None:
        observed = observed.with_covariance(Covariance.clustered(groups))
    entry = np.zeros(observed.nobs) if model.entry is None else np.asarray(model.entry, float)
    risk_sets = RiskSets(
        observed.outcome,
        finite_array("The status of the model", model.status) == 1,
        np.nextafter(entry, -np.inf),  # PHReg has a row at risk at the very time of its entry
        np.zeros(observed.nobs, np.intp) if model.strata is None else pd.factorize(model.strata)[0],
        model.ties == "efron",
    )
    offset = None if model.offset is None else finite_array("The offset of the model", model.offset)
    predictor = observed.regressors @ parameters_of(fit) + (0 if offset is None else offset)
    return cox_model(
        observed,
        CoxFit(risk_sets, observed.regressors, observed.regressor_names, predictor, None, offset),
    )
