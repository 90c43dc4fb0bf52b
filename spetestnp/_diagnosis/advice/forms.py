"""The forms that each variable may take, and the products that may be added.

A form's cost is on the scale of a χ², beyond that of its columns. It is for being searched for or
hard to read. docs/methods.md, "The search", lists them.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ..._statistics.scan.features import Departure
from ..._statistics.scan.special_features import cycles_of
from ..._statistics.scan.variables import Variable
from ..._types import Array
from ..samples import TermInputs
from . import terms
from .naming import VariableNamer, rounded
from .terms import DateTerms, NumericTerms, Term
from .typed import mentions, spans_constant

MOST_LEVELS = 12
_KNOT_COST = 5.5
_QUANTILES = np.array([0.05, *np.arange(1, 10) / 10, 0.95])
# Estimators whose optimisers do not mind a column's scale.
_SCALE_FREE = (
    "OLS",
    "WLS",
    "GLM",
    "GEE",
    "Logit",
    "Probit",
    "Poisson",
    "fe",
    "Panel",
    "Pooled",
    "Absorbing",
    "IV",
)


@dataclass(frozen=True, eq=False)
class Form:
    """How one variable enters the model."""

    terms: tuple[Term, ...]
    cost: float = 0.0
    base: Term | None = None  # what stands for the variable in a product
    kind: str = ""
    knot: float = 0.0


Slot = tuple[int, str]  # a variable, and for a date its trend or one of its cycles


class Product(NamedTuple):
    """An interaction that the search may add, among the variables at these positions."""

    variables: tuple[int, ...]
    style: str = "base"  # of the variables' present forms; or "raw", "square" or "event"


class FormCatalogue:
    """The forms that each variable may take, and the products that may be added.

    `every` has the variables on all rows, and `source` on those that are searched.

    The typed terms of the variables in `kept` are never replaced.
    """

    def __init__(
        self,
        namer: VariableNamer,
        every: Sequence[Variable],
        source: TermInputs,
        kept: Collection[int],
    ) -> None:
        self._kept = kept
        self._namer, self._every, self._variables = namer, every, source.variables
        model = namer.model
        self._has_constant = model.is_held_out or spans_constant(model)
        self._is_fragile = not model.kind.startswith(_SCALE_FREE)
        self._nobs = len(source.rows)
        self.typed: dict[Slot, Form] = {}  # as the user has it; empty if it cannot be replaced
        self.forms: dict[Slot, list[Form]] = {}
        self.products: dict[Product, float] = {}  # with their costs
        self.omitted: set[int] = set()  # variables that are in none of the typed terms
        self._plain: dict[int, Term | None] = {}
        self._made: dict[tuple[Product, tuple[Term, ...]], tuple[Term, ...]] = {}

    def _numeric(self, position: int) -> NumericTerms | None:
        code = self._namer.code(self._variables[position])
        return None if code is None else NumericTerms(position, code, self._namer.has_numpy)

    def plain(self, position: int) -> Term | None:
        """The variable itself, or its dummies. None if it cannot enter a formula."""
        if position not in self._plain:
            one, namer, term = self._variables[position], self._namer, None
            if one.labels is None and one.origin is None:
                numeric = self._numeric(position)
                term = None if numeric is None else numeric.itself()
            elif one.labels is not None and len(one.labels) <= 4 * MOST_LEVELS:
                factor, tests = namer.factor(one), namer.indicators(one)
                if factor or tests:
                    term = terms.categorical(position, factor, tests, len(one.labels))
            self._plain[position] = term
        return self._plain[position]

    def _typed_form(self, position: int) -> Form:
        """How the user's model has this variable.

        Its terms can be replaced only if each is a numeric term in this variable alone.
        """
        namer, name = self._namer, self._variables[position].name
        parts = namer.typed.parts_with([name])
        others = [one.name for one in self._variables if one.name != name]
        if not parts and not any(one.name == name for one in namer.model.absorbed_levels):
            self.omitted.add(position)
        alone = [one for one in parts if one in namer.typed.columns and not mentions(one, others)]
        own = tuple(terms.typed_term(one, namer.typed.columns[one], (position,)) for one in alone)
        plain = self.plain(position)
        if plain is not None and name in alone:  # a typed product that is a variable of its own
            plain = self._plain[position] = replace(plain, text=name)
        own = tuple(replace(plain, is_typed=True) if one == plain and plain else one for one in own)
        single = [
            one
            for one in own
            if len(one.by_column) == 1 and "**" not in one.text and not one.text.startswith("I(")
        ]
        base = plain if plain in own or not single else single[0]
        is_free = (
            len(alone) == len(parts)
            and namer.model.index_fit is not None
            and position not in self._kept
        )
        return Form(own if is_free else (), 0, base)

    def add_variable(self, position: int, *, with_piecewise: bool) -> None:
        """Lists a variable's forms. `with_piecewise` adds cubics, kinks, steps and splines."""
        one = self._variables[position]
        if one.is_date:
            self._add_date(position)
            return
        slot = (position, "")
        self.typed.setdefault(slot, self._typed_form(position))
        plain, numeric = self.plain(position), self._numeric(position)
        forms = [] if plain is None else [Form((plain,), 0, plain, "linear")]
        if plain is not None and numeric is not None and one.is_continuous:
            forms += self._smooth_forms(numeric, plain, self.typed[slot], with_piecewise)
            forms += (
                self._piecewise_forms(numeric, plain, self.typed[slot]) if with_piecewise else []
            )
        self.forms[slot] = forms
        if one.missing is not None:
            self.typed[position, "missing"] = Form(())
            self.forms[position, "missing"] = [Form((terms.is_missing(position, one.name),))]

    def _powers(self, numeric: NumericTerms, highest: int) -> list[Term]:
        """The square and higher powers, centred and rescaled where a refit would need that."""
        values = self._variables[numeric.position].values
        # Powers of a calendar year are collinear to the last digit.
        origin = (
            rounded(values.mean(), values.std()) if abs(values.mean()) > 20 * values.std() else 0
        )
        unit = 1.0
        if np.abs(values - origin).max() ** highest > (100 if self._is_fragile else 1e9):
            unit = 10 ** np.round(np.log10(2 * values.std()))
            origin = (
                rounded(values.mean(), values.std())
                if self._is_fragile and self._has_constant
                else origin
            )
        return [
            numeric.power(power, origin * self._has_constant, unit)
            for power in range(2, highest + 1)
        ]

    def _smooth_forms(
        self, numeric: NumericTerms, plain: Term, typed: Form, with_piecewise: bool
    ) -> Iterator[Form]:
        """The polynomials, logs, root and reciprocal that the variable's range allows."""
        values = self._every[numeric.position].values
        low, has_numpy = values.min(), numeric.has_numpy
        yield Form((plain, *self._powers(numeric, 2)), 0, plain, "quadratic")
        log = numeric.log(plus_one=low == 0) if low >= 0 and has_numpy else None
        if log is not None:
            yield Form((log,), 2 if low else 4, log, "log")
        if low >= 0:
            yield Form((numeric.root(),), 5, numeric.root(), "root")
            square = self._powers(numeric, 2)[0]
            if " - " not in square.text:
                yield Form((square,), 6, plain, "square")
        if low > 0:
            yield Form((numeric.reciprocal(),), 6, numeric.reciprocal(), "reciprocal")
        if not with_piecewise:
            return
        yield Form((plain, *self._powers(numeric, 3)), 0, plain, "cubic")
        for base in dict.fromkeys(one for one in (log, typed.base) if one not in (None, plain)):
            assert base is not None
            yield Form((base, terms.power_of(base, 2)), 2, base, "quadratic")
            yield Form((base, terms.power_of(base, 2), terms.power_of(base, 3)), 3, base, "cubic")
        if log is not None:
            yield Form((plain, log), 4, plain, "log")

    def _kinks_and_steps(
        self, numeric: NumericTerms, plain: Term, knots: Collection[float]
    ) -> Iterator[Form]:
        # A step alone would bring back the rows that were dropped for a gap in this variable.
        may_stand_alone = not len(self._namer.model.rows.dropped)
        for knot in sorted(knots):
            yield Form((plain, numeric.kink(knot)), _KNOT_COST, plain, "kink", knot)
            yield Form((plain, numeric.step(knot)), _KNOT_COST, plain, "step", knot)
            if may_stand_alone:
                yield Form(
                    (numeric.step(knot),), _KNOT_COST + np.log(self._nobs) - 1, plain, "step", knot
                )

    def _knots(self, position: int, quantiles: Array, fineness: float) -> set[float]:
        """Knots at these quantiles, rounded to a `fineness`th of the interquartile range."""
        values = self._variables[position].values
        spread = np.subtract(*np.quantile(values, [0.75, 0.25])) or values.std()
        edge = min(0.5, 5 / len(values))
        found = np.quantile(values, quantiles.clip(edge, 1 - edge), method="lower")
        knots = {rounded(knot, spread / fineness) for knot in found}
        return {knot for knot in knots if values.min() <= knot < values.max()}

    def _piecewise_forms(self, numeric: NumericTerms, plain: Term, typed: Form) -> Iterator[Form]:
        """Kinks and steps at the deciles, a dummy for each value, and splines."""
        one = self._variables[numeric.position]
        yield from self._kinks_and_steps(
            numeric, plain, self._knots(numeric.position, _QUANTILES, 4)
        )
        if not self._has_constant:
            return
        if self._every[numeric.position].n_distinct <= MOST_LEVELS:
            levels = np.unique(self._every[numeric.position].values).tolist()
            yield Form((numeric.levels(levels),), 0, plain, "levels")
        sizes = [
            df for df in (3, 4, 5, 6, 8, 10, 14) if 8 * df < self._nobs and 2 * df < one.n_distinct
        ]
        own = (re.fullmatch(r"bs\([^,]+, *(?:df *= *)?(\d+)\)", term.text) for term in typed.terms)
        typed_df = next((int(found[1]) for found in own if found), None)
        for df in sizes:
            if typed_df is None:
                # A spline's columns are one decision, so each costs less than a term of its own.
                yield Form((numeric.spline(df),), 6 - 1.5 * df, plain, "spline")
            elif df > typed_df:
                yield Form((numeric.b_spline(df),), -2 - 1.5 * (df - typed_df), plain, "spline")

    def refine_knot(self, slot: Slot, form: Form) -> None:
        """Adds knots around one that the search chose among the deciles."""
        numeric, plain = self._numeric(slot[0]), self.plain(slot[0])
        assert numeric is not None
        assert plain is not None
        share = np.mean(self._variables[slot[0]].values <= form.knot)
        knots = self._knots(slot[0], share + np.linspace(-0.06, 0.06, 13), 40)
        new = knots - {one.knot for one in self.forms[slot] if one.kind == form.kind}
        finer = (one for one in self._kinks_and_steps(numeric, plain, new) if one.kind == form.kind)
        self.forms[slot] += [replace(one, cost=one.cost + 0.5) for one in finer]

    def _add_date(self, position: int) -> None:
        """Lists a date's forms: a polynomial trend, and dummies or waves for each cycle."""
        one = self._every[position]
        code = self._namer.code(self._every[position])
        if code is None:
            return
        dated = DateTerms(position, code)
        dates = self._variables[position].dates
        trend = dated.trend(one.origin.year, is_short=bool(np.ptp(one.values) < 365))
        trend = replace(trend, by_column=[trend.text.removeprefix("I")])
        square, cube = terms.power_of(trend, 2), terms.power_of(trend, 3)
        forms = {"trend": [Form((trend,)), Form((trend, square)), Form((trend, square, cube))]}
        for cycle in cycles_of(one):
            field = {"year": "month", "week": "day_of_week", "day": "hour"}[cycle]
            levels = np.unique(getattr(dates, field)).tolist()
            forms[cycle] = [Form((dated.levels(field, levels),), -2.0 * len(levels))]
            if self._namer.has_numpy and cycle != "week":
                forms[cycle] += [Form(tuple(dated.waves(cycle, count))) for count in (1, 2, 3)]
        for name, own in forms.items():
            self.typed[position, name], self.forms[position, name] = Form(()), own

    def add_products(self, departures: Sequence[Departure], curved: Collection[Departure]) -> None:
        """Lists the products that these departures call for.

        `curved` are those that may also have a square on one side.
        """
        count = len(self._variables)
        cost = 1.5 * np.log(max(count * (count - 1) / 2, 1))
        for departure in departures:
            positions = departure.variables
            own = [self._variables[i] for i in departure.variables]
            if any(one.after_event is not None for one in own) and any(
                one.is_period for one in own
            ):
                self.products[Product(positions, "event")] = 0
            if any(
                self.plain(i) is None or len(one.labels or ()) > MOST_LEVELS
                for i, one in zip(positions, own, strict=True)
            ):
                continue
            for position in positions:
                if (position, "") not in self.forms:
                    self.add_variable(position, with_piecewise=False)
            self.products[Product(positions)] = cost * (len(positions) - 1)
            if all(one.labels is None for one in own):
                self.products[Product(positions, "raw")] = cost * (len(positions) - 1) + 0.5
            if (
                departure in curved
                and len(positions) == 2
                and all(one.labels is None for one in own)
            ):
                for pair in itertools.permutations(positions):
                    if self._variables[pair[0]].is_continuous:
                        self.products[Product(pair, "square")] = cost + 4

    def terms_of(self, product: Product, bases: tuple[Term | None, ...]) -> tuple[Term, ...]:
        """The product, after the lower products that give it its meaning."""
        if product.style == "event":
            return self._after_event(product)
        plain = (self.plain(position) for position in product.variables)
        factors = tuple(
            own if product.style == "raw" else base or own
            for base, own in zip(bases, plain, strict=True)
        )
        key = (product, cast(tuple[Term, ...], factors))
        if key not in self._made:
            sizes = range(2, len(factors) + 1)
            sets = [some for size in sizes for some in itertools.combinations(key[1], size)]
            if product.style == "square":
                sets.append((terms.power_of(key[1][0], 2), key[1][1]))
            ordered = (sorted(some, key=lambda one: one.variables) for some in sets)
            self._made[key] = tuple(map(terms.product, ordered))
        return self._made[key]

    def surface(self, pair: Sequence[int]) -> list[Term]:
        """A piecewise linear surface in two continuous variables, with knots at their thirds."""
        sides = []
        for position in pair:
            numeric, plain = self._numeric(position), self.plain(position)
            if numeric is None or plain is None or self._variables[position].n_distinct < 10:
                return []
            knots = sorted(self._knots(position, np.array([1, 2]) / 3, 4))
            sides.append([plain, *map(numeric.kink, knots)])
        return [*sides[0][1:], *sides[1][1:], *map(terms.product, itertools.product(*sides))]

    def _after_event(self, product: Product) -> tuple[Term, ...]:
        """The term of an event study that lets the effect after the event vary by period."""
        event, period = sorted(product.variables, key=lambda one: self._variables[one].is_period)
        own = self._every[event]
        when = self._namer.code(self._variables[period])
        assert own.after_event is not None
        labels = (
            [own.labels[int(code)] for code in np.unique(own.values[own.after_event])]
            if own.labels
            else []
        )
        code = self._namer.code(own)
        if when is None or code is None or self._variables[period].labels is not None:
            return ()

        def make(source: TermInputs) -> Array:
            is_after = np.asarray(source.variables[event].after_event)
            return (is_after * source.variables[period].values)[:, None]

        bounded = f"I(({code} >= {labels[0]!r}) * ({code} <= {labels[-1]!r}) * {when})"
        return (
            Term(f"I(({code} >= {labels[0]!r}) * {when})", make, product.variables, (bounded,)),
        )
