"""Splits a model's columns into those that move along a curve and those that are held."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._inputs.raw_variable import Variable, all_products
from .._types import Array, Mask
from .plain_functions import PlainFunctions, is_exact, tolerance_for

_SCREENING_ROWS = 200  # on which most columns are soon seen to be no function of the variable
Sources = Sequence[frozenset[str]]  # the variables that each column is made from


class Columns(NamedTuple):
    """A model's columns, as a curve needs them."""

    held: Array  # at their means
    own: Array  # the functions of the curve's variables
    products: Array  # of those and centred others, so that they vanish at the means
    moved: tuple[str, ...] = ()  # other variables that were found to be such functions
    with_by: tuple[int, ...] = ()  # the own columns that involve the second variable


def functions_of(variable: Variable, others: Mapping[str, Array]) -> list[str]:
    """The names of the others that are plain functions of a variable."""
    values = variable.values
    if variable.labels is not None:  # a category has no powers, and its dummies are steps of it
        sizes = np.bincount(codes := values.astype(np.intp)).clip(1)
        dummies = {name: column for name, column in others.items() if np.isin(column, (0, 1)).all()}
        return [
            name
            for name, column in dummies.items()
            if np.array_equal((np.bincount(codes, column) / sizes)[codes], column)
        ]
    step = 1 + len(values) // _SCREENING_ROWS
    screen, on_all_rows = PlainFunctions(values[::step]), PlainFunctions(values)
    can_screen = len(np.unique(screen.values)) > _SCREENING_ROWS // 10
    return [
        name
        for name, column in others.items()
        if (not can_screen or screen.behind(column[::step])) and on_all_rows.behind(column)
    ]


def _are_products(first: Array, second: Array, columns: Array) -> Mask:
    """Which columns are the product of two others, from whatever origins."""
    first, second = first - first.mean(), second - second.mean()
    design = np.column_stack([np.ones(len(first)), first, second, first * second])
    design /= np.abs(design).max(axis=0).clip(1e-300)

    def are_spanned_by(some: Array) -> Mask:
        return is_exact(some @ np.linalg.lstsq(some, columns, rcond=None)[0], columns)

    # The fit without the product is made afresh. A dummy for one row is collinear with its
    # product, so the full fit would split their coefficient between them.
    return are_spanned_by(design) & ~are_spanned_by(design[:, :3])


def _could_be_products(first: Array, partners: Array, columns: Array) -> Mask:
    """Partners × columns: which columns lie near the span of `first`, a partner and their product.

    It takes one matrix product for all partners, and is true wherever `_are_products` is.
    """
    first, partners = first - first.mean(), (partners - partners.mean(axis=0)).T
    factors = np.broadcast_arrays(1.0, first, partners, first * partners)
    bases = np.linalg.qr(np.stack(factors, axis=2))[0]  # partners × rows × 4
    centred = columns - columns.mean(axis=0)
    squares = np.square(centred).sum(axis=0)
    left = squares - np.square(bases.transpose(0, 2, 1) @ centred).sum(axis=1)
    # An exact column is within its tolerance in every row. Twice that sum allows for rounding.
    return np.asarray(left <= 2 * len(first) * tolerance_for(columns) ** 2)


def _with_products(design: Array, sources: Sources, named: frozenset[str]) -> Sources:
    """The sources, with those of the products that were computed beforehand."""
    completed, screened = list(sources), design[:: 1 + len(design) // _SCREENING_ROWS]
    varying, widths = np.flatnonzero(np.ptp(screened, axis=0)).tolist(), Counter(sources)
    # A formula's own products and dummies are known already.
    alone = [j for j in varying if len(sources[j]) == 1 and widths[sources[j]] == 1]
    unknown = [j for j in alone if not sources[j] & named]
    if not unknown:
        return completed
    for moving in (j for j in varying if sources[j] and sources[j] <= named):
        partners = [j for j in alone if sources[j] != sources[moving]]
        could_be = _could_be_products(
            screened[:, moving], screened[:, partners], screened[:, unknown]
        )
        for partner_at, unknown_at in np.argwhere(could_be):
            partner, j = partners[partner_at], unknown[unknown_at]
            if all(
                _are_products(rows[:, moving], rows[:, partner], rows[:, [j]]).all()
                for rows in (screened, design)
            ):
                completed[j] = sources[moving] | sources[partner]
    return completed


def _sources(
    design: Array, in_formula: Sources, variables: Mapping[str, Variable], named: Sequence[Variable]
) -> Sources:
    """Each column's variables, with the plain functions that were computed beforehand."""
    names, others = frozenset(variable.name for variable in named), {}
    for name in sorted(frozenset().union(*in_formula) - names):
        variable = variables.get(name)
        alone = [j for j, source in enumerate(in_formula) if source == {name}]
        if variable is not None and (variable.labels is None or variable.n_distinct == 2):
            others[name] = variable.values
        elif variable is None and len(alone) == 1:
            others[name] = design[:, alone[0]]
    others = {name: values for name, values in others.items() if np.ptp(values)}
    origins = {
        name: variable.name for variable in named[::-1] for name in functions_of(variable, others)
    }
    sources = [frozenset(origins.get(name, name) for name in source) for source in in_formula]
    return _with_products(design, sources, names)


def columns_for(
    design: Array,
    in_formula: Sources,
    variables: Mapping[str, Variable],
    along: Variable,
    by: Variable | None,
    weights: Array | None,
) -> Columns:
    """The columns of a curve's regression. `in_formula` has the sources that the formula shows."""
    sources = _sources(design, in_formula, variables, [along] if by is None else [along, by])
    drawn = {variable.name: variable for variable in (along, by) if variable is not None}
    named, variables = frozenset(drawn), {**variables, **drawn}

    def columns_of(names: frozenset[str]) -> Array:
        if typed := [j for j, source in enumerate(sources) if source == names]:
            return design[:, typed]
        known = (variables[name] for name in sorted(names) if name in variables)
        coded = (
            variable.standardised()[:, None]
            if variable.labels is None
            else variable.coded(len(variable.labels)).T
            for variable in known
        )
        return reduce(all_products, coded, np.ones((len(design), 1)))

    held = [design[:, [not source & named for source in sources]]]
    products = [np.empty((len(design), 0))]
    # A product of a named variable and others moves along the curve, with the others centred.
    for mixed in dict.fromkeys(source for source in sources if source & named and source - named):
        partners = columns_of(mixed - named)
        partners = partners - np.average(partners, axis=0, weights=weights)
        if mixed - named not in sources:
            held.append(partners)
        products.append(all_products(columns_of(mixed & named), partners))
    is_own = [bool(source) and source <= named for source in sources]
    moved = (
        name
        for shown, true in zip(in_formula, sources, strict=True)
        for name in sorted(shown - true)
    )
    own_sources = [names for names, wanted in zip(sources, is_own, strict=True) if wanted]
    with_by = tuple(j for j, names in enumerate(own_sources) if names != {along.name})
    own, moved_names = design[:, is_own], tuple(dict.fromkeys(moved))
    return Columns(np.hstack(held), own, np.hstack(products), moved_names, with_by)
