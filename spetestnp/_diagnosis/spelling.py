"""Variables as a formula spells them, so that a term runs under both of statsmodels' engines."""

import re
from dataclasses import dataclass

import numpy as np

from .._inputs import columns, expressions
from .._models import NullModel
from .._statistics.scan.variables import Variable
from .._types import Array, Selection


@dataclass(frozen=True)
class Piece:
    """One term of a formula, and columns with its span."""

    text: str
    columns: Array


def number(value: float, resolution: float) -> float:
    """As few digits as the resolution needs."""
    return float(np.round(value, max(-15, -int(np.floor(np.log10(resolution)))))) + 0.0


def shifted(code: str, by: float) -> str:
    return code if by == 0 else f"({code} {'-' if by > 0 else '+'} {abs(by)!r})"


class Spelling:
    """`rows` are those of the variables that it will be given."""

    def __init__(self, model: NullModel, rows: Selection) -> None:
        self._model, self._rows, self._terms = model, rows, model.terms
        self.text = model.formula
        self._typed = re.split(r"\s*[~+|]\s*", self.text.strip())[1:]
        self.factors = self._typed if model.terms is None else model.terms.factors
        sources = [one for one in (model.rows.data, model.rows.frame) if one is not None]
        self._sources = {name: one for one in sources[::-1] for name in columns.column_names(one)}

    @property
    def has_numpy(self) -> bool:
        """patsy knows `np` only if the caller has imported it."""
        return not self.text or bool(re.search(r"\bnp\.", self.text))

    def is_spelt(self, variable: Variable) -> bool:
        """Whether the model's formula could refer to it."""
        name = variable.name
        is_expression = "[" not in name and bool(expressions.columns_in([name], self._sources))
        is_term = name in self._typed or any(
            code == name or expressions.is_column(code, [name]) for code in self.factors
        )
        return not self.text or name in self._sources or is_term or is_expression

    def name(self, variable: Variable) -> str:
        name = variable.name
        is_code = name not in self._sources and bool(self.text) and self.is_spelt(variable)
        return name if is_code else expressions.quoted(name)

    def _spelt(self, code: str) -> str:
        """A term as the formula for statsmodels has it, which may have gained an `np.`."""
        scope = self._model.rows.scope
        is_respelt = self._terms is not None and self.text != self._terms.text
        return scope.for_statsmodels(code) if scope is not None and is_respelt else code

    def is_in_the_model(self, code: str) -> bool:
        if self._terms is None:
            return code in self._typed
        return any(self._spelt(term.name) == code for term in self._terms.terms)

    def itself(self, variable: Variable) -> Piece:
        name = self.name(variable)
        if variable.labels is None:
            return Piece(name, variable.values[:, None])
        used = (code for code in self.factors if expressions.is_column(code, [variable.name]))
        is_text = all(isinstance(label, str | bool) for label in variable.labels)
        code = next(used, name if is_text else f"C({name})")
        return Piece(name if code == variable.name else code, variable.dummies(variable.count))

    def indicators(self, variable: Variable) -> list[Piece]:
        """Numeric factors, which no engine recodes: the variable, or its levels but the first."""
        if variable.labels is None:
            return [self.itself(variable)]
        return [
            Piece(f"({self.name(variable)} == {label!r})", (variable.values == code)[:, None] * 1.0)
            for code, label in list(enumerate(variable.labels))[1:]
            if isinstance(label, str | int | float)
        ]

    def transforms(self, variable: Variable) -> list[Piece]:
        """The model's own numeric terms in this variable alone, such as its log."""
        if self._terms is None:
            return []
        design = self._terms.design
        return [
            Piece(
                self._spelt(term.name), self._model.rows.take(design[:, term.columns])[self._rows]
            )
            for term in self._terms.terms
            if len(term.columns) == 1
            and list(term.levels.values()) == [0]
            and term.name != variable.name
            and expressions.columns_in(term.levels, self._sources) == [variable.name]
            and not expressions.is_column(term.name, self._sources)
            and "**" not in term.name
        ]

    def exponent(self, variable: Variable, power: int) -> str:
        """A float where the frame's integers would overflow."""
        source = self._sources.get(variable.name)
        dtype = (
            np.dtype(float)
            if source is None
            else np.asarray(columns.raw_column(source, variable.name)[:1]).dtype
        )
        overflows = (
            dtype.kind in "iu" and np.abs(variable.values).max() ** power > np.iinfo(dtype.name).max
        )
        return f"{power}.0" if overflows else str(power)

    def formula(self, terms: list[str]) -> str | None:
        if not self.text:
            return None
        head, bar, effects = (
            self.text.partition("|") if self._model.absorbs else (self.text, "", "")
        )
        return " + ".join([head.rstrip(), *terms]) + (f" |{effects}" if bar else "")
