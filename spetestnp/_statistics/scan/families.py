"""What the scan looks for: features, in sets, each set with its share of the prior."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri

from ..._types import Array
from .variables import Variable

# Shares of the prior.
PRIOR = {
    "variable": 0.42,
    "link": 0.10,
    "pair": 0.24,
    "triple": 0.06,
    "surface": 0.06,
    "squares": 0.04,
    "kernel": 0.08,
}
DUMMY_SHARE = 0.4  # of a graded variable's weight in a product

MOST_PAIRS, MOST_TRIPLES, MOST_SURFACES = 1225, 286, 28  # all those of 50, 13 and 8 variables
ELEMENTS = 4e7  # rows times features, for each of the families that are not always scanned
_LEVELS_IN_A_PRODUCT = 9
_STEPS, _KNOTS = np.arange(1, 10) / 10, np.arange(1, 6) / 6
_FREQUENCIES = np.arange(2.25, 7, 0.75)

Style = Literal["each", "together", "nested", "spectral"]


@dataclass(frozen=True)
class Place:
    """Where a departure may lie."""

    kind: str
    variables: tuple[int, ...] = ()


@dataclass(frozen=True)
class Features:
    """They are tested singly, at once, in growing sets, or along a kernel's spectrum."""

    place: Place
    weight: float
    style: Style
    width: int
    make: Callable[[], Array]
    is_exact: bool = False  # whether the least part that the model lacks is still a real one


def _cosines(ranks: Array, orders: Sequence[int]) -> Array:
    return np.cos(np.pi * np.outer(ranks, orders))


def _tabulated(variable: Variable, table: Array) -> Callable[[], Array]:
    return lambda: table.take(variable.bins[0], axis=0)


def _curves(variable: Variable, place: Place, weight: float, *, rough: bool) -> Iterator[Features]:
    (_, z, ranks), nobs = variable.bins, len(variable.values)
    width = max(1, min(16, nobs // 10, variable.count - 1))
    smooth = np.column_stack([z**2, z**3, _cosines(ranks, range(3, 17))])[:, :width]
    yield Features(place, 0.55 * weight, "nested", width, _tabulated(variable, smooth))
    if variable.count <= 3 or not rough:
        return
    steps, knots = (
        np.unique(np.searchsorted(ranks, at).clip(1, len(z) - 1)) for at in (_STEPS, _KNOTS)
    )
    sharp = np.column_stack(
        [np.arange(len(z))[:, None] >= steps, np.maximum(z[:, None] - z[knots], 0), ndtri(ranks)]
    )
    yield Features(place, 0.3 * weight, "each", sharp.shape[1], _tabulated(variable, sharp))
    if variable.count > 12 and nobs * len(_FREQUENCIES) * 20 <= ELEMENTS:
        for frequency in _FREQUENCIES:
            waves = np.column_stack([np.sin(frequency * z), np.cos(frequency * z)])
            yield Features(
                place, 0.15 * weight / len(_FREQUENCIES), "together", 2, _tabulated(variable, waves)
            )


def _one_variable(variables: Sequence[Variable]) -> Iterator[Features]:
    graded = sum(one.is_graded for one in variables)
    share = PRIOR["variable"] / max(1, graded)
    # With very many rows the smooth features find a step or a kink too.
    rough = 15 * graded * len(variables[0].values) <= ELEMENTS
    for position, one in enumerate(variables):
        place = Place("variable", (position,))
        # The model usually has the variable itself, which then drops out with its weight.
        if one.labels is not None and one.count > 2:
            most = min(one.count - 1, max(8, int(ELEMENTS / len(one.values))), 256)
            yield Features(place, share, "together", most, partial(one.dummies, most), True)
        else:
            yield Features(
                place, share, "each", 1, partial(np.array, one.standardised[:, None]), True
            )
        if one.is_graded:
            yield from _curves(one, place, share, rough=rough)


def _product(factors: Sequence[Array]) -> Array:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


def _first_sets(order: Sequence[int], size: int, most: float) -> list[tuple[int, ...]]:
    """All those among the first few variables, and so on, up to a number."""
    sets = (
        tuple(sorted((*earlier, last)))
        for end, last in enumerate(order)
        for earlier in itertools.combinations(order[:end], size - 1)
    )
    return list(itertools.islice(sets, int(most)))


def _surface(a: Variable, b: Variable) -> Array:
    tables = [_cosines(one.bins[2], range(1, min(5, one.count)))[one.bins[0]] for one in (a, b)]
    return _product([table - table.mean(axis=0) for table in tables])


def _interactions(variables: Sequence[Variable]) -> Iterator[Features]:
    nobs, coded = len(variables[0].values), [one.coded(_LEVELS_IN_A_PRODUCT) for one in variables]
    # The rule never looks at the outcome: most distinct values first, and then as typed.
    order = sorted(range(len(variables)), key=lambda position: -min(variables[position].count, 20))
    simple = [position for position in order if coded[position].shape[1] == 1]
    for family, sets in (
        ("pair", _first_sets(order, 2, min(MOST_PAIRS, max(190, 5 * ELEMENTS / nobs)))),
        ("triple", _first_sets(simple, 3, min(MOST_TRIPLES, ELEMENTS / nobs))),
    ):
        shares = [
            np.prod([1 if variables[i].count > 2 else DUMMY_SHARE for i in one]) for one in sets
        ]
        for one, share in zip(sets, np.divide(shares, sum(shares)), strict=True):
            factors = [coded[position] for position in one]
            width = int(np.prod([factor.shape[1] for factor in factors]))
            style: Style = "each" if width == 1 else "together"
            yield Features(
                Place("interaction", one),
                PRIOR[family] * share,
                style,
                width,
                partial(_product, factors),
            )
    rich = [
        position
        for position in order
        if variables[position].is_graded and variables[position].count > 4
    ]
    sets = _first_sets(rich, 2, min(MOST_SURFACES, ELEMENTS / nobs / 16) * (nobs >= 80))
    for one in sets:
        make = partial(_surface, *(variables[position] for position in one))
        yield Features(
            Place("interaction", one), PRIOR["surface"] / len(sets), "together", 16, make
        )


def _kernel(points: Array, landmarks: Array, scale: float) -> Array:
    """Features whose inner products are close to the Gaussian kernel (Nyström)."""
    values, vectors = np.linalg.eigh(np.exp(cdist(landmarks, landmarks, "sqeuclidean") / -scale))
    sound = values > 1e-8 * values[-1]
    weights = points @ (landmarks.T * (2 / scale))
    weights -= np.einsum("ij,ij->i", points, points)[:, None] / scale
    weights -= np.einsum("ij,ij->i", landmarks, landmarks) / scale
    return np.exp(weights, out=weights) @ (vectors[:, sound] / np.sqrt(values[sound]))


def _joint(variables: Sequence[Variable]) -> Iterator[Features]:
    place = Place("joint") if len(variables) > 1 else Place("variable", (0,))
    graded = [one for one in variables if one.is_graded]
    if len(graded) > 2:
        squares = sum((one.z**2 for one in graded[1:]), graded[0].z ** 2)
        yield Features(place, PRIOR["squares"], "each", 1, partial(np.array, squares[:, None]))
    points = np.hstack([one.coded(_LEVELS_IN_A_PRODUCT) for one in variables])
    # Evenly spaced in an order that the order of the rows has no part in.
    keys = np.sin(
        1e3 * np.einsum("ij,j->i", points.round(6), np.sqrt(np.arange(2.0, points.shape[1] + 2)))
    )
    _, firsts, places = np.unique(keys.round(9), return_index=True, return_inverse=True)
    nobs = len(points)
    count = min(len(firsts), int(np.clip(ELEMENTS / 10 / nobs, 32, max(64, nobs**0.5))))
    landmarks = points[firsts[np.linspace(0, len(firsts) - 1, count).astype(np.intp)]]
    typical = float(np.median(pdist(landmarks, "sqeuclidean")))
    repeats = 2 * len(firsts) < nobs and np.array_equal(points[firsts][places], points)

    def make(scale: float) -> Array:
        if repeats:
            return _kernel(points[firsts], landmarks, scale).take(places, axis=0)
        return _kernel(points, landmarks, scale)

    for share in (0.5, 0.2):
        yield Features(
            place, PRIOR["kernel"] / 2, "spectral", count, partial(make, share * typical)
        )


def families(variables: Sequence[Variable], index: Variable | None) -> list[Features]:
    link = (
        _curves(index, Place("link"), PRIOR["link"] / 0.55, rough=False)
        if index and index.is_graded
        else ()
    )
    return [*_one_variable(variables), *link, *_interactions(variables), *_joint(variables)]
