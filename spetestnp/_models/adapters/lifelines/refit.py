"""Fits a revised model as a lifelines fit was made: same rows, strata, weights and covariance."""

from typing import Any

import numpy as np
import pandas as pd

from ...._types import Array
from ...null_model import NullModel
from ..refitting import REFITTERS, Options, Refitter, Revision
from .cox_fitters import strata_of

_ROLES = ("duration_col", "event_col", "entry_col", "weights_col", "cluster_col")
_TIME_VARYING_ROLES = ("start_col", "stop_col", "event_col", "weights_col", "id_col")


def _refit(fit: Any, model: NullModel, revision: Revision, _: Options) -> Any:
    names = _TIME_VARYING_ROLES if hasattr(fit, "stop_col") else _ROLES
    frame, roles = model.rows.frame, {role: getattr(fit, role) for role in names}
    design = fit.regressors.transform_df(frame)["beta_"][list(fit.params_.index)]
    if revision.formula is None:
        kept = [column for column in roles.values() if column is not None]
        frame = pd.concat([frame[[*kept, *strata_of(fit)]], revision.design(design)], axis=1)
    options = {"strata": fit.strata, "robust": fit.robust, "formula": revision.formula}
    return type(fit)(alpha=fit.alpha).fit(frame, **roles, **options)


def _table(fit: Any) -> Array:
    return np.column_stack([fit.params_, fit.standard_errors_, fit.confidence_intervals_])


REFITTERS["lifelines"] = Refitter(lambda fit, model: [{}], _refit, _table)
