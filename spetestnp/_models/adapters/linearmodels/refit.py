"""Fits a revised model as a linearmodels fit was made: same rows, effects, weights and covariance.

Its fits keep no frame, so the new one is made from columns.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...._types import Array
from ...null_model import NullModel
from ..refitting import REFITTERS, Options, Refitter, Revision
from .prediction import Predictor

_PANEL_COVARIANCES = {
    "HomoskedasticCovariance": "unadjusted",
    "HeteroskedasticCovariance": "robust",
    "ClusteredCovariance": "clustered",
    "DriscollKraay": "kernel",
    "ACCovariance": "autocorrelated",
}


def _panel_options(fit: Any) -> Iterator[Options]:
    estimator = fit._deferred_cov.__self__
    options = {"cov_type": _PANEL_COVARIANCES[type(estimator).__name__], "debiased": fit._debiased}
    if options["cov_type"] == "clustered":
        options["clusters"] = pd.DataFrame(estimator._clusters, fit.model.dependent.index)
        options["group_debias"] = estimator._group_debias
    elif hasattr(estimator, "_kernel"):
        options |= {"kernel": estimator._kernel, "bandwidth": estimator._bandwidth}
    yield options
    if hasattr(fit.model, "entity_effects"):  # whether the effects were counted is not recorded
        for is_automatic, counts in itertools.product([True, False], repeat=2):
            yield options | {"auto_df": is_automatic, "count_effects": counts}


def _options(fit: Any, model: NullModel) -> Iterator[Options]:
    if hasattr(fit, "_deferred_cov"):
        yield from _panel_options(fit)
    else:
        given = {key: value for key, value in fit.cov_config.items() if key != "kappa"}
        if "bandwidth" in given:  # it may have been chosen from the data, and then is again
            yield {"cov_type": fit.cov_type, **given, "bandwidth": None}
        yield {"cov_type": fit.cov_type, **given}


def _panel(old: Any, revision: Revision) -> Any:
    outcome, index = old.dependent.dataframe, old.dependent.index
    arguments = {"weights": old.weights.dataframe if old._is_weighted else None}
    arguments["check_rank"] = old._check_rank
    if hasattr(old, "entity_effects"):
        arguments |= {"entity_effects": old.entity_effects, "time_effects": old.time_effects}
        arguments["other_effects"] = old._other_effect_cats.dataframe if old.other_effects else None
        arguments["drop_absorbed"] = old._drop_absorbed
    outcome = outcome if revision.outcome is None else revision.outcome.set_axis(index)
    return type(old)(outcome, revision.design(old.exog.dataframe), **arguments)


def _cross_section(old: Any, model: NullModel, revision: Revision) -> Any:
    outcome = old.dependent.pandas
    exogenous = old.exog.pandas if old.exog.shape[1] else pd.DataFrame(index=outcome.index)
    design = revision.design(exogenous)
    outcome = outcome if revision.outcome is None else revision.outcome.set_axis(outcome.index)
    weights = None if model.weights is None else old.weights.pandas
    if model.kind == "AbsorbingLS":
        arguments = {"absorb": old._absorb_inter.cat, "drop_absorbed": old._drop_absorbed}
        return type(old)(outcome, design, weights=weights, **arguments)
    stages = (stage.pandas if stage.shape[1] else None for stage in (old.endog, old.instruments))
    return type(old)(outcome, design, *stages, weights=weights)


def _refit(fit: Any, model: NullModel, revision: Revision, options: Options) -> Any:
    old, is_panel = fit.model, hasattr(fit, "_deferred_cov")
    new = _panel(old, revision) if is_panel else _cross_section(old, model, revision)
    if model.formula:
        new.predict = Predictor.of(old, new, model, revision)
    return new.fit(**options)


def _table(fit: Any) -> Array:
    return np.column_stack([fit.params, fit.std_errors, fit.conf_int()])


REFITTERS["linearmodels"] = Refitter(_options, _refit, _table)
