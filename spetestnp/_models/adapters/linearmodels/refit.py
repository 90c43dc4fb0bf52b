"""Fits a revised model as a linearmodels fit was made: same rows, effects, weights and covariance.

Its fits keep no frame, so the new one is made from columns.
"""

from typing import Any

import pandas as pd

from ...null_model import NullModel
from ..registry import Revision, refits

_PANEL_COVARIANCES = {
    "HomoskedasticCovariance": "unadjusted",
    "HeteroskedasticCovariance": "robust",
    "ClusteredCovariance": "clustered",
    "DriscollKraay": "kernel",
    "ACCovariance": "autocorrelated",
}


def _refit_panel(fit: Any, revision: Revision) -> Any:
    old, estimator = fit.model, fit._deferred_cov.__self__
    outcome, index = old.dependent.dataframe, old.dependent.index
    arguments = {"weights": old.weights.dataframe if old._is_weighted else None}
    options = {"cov_type": _PANEL_COVARIANCES[type(estimator).__name__], "debiased": fit._debiased}
    if hasattr(old, "entity_effects"):
        arguments |= {"entity_effects": old.entity_effects, "time_effects": old.time_effects}
        arguments["other_effects"] = old._other_effect_cats.dataframe if old.other_effects else None
    if options["cov_type"] == "clustered":
        options["clusters"] = pd.DataFrame(estimator._clusters, index)
        options["group_debias"] = estimator._group_debias
    elif hasattr(estimator, "_kernel"):
        options |= {"kernel": estimator._kernel, "bandwidth": estimator._bandwidth}
    outcome = outcome if revision.outcome is None else revision.outcome.set_axis(index)
    return type(old)(outcome, revision.design(old.exog.dataframe), **arguments).fit(**options)


@refits("linearmodels")
def refit_linearmodels(fit: Any, model: NullModel, revision: Revision) -> Any:
    if model.kind in ("PanelOLS", "PooledOLS"):
        return _refit_panel(fit, revision)
    old, outcome = fit.model, fit.model.dependent.pandas
    design = revision.design(old.exog.pandas if old.exog.shape[1] else outcome.iloc[:, :0])
    outcome = outcome if revision.outcome is None else revision.outcome.set_axis(outcome.index)
    weights = None if model.weights is None else old.weights.pandas
    if model.kind == "AbsorbingLS":
        new = type(old)(outcome, design, absorb=old._absorb_inter.cat, weights=weights)
    else:
        stages = (one.pandas if one.shape[1] else None for one in (old.endog, old.instruments))
        new = type(old)(outcome, design, *stages, weights=weights)
    options = {key: one for key, one in fit.cov_config.items() if key != "kappa"}
    return new.fit(cov_type=fit.cov_type, **options)
