"""Turns a fit of any supported library into a NullModel."""

from dataclasses import replace
from typing import Any

from .._inputs.columns import column_names
from .._inputs.scope import Scope
from .adapters import held_out, lifelines, linearmodels, lmfit, pyfixest, statsmodels  # noqa: F401 (they register)
from .adapters.formula_string import from_formula
from .adapters.registry import adapt
from .null_model import NullModel

__all__ = ["NullModel", "null_model"]


def null_model(model: Any, data: Any, scope: Scope) -> NullModel:
    """Reads the argument `model`, which is a fit or a formula string."""
    if isinstance(model, str):
        return from_formula(model, data, scope)
    adapted = adapt(model, data)
    if data is not None:
        column_names(data)  # refuses what is not a frame
    data = adapted.rows.data if data is None else data
    rows = replace(adapted.rows, data=data, scope=scope, outcome_code=adapted.outcome_name)
    return replace(adapted, rows=rows)
