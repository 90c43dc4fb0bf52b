"""Fits a revised model as a statsmodels fit was made: same class, rows, weights and covariance."""

import inspect
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ...._inputs.columns import column_names, table_of
from ...._inputs.scope import Scope
from ...fitting.fisher_scoring import family_of
from ...null_model import NullModel
from ..registry import Revision, refits

_FORMULA_STATE = ("formula", "model_spec", "design_info", "frame", "missing_row_idx")
_NOT_ARGUMENTS = ("missing_idx", "missing", "hasconst", *_FORMULA_STATE)
_SET_BY_THE_FIT = ("description", "adjust_df", "use_t", "transform")


def _evaluated(formula: str, frame: Any, model: NullModel, *, drops_intercept: bool) -> Any:
    """statsmodels' own record of a formula on a frame, which lets a fit predict new rows."""
    import statsmodels.formula
    from patsy import EvalEnvironment
    from statsmodels.base.model import Model

    assert model.engine is not None
    names = {**(model.rows.scope or Scope()).names, **model.engine.names, "np": np}
    carrier: Any = type("Carrier", (Model,), {"_formula_max_endog": None})
    takes_a_dict = hasattr(statsmodels.formula, "options")  # as it does from version 0.15
    environment = names if takes_a_dict else EvalEnvironment([names])
    dropped = ["Intercept"] * drops_intercept
    return carrier.from_formula(formula, frame, drop_cols=dropped, eval_env=environment).data


def _arguments(old: Any) -> dict[str, Any]:
    """The arguments that made a model, but for its outcome and design."""
    given = {key: one for key, one in old._get_init_kwds().items() if key not in _NOT_ARGUMENTS}
    # These classes leave some of their arguments out of that record.
    if (kind := type(old).__name__) == "PHReg":
        given["ties"] = old.ties
    elif kind == "OrderedModel":
        given |= {"distr": old.distr, "offset": old.offset}
    elif kind == "HurdleCountModel":
        for name, power, part in (("zerodist", "pzero", old.model1), ("dist", "p", old.model2)):
            is_poisson = type(part.model_main).__name__ == "Poisson"
            given[name] = "poisson" if is_poisson else "negbin"
            given[power] = getattr(part.model_main, "parameterization", 2)
    # A fit writes to these.
    return given | {key: deepcopy(given[key]) for key in ("family", "cov_struct") if key in given}


def _fit_options(fit: Any, new: Any) -> dict[str, Any]:
    """The options of `fit`, with its covariance, for the method `new.fit`."""
    kind, options = type(new).__name__, dict[str, Any]()
    if kind == "PHReg":
        return {"groups": getattr(fit, "groups", None), "method": "bfgs", "maxiter": 1000}
    if kind == "MixedLM":
        return {"reml": fit.reml}
    if kind == "QuantReg":
        return {"q": fit.q}
    if kind == "GEE":
        return {"cov_type": fit.cov_type}
    if getattr(fit, "cov_type", "nonrobust") != "nonrobust":
        given = {key: one for key, one in fit.cov_kwds.items() if key not in _SET_BY_THE_FIT}
        options |= {"cov_type": fit.cov_type, "cov_kwds": given, "use_t": fit.use_t}
    elif kind == "GLM" and fit.scale != 1:  # the dispersion was estimated, and so it is again
        options["scale"] = getattr(fit.model, "scaletype", None) or "X2"
    if "disp" in inspect.signature(new.fit).parameters:
        options |= {"disp": 0, "maxiter": 1000}
    if kind == "OrderedModel":  # its default, Nelder and Mead's, stops short with many terms
        options["method"] = "bfgs"
    if kind.startswith("ZeroInflated") and isinstance(fit.params, pd.Series):
        options["start_params"] = fit.params.reindex(new.exog_names, fill_value=0.0).to_numpy()
    return options


def _outcome(old: Any) -> Any:
    """The outcome as the model's class takes it."""
    if type(old).__name__ != "OrderedModel":
        return old.data.orig_endog
    levels = pd.Categorical.from_codes(old.endog, old.labels, ordered=True)
    return pd.Series(levels, getattr(old.data.orig_endog, "index", None), name=old.endog_names)


@refits("statsmodels")
def refit_statsmodels(fit: Any, model: NullModel, revision: Revision) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS

    rows = model.rows
    if isinstance(fit, str):
        table = pd.DataFrame(table_of(rows.frame, map(str, column_names(rows.frame))))
        outcome = pd.Series(model.outcome, rows.labels, name=model.outcome_name)
        fit = OLS(outcome, pd.DataFrame(model.regressors, rows.labels, model.regressor_names)).fit()
        fit.model.data.frame = table
    old = fit.model
    if model.kind in ("AutoReg", "ARDL"):  # their estimator is least squares on the lags
        lags = pd.DataFrame(old._x, rows.labels, old.exog_names)
        return OLS(pd.Series(model.outcome, rows.labels), revision.design(lags)).fit()
    outcome, evaluated = _outcome(old), None
    index = getattr(outcome, "index", None)
    if revision.outcome is not None:
        outcome = revision.outcome if index is None else revision.outcome.set_axis(index)
    names = model.index_fit.names if model.index_fit else model.regressor_names[: old.exog.shape[1]]
    design = revision.design(pd.DataFrame(old.exog, index, list(names)))
    if revision.formula is not None and model.engine is not None:
        has_no_constant = model.kind in ("Cox", "OrderedModel")
        evaluated = _evaluated(
            revision.formula, old.data.frame, model, drops_intercept=has_no_constant
        )
        columns = evaluated.orig_exog
        design = columns.iloc[rows.locate(columns.index, len(columns), "The frame of the fit")]
        design = design if index is None else design.set_axis(index)
    cls, arguments = type(old), _arguments(old)
    if revision.family is not None:
        arguments |= {"var_weights": arguments.pop("weights")} if "weights" in arguments else {}
        cls, arguments = GLM, arguments | {"family": family_of(*revision.family)}
    new = cls(outcome, design, **arguments)
    if evaluated is not None:
        vars(new.data).update({k: one for k, one in vars(evaluated).items() if k in _FORMULA_STATE})
        new.data.missing_row_idx, new.formula = list(rows.dropped), revision.formula
    return new.fit(**_fit_options(fit, new))
