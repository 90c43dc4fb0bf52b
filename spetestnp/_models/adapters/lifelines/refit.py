"""Fits a revised model as a lifelines fit was made: same rows, strata, weights and covariance."""

from typing import Any

import pandas as pd

from ...null_model import NullModel
from ..registry import Revision, refits
from .cox_fitters import strata_of

_ROLES = ("duration_col", "event_col", "entry_col", "weights_col", "cluster_col")
_TIME_VARYING_ROLES = ("start_col", "stop_col", "event_col", "weights_col", "id_col")


@refits("lifelines")
def refit_lifelines(fit: Any, model: NullModel, revision: Revision) -> Any:
    names = _TIME_VARYING_ROLES if hasattr(fit, "stop_col") else _ROLES
    frame, roles = model.rows.frame, {role: getattr(fit, role) for role in names}
    if revision.formula is None:
        design = fit.regressors.transform_df(frame)["beta_"][list(fit.params_.index)]
        frame = pd.concat(
            [frame[[*filter(None, roles.values()), *strata_of(fit)]], revision.design(design)],
            axis=1,
        )
    options = {"strata": fit.strata, "robust": fit.robust, "formula": revision.formula}
    return type(fit)(alpha=fit.alpha).fit(frame, **roles, **options)
