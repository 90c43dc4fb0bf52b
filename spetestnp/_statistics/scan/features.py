"""What the scan looks for: sets of features, each with its share of the prior.

docs/methods.md, "The scan", describes them. A bank is many sets of one shape, so that they
can be made and scored together as an array of sets × features × rows.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri

from ..._inputs.raw_variable import Variable, cosines, smooth_table
from ..._types import Array, Selection
from .conventions import ScanConventions
from .scanned_fit import ScannedFit

# Shares of the prior. They favour the departures that are commonest, and easiest to mend.
PRIOR = {
    "variable": 0.42,
    "link": 0.10,
    "pair": 0.24,
    "triple": 0.06,
    "surface": 0.06,
    "squares": 0.04,
    "kernel": 0.08,
    "screened pairs": 0.10,
    "event time": 0.30,
    "season": 0.20,
    "typed product": 0.20,
    "level": 0.15,
    "slope": 0.20,
    "time": 0.25,
}
# How one variable's share is split: smooth bends are taken as likelier than steps or waves.
_SMOOTH_SHARE, _SHARP_SHARE, _WAVE_SHARE = 0.55, 0.3, 0.15
DUMMY_SHARE = 0.4  # of a continuous variable's weight in a product
MOST_PAIRS, MOST_TRIPLES, MOST_SURFACES = 1225, 286, 28  # all those of 50, 13 and 8 variables
_ALWAYS_PAIRS = 190  # all those of 20 variables, however many the rows
ELEMENTS = 4e7  # rows times features, for each of the families that are not always scanned
LEVELS_IN_A_PRODUCT = 9  # the commonest, as rarer ones have too few rows to interact
_STEPS, _KNOTS = np.arange(1, 10) / 10, np.arange(1, 6) / 6
_FEWEST_SURFACE_ROWS = 80  # five for each of a surface's sixteen features
_FREQUENCIES = np.arange(2.25, 7, 0.75)
INDEX = -1  # the position that stands for the fitted index

# A set's features are tested singly, at once, in growing sets, or along a kernel's spectrum.
Style = Literal["each", "together", "nested", "spectral"]


class Departure(NamedTuple):
    """Where a model may be wrong: a kind, and the positions of the variables."""

    kind: str
    variables: tuple[int, ...] = ()


class FeatureSet(NamedTuple):
    """Features that together describe one departure, with their share of the prior."""

    departure: Departure
    weight: float
    recipe: Any  # what its bank's `make` needs, which is small beside the data


@dataclass(frozen=True)
class FeatureBank:
    """Feature sets of one shape, which are made and scored together."""

    style: Style
    width: int  # a set with fewer features is padded with zeros
    make: Callable[[ScannedFit, Any, Selection], Array]  # from a recipe to features × rows
    sets: Sequence[FeatureSet]
    is_exact: bool = False  # whether the least part that the model lacks is still a real one
    in_time: Literal["rank", "log"] | None = None  # what multiplies the features of a Cox model
    n_screened: int = 0  # how many pairs its sets were picked from, if the data picked them
    unscanned: tuple[str, ...] = ()  # in words, what a cap left out of its family

    def features(self, fit: ScannedFit, rows: Selection = slice(None)) -> Array:
        """The bank's features on these rows, as sets × width × rows."""
        if self.make is product and self.width == 1 and fit.nobs <= 2000:
            # With few rows, a call for each of hundreds of products would cost more than they do.
            ones = np.ones(fit.nobs)[rows]
            z = np.array([*(variable.z[rows] for variable in fit.variables), ones])
            factors = np.full((len(self.sets), 3), len(z) - 1)  # a pair's third factor is the ones
            for row, feature_set in zip(factors, self.sets, strict=True):
                row[: len(feature_set.recipe)] = feature_set.recipe
            first, second, third = factors.T
            return (z[first] * z[second] * z[third])[:, None]
        padded = np.empty((len(self.sets), self.width, len(fit.residuals[rows])))
        for target, feature_set in zip(padded, self.sets, strict=True):
            features = self.make(fit, feature_set.recipe, rows)
            target[: len(features)], target[len(features) :] = features, 0
        return padded

    def split(self, features: float) -> Iterator["FeatureBank"]:
        """Cuts the bank into smaller ones, of about so many features each."""
        step = max(1, int(features // self.width))
        return (replace(self, sets=self.sets[i : i + step]) for i in range(0, len(self.sets), step))


def variable_at(fit: ScannedFit, position: int) -> Variable:
    return fit.index if position == INDEX and fit.index else fit.variables[position]


def _tabulated(fit: ScannedFit, recipe: tuple[int, Array], rows: Selection) -> Array:
    position, table = recipe
    return table.take(variable_at(fit, position).bins.codes[rows], axis=1)


def linear_feature(fit: ScannedFit, position: int, rows: Selection) -> Array:
    return variable_at(fit, position).standardised(rows)[None]


def _levels(fit: ScannedFit, recipe: tuple[int, int], rows: Selection) -> Array:
    position, most = recipe
    return fit.variables[position].dummies(most, rows)


def _outer(factors: Sequence[Array]) -> Array:
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), factors)


def product(fit: ScannedFit, positions: tuple[int, ...], rows: Selection) -> Array:
    return _outer(
        [fit.variables[position].coded(LEVELS_IN_A_PRODUCT, rows) for position in positions]
    )


def _surface(fit: ScannedFit, sides: Sequence[tuple[int, Array]], rows: Selection) -> Array:
    return _outer([_tabulated(fit, side, rows) for side in sides])


def _sum_of_squares(fit: ScannedFit, positions: Sequence[int], rows: Selection) -> Array:
    return reduce(np.add, (fit.variables[position].z[None, rows] ** 2 for position in positions))


def coded_variables(fit: ScannedFit, rows: Selection) -> Array:
    """All variables as they enter a product, as columns × rows."""
    return np.vstack([variable.coded(LEVELS_IN_A_PRODUCT, rows) for variable in fit.variables])


def _kernel(fit: ScannedFit, recipe: tuple[Array, float, Array], rows: Selection) -> Array:
    """Features whose inner products are close to the Gaussian kernel (Nyström)."""
    landmarks, scale, whitening = recipe
    points = coded_variables(fit, rows)
    # This is −|a − b|² / scale, expanded so that its cost is one matrix product.
    weights = (landmarks * (2 / scale)) @ points
    weights -= np.einsum("ij,ij->j", points, points) / scale
    weights -= np.einsum("ij,ij->i", landmarks, landmarks)[:, None] / scale
    return whitening @ np.exp(weights, out=weights)


def _sharp_table(variable: Variable) -> Array:
    """A variable's steps, kinks and normal score, as features × bins."""
    _, z, ranks, _ = variable.bins
    steps, knots = (
        np.unique(np.searchsorted(ranks, at).clip(1, len(z) - 1))[:, None]
        for at in (_STEPS, _KNOTS)
    )
    return np.vstack([np.arange(len(z)) >= steps, np.maximum(z - z[knots], 0), ndtri(ranks)])


def banks_by_width(
    style: Style, make: Any, sets: Sequence[tuple[int, FeatureSet]], **bank_fields: Any
) -> Iterator[FeatureBank]:
    for width in dict.fromkeys(width for width, _ in sets):
        as_wide = [feature_set for its_width, feature_set in sets if its_width == width]
        yield FeatureBank(style, width, make, as_wide, **bank_fields)


def _tabulated_bank(style: Style, sets: Sequence[FeatureSet]) -> FeatureBank:
    """A bank of sets whose recipe is a position and a table of features × bins."""
    tables = (feature_set.recipe[1] for feature_set in sets)
    return FeatureBank(style, max(map(len, tables), default=1), _tabulated, sets)


def variable_share(fit: ScannedFit) -> float:
    return PRIOR["variable"] / max(1, sum(variable.is_continuous for variable in fit.variables))


def _one_variable(fit: ScannedFit, conventions: ScanConventions) -> Iterator[FeatureBank]:
    """The features of each single variable, and of the fitted index."""
    share = variable_share(fit)
    n_continuous = sum(variable.is_continuous for variable in fit.variables)
    n_sharp = n_continuous * (len(_STEPS) + len(_KNOTS) + 1)
    # With very many rows the smooth features find a step or a kink too.
    has_sharp_features = (
        n_sharp * fit.nobs <= ELEMENTS and n_continuous <= conventions.most_with_sharp_features
    )
    has_waves = fit.nobs * len(_FREQUENCIES) * 20 <= ELEMENTS  # room for those of ten variables
    unscanned = [] if has_sharp_features else ["sharp steps and kinks"]
    linear, levels, smooth, sharp, waves = [], [], [], [], []
    for position, variable in enumerate(fit.variables):
        where = Departure("variable", (position,))
        # The model usually has the variable itself, which then drops out with its weight.
        if variable.labels is not None and variable.n_distinct > 2:
            n_dummies = min(variable.n_distinct - 1, max(8, int(ELEMENTS / fit.nobs)), 256)
            levels.append((n_dummies, FeatureSet(where, share, (position, n_dummies))))
            if n_dummies < variable.n_distinct - 1:
                unscanned.append(f"rare levels of {variable.name}")
        else:
            linear.append(FeatureSet(where, share, position))
        if not variable.is_continuous:
            continue
        smooth.append(FeatureSet(where, _SMOOTH_SHARE * share, (position, smooth_table(variable))))
        if not has_sharp_features or variable.n_distinct <= 3:
            continue
        sharp.append(FeatureSet(where, _SHARP_SHARE * share, (position, _sharp_table(variable))))
        if has_waves and variable.n_distinct > 12:
            angles = np.outer(_FREQUENCIES, variable.bins.z)
            weight = _WAVE_SHARE * share / len(_FREQUENCIES)
            tables = np.stack([np.sin(angles), np.cos(angles)], axis=1)
            waves += [FeatureSet(where, weight, (position, table)) for table in tables]
    if fit.index is not None and fit.index.is_continuous:
        recipe = INDEX, smooth_table(fit.index)
        smooth.append(FeatureSet(Departure("link"), PRIOR["link"], recipe))
    yield FeatureBank("each", 1, linear_feature, linear, is_exact=True, unscanned=tuple(unscanned))
    yield from banks_by_width("together", _levels, levels, is_exact=True)
    yield _tabulated_bank("nested", smooth)
    yield _tabulated_bank("each", sharp)
    yield _tabulated_bank("together", waves)


def _first_sets(order: Sequence[int], size: int, most: float) -> list[tuple[int, ...]]:
    """The first `most` sets of `size` variables, taking those early in the order first."""
    sets = (
        tuple(sorted((*earlier, last)))
        for end, last in enumerate(order)
        for earlier in itertools.combinations(order[:end], size - 1)
    )
    return list(itertools.islice(sets, int(most)))


def _by_richness(fit: ScannedFit) -> list[int]:
    """The order in which caps take variables. It never looks at the outcome."""
    variables = fit.variables
    return sorted(
        range(len(variables)), key=lambda position: -min(variables[position].n_distinct, 20)
    )


def listed_pairs(fit: ScannedFit) -> list[tuple[int, ...]]:
    """The pairs whose products are scanned whatever the data."""
    return _first_sets(
        _by_richness(fit), 2, min(MOST_PAIRS, max(_ALWAYS_PAIRS, 5 * ELEMENTS / fit.nobs))
    )


def _centred_cosines(position: int, variable: Variable) -> tuple[int, Array]:
    table = cosines(variable.bins.ranks, range(1, min(5, variable.n_distinct)))
    shares = np.bincount(variable.bins.codes) / len(variable.values)
    return position, table - (table @ shares)[:, None]


def product_banks(fit: ScannedFit, named: Sequence[Departure]) -> Iterator[FeatureBank]:
    """The products that a caller named, each with the weight of all pairs."""
    for where in named:
        width = math.prod(
            fit.variables[i].coded_width(LEVELS_IN_A_PRODUCT) for i in where.variables
        )
        sets = [FeatureSet(where, PRIOR["pair"], where.variables)]
        yield FeatureBank("together", width, product, sets)


def _interactions(fit: ScannedFit) -> Iterator[FeatureBank]:
    """The products of two and of three variables, and smooth surfaces in pairs."""
    variables, order = fit.variables, _by_richness(fit)
    widths = [variable.coded_width(LEVELS_IN_A_PRODUCT) for variable in variables]
    shares = [1 if variable.n_distinct > 2 else DUMMY_SHARE for variable in variables]
    simple = [position for position in order if widths[position] == 1]
    triples = _first_sets(simple, 3, min(MOST_TRIPLES, ELEMENTS / fit.nobs))
    products = []
    for family, sets in (("pair", listed_pairs(fit)), ("triple", triples)):
        weights = [math.prod(shares[position] for position in positions) for positions in sets]
        scale = PRIOR[family] / (sum(weights) or 1)
        for positions, weight in zip(sets, weights, strict=True):
            width = math.prod(widths[position] for position in positions)
            where = Departure("interaction", positions)
            products.append((width, FeatureSet(where, scale * weight, positions)))
    yield from banks_by_width("together", product, products)
    rich = [
        position
        for position in order
        if variables[position].is_continuous and variables[position].n_distinct > 4
    ]
    most_surfaces = min(MOST_SURFACES, ELEMENTS / fit.nobs / 16)
    has_surfaces = fit.nobs >= _FEWEST_SURFACE_ROWS
    pairs = _first_sets(rich, 2, most_surfaces) if has_surfaces else []
    sides = {place: _centred_cosines(place, variables[place]) for pair in pairs for place in pair}
    weight = PRIOR["surface"] / max(len(pairs), 1)
    surfaces = [
        FeatureSet(Departure("interaction", pair), weight, [sides[place] for place in pair])
        for pair in pairs
    ]
    most_levels = max(variable.coded_width(variable.n_distinct) for variable in variables)
    caps = {
        "some products of three": len(triples) < math.comb(len(simple), 3),
        "some curved interactions": has_surfaces and len(pairs) < math.comb(len(rich), 2),
        "products with rarer levels": len(variables) > 1 and most_levels > LEVELS_IN_A_PRODUCT,
    }
    unscanned = tuple(words for words, is_capped in caps.items() if is_capped)
    yield FeatureBank("together", 16, _surface, surfaces, unscanned=unscanned)


def _joint(fit: ScannedFit, landmark_rows: float) -> Iterator[FeatureBank]:
    """The features of all variables together: their sum of squares, and two Gaussian kernels."""
    where = Departure("joint") if len(fit.variables) > 1 else Departure("variable", (0,))
    continuous = [
        position for position, variable in enumerate(fit.variables) if variable.is_continuous
    ]
    if len(continuous) > 2:
        yield FeatureBank(
            "each", 1, _sum_of_squares, [FeatureSet(where, PRIOR["squares"], continuous)]
        )
    points = coded_variables(fit, slice(None, None, int(fit.nobs // landmark_rows) + 1)).T.copy()
    # The landmarks are evenly spaced in a hash of their values, so the rows' order plays no part.
    irrationals = np.sqrt(np.arange(2.0, points.shape[1] + 2))
    keys = np.sin(1e3 * np.einsum("ij,j->i", points.round(6), irrationals))
    firsts = np.unique(keys.round(9), return_index=True)[1]
    count = min(len(firsts), int(np.clip(ELEMENTS / 10 / fit.nobs, 32, max(64, fit.nobs**0.5))))
    if count < 2:
        return
    landmarks = points[firsts[np.linspace(0, len(firsts) - 1, count).astype(np.intp)]]
    distances, sets = cdist(landmarks, landmarks, "sqeuclidean"), []
    for scale in np.median(pdist(landmarks, "sqeuclidean")) * np.array([0.5, 0.2]):
        values, vectors = np.linalg.eigh(np.exp(distances / -scale))
        sound = values > 1e-8 * values[-1]
        whitening = (vectors[:, sound] / np.sqrt(values[sound])).T
        sets.append(FeatureSet(where, PRIOR["kernel"] / 2, (landmarks, scale, whitening)))
    yield FeatureBank(
        "spectral", max(len(feature_set.recipe[2]) for feature_set in sets), _kernel, sets
    )


def general_banks(fit: ScannedFit, conventions: ScanConventions) -> Iterator[FeatureBank]:
    """The features of every model."""
    yield from _one_variable(fit, conventions)
    yield from _interactions(fit)
    yield from _joint(fit, conventions.landmark_rows)
