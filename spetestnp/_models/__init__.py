"""Turns a fit into a NullModel. This is the only package that knows other libraries' fits."""

from dataclasses import replace
from typing import Any

from .._inputs.columns import column_names
from .._inputs.scope import Scope

# Importing an adapter registers it.
from . import (
    choices,  # noqa: F401
    generalized,  # noqa: F401
    grouped,  # noqa: F401
    linear,  # noqa: F401
    nonlinear,  # noqa: F401
    of_linearmodels,  # noqa: F401
    of_lmfit,  # noqa: F401
    of_pyfixest,  # noqa: F401
    quantiles,  # noqa: F401
    series,  # noqa: F401
    two_part,  # noqa: F401
)
from .null_model import NullModel
from .registry import adapt

__all__ = ["NullModel", "null_model"]


def null_model(model: Any, data: Any, scope: Scope) -> NullModel:
    if isinstance(model, str):
        return linear.from_formula(model, data, scope)
    adapted = adapt(model)
    if data is not None:
        column_names(data)  # refuses what is not a frame
    data = adapted.rows.data if data is None else data
    rows = replace(adapted.rows, data=data, scope=scope, outcome_code=adapted.outcome_name)
    return replace(adapted, rows=rows)
