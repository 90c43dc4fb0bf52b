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
# lifelines never checks that a Newton step is an improvement, so a strong term can send it astray.
# A refit that fails to converge is tried again with steps of this share of the full length.
_SHORT_STEP = 0.2


def _roles(fit: Any) -> dict[str, Any]:
    names = _TIME_VARYING_ROLES if hasattr(fit, "stop_col") else _ROLES
    return {role: getattr(fit, role) for role in names}


def _frame(fit: Any, model: NullModel, revision: Revision) -> pd.DataFrame:
    frame = model.rows.frame
    if revision.formula is not None:
        return frame
    design = fit.regressors.transform_df(frame)["beta_"][list(fit.params_.index)]
    kept = [column for column in _roles(fit).values() if column is not None]
    return pd.concat([frame[[*kept, *strata_of(fit)]], revision.design(design)], axis=1)


def _refit(fit: Any, model: NullModel, revision: Revision, _: Options) -> Any:
    options = {"strata": fit.strata, "robust": fit.robust, "formula": revision.formula}
    frame, options = _frame(fit, model, revision), options | _roles(fit)
    try:
        return type(fit)(alpha=fit.alpha).fit(frame, **options)
    except ValueError as error:
        if type(error).__name__ != "ConvergenceError":
            raise
    return type(fit)(alpha=fit.alpha).fit(frame, **options, fit_options={"step_size": _SHORT_STEP})


def _table(fit: Any) -> Array:
    return np.column_stack([fit.params_, fit.standard_errors_, fit.confidence_intervals_])


REFITTERS["lifelines"] = Refitter(lambda fit, model: [{}], _refit, _table, _frame)
