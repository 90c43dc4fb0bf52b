"""Recognises a column that is exactly a power, a log, a step or a kink of a variable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._engine.cached import cached_property
from .._types import Array, Mask

Function = Callable[[Array], Array]

_HIGHEST_POWER = 4
_LARGEST_EXPONENT = 50
# Shares of a column's range and of its size. They allow for single precision, and for no noise.
_OF_RANGE, _OF_SIZE = 1e-5, 1e-6


def tolerance_for(columns: Array) -> Array:
    """How far the storing of numbers may have moved each column's values."""
    return _OF_RANGE * np.ptp(columns, axis=0) + _OF_SIZE * np.abs(columns).max(axis=0)


def is_exact(fitted: Array, columns: Array) -> Mask:
    """Whether each column equals its fitted values, up to how numbers are stored."""
    return np.asarray(np.abs(fitted - columns).max(axis=0) <= tolerance_for(columns))


def _families(values: Array) -> Iterator[Function]:
    """Functions whose columns, with a constant, span a plain function of these values."""

    def polynomial(degree: int) -> Function:
        return lambda x: np.vander((x - values.mean()) / values.std(), degree + 1)[:, :-1]

    yield from map(polynomial, range(1, _HIGHEST_POWER + 1))
    yield np.square
    if values.min() > 0:
        yield from (np.log, np.reciprocal, lambda x: np.log(x)[:, None] ** [1, 2])
    if values.min() >= 0:
        yield from (np.sqrt, np.log1p)
    if np.abs(values).max() < _LARGEST_EXPONENT:
        yield np.exp


def _with_constant(family: Function, values: Array) -> Array:
    return np.column_stack([np.ones(len(values)), family(values)])


def _step_or_kink(values: Array, column: Array) -> Function | None:
    """A column that is flat up to a cut, and flat or straight beyond it."""
    flat = column[np.argmin(values)]
    is_beyond = values >= values[column != flat].min()
    beyond, heights = values[is_beyond], column[is_beyond]
    # Any two points lie on a line, so they show nothing.
    if is_beyond.all() or (np.ptp(heights) and len(np.unique(beyond)) < 3):
        return None
    first, last, start = beyond.min(), values[~is_beyond].max(), heights[np.argmin(beyond)]
    slope = (heights[np.argmax(beyond)] - start) / (np.ptp(beyond) or 1)
    # A kink lies where its line meets the flat part, and a step halfway between two rows.
    cut = np.clip(first + (flat - start) / slope, last, first) if slope else (first + last) / 2

    def function(x: Array) -> Array:
        return np.where((x > cut) | (x >= first), start + slope * (x - first), flat)

    return function if is_exact(function(values), column) else None


def _combination(family: Function, coefficients: Array) -> Function:
    return lambda x: _with_constant(family, x) @ coefficients


@dataclass(frozen=True)
class PlainFunctions:
    """The plain functions of some values."""

    values: Array

    @cached_property
    def _solvers(self) -> list[tuple[Function, Array, Array]]:
        """Each family that has fewer columns than there are values, or it would fit anything."""
        count, solvers = len(np.unique(self.values)), []
        if count <= 2:
            return []
        for family in _families(self.values):
            design = _with_constant(family, self.values)
            if design.shape[1] < count:
                sizes = np.abs(design).max(axis=0)
                solvers.append((family, design, np.linalg.pinv(design / sizes) / sizes[:, None]))
        return solvers

    def behind(self, column: Array) -> Function | None:
        """The function that gives this column, or None if no plain one does."""
        if not np.ptp(column):
            return lambda x: np.full(len(x), column[0])
        for family, design, inverse in self._solvers:
            coefficients = inverse @ column
            if is_exact(design @ coefficients, column):
                return _combination(family, coefficients)
        if mirrored := _step_or_kink(-self.values, column):
            return lambda x: mirrored(-x)
        return _step_or_kink(self.values, column)
