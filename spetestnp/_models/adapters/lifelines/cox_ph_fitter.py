"""The adapter for lifelines' CoxPHFitter, which keeps no covariates and so needs `data`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...._inputs.engines import FormulaEngine
from ...._inputs.expressions import quoted
from ...._inputs.rows import Rows
from ...._inputs.terms import Terms
from ...._types import Array
from ...covariance import Covariance
from ...estimators.cox import CoxFit
from ...estimators.proportional_hazards import cox_model
from ...estimators.risk_sets import RiskSets
from ...null_model import NullModel, Observed
from ..registry import adapts, not_supported, require_known


def _numbers(data: pd.DataFrame, column: Any, default: float) -> Array:
    if column is None:
        return np.full(len(data), default)
    return finite_array(f"data[{column!r}]", data[column])


def _with_formula(fit: Any, observed: Observed, design: Array) -> Observed:
    """Adds the fit's formula, which in lifelines is a right-hand side alone."""
    spec = fit.regressors.mappings["beta_"]
    names = observed.regressor_names
    observed = replace(observed, engine=FormulaEngine("formulaic"))
    if isinstance(spec, list):
        return replace(observed, formula=" + ".join(map(quoted, names)))
    has_intercept = len(spec.column_names) > len(names)
    whole = np.column_stack([np.ones(len(design)), design]) if has_intercept else design
    terms = Terms.of(fit.formula, spec, whole, names, observed.outcome_name, None)
    return observed.with_terms(terms.without_intercept() if has_intercept else terms)


@adapts("lifelines", "CoxPHFitter", takes_data=True)
def from_cox_fitter(fit: Any, kind: str, data: Any) -> NullModel:
    method = fit.baseline_estimation_method
    require_known("baseline", method, ["breslow"], "refit it with the default baseline")
    if np.any(fit.penalizer):
        raise not_supported(
            "a penalised Cox model", "the test cannot allow for the penalty. Refit without it"
        )
    strata = [] if fit.strata is None else np.ravel(fit.strata).tolist()
    named = [fit.duration_col, fit.event_col, fit.entry_col, fit.weights_col, fit.cluster_col]
    if not isinstance(data, pd.DataFrame) or not {*named, *strata} - {None} <= set(data.columns):
        raise ValueError(
            "The model is a CoxPHFitter, which keeps no data. Pass the frame that it was fitted "
            "on, as data=."
        )
    time = _numbers(data, fit.duration_col, 0)
    names = tuple(map(str, fit.params_.index))
    if not np.array_equal(np.sort(time), np.sort(fit.durations.to_numpy(float))):
        raise ValueError(
            "data does not hold the rows that the model was fitted on: it changed, or is another "
            "frame. Pass the frame that was given to fit()."
        )
    matrix = fit.regressors.transform_df(data.reset_index(drop=True))["beta_"]
    design = finite_array("The design of the model", matrix[list(fit.params_.index)])
    known: dict[Hashable, Array] = dict(zip(names, design.T, strict=True))
    observed = Observed(
        outcome_name=str(fit.duration_col),
        outcome=time,
        regressors=design,
        regressor_names=names,
        rows=Rows(len(data), data.index, (), data, known),
    )
    if fit.cluster_col is not None:
        covariance = Covariance(
            "cluster", ((str(fit.cluster_col), data[fit.cluster_col].to_numpy()),)
        )
        observed = observed.with_covariance(covariance)
    risk_sets = RiskSets(
        time,
        _numbers(data, fit.event_col, 1) != 0,
        _numbers(data, fit.entry_col, -np.inf),
        data.groupby(strata, observed=True).ngroup().to_numpy()
        if strata
        else np.zeros(len(data), np.intp),
        True,  # lifelines always uses Efron's rule
    )
    weights = None if fit.weights_col is None else _numbers(data, fit.weights_col, 1)
    predictor = design @ finite_array("The parameters of the model", fit.params_)
    return cox_model(
        _with_formula(fit, observed, design), CoxFit(risk_sets, design, names, predictor, weights)
    )
