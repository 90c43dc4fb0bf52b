"""Formulas given to the library, evaluated by patsy as statsmodels would have it."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._checks import suggestion, warn
from .._types import Array, Mask
from . import expressions
from .scope import Scope

Table = Mapping[str, Any]

_MULTIPLIES = re.compile(r"\*|power|square|prod")
# A function of R's, its first argument, and any whole number that follows.
_R_CALL = re.compile(
    r"(?<![\w.])(poly|(?:as\.)?factor|ns)\(\s*([^,()]*)(?:,\s*(?:\w+\s*=\s*)?(\d+))?"
)


def _in_python(function: str, variable: str, degree: str | None) -> str:
    if function == "poly":
        powers = (f"I({variable}**{power})" for power in range(2, min(int(degree or 2), 9) + 1))
        return " + ".join([variable, *powers])
    if function == "ns":
        return f"cr({variable}, df={degree or 4}, constraints='center')"
    return f"C({variable})"


@cache
def _recorder() -> type:
    """A patsy NAAction class that records the rows it drops. Made late, as patsy loads slowly."""
    from patsy import NAAction

    class Recorder(NAAction):
        """Drops incomplete rows, and keeps which they were."""

        def handle_NA(self, values: list[Any], is_NAs: list[Mask], origins: list[Any]) -> Any:
            self.missing, self.index = np.any(is_NAs, axis=0), values[-1]
            return super().handle_NA(values, is_NAs, origins)

    return Recorder


@dataclass(frozen=True)
class EvaluatedFormula:
    """The sides of a formula, on the rows that have a value in every factor."""

    matrices: tuple[Array, ...]
    infos: tuple[Any, ...]  # patsy's DesignInfo
    missing: Mask
    index: pd.Index | None  # of all rows

    @classmethod
    def of(cls, infos: Sequence[Any], table: Table) -> "EvaluatedFormula":
        from patsy import build_design_matrices

        rows = _recorder()()
        with np.errstate(all="ignore"):
            frames = build_design_matrices(infos, table, rows, "dataframe")
        index = rows.index if isinstance(rows.index, pd.Index) else None
        return cls(tuple(frame.to_numpy() for frame in frames), tuple(infos), rows.missing, index)

    def with_missing(self) -> Array:
        """The last side on all rows, with NaN in the incomplete ones."""
        matrix = np.full((len(self.missing), self.matrices[-1].shape[1]), np.nan)
        matrix[~self.missing] = self.matrices[-1]
        return matrix


def _is_whole(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind == "i"


class Formula:
    """A formula in patsy's language, except that `^` is a power."""

    def __init__(self, text: str, argument: str) -> None:
        from patsy import ModelDesc

        self.text = expressions.carets_as_powers(text)
        self._as_given = f"{argument}={text!r}"
        with self.explained(()):
            parsed = ModelDesc.from_formula(self.text)
        self._left, self._right = parsed.lhs_termlist, parsed.rhs_termlist
        self.outcome_factors, self.factors = (
            tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
            for terms in (self._left, self._right)
        )
        if power := expressions.power_of_a_term(text):
            warn(
                f"In {argument}, {power[0]} crosses a term with itself, which gives plain "
                f"{power[1]}. Write I({power[0]}) for a power."
            )

    @property
    def has_interactions(self) -> bool:
        return any(len(term.factors) > 1 for term in self._right)

    def columns(self, available: Collection[Hashable]) -> list[str]:
        return expressions.columns_in(self.outcome_factors + self.factors, available)

    @contextmanager
    def explained(self, available: Collection[Hashable]) -> Iterator[None]:
        """Turns patsy's errors into a ValueError that names the argument and a remedy."""
        from patsy import PatsyError

        try:
            yield
        except (PatsyError, SyntaxError) as error:
            if call := _R_CALL.search(self.text):
                raise ValueError(
                    f"{self._as_given} has R's {call[1]}(), which Python's formulas lack. Write "
                    f"{_in_python(*call.groups())}."
                ) from None
            unknown = getattr(error.__cause__, "name", None)
            remedy = suggestion(unknown, available) if isinstance(unknown, str) else ""
            raise ValueError(
                f"{self._as_given} cannot be evaluated: "
                f"{getattr(error, 'message', error)}.{remedy} Check its syntax, and that every "
                "name is a column without missing values."
            ) from None

    def evaluate_as_typed(self, table: Table, scope: Scope) -> EvaluatedFormula:
        """Evaluates the formula on the table's own dtypes. Raises PatsyError."""
        from patsy import EvalEnvironment, PatsyError
        from patsy.build import design_matrix_builders

        sides = [self._left, self._right] if self._left else [self._right]
        environment = EvalEnvironment([scope.names])
        try:
            with np.errstate(all="ignore"):
                infos = design_matrix_builders(sides, lambda: iter([table]), environment)
        except (ValueError, TypeError) as error:  # patsy's own transforms raise these bare
            raise PatsyError(str(error)) from error
        return EvaluatedFormula.of(infos, table)

    def evaluate(self, table: Table, scope: Scope) -> EvaluatedFormula:
        """Evaluates the formula, in floats where integers would overflow. Raises PatsyError."""
        from patsy import PatsyError

        risky = [code for code in self.outcome_factors + self.factors if _MULTIPLIES.search(code)]
        whole = [name for name in expressions.columns_in(risky, table) if _is_whole(table[name])]
        if not whole:
            return self.evaluate_as_typed(table, scope)
        try:
            floats = self.evaluate_as_typed(
                {**table, **{n: table[n].astype(float) for n in whole}}, scope
            )
        except PatsyError:
            return self.evaluate_as_typed(table, scope)
        try:
            exact = self.evaluate_as_typed(table, scope)
        except PatsyError:
            return floats
        if any(a.shape != b.shape for a, b in zip(exact.matrices, floats.matrices, strict=True)):
            return exact
        matrices = tuple(
            np.where(np.isclose(a, b, rtol=1e-9, atol=0), a, b)
            for a, b in zip(exact.matrices, floats.matrices, strict=True)
        )
        return replace(exact, matrices=matrices)
