"""The terms that advice can add: plain records that make columns from a model's variables.

A diagnosis stores these records, and `spelling.py` writes them as text.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._inputs.raw_variable import Variable, all_products, natural_spline
from .._statistics.scan.special_features import phase_of
from .._types import Array, Indices

NO_VARIABLE = ""  # the variable of a factor that has none, such as an intercept
CALENDAR_FIELDS = {"year": "month", "week": "day_of_week", "day": "hour"}


class Source(NamedTuple):
    """What terms are made of, on some of the model's rows."""

    variables: Mapping[str, Variable]
    design: Array  # the typed model's columns
    rows: Indices  # among the model's


class Factor(NamedTuple):
    """A function of one variable, to some power."""

    variable: str
    # A key of `SHAPES`, or else "typed" for a column of the user's, "constant", or "rows".
    shape: str
    parameters: tuple[Any, ...] = ()
    power: int = 1


Term = tuple[Factor, ...]  # the product of its factors, with a column for each combination


def as_numbers(variable: Variable) -> Array:
    """A variable's values, or the labels of a categorical whose levels are numbers."""
    if variable.labels is None:
        return variable.values
    levels = np.array([float(str(label)) for label in variable.labels])
    return levels[variable.values.astype(np.intp)]


def _trend(date: Variable, first_year: int | None) -> Array:
    """Years since `first_year`, or days since the first date."""
    if first_year is None:
        return date.values
    return np.asarray(date.dates.year - first_year + date.dates.day_of_year / 365.25)


def _calendar(date: Variable, cycle: str, *levels: int) -> Array:
    """A dummy for each month, weekday or hour but the first."""
    return getattr(date.dates, CALENDAR_FIELDS[cycle]).to_numpy()[:, None] == levels[1:]


SHAPES: dict[str, Callable[..., Any]] = {
    "linear": lambda x, origin: as_numbers(x) - origin,
    "log": lambda x, shift: np.log(x.values + shift),
    "root": lambda x: np.sqrt(x.values),
    "reciprocal": lambda x: 1 / x.values,
    "plateau": lambda x, half: x.values / (x.values + half),
    "kink": lambda x, knot: np.maximum(x.values - knot, 0),
    "step": lambda x, knot: x.values > knot,
    "spline": lambda x, *knots: natural_spline(x.values, knots),
    "levels": lambda x, *levels: x.values[:, None] == levels[1:],
    "dummies": lambda x, count: x.values[:, None] == np.arange(1, count),
    "between": lambda x, low, high: (as_numbers(x) >= low) & (as_numbers(x) <= high),
    "missing": lambda x: x.missing,
    "trend": _trend,
    "sin": lambda x, cycle, harmonic: np.sin(harmonic * phase_of(x.dates, cycle)),
    "cos": lambda x, cycle, harmonic: np.cos(harmonic * phase_of(x.dates, cycle)),
    "calendar": _calendar,
}


def factor_columns(factor: Factor, source: Source) -> Array:
    values: Any
    if factor.shape == "typed":
        values = source.design[:, list(factor.parameters)]
    elif factor.shape == "constant":
        values = np.ones(len(source.rows))
    elif factor.shape == "rows":  # sets these rows aside, by giving them a mean of their own
        values = np.isin(source.rows, factor.parameters)
    else:
        values = SHAPES[factor.shape](source.variables[factor.variable], *factor.parameters)
    return np.asarray(values, dtype=float).reshape(len(source.rows), -1) ** factor.power


def term_columns(term: Term, source: Source) -> Array:
    """A term's columns, as rows × columns."""
    return reduce(all_products, (factor_columns(factor, source) for factor in term))


class Addition(NamedTuple):
    """A term, and those of its columns that the model did not have before it."""

    term: Term
    is_new: tuple[bool, ...]


def added_columns(additions: tuple[Addition, ...], source: Source) -> Array:
    """The new columns of some additions, as rows × columns."""
    if not additions:
        return np.empty((len(source.design), 0))
    return np.hstack([term_columns(term, source)[:, list(is_new)] for term, is_new in additions])
