"""The raw variables behind a formula, each continuous, unordered or ordered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from . import columns, expressions
from .rows import Rows
from .variables import (
    NamedColumns,
    evaluated,
    is_formula,
    levels_of,
    named_columns,
    right_hand_side,
)


@dataclass(frozen=True)
class MixedVariable:
    """A conditioning variable of the hlr test, with its kind."""

    name: str
    kind: str  # "c", "u" or "o"
    values: Array  # codes, if it is unordered


def _column(name: str, factors: Sequence[str], rows: Rows) -> pd.Series:
    series = rows.column(name, "x")
    declared = {
        expressions.declared_categorical(expressions.parse_factor(code)) for code in factors
    }
    return series.astype("category") if name in declared else series


def _as_written(x: str, rows: Rows) -> NamedColumns:
    """One variable for each expression in `x`, which is the caller's own choice of scale."""
    factors, named = right_hand_side(x, rows).factors, {}
    for code in factors:
        node = expressions.parse_factor(code)
        name = expressions.column_named(node) or expressions.declared_categorical(node)
        if name is not None and name in rows.names:
            named[name] = _column(name, factors, rows)
            continue
        matrix, labels = evaluated(right_hand_side(f"0 + {code}", rows), rows)
        if len(labels) > 1 and np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=1) == 1).all():
            named[code] = pd.Series(pd.Categorical(matrix.argmax(axis=1)))
        else:
            named |= {
                label: pd.Series(column) for label, column in zip(labels, matrix.T, strict=True)
            }
    return list(named.items())


def raw_columns(x: Any, rows: Rows) -> NamedColumns:
    return varying(_as_written(x, rows) if is_formula(x, rows) else named_columns(x, rows))


def _is_varying(series: pd.Series) -> bool:
    # pandas takes several times as long as NumPy to compare a short column.
    values = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    return bool((values[1:] != values[:-1]).any())


def varying(named: NamedColumns) -> NamedColumns:
    for name, series in named:
        columns.require_complete(series, f"x[{name!r}]")
    return [(name, series) for name, series in named if _is_varying(series)]


def _kind(series: pd.Series) -> str:
    if getattr(series.dtype, "ordered", False):
        return "o"
    return "u" if columns.is_discrete(series) else "c"


def _values(series: pd.Series, name: str, kind: str) -> Array:
    """A variable as numbers: its values, or else the codes of its levels."""
    label = f"x[{name!r}]"
    if kind == "u":
        return levels_of(series, label).codes.astype(float)
    if series.dtype.kind != "O":
        return columns.numbers(series, label)
    levels = pd.Categorical(series)
    if pd.api.types.is_numeric_dtype(levels.categories):
        return columns.numbers(series.astype(float), label)
    if kind == "c":
        raise ValueError(f"var_type makes {name!r} continuous, but it is not numeric. Use u or o.")
    return levels.codes.astype(float)


def mixed_variables(named: NamedColumns, var_type: Any) -> list[MixedVariable]:
    """Gives each variable its kind, from `var_type` or else from its dtype."""
    kinds = "".join(_kind(series) for _, series in named) if var_type is None else var_type
    if not isinstance(kinds, str) or len(kinds) != len(named) or set(kinds) - set("cuo"):
        raise ValueError(
            f"var_type={var_type!r} does not fit the variables {[name for name, _ in named]}. Give "
            "one letter for each: c (continuous), u (unordered) or o (ordered)."
        )
    return [
        MixedVariable(name, kind, _values(series, name, kind))
        for (name, series), kind in zip(named, kinds, strict=True)
    ]
