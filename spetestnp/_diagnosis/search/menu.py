"""What a search may do to the typed model: the forms of its variables, and their products."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._inputs.raw_variable import Variable
from ..._models.typed_design import TypedDesign
from ..._statistics.scan.features import LEVELS_IN_A_PRODUCT
from ..._types import Array
from ..added_terms import Factor, Source, Term, as_numbers, factor_columns
from ..tuning import FEW_VALUES, MOST_BENDING, MOST_VARIABLES, PREFERENCE
from .forms import FORMS, Form, NumericVariable, date_forms, multiplicity, numeric_forms

_SURFACE_KNOTS = (1 / 3, 2 / 3)  # the quantiles at which each side of a surface bends
_SCREENING_BINS = 8  # enough to show any bend that a form could fit


class Slot(NamedTuple):
    """What a form is chosen for: a variable, or one aspect of it, such as a date's season."""

    variable: str
    aspect: str = ""


class Product(NamedTuple):
    """An interaction of some variables. Those that are `curved` may bend within it."""

    variables: tuple[str, ...]
    curved: tuple[str, ...] = ()

    @property
    def is_surface(self) -> bool:
        """Whether it is piecewise linear in each of two variables, which no short term can say."""
        return len(self.curved) == 2


@lru_cache(maxsize=4096)
def _crossed(sides: tuple[tuple[Factor, ...], ...]) -> tuple[Term, ...]:
    """Every product of at most one factor from each side, so that none lacks its main terms."""
    choices = itertools.product(*([None, *side] for side in sides))
    terms = (tuple(factor for factor in choice if factor is not None) for choice in choices)
    return tuple(sorted(filter(None, terms), key=len))


@dataclass(frozen=True)
class Menu:
    """The changes that a search chooses among, each with its cost."""

    typed_forms: Mapping[Slot, Form]  # with the columns that another form would replace, if any
    forms: Mapping[Slot, Sequence[Form]]
    products: Mapping[Product, float]
    numeric: Mapping[str, NumericVariable]
    aliases: Mapping[Factor, Factor]  # the typed column that equals a factor, if there is one
    fixed: frozenset[Term]  # the typed columns that every model has, and so no change adds
    categoricals: frozenset[str]
    typed_products: frozenset[frozenset[str]]  # the variables of each

    @property
    def replaceable(self) -> list[int]:
        return [term[0].parameters[0] for form in self.typed_forms.values() for term in form.terms]

    def product_terms(self, product: Product, forms: Mapping[Slot, Form]) -> tuple[Term, ...]:
        """A product of the variables in their present forms, after its lower terms."""
        sides = []
        for name in product.variables:
            base = (forms.get(Slot(name)) or self.typed_forms[Slot(name)]).base
            assert base is not None
            side = [base]
            if product.is_surface:
                own = self.numeric[name]
                side = [own.linear, *(own.factor("kink", k) for k in own.knots(_SURFACE_KNOTS))]
            elif name in product.curved and base.shape in ("linear", "log"):
                is_linear = base.shape == "linear"
                side.append(self.numeric[name].power(2) if is_linear else base._replace(power=2))
            sides.append(tuple(self.aliases.get(factor, factor) for factor in side))
        return tuple(term for term in _crossed(tuple(sides)) if term not in self.fixed)

    def offering(self, further: Mapping[Slot, Form]) -> "Menu":
        typed_forms = {**self.typed_forms, **dict.fromkeys(further, Form("", ()))}
        forms = {**self.forms, **{slot: [form] for slot, form in further.items()}}
        return replace(self, typed_forms=typed_forms, forms=forms)

    def without_jumps(self, variables: Collection[str]) -> "Menu":
        def is_allowed(form: Form) -> bool:
            factors = (
                factor for term in form.terms for factor in term if factor.variable in variables
            )
            return not any(factor.shape in ("step", "levels") for factor in factors)

        return replace(self, forms={k: [*filter(is_allowed, own)] for k, own in self.forms.items()})

    def without_surfaces(self) -> "Menu":
        products = {
            product: cost for product, cost in self.products.items() if not product.is_surface
        }
        return replace(self, products=products)

    def aliased(self, form: Form) -> Form:
        """The form, with typed columns in place of the factors that equal them."""
        terms = (tuple(self.aliases.get(factor, factor) for factor in term) for term in form.terms)
        return form._replace(terms=tuple(term for term in terms if term not in self.fixed))


def _are_equivalent(first: Array, second: Array, *, up_to_constant: bool) -> bool:
    """Whether two columns are multiples of each other, perhaps after a shift."""
    first, second = (column - column.mean() * up_to_constant for column in (first, second))
    return bool((first @ second) ** 2 > (1 - 1e-12) * (first @ first) * (second @ second))


def _typed_equals(
    variable: NumericVariable, design: TypedDesign, source: Source
) -> Iterator[tuple[Factor, Factor]]:
    """Pairs each plain factor with the typed column that has its values, however it was spelt."""
    name, log = variable.searched.name, variable.log
    factors = [variable.linear, variable.power(2), variable.power(3)]
    factors += [log, log._replace(power=2), variable.factor("root")] if log else []
    if variable.whole.min() > 0:
        factors.append(variable.factor("reciprocal"))
    for column in design.columns_alone(name):
        for factor in factors:
            values = factor_columns(factor, source)[:, 0]
            if _are_equivalent(
                source.design[:, column], values, up_to_constant=design.has_constant
            ):
                yield factor, Factor(name, "typed", (column,))
                break


def _likeliest(
    variables: Sequence[Variable], scores: Array
) -> tuple[list[str], list[tuple[str, ...]]]:
    """The variables and the pairs, in the order in which `scores` bend along them.

    This is the screening of Fan and Lv (2008). It matters only where there are too many to try.
    """

    def bend(variable: Variable) -> float:
        codes = (variable.bins.ranks * _SCREENING_BINS).astype(np.intp)[variable.bins.codes]
        return float(np.square(np.bincount(codes, scores)) @ (1 / np.bincount(codes).clip(1)))

    names = [own.name for own in variables]
    coded = [own.coded(LEVELS_IN_A_PRODUCT) for own in variables]
    columns, starts = np.vstack(coded), np.cumsum([0, *map(len, coded)])[:-1]
    ratios = ((columns * scores) @ columns.T) ** 2 / (columns**2 @ columns.T**2 + 1e-300)
    by_pair = np.maximum.reduceat(np.maximum.reduceat(ratios, starts), starts, axis=1)
    first, second = np.triu_indices(len(names), 1)
    order = np.argsort(-by_pair[first, second], kind="stable")[: math.comb(MOST_BENDING, 2)]
    singles = sorted(variables, key=lambda variable: (not variable.is_date, -bend(variable)))
    return [single.name for single in singles], [(names[first[j]], names[second[j]]) for j in order]


def _special_forms(source: Source, whole: Source) -> Iterator[tuple[Slot, list[Form]]]:
    """The forms of dates, of gaps in a variable, and of an event study."""
    periods = [
        variable
        for variable in source.variables.values()
        if variable.is_period and not variable.is_date
    ]
    for name, variable in source.variables.items():
        if variable.is_date:
            for aspect, forms in date_forms(variable, whole.variables[name]).items():
                yield Slot(name, aspect), forms
        if variable.missing is not None:
            yield (
                Slot(name, "missing"),
                [Form("a dummy for its gaps", ((Factor(name, "missing"),),))],
            )
        is_after = whole.variables[name].after_event
        if is_after is not None and is_after.any() and periods and periods[0].labels is None:
            times = as_numbers(whole.variables[name])[is_after]
            after = Factor(name, "between", (float(times.min()), float(times.max())))
            term = (after, Factor(periods[0].name, "linear", (0.0,)))
            words = f"an effect that changes with {periods[0].name}"
            yield Slot(name, "cohort"), [Form(words, (term,))]


def _products(
    sets: Sequence[tuple[str, ...]], variables: Mapping[str, Variable], n_variables: int
) -> Iterator[tuple[Product, float]]:
    """Each set's product, and for a pair its curved versions, with their costs."""
    for names in sets:
        cost = multiplicity(math.comb(n_variables, len(names)))
        yield Product(names), cost
        bending = tuple(name for name in names if variables[name].is_continuous and len(names) == 2)
        yield from ((Product(names, (name,)), cost + PREFERENCE) for name in bending)
        if len(bending) == 2 and min(variables[name].n_distinct for name in names) > FEW_VALUES:
            yield Product(names, bending), cost + 2 * PREFERENCE


def menu_for(
    source: Source,
    whole: Source,
    design: TypedDesign,
    scores: Array | None,
    wanted: Sequence[tuple[str, ...]],
    held: Collection[str],
    may_replace: bool,
) -> Menu:
    """Lists the changes for the variables and pairs in `wanted`, and for the likeliest others.

    `whole` has all rows, and `scores` the weighted residuals of what is to be predicted, or None
    for no others. No change touches a variable that is `held`.
    """
    free = {
        n: variable
        for n, variable in source.variables.items()
        if n not in held and variable.n_distinct > 1
    }
    singles, pairs = (
        _likeliest(list(free.values()), scores) if free and scores is not None else ([], [])
    )
    wanted = [group for group in wanted if set(group) <= set(free)]
    singles = list(dict.fromkeys([*(group[0] for group in wanted if len(group) == 1), *singles]))
    bending = [name for name in singles if free[name].is_continuous][:MOST_BENDING]
    crossable = {
        name
        for name, variable in free.items()
        if variable.origin is None and len(variable.labels or ()) <= FEW_VALUES
    }
    in_order = (tuple(name for name in free if name in group) for group in [*wanted, *pairs])
    sets = [
        group for group in dict.fromkeys(in_order) if len(group) > 1 and set(group) <= crossable
    ]

    typed_forms, forms, numeric, aliases = {}, dict[Slot, list[Form]](), {}, dict[Factor, Factor]()
    for name in dict.fromkeys([*singles[:MOST_VARIABLES], *itertools.chain(*sets)]):
        variable, slot = free[name], Slot(name)
        if variable.labels is not None:
            dummies = Factor(name, "dummies", (len(variable.labels),))
            typed_forms[slot] = Form("", (), 0, dummies)
            is_omitted = not design.columns_with(name) and len(variable.labels) <= MOST_VARIABLES
            forms[slot] = (
                [Form("a dummy for each level", ((dummies,),), 0, dummies)] if is_omitted else []
            )
        elif variable.origin is None:
            numeric[name] = NumericVariable(
                variable, whole.variables[name].values, design.has_constant
            )
            equals = dict(_typed_equals(numeric[name], design, source))
            aliases |= equals
            columns = design.columns_alone(name)
            own = [(Factor(name, "typed", (column,)),) for column in columns]
            simple = [factor for factor in equals if factor.power == 1]
            base = min(simple, default=own[0][0] if len(own) == 1 else numeric[name].linear)
            is_free = (
                may_replace and variable.is_continuous and columns == design.columns_with(name)
            )
            typed_forms[slot] = Form("", tuple(own) * is_free, 0, base)
            names = [key for key, rule in FORMS.items() if rule.is_plain or name in bending]
            forms[slot] = list(
                numeric_forms(numeric[name], names[: None if variable.is_continuous else 1])
            )
    forms |= {slot: own for slot, own in _special_forms(source, whole) if slot.variable in free}
    if not design.has_constant:
        forms[Slot("", "constant")] = [Form("an intercept", ((Factor("", "constant"),),))]

    products = dict(_products(sets, free, len(free)))
    typed_forms = {slot: Form("", ()) for slot in forms} | typed_forms
    fixed = {(Factor(name, "typed", (j,)),) for name in numeric for j in design.columns_alone(name)}
    fixed -= {term for form in typed_forms.values() for term in form.terms}
    categoricals = frozenset(
        name for name, variable in source.variables.items() if variable.labels is not None
    )
    crossed = frozenset(names for names in design.sources if len(names) > 1)
    menu = Menu(
        typed_forms, forms, products, numeric, aliases, frozenset(fixed), categoricals, crossed
    )
    cost = multiplicity(len(free))
    priced = {
        slot: [
            menu.aliased(form)._replace(cost=form.cost + cost * bool(slot.variable)) for form in own
        ]
        for slot, own in forms.items()
    }
    return replace(menu, forms=priced)
