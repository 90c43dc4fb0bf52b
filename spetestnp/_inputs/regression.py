"""A two-sided formula on its data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array
from .._types import Array, Mask
from . import expressions
from .columns import column_names, index_of, raw_column, table_of
from .formulas import EvaluatedFormula, Formula, Table
from .rows import Rows, rows_without
from .scope import Scope


def incomplete(table: Table) -> Mask:
    return np.any(
        [
            np.reshape(np.asarray(pd.isna(column)), (len(column), -1)).any(1)
            for column in table.values()
        ],
        0,
    )


def without_dot(text: str, data: Any, taken: list[str], argument: str) -> str:
    """Replaces a formula's dot by every column of the data that is not in `taken`."""
    if not expressions.has_dot(text):
        return text
    names = data.columns if isinstance(data, pd.DataFrame) else column_names(data)
    others = [name for name in names if name not in taken]
    if not others or not all(isinstance(name, str) for name in others):
        raise ValueError(
            f"The dot in {argument}={text!r} means every other column of the data, but those are "
            f"{others[:20]}. Give the data some more columns, each named by a string."
        )
    return expressions.with_dot_as(text, map(str, others))


def _evaluated(formula: Formula, table: Table, scope: Scope) -> EvaluatedFormula:
    """The formula evaluated on all rows or, where a gap spoils a term, on the complete ones."""
    from patsy import PatsyError

    gaps = incomplete(table)
    try:
        whole = formula.evaluate(table, scope)
        if not (gaps.any() and whole.missing.all()) or gaps.all():
            return whole
    except PatsyError:
        if not gaps.any() or gaps.all():
            raise
    some = formula.evaluate({name: values[~gaps] for name, values in table.items()}, scope)
    gaps[~gaps] = some.missing
    return replace(some, missing=gaps, index=index_of(next(iter(table.values()))))


@dataclass(frozen=True)
class Regression:
    """The outcome and the design matrix that a formula string gives on its data."""

    formula: Formula
    rows: Rows
    outcome: Array
    outcome_name: str
    design: Array
    info: Any  # patsy's DesignInfo

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.info.column_names)

    @classmethod
    def of(cls, text: str, data: Any, scope: Scope) -> "Regression":
        if data is None:
            raise ValueError("model is a formula, so it needs data=. Pass a DataFrame.")
        available, left = column_names(data), text.partition("~")[0].strip()
        if "~" not in text or not left:
            raise ValueError(f"model={text!r} has no outcome. Write it as 'y ~ x1 + x2'.")
        observed = expressions.columns_in([expressions.carets_as_powers(left)], available)
        formula = Formula(without_dot(text, data, observed, "model"), "model")
        used = formula.columns(available)
        with formula.explained(available):
            found = _evaluated(formula, table_of(data, used), scope)
        outcome, names = found.matrices[0], found.infos[0].column_names
        if len(names) != 1 and not (len(names) == 2 and names[1].endswith("[True]")):
            raise ValueError(
                f"The outcome of the model={text!r} is not one numeric column. Code it as numbers."
            )
        own = index_of(raw_column(data, used[0])) if used else index_of(data)
        index = found.index if own is not None and found.index is not None else own
        return cls(
            formula,
            replace(rows_without(found.missing, index, data), scope=scope),
            finite_array(f"The outcome of the model={text!r}", outcome[:, -1]),
            formula.outcome_factors[0],
            finite_array(f"model={text!r}", found.matrices[1]),
            found.infos[1],
        )
