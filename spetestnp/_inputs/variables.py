"""Which variables to condition on, from `x=` in any of its forms."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from .._checks import finite_array
from .._types import Array
from . import columns
from .expressions import columns_in, has_dot
from .formulas import Formula
from .regression import without_dot
from .rows import Rows
from .scope import Scope

NamedColumns = list[tuple[str, pd.Series]]
T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Conditioning(Generic[T]):
    """The conditioning variables that are kept, and the fixed effects that were left out."""

    kept: T
    left_out: tuple[str, ...] = ()  # the names of fixed effects


def is_formula(x: Any, rows: Rows) -> bool:
    return isinstance(x, str) and x not in rows.names


def right_hand_side(x: str, rows: Rows) -> Formula:
    """Reads the argument `x` as a formula with no outcome."""
    source = rows.frame if rows.data is None else rows.data
    if source is not None and has_dot(x):
        x = without_dot(x, source, columns_in([rows.outcome_code], rows.names), "x")
    formula = Formula(x, "x")
    if formula.outcome_factors:
        raise ValueError(f"x={x!r} has an outcome. Pass only a right-hand side, as in 'a + b'.")
    return formula


def _are_names(x: Any, rows: Rows) -> bool:
    """Whether a sequence passed as `x` names columns, and is not itself a column of values."""
    listed = isinstance(x, list | tuple | pd.Index) or (isinstance(x, np.ndarray) and x.ndim == 1)
    if not listed or len(x) == 0 or not all(isinstance(item, Hashable) for item in x[:50]):
        return False
    if len(x) >= rows.nobs:  # one value for each row, unless they all name columns
        return all(isinstance(item, str) and item in rows.names for item in x)
    return all(isinstance(item, str) or item in rows.names for item in x)


def named_columns(x: Any, rows: Rows) -> NamedColumns:
    """Column names, a frame or an array, as columns lined up with the fit."""
    if isinstance(x, str) or _are_names(x, rows):
        names = [x] if isinstance(x, str) else list(x)
        return [(str(name), rows.column(name, "x")) for name in names]
    if isinstance(x, pd.DataFrame):
        return [(str(name), rows.given(values, "x")) for name, values in x.items()]
    if isinstance(x, dict) or (columns.is_polars(x) and hasattr(x, "columns")):
        return [(str(name), rows.align(x[name], "x")) for name in columns.column_names(x)]
    try:
        dimensions = np.ndim(x)
    except ValueError:  # ragged
        dimensions = 0
    if dimensions == 1:
        return [(str(getattr(x, "name", None) or "x1"), rows.given(x, "x"))]
    if dimensions != 2:
        raise ValueError(
            "x is not a table. Pass column names, a right-hand side such as 'a + b', a frame, "
            "or an array with one row for each observation."
        )
    matrix = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    return [(f"x{j + 1}", rows.align(matrix[:, j], "x")) for j in range(matrix.shape[1])]


def levels_of(series: pd.Series, name: str) -> pd.Categorical:
    columns.require_complete(series, name)
    try:
        return pd.Categorical(series).remove_unused_categories()
    except TypeError as error:
        raise ValueError(
            f"{name} has values that cannot be labels, or cannot be compared ({error}). Convert "
            "them to one type."
        ) from None


def as_matrix(named: NamedColumns, nobs: int) -> tuple[Array, tuple[str, ...]]:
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


def _at_rows(
    formula: Formula, table: dict[str, Any], rows: Rows, *, labelled: bool, aligned: bool = False
) -> tuple[Array, tuple[str, ...]]:
    """Evaluates a formula on a table, and returns its columns on the test's rows, with names."""
    from patsy import PatsyError

    found = formula.evaluate(table, rows.scope or Scope())
    matrix = found.with_missing()
    index = found.index if labelled else None
    if not (index.equals(rows.used_labels) if index is not None else aligned):
        matrix = matrix[rows.select(index, len(matrix), "x")]
    if np.isnan(matrix).any():
        raise PatsyError(
            f"it is missing (NaN) in {np.isnan(matrix).any(axis=1).sum()} of the fit's rows"
        )
    return finite_array("x", matrix), tuple(found.infos[-1].column_names)


def evaluated(formula: Formula, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    """The variables evaluated on the whole frame or, failing that, on the fit's rows."""
    from patsy import PatsyError

    used = formula.columns(rows.names)
    with formula.explained(rows.names):
        whole = rows.whole_table(used)
        if whole is not None:
            try:
                return _at_rows(formula, whole[0], rows, labelled=whole[1])
            except PatsyError:
                if len(whole[0][used[0]]) == rows.nobs:
                    raise
        labels = pd.RangeIndex(rows.nobs) if rows.used_labels is None else rows.used_labels
        table = {name: rows.column(name, "x").set_axis(labels) for name in used}
        return _at_rows(
            formula, table, rows, labelled=rows.labels is not None or not table, aligned=bool(table)
        )


def matrix_of(x: Any, rows: Rows) -> tuple[Array, tuple[str, ...]]:
    if is_formula(x, rows):
        return evaluated(right_hand_side(x, rows), rows)
    return as_matrix(named_columns(x, rows), rows.nobs)
