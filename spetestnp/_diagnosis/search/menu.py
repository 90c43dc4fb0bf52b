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
from ..added_terms import NO_VARIABLE, Factor, Source, Term, as_numbers, factor_columns
from ..tuning import FEW_VALUES, MOST_BENDING, MOST_SEARCHED_VARIABLES, PREFERENCE
from .forms import ABSENT, Form, NumericVariable, date_forms, multiplicity, numeric_forms

_SURFACE_KNOTS = (1 / 3, 2 / 3)  # the quantiles at which each side of a surface bends
_SCREENING_BINS = 8  # enough to show any bend that a form could fit


class Slot(NamedTuple):
    """What a form is chosen for: a variable, or one aspect of it, such as a date's season."""

    variable: str
    aspect: str = ""

    @classmethod
    def of_rows(cls, number: int) -> "Slot":
        """The slot of one set of doubted rows, whose only form sets them aside."""
        return cls(NO_VARIABLE, f"rows {number}")


INTERCEPT = Slot(NO_VARIABLE, "constant")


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
                numeric = self.numeric[name]
                side = [
                    numeric.linear,
                    *(numeric.factor("kink", knot) for knot in numeric.knots(_SURFACE_KNOTS)),
                ]
            elif name in product.curved and base.shape in ("linear", "log"):
                is_linear = base.shape == "linear"
                side.append(self.numeric[name].power(2) if is_linear else base._replace(power=2))
            sides.append(tuple(self.aliases.get(factor, factor) for factor in side))
        return tuple(term for term in _crossed(tuple(sides)) if term not in self.fixed)

    def offering(self, extra: Mapping[Slot, Form]) -> "Menu":
        """With more slots, each with one form."""
        typed_forms = {**self.typed_forms, **dict.fromkeys(extra, ABSENT)}
        forms = {**self.forms, **{slot: [form] for slot, form in extra.items()}}
        return replace(self, typed_forms=typed_forms, forms=forms)

    def without_jumps(self, variables: Collection[str]) -> "Menu":
        def is_allowed(form: Form) -> bool:
            factors = (
                factor for term in form.terms for factor in term if factor.variable in variables
            )
            return not any(factor.shape in ("step", "levels") for factor in factors)

        allowed = {slot: [*filter(is_allowed, forms)] for slot, forms in self.forms.items()}
        return replace(self, forms=allowed)

    def only_plain(self) -> "Menu":
        forms = {
            slot: [form for form in forms if form.is_plain] for slot, forms in self.forms.items()
        }
        return replace(self, forms=forms, products={})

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
    """Whether two columns are multiples of each other, perhaps after a shift.

    `plain_functions.is_exact` is too loose here. It serves a drawing, and over a few calendar years
    it takes a square for a line.
    """
    if up_to_constant:
        first, second = first - first.mean(), second - second.mean()
    return bool((first @ second) ** 2 > (1 - 1e-12) * (first @ first) * (second @ second))


def _typed_equals(
    variable: NumericVariable, design: TypedDesign, source: Source
) -> Iterator[tuple[Factor, Factor]]:
    """Pairs each plain factor with the typed column that has its values, however it was spelt."""
    name, log = variable.searched.name, variable.log
    factors = [variable.linear, variable.power(2), variable.power(3)]
    if log is not None:
        factors += [log, log._replace(power=2), variable.factor("root")]
    if variable.all_values.min() > 0:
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

    names = [variable.name for variable in variables]
    coded = [variable.coded(LEVELS_IN_A_PRODUCT) for variable in variables]
    columns, starts = np.vstack(coded), np.cumsum([0, *map(len, coded)])[:-1]
    # Each product's squared score over its squared length, and then the largest for each pair.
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
            term: Term = (Factor(name, "missing"),)
            yield Slot(name, "missing"), [Form("a dummy for its gaps", (term,))]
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


def _categorical_forms(variable: Variable, design: TypedDesign) -> tuple[Form, list[Form]]:
    """A categorical's typed form, and its dummies as another form if the model omits them."""
    n_levels = len(variable.labels or ())
    dummies = Factor(variable.name, "dummies", (n_levels,))
    typed_form = ABSENT._replace(base=dummies)
    if design.columns_with(variable.name) or n_levels > MOST_SEARCHED_VARIABLES:
        return typed_form, []
    return typed_form, [Form("a dummy for each level", ((dummies,),), base=dummies)]


def _typed_form(
    variable: NumericVariable, design: TypedDesign, equals: Collection[Factor], *, may_replace: bool
) -> Form:
    """A number as the user typed it. `equals` has the factors that its typed columns equal."""
    name = variable.searched.name
    columns = design.columns_alone(name)
    typed = [Factor(name, "typed", (column,)) for column in columns]
    first_powers = [factor for factor in equals if factor.power == 1]
    base = min(first_powers, default=typed[0] if len(typed) == 1 else variable.linear)
    # A variable that is also in a typed product keeps its columns, which that product needs.
    if may_replace and variable.searched.is_continuous and columns == design.columns_with(name):
        return Form("", tuple((factor,) for factor in typed), base=base)
    return ABSENT._replace(base=base)


def _candidates(
    free: Mapping[str, Variable], scores: Array | None, wanted: Sequence[tuple[str, ...]]
) -> tuple[list[str], list[tuple[str, ...]]]:
    """The variables and the sets to multiply, with the `wanted` ones before the likeliest."""
    singles, pairs = list[str](), list[tuple[str, ...]]()
    if free and scores is not None:
        singles, pairs = _likeliest(list(free.values()), scores)
    wanted = [group for group in wanted if set(group) <= set(free)]
    singles = list(dict.fromkeys([*(group[0] for group in wanted if len(group) == 1), *singles]))
    crossable = {
        name
        for name, variable in free.items()
        if variable.origin is None and len(variable.labels or ()) <= FEW_VALUES
    }
    groups = dict.fromkeys(
        tuple(name for name in free if name in group) for group in [*wanted, *pairs]
    )
    return singles, [group for group in groups if len(group) > 1 and set(group) <= crossable]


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
        name: variable
        for name, variable in source.variables.items()
        if name not in held and variable.n_distinct > 1
    }
    singles, sets = _candidates(free, scores, wanted)
    bending = [name for name in singles if free[name].is_continuous][:MOST_BENDING]

    typed_forms, forms = dict[Slot, Form](), dict[Slot, list[Form]]()
    numeric, aliases = dict[str, NumericVariable](), dict[Factor, Factor]()
    for name in dict.fromkeys([*singles[:MOST_SEARCHED_VARIABLES], *itertools.chain(*sets)]):
        variable, slot = free[name], Slot(name)
        if variable.labels is not None:
            typed_forms[slot], forms[slot] = _categorical_forms(variable, design)
        elif variable.origin is None:
            number = NumericVariable(variable, whole.variables[name].values, design.has_constant)
            equals = dict(_typed_equals(number, design, source))
            numeric[name] = number
            aliases |= equals
            typed_forms[slot] = _typed_form(number, design, equals, may_replace=may_replace)
            forms[slot] = list(numeric_forms(number, only_plain=name not in bending))
    for slot, special in _special_forms(source, whole):
        if slot.variable in free:
            forms[slot] = special
    if not design.has_constant:
        forms[INTERCEPT] = [Form("an intercept", ((Factor(NO_VARIABLE, "constant"),),))]

    typed_forms = dict.fromkeys(forms, ABSENT) | typed_forms
    fixed = {(Factor(name, "typed", (j,)),) for name in numeric for j in design.columns_alone(name)}
    fixed -= {term for form in typed_forms.values() for term in form.terms}
    menu = Menu(
        typed_forms,
        forms,
        dict(_products(sets, free, len(free))),
        numeric,
        aliases,
        frozenset(fixed),
        frozenset(name for name, variable in source.variables.items() if variable.labels),
        frozenset(names for names in design.sources if len(names) > 1),
    )
    priced = {}
    for slot, options in forms.items():
        # A form also pays for its variable's being one of many.
        cost = 0 if slot == INTERCEPT else multiplicity(len(free))
        priced[slot] = [menu.aliased(form)._replace(cost=form.cost + cost) for form in options]
    return replace(menu, forms=priced)
