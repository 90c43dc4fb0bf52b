"""The typed model's columns, and the variables that each is made from."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from .._inputs import expressions
from .._types import Array
from .null_model import NullModel


def typed_columns(model: NullModel) -> tuple[Array, tuple[str, ...]]:
    """The columns that were fitted, with their names."""
    if model.index_fit is not None:
        return model.index_fit.design, model.index_fit.names
    return model.regressors, model.regressor_names


def _factors_in_name(name: str) -> tuple[str, ...]:
    """The factors behind a formula's column, without the labels of their levels."""
    factors = expressions.split_outside_brackets(name, ":")
    return tuple(re.sub(r"(?<=[\w)`])\[(T\.)?.*\]$", "", factor) for factor in factors)


def _names_in(code: str, available: Collection[Any], has_frame: bool) -> list[str]:
    """The variables in an expression. With no frame to look them up in, any name may be one."""
    if has_frame:
        return expressions.columns_in([code], available)
    return [name for name in expressions.names_in(expressions.parse_factor(code)) if name != "np"]


def _spans_constant(model: NullModel) -> bool:
    if not model.has_level or model.absorbed_levels or model.is_held_out:
        return True
    slopes = np.ones(model.nobs) if model.slopes is None else model.slopes[:, 0]
    return bool(np.abs(model.tangent.residuals(slopes)).max() < 1e-6 * np.abs(slopes).max())


@dataclass(frozen=True)
class TypedDesign:
    """What is known of each column of the typed model."""

    names: tuple[str, ...]
    factors: tuple[tuple[str, ...], ...]  # the expressions that were multiplied to make it
    sources: tuple[frozenset[str], ...]  # the variables that those use
    has_constant: bool  # whether the columns and any absorbed effects span one

    @classmethod
    def of(
        cls, model: NullModel, variables: Collection[Any], names: tuple[str, ...] = ()
    ) -> "TypedDesign":
        """`names` are those of other columns than the fitted ones, such as endogenous ones."""
        names, terms = names or typed_columns(model)[1], model.terms
        known = {
            terms.names[column]: tuple(term.levels)
            for term in (terms.terms if terms else ())
            for column in term.columns
            if terms
        }
        has_formula, has_frame = model.engine is not None, terms is not None
        factors = [
            known.get(name) or (_factors_in_name(name) if has_formula else (name,))
            for name in names
        ]
        available = {
            *variables,
            *model.rows.names,
            *(code for codes in factors for code in codes),
        }

        @cache  # the dummies of a fixed effect all have one expression
        def used_by(code: str) -> list[str]:
            return [code] if code in variables else _names_in(code, available, has_frame)

        sources = tuple(
            frozenset(
                [name] if name in variables or not has_formula else chain(*map(used_by, codes))
            )
            for name, codes in zip(names, factors, strict=True)
        )
        return cls(names, tuple(factors), sources, _spans_constant(model))

    def columns_with(self, variable: str) -> list[int]:
        return [j for j, sources in enumerate(self.sources) if variable in sources]

    def columns_alone(self, variable: str) -> list[int]:
        """The columns that are functions of this variable and no other."""
        return [j for j, sources in enumerate(self.sources) if sources == {variable}]
