"""The adapter for lifelines' Cox models, which keep no covariates and so need `data`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...._inputs.engines import FormulaEngine
from ...._inputs.expressions import quoted
from ...._inputs.rows import Rows
from ...._inputs.terms import Terms
from ...._inputs.weights import are_sampling_weights, rows_taken
from ...._types import Array
from ...covariance import Covariance
from ...fitting.cox import CoxFit
from ...fitting.proportional_hazards import cox_model, require_maximum
from ...fitting.risk_sets import RiskSets
from ...null_model import NullModel, Observed
from ..registry import adapts, not_supported, require_known


def _numbers(data: pd.DataFrame, column: Any, default: float) -> Array:
    if column is None:
        return np.full(len(data), default)
    return finite_array(f"data[{column!r}]", data[column])


class Roles(NamedTuple):
    """The columns that a fit was given, apart from its covariates and strata."""

    time: Any
    event: Any
    entry: Any
    weights: Any
    cluster: Any

    @classmethod
    def of(cls, fit: Any) -> "Roles":
        if hasattr(fit, "stop_col"):
            return cls(fit.stop_col, fit.event_col, fit.start_col, fit.weights_col, None)
        return cls(fit.duration_col, fit.event_col, fit.entry_col, fit.weights_col, fit.cluster_col)


def strata_of(fit: Any) -> list[Any]:
    return [] if fit.strata is None else np.ravel(fit.strata).tolist()


def _require_columns(fit: Any, kind: str, data: Any) -> None:
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"The model is a {kind}, which keeps no data. Pass the frame that it was fitted on, "
            "as data=."
        )
    spec = fit.regressors.mappings["beta_"]
    covariates = spec if isinstance(spec, list) else spec.variables_by_source.get("data", ())
    needed = [*Roles.of(fit), *strata_of(fit), *sorted(covariates, key=str)]
    missing = [column for column in needed if column is not None and column not in data.columns]
    if missing:
        raise ValueError(
            f"data has no column {missing[0]!r}, which the {kind} used. Pass the frame that it was "
            "fitted on, as data=."
        )


def _are_case_counts(fit: Any, cox: CoxFit) -> bool:
    """Whether the weights count identical subjects, as lifelines reads them unless it is robust."""
    weights = cox.weights
    if weights is None or fit.robust or Roles.of(fit).cluster is not None:
        return False
    is_whole = bool((weights == np.rint(weights)).all())
    return is_whole and not are_sampling_weights(weights, cox.outcome, cox.design, cox.residuals)


def _with_formula(fit: Any, observed: Observed, design: Array) -> Observed:
    """Adds the fit's formula, which in lifelines is a right-hand side alone."""
    spec = fit.regressors.mappings["beta_"]
    names = observed.regressor_names
    if isinstance(spec, list) and not all(isinstance(column, str) for column in spec):
        return observed  # a formula would read a column named 0 as the number
    observed = replace(observed, engine=FormulaEngine("formulaic"))
    if isinstance(spec, list):
        # Without a formula every column is a number, but a formula makes dummies of a category.
        frame = observed.rows.frame
        codes = (
            (name if quoted(name) == name else f"`{name}`")
            + (".astype(float)" if frame[name].dtype == "category" else "")
            for name in names
        )
        return replace(observed, formula=" + ".join(codes))
    has_intercept = len(spec.column_names) > len(names)
    whole = np.column_stack([np.ones(len(design)), design]) if has_intercept else design
    terms = Terms.of(fit.formula, spec, whole, names, observed.outcome_name, None)
    return observed.with_terms(terms.without_intercept() if has_intercept else terms)


@adapts("lifelines", "CoxPHFitter", "CoxTimeVaryingFitter", takes_data=True)
def from_cox_fitter(fit: Any, kind: str, data: Any) -> NullModel:
    method = getattr(fit, "baseline_estimation_method", "breslow")
    require_known("baseline", method, ["breslow"], "refit it with the default baseline")
    if np.any(fit.penalizer):
        raise not_supported(
            "a penalised Cox model", "the test cannot allow for the penalty. Refit without it"
        )
    _require_columns(fit, kind, data)
    roles, strata, names = Roles.of(fit), strata_of(fit), tuple(map(str, fit.params_.index))
    time = _numbers(data, roles.time, 0)
    fitted = fit.durations if kind == "CoxPHFitter" else fit.start_stop_and_events["stop"]
    if not np.array_equal(np.sort(time), np.sort(fitted.to_numpy(float))):
        raise ValueError(
            "data does not hold the rows that the model was fitted on: it changed, or is another "
            "frame. Pass the frame that was given to fit()."
        )
    matrix = fit.regressors.transform_df(data.reset_index(drop=True))["beta_"]
    design = finite_array("The design of the model", matrix[list(fit.params_.index)])
    risk_sets = RiskSets(
        time,
        _numbers(data, roles.event, 1) != 0,
        _numbers(data, roles.entry, -np.inf),
        data.groupby(strata, observed=True).ngroup().to_numpy()
        if strata
        else np.zeros(len(data), np.intp),
        is_efron=True,  # lifelines always uses Efron's rule
    )
    weights = None if roles.weights is None else _numbers(data, roles.weights, 1)
    predictor = design @ finite_array("The parameters of the model", fit.params_)
    cox, taken = CoxFit(risk_sets, design, names, predictor, weights), None
    if _are_case_counts(fit, cox):
        require_maximum(cox)
        taken, cox = rows_taken(weights, weights, len(names)), replace(cox, weights=None)
    if taken is not None:  # Efron's rule counts the tied rows, so the copies have another maximum
        copies = cox.at(taken)
        cox = copies.refitted(copies.design) or copies
    known: dict[Hashable, Array] = dict(zip(names, design.T, strict=True))
    rows = Rows(len(data), data.index, (), data, known, taken=taken)
    observed = Observed(
        outcome_name=str(roles.time),
        outcome=rows.take(time),
        regressors=cox.design,
        regressor_names=names,
        rows=rows,
    )
    if roles.cluster is not None:
        clusters = ((str(roles.cluster), data[roles.cluster].to_numpy()),)
        observed = observed.with_covariance(Covariance("cluster", clusters))
    return cox_model(_with_formula(fit, observed, design), cox)
