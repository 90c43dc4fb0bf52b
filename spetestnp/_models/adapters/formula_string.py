"""A formula string with its data, fitted here by OLS."""

from dataclasses import replace
from typing import Any

from ..._inputs.engines import FormulaEngine
from ..._inputs.regression import Regression
from ..._inputs.scope import Scope
from ..._inputs.terms import Terms
from ..fitting.least_squares import linear_model
from ..null_model import NullModel, Observed


def from_formula(text: str, data: Any, scope: Scope) -> NullModel:
    regression = Regression.of(text, data, scope)
    terms = Terms.of(
        regression.formula.text,
        regression.info,
        regression.design,
        regression.names,
        regression.outcome_name,
        regression.outcome,
    )
    observed = Observed(
        outcome_name=regression.outcome_name,
        outcome=regression.outcome,
        regressors=regression.design,
        regressor_names=regression.names,
        rows=replace(regression.rows, outcome_code=regression.outcome_name),
    )
    observed = replace(
        observed.with_terms(terms),
        formula=scope.for_statsmodels(terms.text),
        engine=FormulaEngine("patsy"),
    )
    return linear_model("OLS", observed)
