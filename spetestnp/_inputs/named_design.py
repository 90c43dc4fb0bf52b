"""The variables behind a design that kept its formula's column names, and not its frame."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array, Mask
from . import expressions
from .terms import MOST_PLAIN_LEVELS
from .variables import NamedColumns

_DUMMY = re.compile(r"([^\[\]:]+)\[(?:T\.)?([^\[\]]+)\]")
_ELEMENTWISE = {"I", "log", "log10", "log1p", "exp", "sqrt", "abs", "power", "square"}


@dataclass(frozen=True, order=True)
class Level:
    """A level's name. Its type is lost, so no formula may compare a column with it."""

    text: str

    def __str__(self) -> str:
        return self.text


def _is_arithmetic(node: ast.expr, plain: Sequence[str]) -> bool:
    """Whether an expression is arithmetic on the plain columns, row by row."""
    match node:
        case ast.BinOp(left=left, right=right) | ast.Compare(left=left, comparators=[right]):
            return _is_arithmetic(left, plain) and _is_arithmetic(right, plain)
        case ast.UnaryOp(operand=operand):
            return _is_arithmetic(operand, plain)
        case ast.Call(func=function, args=arguments, keywords=[]):
            is_known = ast.unparse(function).removeprefix("np.") in _ELEMENTWISE
            return is_known and all(_is_arithmetic(argument, plain) for argument in arguments)
    return isinstance(node, ast.Constant) or expressions.column_named(node) in plain


@dataclass(frozen=True)
class NamedDesign:
    """A design matrix whose column names show its categoricals and transformed variables."""

    design: Array
    names: Sequence[str]
    categoricals: dict[str, dict[int, str]]  # for each one's code, the level of each column

    @classmethod
    def of(cls, design: Array, names: Sequence[str]) -> "NamedDesign":
        groups: dict[str, dict[int, str]] = {}
        for column, name in enumerate(names):
            if found := _DUMMY.fullmatch(name):
                groups.setdefault(found[1], {})[column] = found[2]

        def are_dummies(block: Array) -> bool:  # a spline's columns are named alike
            return bool(np.isin(block, (0, 1)).all() and block.sum(axis=1).max() <= 1)

        kept = {
            code: group for code, group in groups.items() if are_dummies(design[:, list(group)])
        }
        return cls(design, names, kept)

    def fixed_effects(self) -> tuple[tuple[str, ...], Mask]:
        many = {
            code: categorical
            for code, categorical in self.categoricals.items()
            if self._is_effect(code)
        }
        columns = [column for levels in many.values() for column in levels]
        return tuple(many), np.isin(np.arange(len(self.names)), columns)

    def _is_effect(self, code: str) -> bool:
        block = self.design[:, list(self.categoricals[code])]
        n_levels = int(block.any(axis=0).sum())
        if not block.any(axis=1).all():  # a row with no dummy is in the baseline
            n_levels += 1
        return n_levels > MOST_PLAIN_LEVELS

    def _is_implied(self, name: str, plain: Sequence[str]) -> bool:
        """Whether the column is a function of the other variables."""
        factors = name.split(":")
        return name not in plain and all(
            found[1] in self.categoricals
            if (found := _DUMMY.fullmatch(factor))
            else (len(factors) > 1 and factor in self.names)
            or _is_arithmetic(expressions.parse_factor(factor), plain)
            for factor in factors
        )

    def _categorical(self, code: str) -> pd.Series:
        levels = self.categoricals[code]
        codes = (self.design[:, list(levels)] @ np.arange(1, len(levels) + 1)).astype(int)
        labels = [Level(text) for text in ("(reference)", *levels.values())]
        return pd.Series(pd.Categorical.from_codes(codes, labels)).cat.remove_unused_categories()

    def variables(self, *, without_effects: bool) -> NamedColumns:
        """The raw variables: each categorical as one, and no column that others imply."""
        plain = [name for name in self.names if name.isidentifier()]
        firsts = {min(levels): code for code, levels in self.categoricals.items()}
        named: NamedColumns = []
        for column, name in enumerate(self.names):
            code = firsts.get(column)
            if code is not None and not (without_effects and self._is_effect(code)):
                raw = expressions.declared_categorical(expressions.parse_factor(code)) or code
                named.append((code if raw in plain else raw, self._categorical(code)))
            elif not self._is_implied(name, plain):
                named.append((name, pd.Series(self.design[:, column])))
        return named
