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
    found = Regression.of(text, data, scope)
    terms = Terms.of(
        found.formula.text, found.info, found.design, found.names, found.outcome_name, found.outcome
    )
    observed = Observed(
        outcome_name=found.outcome_name,
        outcome=found.outcome,
        regressors=found.design,
        regressor_names=found.names,
        rows=replace(found.rows, outcome_code=found.outcome_name),
    )
    observed = replace(
        observed.with_terms(terms),
        formula=scope.for_statsmodels(terms.text),
        engine=FormulaEngine("patsy"),
    )
    return linear_model("OLS", observed)
