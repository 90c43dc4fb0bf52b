"""Splits a model's columns into those that move along a curve and those that are held."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._inputs.raw_variable import Variable, all_products
from .._models.typed_design import TypedDesign
from .._types import Array, Indices

_SCREENING_ROWS = 2000  # on which most columns are soon seen to be no function of the variable
_PRODUCT_ROWS = 200
# With this share of the rows tied, no other variable would be constant within the ties by chance.
_TELLING_TIES = 0.5
# An unrelated column changes direction at two steps in three, and a smooth function at very few.
_MOST_TURNS = 0.25


class Columns(NamedTuple):
    """A model's columns, as a curve needs them."""

    held: Array  # at their means
    own: Array  # the functions of the curve's variables
    products: Array  # of those and centred others, so that they vanish at the means
    moved: tuple[str, ...] = ()  # other variables that were found to be such functions


def _is_function(column: Array, values: Array, groups: Array, order: Indices) -> bool:
    """Whether a column follows the values within each group, as their square would."""
    steps, is_within = np.diff(column[order]), np.diff(groups[order]) == 0
    is_tied = is_within & (np.diff(values[order]) == 0)
    if steps[is_tied].any() or not steps.any():
        return False
    # Without ties any column is a function, but that of another variable turns at most rows.
    signs = np.sign(steps[is_within & (steps != 0)])
    turns = np.count_nonzero(np.diff(signs))
    return bool(is_tied.mean() > _TELLING_TIES or turns <= _MOST_TURNS * len(signs))


def _sources(
    design: Array, typed_design: TypedDesign, along: Variable, by: Variable | None
) -> list[frozenset[str]]:
    """Each column's variables, with the squares and products that were computed beforehand."""
    sources, values = list(typed_design.sources), along.values
    alike = np.zeros(len(values))
    orders = [({along.name}, values, alike)]
    if by is not None:
        orders += [({by.name}, by.values, alike), ({along.name, by.name}, values, by.values)]
    named = {along.name} if by is None else {along.name, by.name}
    for names, inner, groups in orders:
        order = np.lexsort((inner, groups))
        samples = order[:: 1 + len(order) // _SCREENING_ROWS], order
        for j, column in enumerate(design.T):
            if not sources[j] & named and all(
                _is_function(column, inner, groups, rows) for rows in samples
            ):
                sources[j] = frozenset(names)
    some = design[:: 1 + len(design) // _PRODUCT_ROWS]
    others = [j for j, one in enumerate(sources) if not one & named and np.ptp(some[:, j])]
    for own in [j for j, one in enumerate(sources) if one and one <= named]:
        # A partner is tried only if its product with this column matches another in two rows.
        first = some[:2, others]
        could_be = np.isclose(first[:, None], (first * some[:2, [own]])[..., None], 1e-6, 0)
        for partner in np.compress(np.any(could_be.all(axis=0), axis=1), others).tolist():
            product = some[:, own] * some[:, partner]
            is_product = np.isclose(some[:, others], product[:, None], 1e-6, 0).all(axis=0)
            for j in np.compress(is_product, others).tolist():
                if j != partner and np.allclose(design[:, j], design[:, own] * design[:, partner]):
                    sources[j] = sources[own] | sources[partner]
    return sources


def columns_for(
    design: Array,
    typed_design: TypedDesign,
    variables: Mapping[str, Variable],
    along: Variable,
    by: Variable | None,
    weights: Array | None,
) -> Columns:
    """The columns of a curve's regression."""
    sources = _sources(design, typed_design, along, by)
    named = frozenset(one.name for one in (along, by) if one is not None)
    variables = {**variables, **{one.name: one for one in (along, by) if one is not None}}

    def columns_of(names: frozenset[str]) -> Array:
        if own := [j for j, one in enumerate(sources) if one == names]:
            return design[:, own]
        known = (variables[name] for name in sorted(names) if name in variables)
        coded = (
            one.standardised()[:, None] if one.labels is None else one.coded(len(one.labels)).T
            for one in known
        )
        return reduce(all_products, coded, np.ones((len(design), 1)))

    held, products = [design[:, [not one & named for one in sources]]], [design[:, :0]]
    for mixed in dict.fromkeys(one for one in sources if one & named and one - named):
        partners = columns_of(mixed - named)
        partners = partners - np.average(partners, axis=0, weights=weights)
        held += [partners] * (mixed - named not in sources)
        products.append(all_products(columns_of(mixed & named), partners))
    is_own = [bool(one) and one <= named for one in sources]
    moved = (
        name
        for given, found in zip(typed_design.sources, sources, strict=True)
        for name in sorted(given)
        if found & named and not given & named
    )
    own = design[:, is_own]
    return Columns(np.hstack(held), own, np.hstack(products), tuple(dict.fromkeys(moved)))
