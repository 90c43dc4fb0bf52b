"""Fits a revised model as a statsmodels fit was made: same class, rows, weights and covariance."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ...._inputs.columns import column_names, table_of
from ...._inputs.scope import Scope
from ...._types import Array
from ...fitting.fisher_scoring import family_of
from ...fitting.refittable import index_of
from ...null_model import NullModel
from ..refitting import REFITTERS, Options, Refitter, Revision, only_in_data
from .fit_options import fit_options

_FORMULA_STATE = ("formula", "model_spec", "design_info", "frame", "missing_row_idx")
_NOT_ARGUMENTS = ("missing_idx", "missing", "hasconst", *_FORMULA_STATE)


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
    dropped = ["Intercept"] if drops_intercept else []
    return carrier.from_formula(formula, frame, drop_cols=dropped, eval_env=environment).data


def _arguments(old: Any) -> dict[str, Any]:
    """The arguments that made a model, but for its outcome and design."""
    given = {key: value for key, value in old._get_init_kwds().items() if key not in _NOT_ARGUMENTS}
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
    elif kind.startswith("ZeroInflated"):  # the labels of the inflation's columns
        names = [name.removeprefix("inflate_") for name in old.exog_names[: old.k_inflate]]
        given["exog_infl"] = (
            None if old._no_exog_infl else pd.DataFrame(old.exog_infl, columns=names)
        )
    # A fit writes to these.
    return given | {key: deepcopy(given[key]) for key in ("family", "cov_struct") if key in given}


def _outcome(old: Any) -> Any:
    """The outcome as the model's class takes it."""
    if type(old).__name__ != "OrderedModel":
        return old.data.orig_endog
    levels = pd.Categorical.from_codes(old.endog, old.labels, ordered=True)
    return pd.Series(levels, getattr(old.data.orig_endog, "index", None), name=old.endog_names)


def _of_string(model: NullModel) -> Any:
    """The OLS fit that a formula string stands for."""
    from statsmodels.regression.linear_model import OLS

    rows = model.rows
    outcome = pd.Series(model.outcome, rows.labels, name=model.outcome_name)
    fit = OLS(outcome, pd.DataFrame(model.regressors, rows.labels, model.regressor_names)).fit()
    fit.model.data.frame = pd.DataFrame(table_of(rows.frame, map(str, column_names(rows.frame))))
    return fit


def _refit_autoregression(old: Any, model: NullModel, revision: Revision, options: Options) -> Any:
    """Its estimator is least squares on the lags, whose variance it divides by n by default."""
    from statsmodels.regression.linear_model import OLS

    labels = model.rows.labels
    lags = pd.DataFrame(old._x, labels, old.exog_names)
    new = OLS(pd.Series(model.outcome, labels, name=model.outcome_name), revision.design(lags))
    if options["cov_type"] != "nonrobust" or options["use_t"]:
        return new.fit(**options)
    return new.fit(cov_type="fixed scale", cov_kwds={"scale": new.fit().ssr / model.nobs})


def _frame_for(formula: str, frame: Any, model: NullModel) -> Any:
    """The fit's frame, with any column of the formula that only `data` has."""
    from_data, rows = only_in_data(formula, frame, model), model.rows
    if not from_data:
        return frame
    frame = pd.DataFrame(frame)
    # A row that the fit dropped takes its neighbour's value, which the fit never reads.
    kept = np.delete(np.arange(len(frame)), list(rows.dropped))
    nearest = np.searchsorted(kept, np.arange(len(frame))).clip(0, len(kept) - 1)
    return frame.assign(**{name: values[nearest] for name, values in from_data.items()})


def _with_labels(new: Any, old: Any) -> None:
    """Gives a mixed model's variances the labels that `from_formula` gave them."""
    if type(old).__name__ == "MixedLM":
        for name in ("exog_re_names", "exog_re_names_full"):
            setattr(new.data, name, getattr(old.data, name))
        new.data.param_names = [*new.exog_names, *old.data.param_names[old.k_fe :]]


def _for_poisson(options: Options) -> Options:
    """The covariance of a least-squares fit, as the nearest robust one that a GLM has."""
    kind = options.get("cov_type", "nonrobust").lower()
    if kind in ("nonrobust", "fixed scale", "fixed_scale"):
        return {"cov_type": "HC0"}
    kind = "cluster" if kind.startswith("cluster") else options["cov_type"]
    kwds = {key: value for key, value in options["cov_kwds"].items() if key != "crv_type"}
    return {"cov_type": kind, "cov_kwds": kwds, "use_t": options["use_t"]}


def _start_at_maximum(design: Array, model: NullModel) -> Options:
    """PHReg never shortens a Newton step, so from zero a strong term can send it to NaN."""
    fit = None if model.index_fit is None else model.index_fit.refitted(design)
    if fit is None:
        return {}
    with_constant = np.column_stack([np.ones(len(design)), design])
    return {"start_params": np.linalg.lstsq(with_constant, index_of(fit), rcond=None)[0][1:]}


def _refit(fit: Any, model: NullModel, revision: Revision, options: Options) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM

    fit, rows = _of_string(model) if isinstance(fit, str) else fit, model.rows
    old = fit.model
    if model.has_own_lags:
        return _refit_autoregression(old, model, revision, options)
    outcome, evaluated = _outcome(old), None
    index = getattr(outcome, "index", None)
    if revision.outcome is not None:
        outcome = revision.outcome if index is None else revision.outcome.set_axis(index)
    names = model.index_fit.names if model.index_fit else model.regressor_names[: old.exog.shape[1]]
    design = revision.design(pd.DataFrame(old.exog, index, list(names)))
    if revision.formula is not None and model.engine is not None:
        has_no_constant = model.kind in ("Cox", "OrderedModel")
        frame = _frame_for(revision.formula, old.data.frame, model)
        evaluated = _evaluated(revision.formula, frame, model, drops_intercept=has_no_constant)
        columns = evaluated.orig_exog
        design = columns.iloc[rows.locate(columns.index, len(columns), "The frame of the fit")]
        design = design if index is None else design.set_axis(index)
    cls, arguments = type(old), _arguments(old)
    if revision.family is not None:
        if "weights" in arguments:
            arguments["var_weights"] = arguments.pop("weights")
        cls, arguments = GLM, arguments | {"family": family_of(*revision.family)}
    new = cls(outcome, design, **arguments)
    _with_labels(new, old)
    if evaluated is not None:
        vars(new.data).update(
            {key: value for key, value in vars(evaluated).items() if key in _FORMULA_STATE}
        )
        new.data.missing_row_idx, new.formula = list(rows.dropped), revision.formula
    if revision.becomes_poisson:
        options = _for_poisson(options)
    if model.kind.startswith("ZeroInflated") and isinstance(fit.params, pd.Series):
        start = fit.params.reindex(new.exog_names, fill_value=0.0).to_numpy()
        options = {**options, "start_params": start}
    if model.kind == "Cox" and revision.added.size:
        options = {**options, **_start_at_maximum(new.exog, model)}
    return new.fit(**deepcopy(dict(options)))


def _table(fit: Any) -> Array:
    # A multinomial fit has a column for each category, and its intervals are in their order.
    estimates, errors = (np.asarray(values).ravel("F") for values in (fit.params, fit.bse))
    return np.column_stack([estimates, errors, np.reshape(np.asarray(fit.conf_int()), (-1, 2))])


REFITTERS["statsmodels"] = Refitter(fit_options, _refit, _table)
