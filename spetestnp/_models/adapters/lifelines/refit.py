"""Fits a revised model as a lifelines fit was made: same rows, strata, weights and covariance."""

from typing import Any

import numpy as np
import pandas as pd

from ...null_model import NullModel
from ..registry import Revision, refits

_ROLES = ("duration_col", "event_col", "entry_col", "weights_col", "cluster_col")


@refits("lifelines")
def refit_lifelines(fit: Any, model: NullModel, revision: Revision) -> Any:
    frame, roles = model.rows.frame, {role: getattr(fit, role) for role in _ROLES}
    if revision.formula is None:
        strata = [] if fit.strata is None else np.ravel(fit.strata).tolist()
        typed = fit.regressors.transform_df(frame)["beta_"][list(fit.params_.index)]
        frame = pd.concat(
            [frame[[*filter(None, roles.values()), *strata]], revision.design(typed)], axis=1
        )
    options = {"strata": fit.strata, "robust": fit.robust, "formula": revision.formula}
    return type(fit)(alpha=fit.alpha).fit(frame, **roles, **options)
