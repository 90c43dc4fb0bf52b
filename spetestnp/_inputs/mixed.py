"""The raw variables behind a formula, each continuous, unordered or ordered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from . import columns, formulas
from .rows import Rows
from .variables import Named, is_formula, levels_of, named_columns, right_hand_side


@dataclass(frozen=True)
class Variable:
    name: str
    kind: str  # "c", "u" or "o"
    values: Array  # codes, if it is unordered


def _column(name: str, factors: Sequence[str], rows: Rows) -> pd.Series:
    series = rows.column(name, "x")
    declared = {formulas.declared_categorical(formulas.parse_factor(code)) for code in factors}
    return series.astype("category") if name in declared else series


def _behind_formula(factors: Sequence[str], rows: Rows) -> Named:
    in_frame, names = columns.column_names(rows.frame), []
    for code in factors:
        # A term made outside the frame has no raw variable but itself.
        names += [code] if code in in_frame else formulas.columns_in([code], in_frame) or [code]
    return [(name, _column(name, factors, rows)) for name in dict.fromkeys(names)]


def _as_written(x: str, rows: Rows) -> Named:
    """One variable for each expression in `x`, which is the caller's own choice of scale."""
    factors, named = right_hand_side(x).factors, {}
    for code in factors:
        node = formulas.parse_factor(code)
        name = formulas.column_named(node) or formulas.declared_categorical(node)
        if name is not None and name in rows.names:
            named[name] = _column(name, factors, rows)
            continue
        matrix, labels = right_hand_side(f"0 + {code}").evaluate(rows)
        if len(labels) > 1 and np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=1) == 1).all():
            named[code] = rows.align(pd.Categorical(matrix.argmax(axis=1)), "x")
        else:
            named |= {label: rows.align(v, "x") for label, v in zip(labels, matrix.T, strict=True)}
    return list(named.items())


def raw_columns(x: Any, factors: Sequence[str] | None, design: Named, rows: Rows) -> Named:
    if x is None:
        named = design if factors is None else _behind_formula(factors, rows)
    else:
        named = _as_written(x, rows) if is_formula(x, rows) else named_columns(x, rows)
    for name, series in named:
        columns.require_complete(series, f"x[{name!r}]")
    return [(name, series) for name, series in named if series.nunique() > 1]


def _kind(series: pd.Series) -> str:
    if getattr(series.dtype, "ordered", False):
        return "o"
    return "u" if columns.is_discrete(series) else "c"


def _values(series: pd.Series, name: str, kind: str) -> Array:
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


def typed_variables(named: Named, var_type: Any) -> list[Variable]:
    kinds = "".join(_kind(series) for _, series in named) if var_type is None else var_type
    if not isinstance(kinds, str) or len(kinds) != len(named) or set(kinds) - set("cuo"):
        raise ValueError(
            f"var_type={var_type!r} does not fit the variables {[name for name, _ in named]}. Give "
            "one letter for each: c (continuous), u (unordered) or o (ordered)."
        )
    return [
        Variable(name, kind, _values(series, name, kind))
        for (name, series), kind in zip(named, kinds, strict=True)
    ]
