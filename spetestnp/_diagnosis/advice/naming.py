"""How the fit's formula would name each variable."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.cached import cached_property
from ..._inputs import columns, expressions
from ..._inputs.scope import Scope
from ..._models import NullModel
from ..._statistics.scan.variables import Variable
from ..._types import Indices
from .typed import TypedFormula, names_in_part


def rounded(value: float, resolution: float) -> float:
    """The value with as few digits as the resolution needs."""
    return float(np.round(value, max(-15, -int(np.floor(np.log10(resolution)))))) + 0.0


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def minus(code: str, value: float) -> str:
    """The text of `code` minus a number, without a double sign or a zero."""
    return code if value == 0 else f"{code} {'-' if value > 0 else '+'} {number(abs(value))}"


def _is_literal(label: Any) -> bool:
    return (
        isinstance(label, str | int | float) and label == label and label not in (np.inf, -np.inf)
    )


@dataclass(frozen=True)
class VariableNamer:
    """Writes the expression by which the fit's formula can refer to each variable."""

    model: NullModel
    typed: TypedFormula

    @property
    def scope(self) -> Scope:
        return self.model.rows.scope or Scope()

    @property
    def is_checked(self) -> bool:
        """Whether terms are for a real formula, and so must be evaluated before they are shown."""
        return self.model.engine is not None and (
            bool(self.model.formula) or self.model.endogenous is not None
        )

    @cached_property
    def has_numpy(self) -> bool:
        engine = self.model.engine
        return not self.is_checked or engine is None or engine.sees_numpy(self.scope)

    @cached_property
    def frames(self) -> list[tuple[pd.DataFrame, Indices]]:
        """The frames that a refit might read, each with the positions of the model's rows."""
        rows, engine, found = self.model.rows, self.model.engine, []
        stand_in = None if engine is None else engine.stand_in
        for source in (rows.data, None if stand_in else rows.frame)[:: 1 if stand_in else -1]:
            if source is None:
                continue
            names = [one for one in columns.column_names(source) if isinstance(one, str)]
            frame = (
                source
                if isinstance(source, pd.DataFrame)
                else pd.DataFrame(columns.table_of(source, names))
            )
            labels = columns.index_of(columns.raw_column(source, names[0])) if names else None
            found.append((frame, np.arange(len(frame))[rows.select(labels, len(frame), "data")]))
        return found if stand_in is None else [*found, (stand_in(), np.arange(rows.nobs))]

    def _is_column(self, name: str) -> bool:
        return any(name in frame.columns for frame, _ in self.frames)

    def _quoted(self, name: str) -> str:
        engine, code = self.model.engine, expressions.quoted(name)
        return (
            f"`{name}`" if code != name and engine and f"`{name}`" in self.model.formula else code
        )

    def code(self, variable: Variable) -> str | None:
        """An expression for its values, or None if the formula could not refer to it."""
        name = variable.name
        if not self.is_checked:
            return expressions.quoted(name)
        if self._is_column(name):
            return self._quoted(name)
        if any(name in frame.index.names for frame, _ in self.frames):
            # A formula sees no index levels, but each of its columns does.
            used = (one for part in self.typed.parts for one in sorted(names_in_part(part)))
            anchor = next((one for one in used if self._is_column(one)), None)
            return anchor and f"{self._quoted(anchor)}.index.get_level_values({name!r})"
        if "^" in name or "[" in name or not any(map(self._is_column, names_in_part(name))):
            return None
        factors = expressions.split_outside_brackets(name, ":")
        return name if len(factors) == 1 else f"({' * '.join(factors)})"

    def factor(self, variable: Variable) -> str | None:
        """How a categorical enters a term: as the model has it, or else within C()."""
        code, terms = self.code(variable), self.model.terms
        factors = self.typed.parts if terms is None else terms.factors
        typed = (one for one in factors if expressions.is_column(one, [variable.name]))
        if code is None or code.startswith("C("):
            return code
        is_text = all(isinstance(label, str | bool) for label in variable.labels or ())
        found = next(typed, code if is_text and ".index." not in code else f"C({code})")
        return code if found == variable.name else found

    def indicators(self, variable: Variable) -> list[str] | None:
        """A comparison for each level. No engine recodes these, as it may a categorical."""
        labels, parts = variable.labels or (), variable.name.split("^")
        if len(parts) > 1 and all(map(self._is_column, parts)):
            frame = self.frames[0][0]
            firsts = frame.drop_duplicates(variable.name.replace("^", "_")).set_index(
                variable.name.replace("^", "_")
            )
            cells = (firsts.loc[[label], parts].astype(object).iloc[0] for label in labels)
            return [
                " * ".join(f"({name} == {value!r})" for name, value in cell.items())
                for cell in cells
            ]
        code = self.code(variable)
        if code is None or not all(map(_is_literal, labels)):
            return None
        code = re.sub(r"^C\((\w+)\)$", r"\1", code)
        return [f"({code} == {label!r})" for label in labels]
