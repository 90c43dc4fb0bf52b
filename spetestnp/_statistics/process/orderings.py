"""What the residuals are cumulated along."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._inference.problem import Problem
from ..._inputs.per_variable import per_variable
from ..._inputs.regressors import varies
from ..._inputs.variables import matrix_of
from ..._types import Array
from ..fitted_index import with_ties

Index = tuple[str, Array]


def _regressors(problem: Problem) -> list[Index]:
    matrix, names = problem.variables.columns.kept
    columns = zip(names, matrix.T, varies(matrix), strict=True)
    return [(name, values) for name, values, kept in columns if kept]


def _direction(problem: Problem, along: Any) -> Index:
    names, columns = zip(*_regressors(problem), strict=True)
    weights = per_variable("along", along, names, fill=0)
    terms = [f"{weight:g}·{name}" for weight, name in zip(weights, names, strict=True) if weight]
    return " + ".join(terms).replace("+ -", "− "), weights @ np.array(columns)


def _indexes(problem: Problem, along: Any) -> list[Index]:
    """The name and values of what each panel is ordered by."""
    model = problem.model
    if along is None:
        fitted = [("Fitted values", model.fitted)] if _is_varying(model.fitted) else []
        return _regressors(problem) + fitted
    if isinstance(along, str) and along == "fitted":
        return [("Fitted values", model.fitted)]
    if isinstance(along, list | tuple) and along and all(isinstance(entry, str) for entry in along):
        return [index for entry in along for index in _indexes(problem, entry)]
    if isinstance(along, str):
        known = [index for index in _regressors(problem) if index[0] == along]
        if known:
            return known
    elif isinstance(along, Mapping) or np.ndim(along) == 0 or len(along) < model.nobs:
        return [_direction(problem, along)]
    try:
        matrix, names = matrix_of(along, model.rows)
    except ValueError as error:
        raise ValueError(
            f"along must be 'fitted', or name variables as the argument x does. {error}"
        ) from None
    return [
        (name, values) for name, values in zip(names, matrix.T, strict=True) if name != "Intercept"
    ]


def _is_varying(values: Array) -> bool:
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def orderings(problem: Problem, along: Any) -> list[Index]:
    """The name and the values of each panel's variable, from the argument `along`."""
    indexes = [(name, with_ties(values)) for name, values in _indexes(problem, along)]
    if not indexes or not all(_is_varying(values) for _, values in indexes):
        raise ValueError(
            "along is constant, so it puts the rows in no order. Pass one that varies."
        )
    return indexes
