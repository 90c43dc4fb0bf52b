"""Formulas given to the library, and the variables behind a formula's terms."""

import ast
import re
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import caller, finite_array, suggestion, warn
from .._types import Array
from .columns import column_names, index_of, plain, raw_column
from .rows import Rows

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
_R_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


def has_caret(text: str) -> bool:
    return "^" in _QUOTED.sub("", text)


def carets_as_powers(text: str) -> str:
    parts = _QUOTED.split(text)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    return "".join(parts)


def column_named(node: ast.AST) -> str | None:
    """The name in `age` or `Q("odd name")`."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def parse_factor(code: str) -> ast.expr:
    # formulaic quotes odd names with backticks.
    try:
        return ast.parse(re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", code), mode="eval").body
    except SyntaxError:
        return ast.Name(code)


def names_in(node: ast.AST) -> Iterator[str]:
    """Names used as values, in reading order."""
    name = column_named(node)
    if name is not None:
        yield name
        return
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
            yield from names_in(child)


def declared_categorical(node: ast.AST) -> str | None:
    """The name in `C(name, ...)`."""
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
            return column_named(first)
    return None


def columns_in(factors: Collection[str], available: Collection[Hashable]) -> list[str]:
    names = (name for code in factors for name in names_in(parse_factor(code)))
    return [name for name in dict.fromkeys(names) if name in available]


@contextmanager
def _explained(argument: str, text: str, available: Collection[Hashable]) -> Iterator[None]:
    from patsy import PatsyError

    try:
        with np.errstate(all="ignore"):
            yield
    except (PatsyError, SyntaxError) as error:
        unknown = getattr(error.__cause__, "name", None)
        remedy = suggestion(unknown, available) if isinstance(unknown, str) else ""
        raise ValueError(
            f"{argument}={text!r} cannot be evaluated: {getattr(error, 'message', error)}."
            f"{remedy} Check its syntax, and that every name is a column without missing values."
        ) from None


class Formula:
    """A formula in patsy's language, except that `^` is a power."""

    def __init__(self, text: str, argument: str) -> None:
        from patsy import ModelDesc

        self._text, self._argument = text, argument
        with _explained(argument, text, ()):
            parsed = ModelDesc.from_formula(carets_as_powers(text))
        self._left, self._right = parsed.lhs_termlist, parsed.rhs_termlist
        self.outcome_factors, self.factors = (
            tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
            for terms in (self._left, self._right)
        )
        outside_calls = carets_as_powers(_QUOTED.sub("", text))
        while re.search(r"\([^()]*\)", outside_calls):
            outside_calls = re.sub(r"\([^()]*\)", "@", outside_calls)
        if power := re.search(r"(\w+)\s*\*\*\s*(\d+)", outside_calls):
            warn(
                f"In {argument}, {power[0]} crosses a term with itself, which gives plain "
                f"{power[1]}. Write I({power[0]}) for a power."
            )

    @property
    def has_interactions(self) -> bool:
        return any(len(term.factors) > 1 for term in self._right)

    def columns(self, available: Collection[Hashable]) -> list[str]:
        return columns_in(self.outcome_factors + self.factors, available)

    def evaluate(self, rows: Rows, *, left: bool = False) -> tuple[Array, tuple[str, ...]]:
        """The matrix of one side, and the names of its columns."""
        from patsy import EvalEnvironment, ModelDesc, dmatrix

        labels = {declared_categorical(parse_factor(code)) for code in self.factors}
        data = {name: rows.column(name, self._argument) for name in self.columns(rows.names)}
        for name, series in data.items():
            if series.dtype.kind == "i" and name not in labels:
                data[name] = series.astype(float)  # powers of integers overflow in silence
        frame, _ = caller()
        scope = EvalEnvironment([dict(frame.f_locals), frame.f_globals, _R_FUNCTIONS])
        side = ModelDesc([], self._left if left else self._right)
        with _explained(self._argument, self._text, rows.names):
            matrix = dmatrix(side, pd.DataFrame(data), scope, NA_action="raise")
        name = f"{self._argument}={self._text!r}"
        return finite_array(name, matrix), tuple(matrix.design_info.column_names)


def complete_rows(data: Any, names: list[str]) -> Rows:
    """The rows of `data` with a value in each named column. Dropping any is announced."""
    if not names:
        raise ValueError(
            f"The formula uses no column of data, which has {column_names(data)[:20]}. "
            "Check the names."
        )
    raw = [raw_column(data, name) for name in names]
    if len({len(values) for values in raw}) > 1:
        raise ValueError("The columns of data differ in length. Give each one value for each row.")
    missing = np.any([plain(v, f"data[{k!r}]").isna() for k, v in zip(names, raw, strict=True)], 0)
    if missing.all():
        raise ValueError(
            f"data has no row that is complete in {names}. Fill in the missing values."
        )
    if missing.any():
        warn(
            f"{missing.sum()} of the {len(missing)} rows of data have missing values and were "
            "dropped. Drop them first to avoid this warning."
        )
    index = index_of(raw[0])
    labels = None if index is None else index[~missing]
    return Rows(int((~missing).sum()), labels, np.flatnonzero(missing).tolist(), data)


@dataclass(frozen=True)
class Regression:
    """A two-sided formula on the complete rows of its data."""

    formula: Formula
    rows: Rows
    outcome: Array
    outcome_name: str

    @classmethod
    def of(cls, text: str, data: Any, argument: str) -> "Regression":
        if data is None:
            raise ValueError(f"{argument} is a formula, so it needs data=. Pass a DataFrame.")
        formula = Formula(text, argument)
        if not formula.outcome_factors:
            raise ValueError(f"{argument}={text!r} has no outcome. Write it as 'y ~ x1 + x2'.")
        rows = complete_rows(data, formula.columns(column_names(data)))
        outcome, names = formula.evaluate(rows, left=True)
        if len(names) != 1 and not (len(names) == 2 and names[1].endswith("[True]")):
            raise ValueError(
                f"The outcome of {argument}={text!r} is not one numeric column. Code it as numbers."
            )
        return cls(formula, rows, outcome[:, -1], formula.outcome_factors[0])
