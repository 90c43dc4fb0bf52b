"""The terms of a formula that advice can use: their text, and the columns that they give."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline

from ..._statistics.scan.special_features import harmonics, phase_of
from ..._types import Array
from ..samples import TermInputs
from .naming import minus, number


@dataclass(frozen=True)
class Term:
    """One term of a formula, and a function that makes its columns. Equal texts are equal terms."""

    text: str
    make: Callable[[TermInputs], Array] = field(compare=False)  # rows × columns
    variables: tuple[int, ...] = field(compare=False)
    respellings: tuple[str, ...] = field(default=(), compare=False)  # in case `text` fails
    by_column: Sequence[str] = field(default=(), compare=False)  # a number for each column
    beside_typed: tuple["Term", ...] = field(
        default=(), compare=False
    )  # if it holds the typed term
    is_spline: bool = field(default=False, compare=False)  # whose knots depend on the rows
    is_typed: bool = field(default=False, compare=False)


def typed_term(text: str, columns: Sequence[int], variables: tuple[int, ...]) -> Term:
    def make(source: TermInputs) -> Array:
        return source.design[:, list(columns)]

    factor = [text.removeprefix("I") if text.startswith("I(") else text]
    return Term(text, make, variables, by_column=factor * (len(columns) == 1), is_typed=True)


@dataclass(frozen=True)
class NumericTerms:
    """Makes the terms of one numeric variable. `code` is how a formula names it."""

    position: int
    code: str
    has_numpy: bool

    def term(self, template: str, function: Callable[[Array], Array], *others: str) -> Term:
        """A term of this variable, with other spellings to fall back on.

        `template` has {} for the variable. Floats are tried next, as integers may overflow.
        """

        def make(source: TermInputs) -> Array:
            values = function(source.variables[self.position].values)
            return values.reshape(len(values), -1) * 1.0

        texts = [
            one.replace("{}", code)
            for one in (template, *others)
            for code in (self.code, f"(1.0 * {self.code})")
        ]
        factor = texts[0].removeprefix("I") if texts[0].startswith("I(") else texts[0]
        return Term(texts[0], make, (self.position,), tuple(texts[1:]), [factor])

    def itself(self) -> Term:
        return self.term("I{}" if self.code.startswith("(") else "{}", np.asarray, "I({})")

    def log(self, *, plus_one: bool = False) -> Term:
        return self.term("np.log1p({})", np.log1p) if plus_one else self.term("np.log({})", np.log)

    def root(self) -> Term:
        return self.term("np.sqrt({})" if self.has_numpy else "I({}**0.5)", np.sqrt)

    def reciprocal(self) -> Term:
        return self.term("I(1 / {})", np.reciprocal)

    def power(self, power: int, origin: float = 0, unit: float = 1) -> Term:
        inner = f"({minus('{}', origin)})" if origin else "{}"
        inner = inner if unit == 1 else f"({inner} / {number(unit)})"
        return self.term(f"I({inner}**{power})", lambda x: ((x - origin) / unit) ** power)

    def kink(self, knot: float) -> Term:
        plain = f"I(({{}} > {number(knot)}) * ({minus('{}', knot)}))"
        template = f"np.maximum({minus('{}', knot)}, 0)" if self.has_numpy else plain
        return self.term(template, lambda x: np.maximum(x - knot, 0))

    def step(self, knot: float) -> Term:
        test = f"{{}} > {number(knot)}"
        return self.term(f"I({test})", lambda x: (x > knot).astype(float), f"I(1.0 * ({test}))")

    def _spline(
        self, text: str, function: Callable[[Array], Array], beside: Sequence[Term] = ()
    ) -> Term:
        made = self.term(text, function)
        return Term(made.text, made.make, made.variables, made.respellings, (), tuple(beside), True)

    def spline_beside(self, df: int) -> Term:
        """A natural spline that is zero at both ends, and so does not repeat a linear term."""
        # Square brackets would be read by linearmodels as the mark of an instrumented term.
        ends = tuple(map(tuple, np.eye(df + 1, dtype=int)[[0, -1]].tolist()))
        constraints = f"np.eye({df + 1}).take((0, -1), 0)" if self.has_numpy else str(ends)
        text = f"cr({{}}, df={df - 1}, constraints={constraints})"
        return self._spline(text, lambda x: _natural_spline(df, x)[:, :-1])

    def spline(self, df: int) -> Term:
        """A natural spline that replaces the variable's linear term."""
        beside = [self.spline_beside(more) for more in (df, df + 1, df + 2)]
        text = f"cr({{}}, df={df}, constraints='center')"
        return self._spline(text, partial(_natural_spline, df), beside)

    def b_spline(self, df: int) -> Term:
        beside = [self.spline_beside(df), self.spline_beside(df + 1)]
        return self._spline(f"bs({{}}, df={df})", partial(_b_spline, df), beside)

    def levels(self, values: Sequence[float]) -> Term:
        made = self.term("C({})", lambda x: x[:, None] == np.array(values[1:]))
        tests = [f"({self.code} == {number(value)})" for value in values[1:]]
        return Term(made.text, made.make, made.variables, (), tests)


def _natural_spline(df: int, values: Array) -> Array:
    """A natural spline's columns. With a constant, they span those of the engines' `cr`."""
    knots = np.quantile(np.unique(values), np.linspace(0, 1, df + 1))
    return CubicSpline(knots, np.eye(df + 1)[:, 1:], bc_type="natural")(values)


def _b_spline(df: int, values: Array) -> Array:
    knots = np.quantile(values, np.linspace(0, 1, df - 1))
    return BSpline.design_matrix(values, np.pad(knots, 3, "edge"), 3).toarray()[:, 1:]


def categorical(position: int, factor: str | None, tests: Sequence[str] | None, count: int) -> Term:
    """Dummies for all levels but the first."""

    def make(source: TermInputs) -> Array:
        return 1.0 * (source.variables[position].values[:, None] == np.arange(1, count))

    by_column = list(tests or ())[1:]
    return Term(
        factor or " + ".join(f"I({one})" for one in by_column), make, (position,), (), by_column
    )


def is_missing(position: int, name: str) -> Term:
    def make(source: TermInputs) -> Array:
        return np.asarray(source.variables[position].missing, dtype=float)[:, None]

    return Term(f"{name} is missing", make, (position,))


def power_of(base: Term, power: int) -> Term:
    """A power of a one-column term."""
    (factor,) = base.by_column
    return Term(
        f"I({factor}**{power})",
        lambda source: base.make(source) ** power,
        base.variables,
        (),
        [f"({factor}**{power})"],
    )


def product(factors: Sequence[Term]) -> Term:
    """The interaction of several terms, with a column for each combination of theirs."""

    def make(source: TermInputs) -> Array:
        columns = factors[0].make(source)
        for one in factors[1:]:
            columns = (columns[:, :, None] * one.make(source)[:, None]).reshape(len(columns), -1)
        return columns

    by_column = [
        " * ".join(each) for each in itertools.product(*(one.by_column for one in factors))
    ]
    variables = tuple(position for one in factors for position in one.variables)
    is_crossed = not any(" + I(" in one.text for one in factors)
    text = (
        ":".join(one.text for one in factors)
        if is_crossed
        else " + ".join(f"I({one})" for one in by_column)
    )
    return Term(text, make, variables, (), by_column)


@dataclass(frozen=True)
class DateTerms:
    """Makes the terms of one date."""

    position: int
    code: str

    def _term(self, text: str, function: Callable[[pd.DatetimeIndex], Array]) -> Term:
        def make(source: TermInputs) -> Array:
            values = np.asarray(function(source.variables[self.position].dates), dtype=float)
            return values.reshape(len(values), -1)

        return Term(text.replace("{}", self.code), make, (self.position,))

    def trend(self, first_year: int, *, is_short: bool) -> Term:
        """A linear trend in years, or in days for dates that span under a year."""
        if is_short:
            days = "I(({} - {}.min()).dt.total_seconds() / 86400)"
            return self._term(days, lambda dates: (dates - dates.min()).total_seconds() / 86400)
        text = f"I({{}}.dt.year - {first_year} + {{}}.dt.day_of_year / 365.25)"
        return self._term(text, lambda dates: dates.year - first_year + dates.day_of_year / 365.25)

    def waves(self, cycle: str, count: int) -> list[Term]:
        """The sines and cosines of a cycle's first `count` harmonics."""
        share = {"year": "day_of_year / 365.25", "week": "day_of_week / 7", "day": "hour / 24"}[
            cycle
        ]

        def wave(row: int, dates: pd.DatetimeIndex) -> Array:
            return harmonics(phase_of(dates, cycle), count)[row]

        return [
            self._term(
                f"np.{name}({2 * (row // 2 + 1)} * np.pi * {{}}.dt.{share})", partial(wave, row)
            )
            for row, name in enumerate(["sin", "cos"] * count)
        ]

    def levels(self, field: str, values: Sequence[int]) -> Term:
        def dummies(dates: pd.DatetimeIndex) -> Array:
            return getattr(dates, field).to_numpy()[:, None] == np.array(values[1:])

        return self._term(f"C({{}}.dt.{field})", dummies)
