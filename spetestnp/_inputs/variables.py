"""Which variables to condition on, from `x=` in any of its forms."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array
from .._types import Array
from . import columns
from .formulas import Formula
from .rows import Rows

Named = list[tuple[str, pd.Series]]


def is_formula(x: Any, rows: Rows) -> bool:
    return isinstance(x, str) and x not in rows.names


def right_hand_side(x: str) -> Formula:
    formula = Formula(x, "x")
    if formula.outcome_factors:
        raise ValueError(f"x={x!r} has an outcome. Pass only a right-hand side, as in 'a + b'.")
    return formula


def _are_names(x: Any, rows: Rows) -> bool:
    listed = isinstance(x, list | tuple | pd.Index) or (isinstance(x, np.ndarray) and x.ndim == 1)
    if not listed or len(x) == 0 or not all(isinstance(item, Hashable) for item in x[:50]):
        return False
    if len(x) >= rows.nobs:  # one value for each row, unless they all name columns
        return all(isinstance(item, str) and item in rows.names for item in x)
    return all(isinstance(item, str) or item in rows.names for item in x)


def named_columns(x: Any, rows: Rows) -> Named:
    """Column names, a frame or an array, as columns lined up with the fit."""
    if isinstance(x, str) or _are_names(x, rows):
        names = [x] if isinstance(x, str) else list(x)
        return [(str(name), rows.column(name, "x")) for name in names]
    if isinstance(x, pd.DataFrame):
        return [(str(name), rows.align(values, "x")) for name, values in x.items()]
    if isinstance(x, dict) or (columns.is_polars(x) and hasattr(x, "columns")):
        return [(str(name), rows.align(x[name], "x")) for name in columns.column_names(x)]
    try:
        dimensions = np.ndim(x)
    except ValueError:  # ragged
        dimensions = 0
    if dimensions == 1:
        return [(str(getattr(x, "name", None) or "x1"), rows.align(x, "x"))]
    if dimensions != 2:
        raise ValueError(
            "x is not a table. Pass column names, a right-hand side such as 'a + b', a frame, "
            "or an array with one row for each observation."
        )
    matrix = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    return [(f"x{j + 1}", rows.align(matrix[:, j], "x")) for j in range(matrix.shape[1])]


def levels_of(series: pd.Series, name: str) -> pd.Categorical:
    columns.require_complete(series, name)
    return pd.Categorical(series).remove_unused_categories()


def as_matrix(named: Named, nobs: int) -> tuple[Array, tuple[str, ...]]:
    """Numbers as they are, and a dummy for each level of a discrete column but its first."""
    coded: list[tuple[str, Any]] = []
    for name, series in named:
        if columns.is_discrete(series) and series.dtype.kind != "b":
            levels = levels_of(series, f"x[{name!r}]")
            if len(levels.categories) > max(nobs / 2, 20):
                raise ValueError(
                    f"x[{name!r}] is text or categorical, with {len(levels.categories)} levels in "
                    f"{nobs} rows. Convert it to numbers, or leave it out."
                )
            for code, level in list(enumerate(levels.categories))[1:]:
                coded.append((f"{name}[T.{level}]", levels.codes == code))
        else:
            coded.append((name, columns.numbers(series, f"x[{name!r}]")))
    matrix = np.column_stack([values for _, values in coded]) if coded else np.empty((nobs, 0))
    return finite_array("x", matrix), tuple(name for name, _ in coded)


def matrix_of(x: Any, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    if is_formula(x, rows):
        matrix, names = right_hand_side(x).evaluate(rows)
        return matrix[rows.locate(matrix, "x")], names
    return as_matrix(named_columns(x, rows), rows.nobs)
