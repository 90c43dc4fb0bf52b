"""Writes terms as the text of a formula. No number depends on this."""

import itertools
import keyword
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs import columns, expressions
from ..._inputs.raw_variable import Variable
from ..._models import NullModel
from ..._models.typed_design import TypedDesign
from ..added_terms import CALENDAR_FIELDS, Addition, Factor, Source, as_numbers, factor_columns

# A new column is given other units if its values are over these, for an optimiser that minds their
# scale and for any other, or if its spread is so small that a library might take it for zero.
_LARGE_FOR_OPTIMISERS, _LARGE, _SMALL = 1e3, 1e10, 1e-4
_PHASES = {"year": "day_of_year / 365.25", "week": "day_of_week / 7", "day": "hour / 24"}


class UnwritableError(Exception):
    """A term has no text in the fit's formula. The message says why, for the report."""


class Spelt(NamedTuple):
    """A factor as text."""

    whole: str | None  # for all of its columns at once, if there is such a text
    by_column: list[str] | None  # arithmetic for each column, if there is any
    is_categorical: bool = False


def number(value: float) -> str:
    return f"{value:.15g}"


def minus(code: str, value: float) -> str:
    return code if value == 0 else f"{code} {'-' if value > 0 else '+'} {number(abs(value))}"


def bare(code: str) -> str:
    """A term without spaces and with one kind of quotation mark, as engines change both."""
    return re.sub(r"[\s`]", "", code).replace('"', "'")


def _is_atom(code: str) -> bool:
    """Whether it is a name or one call, which needs no brackets."""
    return len(expressions.split_outside_brackets(re.sub(r"[-+*/<>=]", "@", code), "@")) == 1


def bracketed(code: str) -> str:
    return code if _is_atom(code) else f"({code})"


def protected(code: str) -> str:
    """Arithmetic, wrapped so that a formula does not read its operators."""
    return code if _is_atom(code) and code[0] != "(" else f"I({code})"


def unprotected(code: str) -> str:
    return code[2:-1] if code.startswith("I(") and _is_atom(code) else code


def _is_literal(label: Any) -> bool:
    return isinstance(label, str | int) or (isinstance(label, float) and np.isfinite(label))


@dataclass(frozen=True)
class Speller:
    """Spells the variables and the terms of one model."""

    model: NullModel
    design: TypedDesign
    source: Source  # all rows

    def _raw(self, name: str) -> Any:
        """A column as the user's frame has it, or None if the library kept no such thing."""
        rows = self.model.rows
        frames = [rows.frame, rows.data] if self.model.traits.keeps_frame else [rows.data]
        having = (
            frame for frame in frames if frame is not None and name in columns.column_names(frame)
        )
        return next((columns.raw_column(frame, name) for frame in having), None)

    def has_gaps(self, name: str) -> bool:
        """Whether the variable is, or may be, missing in rows that the fit dropped."""
        rows, raw = self.model.rows, self._raw(name)
        is_unknown = raw is None or len(raw) <= rows.count
        return bool(len(rows.dropped)) and (is_unknown or bool(np.any(pd.isna(np.asarray(raw)))))

    def code(self, name: str) -> str:
        """An expression for a variable's values."""
        model, rows = self.model, self.model.rows
        if model.engine is None:
            return expressions.quoted(name)
        frame = rows.frame
        if isinstance(frame, pd.DataFrame) and name in frame.index.names and name not in frame:
            # A formula sees no index levels, but each of its columns does.
            # The frame of linearmodels is its design, whose intercept is no column of the user's.
            in_data = frame.columns.difference(["Intercept"], sort=False)
            anchors = expressions.columns_in([*itertools.chain(*self.design.factors)], in_data)
            if anchors:
                return f"{self.code(anchors[0])}.index.get_level_values({name!r})"
        elif f"{name}.astype(float)" in model.formula:  # a category that the fit took as a number
            return f"{name}.astype(float)"
        elif keyword.iskeyword(name):  # formulaic drops the backticks of these inside a call
            return expressions.quoted(name)
        elif f"`{name}`" in model.formula:
            return f"`{name}`"
        elif self._raw(name) is not None:  # formulaic fails on two Q() in one factor
            needs_backticks = model.engine.name == "formulaic" and expressions.quoted(name) != name
            return f"`{name}`" if needs_backticks else expressions.quoted(name)
        elif "[" not in name and "^" not in name:
            is_typed = name in self.design.names or any(
                name in source for source in self.design.sources
            )
            if is_typed or expressions.columns_in([name], rows.names):
                factors = map(unprotected, expressions.split_outside_brackets(name, ":"))
                return bracketed(" * ".join(map(bracketed, factors)))
        raise UnwritableError(f"your formula cannot name {name}. Pass data= with that column")

    def _floats(self, name: str) -> str:
        """The same, as floats if its dtype would overflow or round in arithmetic."""
        raw, code = self._raw(name), self.code(name)
        dtype = np.asarray(raw[:1]).dtype if raw is not None else np.dtype(float)
        is_large = np.abs(self.source.variables[name].values).max() > 2**20
        is_narrow = dtype.kind in "bu" or (dtype.kind == "i" and (dtype.itemsize < 8 or is_large))
        return f"(1.0 * {code})" if is_narrow else code

    def within_range(self, code: str, name: str, least: float) -> str:
        """The code, kept within a log's domain if rows of weight zero are outside it."""
        rows, raw = self.model.rows, self._raw(name)
        if rows.taken is None or raw is None:
            return code
        lowest = rows.at_the_fit(raw, name).min()
        return f"np.maximum({code}, {float(least)!r})" if lowest <= 0 and lowest < least else code

    def _numeric(self, factor: Factor, variable: Variable) -> Iterator[str]:
        """Arithmetic for each column of a numeric factor, before its power."""
        shape, parameters, x = factor.shape, factor.parameters, self._floats(variable.name)
        if shape in ("log", "root", "reciprocal", "plateau"):
            x = self.within_range(x, variable.name, variable.values.min())
        if shape == "linear":
            yield minus(x if factor.power > 1 else self.code(variable.name), parameters[0])
        elif shape == "log":
            yield f"np.log1p({x})" if parameters[0] == 1 else f"np.log({minus(x, -parameters[0])})"
        elif shape in ("root", "reciprocal"):
            yield f"np.sqrt({x})" if shape == "root" else f"1 / {x}"
        elif shape == "plateau":
            yield f"{x} / ({minus(x, -parameters[0])})"
        elif shape == "kink":
            yield f"np.maximum({minus(x, parameters[0])}, 0)"
        elif shape == "spline":  # as restricted cubes, which need nothing from the other rows
            cubes = [f"np.maximum({minus(x, knot)}, 0)**3" for knot in parameters]
            for j, (left, right) in enumerate(itertools.pairwise(np.diff(parameters))):
                a, b, c = (f"{width:.12g}" for width in (right, left + right, left))
                yield f"{a} * {cubes[j]} - {b} * {cubes[j + 1]} + {c} * {cubes[j + 2]}"
        elif shape == "between":
            low, high = parameters
            from_low = f"({x} >= {number(low)})"
            is_open = as_numbers(variable).max() <= high
            yield from_low if is_open else f"{from_low} * ({x} <= {number(high)})"
        elif shape == "missing":
            yield f"1 * pd.isna({x})"
        elif shape == "trend" and parameters[0] is None:
            yield f"({x} - {x}.min()).dt.total_seconds() / 86400"
        elif shape == "trend":
            yield f"{x}.dt.year - {parameters[0]} + {x}.dt.day_of_year / 365.25"
        else:
            yield f"np.{shape}({2 * parameters[1]} * np.pi * {x}.dt.{_PHASES[parameters[0]]})"

    def spline(self, name: str, knots: Sequence[float]) -> str:
        """One call for a natural spline with its line, or nothing if the engine has none for it."""
        rows, code, engine = self.model.rows, self.code(name), self.model.engine
        if "cr" in rows.names:  # a formula would find the column, and not the function
            return ""
        # The engine places knots on all of the frame's rows, and the fit may have left some out.
        if not len(rows.dropped) and rows.nobs >= rows.count:
            return f"cr({code}, df={len(knots) - 1}, constraints='center')"
        digits = 6 - int(np.floor(np.log10(np.diff(knots).min())))
        low, *inner, high = (number(round(knot, digits)) for knot in knots)
        call = f"cr({code}, knots=({', '.join(inner)}), lower_bound={low}, upper_bound={high}"
        if not self.has_gaps(name):
            return f"{call}, constraints='center')"
        # Centring fails on gaps. In patsy, dropping a column takes out the constant just as well.
        is_patsy = engine is not None and engine.name == "patsy"
        return f"np.asarray({call}))[:, 1:]" if is_patsy else ""

    def _categorical(self, variable: Variable) -> Spelt:
        name, labels, parts = variable.name, variable.labels or (), variable.name.split("^")
        if len(parts) > 1 and all(self._raw(part) is not None for part in parts):
            # pyfixest's a^b has no name in the rest of a formula, so its cells are spelt out.
            firsts = np.unique(variable.values, return_index=True)[1][1:]
            cells = (self.model.rows.column(part, "x")[firsts].tolist() for part in parts)
            by_part = (
                [f"({part} == {level!r})" for level in levels]
                for part, levels in zip(parts, cells, strict=True)
            )
            by_cell = [" * ".join(conditions) for conditions in zip(*by_part, strict=True)]
            return Spelt(None, by_cell, is_categorical=True)
        code = self.code(name)
        spellings = (
            typed
            for codes in self.design.factors
            for typed in codes
            if expressions.is_column(typed, [name])
        )
        is_text = all(isinstance(label, str | bool) for label in labels) and ".index." not in code
        whole = next(spellings, code if is_text else f"C({code})")
        is_known = all(map(_is_literal, labels))
        tests = [f"({code} == {label!r})" for label in labels[1:]] if is_known else None
        return Spelt(code if whole == name else whole, tests, is_categorical=True)

    def factor(self, factor: Factor) -> Spelt:
        shape, parameters = factor.shape, factor.parameters
        if shape == "constant":
            return Spelt("1", None)
        if shape == "typed":
            codes = self.design.factors[parameters[0]]
            is_variable = self.design.names[parameters[0]] == factor.variable
            code = self.code(factor.variable) if is_variable else codes[0]
            return Spelt(protected(code), [bracketed(unprotected(code))])
        variable = self.source.variables[factor.variable]
        if shape == "dummies":
            return self._categorical(variable)
        x = self.code(variable.name)
        if shape in ("levels", "calendar"):
            levels = parameters
            if shape == "calendar":
                x, levels = f"{x}.dt.{CALENDAR_FIELDS[parameters[0]]}", parameters[1:]
            dummies = [f"({x} == {level!r})".replace(".0)", ")") for level in levels[1:]]
            return Spelt(f"C({x})", dummies, is_categorical=True)
        if shape == "step":
            step = f"({x} > {number(parameters[0])})"
            return Spelt(f"I{step}", [step], is_categorical=True)
        texts = [self._powered(text, factor) for text in self._numeric(factor, variable)]
        return Spelt(protected(texts[0]) if len(texts) == 1 else None, texts)

    def _powered(self, text: str, factor: Factor) -> str:
        """A column to its power, in units that the fit's optimiser can work with."""
        if factor.power == 2 and (root := re.fullmatch(r"np\.sqrt\((.*)\)", text)):
            return root[1]
        if factor.power > 1:
            # Without a frame the dtype is unknown, and a small integer's power would overflow.
            values = self.source.variables[factor.variable].values
            is_unknown = not self.model.traits.keeps_frame and self._raw(factor.variable) is None
            is_risky = is_unknown and factor.shape == "linear" and (values == np.rint(values)).all()
            text = f"{bracketed(text)}**{factor.power}" + (".0" if is_risky else "")
        exponent = self._exponent(factor)
        if exponent < 0 and factor.shape == "reciprocal" and factor.power == 1:
            return f"1e{-exponent}{text.removeprefix('1')}"
        text = bracketed(text) if exponent and factor.power == 1 else text
        return text if not exponent else f"{text} {'/' if exponent > 0 else '*'} 1e{abs(exponent)}"

    def _exponent(self, factor: Factor) -> int:
        """The power of ten that a factor is divided by. A variable itself keeps its units."""
        if factor.power == 1 and factor.shape not in ("spline", "reciprocal", "kink", "root"):
            return 0
        columns = factor_columns(factor, self.source)
        if factor.shape == "spline":  # its text has the cubes times two widths between knots
            columns = columns * np.diff(factor.parameters).max() ** 2
        size, spread = np.abs(columns).max(), columns.std(axis=0).min()
        is_large = size >= (_LARGE_FOR_OPTIMISERS if self.model.traits.minds_scale else _LARGE)
        if is_large and (factor.power > 1 or factor.shape == "spline"):
            return int(np.log10(size)) - 1
        return int(np.floor(np.log10(spread))) if 0 < spread < _SMALL else 0

    def unit(self, addition: Addition) -> float:
        """What the text of a term divides its columns by."""
        return 10.0 ** sum(map(self._exponent, addition.term))

    def addition(
        self, addition: Addition, present: Collection[frozenset[str]]
    ) -> tuple[str, frozenset[str] | None]:
        """A text that adds exactly the new columns, and its factors if it is a product of them.

        `present` has the bare factors of each term so far. An engine gives a categorical a column
        for every level, unless the term without it is among those.
        """
        spelt = [self.factor(factor) for factor in addition.term]
        wholes = [factor.whole for factor in spelt if factor.whole is not None]
        bare_factors = frozenset(map(bare, wholes))
        is_coded = all(
            bare_factors - {bare(factor.whole or "")} in present
            for factor in spelt
            if factor.is_categorical
        )
        is_narrow = len(spelt) > 1 and any(
            factor.shape == "between" or self._floats(factor.variable) != self.code(factor.variable)
            for factor, text in zip(addition.term, spelt, strict=True)
            if not text.is_categorical and self.model.engine and self.model.engine.name != "patsy"
        )
        is_whole = len(wholes) == len(spelt) and is_coded and not is_narrow
        first = addition.term[0]
        if is_whole and all(addition.is_new) and first.shape != "between":
            return ":".join(wholes), bare_factors
        if is_whole and first.shape == "levels" and addition.is_new.count(False) == 1:
            # Beside the variable itself one dummy is spare, so two values share one.
            second_value = number(first.parameters[1])
            return f"C(np.maximum({self.code(first.variable)}, {second_value}))", None
        if any(factor.by_column is None for factor in spelt):
            raise UnwritableError("the fit has lost the labels of a categorical")
        products = itertools.product(*(factor.by_column or () for factor in spelt))
        # A leading one makes floats of narrow integers, and numbers of a product of conditions.
        lead = []
        if is_narrow:
            lead = ["1.0"]
        elif all(factor.is_categorical for factor in spelt):
            lead = ["1"]
        texts = (
            " * ".join([*lead, *(factors if len(spelt) == 1 else map(bracketed, factors))])
            for factors in itertools.compress(products, addition.is_new)
        )
        return " + ".join(map(protected, texts)), None
