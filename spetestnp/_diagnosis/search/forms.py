"""The one table of the forms that a variable may take, with the prior on them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.cached import cached_property
from ..._inputs.raw_variable import Variable
from ..._statistics.scan.special_features import cycles_of
from ..._types import Array
from ..added_terms import CALENDAR_FIELDS, Factor, Term
from ..tuning import FEW_VALUES, GAMMA, PREFERENCE

DECILES = np.arange(1, 10) / 10
_SPLINE_KNOTS = (4, 5, 6, 8, 11, 15)  # each a third or so more than the last
_HALFWAY_RATIOS = 2 ** np.arange(-3, 2.1, 0.5)  # beyond these it is a reciprocal, or a line
_KNOT_PRECISION = 50  # a knot is rounded to the interquartile range over this, or finer
_FAR_FROM_ZERO = 20  # standard deviations, at which a cube loses eight digits to its lower powers


class Form(NamedTuple):
    """How one variable enters a model."""

    name: str
    terms: tuple[Term, ...]
    cost: float = 0.0  # minus twice the log of its prior, beyond the price of its columns
    base: Factor | None = None  # what stands for the variable in a product
    is_log: bool = False  # whether it is the variable's log and nothing else
    is_plain: bool = True  # whether it belongs on the ladder's plain rung

    def has_shape(self, *shapes: str) -> bool:
        return any(factor.shape in shapes for term in self.terms for factor in term)


ABSENT = Form("", ())  # the typed form of what has no columns that another form would replace


def multiplicity(count: float) -> float:
    """The extended BIC's price for having picked one of so many."""
    return 2 * GAMMA * float(np.log(max(count, 1)))


@dataclass(frozen=True)
class NumericVariable:
    """The factors that can be made of a number. One that its range forbids is None."""

    searched: Variable  # on the rows that are searched, which place the knots
    all_values: Array  # on all rows, which settle what is defined
    has_constant: bool

    def factor(self, shape: str, *parameters: float) -> Factor:
        return Factor(self.searched.name, shape, parameters)

    @cached_property
    def _digits(self) -> int:
        """The decimals that place a knot to within about a hundredth of the spread."""
        values = self.searched.values
        spread = np.subtract(*np.quantile(values, [0.75, 0.25])) or values.std() or 1
        return -int(np.floor(np.log10(spread / _KNOT_PRECISION) + 1e-9))

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.searched.values)

    def knots(self, quantiles: Iterable[float]) -> tuple[float, ...]:
        """Values at these quantiles, rounded upward so that tied rows stay on one side."""
        places = np.clip(list(quantiles), 0, 1) * (len(self.ordered) - 1)
        values = self.ordered[(places + 1e-9).astype(np.intp)]
        scaled = np.ceil(values * 10.0**self._digits - 1e-6) / 10.0**self._digits
        return tuple(sorted({round(float(knot), self._digits) + 0.0 for knot in scaled}))

    @property
    def linear(self) -> Factor:
        return self.factor("linear", 0.0)

    @cached_property
    def _origin(self) -> float:
        """Powers of a calendar year are collinear to the last digit, so those are centred."""
        mean, deviation = self.all_values.mean(), self.all_values.std()
        is_far = self.has_constant and abs(mean) > _FAR_FROM_ZERO * deviation
        return round(float(mean), -int(np.floor(np.log10(deviation)))) if is_far else 0.0

    def power(self, power: int) -> Factor:
        return self.factor("linear", self._origin)._replace(power=power)

    @cached_property
    def log(self) -> Factor | None:
        """Where there are zeros the least positive value is added, which for a count is one."""
        low = self.all_values.min()
        shift = 0.0 if low else float(f"{self.all_values[self.all_values > 0].min():.6g}")
        return self.factor("log", shift) if low >= 0 else None

    def with_knot(self, shape: str, quantiles: Array = DECILES) -> list[list[Factor]]:
        inner = (knot for knot in self.knots(quantiles) if knot < self.ordered[-1])
        return [[self.linear, self.factor(shape, knot)] for knot in inner]

    @cached_property
    def _distinct(self) -> Array:
        return np.unique(self.all_values)

    def splines(self) -> list[list[Factor]]:
        """Natural splines with the knots that `cr` picks in a formula, so `df` names them."""
        if not self.has_constant:  # that function's columns always span one
            return []
        counts = (count for count in _SPLINE_KNOTS if 2 * count <= self.searched.n_distinct)
        by_count = (np.quantile(self._distinct, np.linspace(0, 1, count)) for count in counts)
        return [[self.linear, self.factor("spline", *knots.tolist())] for knots in by_count]

    def levelling_off(self) -> list[list[Factor]]:
        """Michaelis and Menten's x / (x + k), for k from far below the median to far above it."""
        if self.log is None:
            return []
        middle = np.median(self.ordered[self.ordered > 0])
        halves = (float(f"{middle * ratio:.2g}") for ratio in _HALFWAY_RATIOS)
        return [[self.factor("plateau", half)] for half in halves]

    def levels(self) -> list[list[Factor]]:
        if not self.has_constant or self.searched.n_distinct > FEW_VALUES:
            return []
        levels = np.unique(self.all_values).tolist()
        return [[self.factor("levels", *levels)]] if len(levels) <= FEW_VALUES else []


class FormRule(NamedTuple):
    """A row of the table of forms."""

    oddness: int  # its steps down the order of preference, each of which costs `PREFERENCE`
    variants: Callable[[NumericVariable], list[list[Factor]]]  # the factors of each
    is_plain: bool = False  # whether it is on the plain rung. Every variable is offered those


_LINE = FormRule(0, lambda x: [[x.linear]], is_plain=True)
# A form's first factor stands for the variable in a product. The powers are among those of Royston
# and Altman (1994).
FORMS = {
    "a straight line": _LINE,
    "its log": FormRule(0, lambda x: [[x.log]] if x.log else [], is_plain=True),
    "a quadratic": FormRule(0, lambda x: [[x.linear, x.power(2)]], is_plain=True),
    "a cubic": FormRule(1, lambda x: [[x.linear, x.power(2), x.power(3)]]),
    "a quadratic in its log": FormRule(
        1, lambda x: [[x.log, x.log._replace(power=2)]] if x.log else [], is_plain=True
    ),
    "a curve that levels off": FormRule(1, NumericVariable.levelling_off),
    "a spline": FormRule(0, NumericVariable.splines),
    "a dummy for each value": FormRule(1, NumericVariable.levels),
    "a kink": FormRule(1, lambda x: x.with_knot("kink")),
    "a step": FormRule(1, lambda x: x.with_knot("step")),
    "its square root": FormRule(2, lambda x: [[x.factor("root")]] if x.log else []),
    "its reciprocal": FormRule(
        1, lambda x: [[x.factor("reciprocal")]] if x.all_values.min() > 0 else [], is_plain=True
    ),
}


def numeric_forms(variable: NumericVariable, *, only_plain: bool) -> Iterator[Form]:
    """Every variant of a number's forms. A form's prior is shared among its variants."""
    for name, rule in FORMS.items():
        if only_plain and not rule.is_plain:
            continue
        if rule is not _LINE and not variable.searched.is_continuous:  # two values fix a line
            continue
        variants = rule.variants(variable)
        cost = PREFERENCE * rule.oddness + multiplicity(len(variants))
        for factors in variants:
            base = variable.linear if factors[0].shape == "levels" else factors[0]
            terms = tuple((factor,) for factor in factors)
            yield Form(name, terms, cost, base, factors == [variable.log], rule.is_plain)


def date_forms(date: Variable, whole: Variable) -> dict[str, list[Form]]:
    """A date's forms, by aspect: a polynomial trend, and dummies or waves for each cycle."""
    first_year = whole.origin.year if np.ptp(whole.values) >= 365 else None
    trend = Factor(date.name, "trend", (first_year,))
    powers = [(trend._replace(power=power),) for power in (1, 2, 3)]
    names = ("a linear trend", "a quadratic trend", "a cubic trend")
    forms = {"trend": [Form(name, tuple(powers[: j + 1])) for j, name in enumerate(names)]}
    for cycle in cycles_of(whole):
        unit = CALENDAR_FIELDS[cycle]
        levels = np.unique(getattr(whole.dates, unit)).tolist()
        dummies = (Factor(date.name, "calendar", (cycle, *levels)),)
        forms[cycle] = [Form(f"a dummy for each {unit.replace('_', ' ')}", (dummies,))]
        waves = [
            (Factor(date.name, shape, (cycle, harmonic)),)
            for harmonic in (1, 2, 3)
            for shape in ("sin", "cos")
        ]
        if cycle != "week":
            forms[cycle] += [Form(f"a wave over the {cycle}", tuple(waves[:j])) for j in (2, 4, 6)]
    return forms
