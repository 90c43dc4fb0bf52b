"""Cuts the rows into bins along a variable, and into levels of a second one."""

from dataclasses import dataclass

import numpy as np

from .._inputs.raw_variable import Variable
from .._results.display import number_text
from .._types import Array, Indices, Mask

MOST_BINS = 20  # more would crowd a plot, and widen a simultaneous band
MOST_CURVES = 6  # curves in one plot
_PARTS = 3  # into which a second variable with more values is cut
_FEWEST_BINS = 3  # by default, as two cannot show a bend
_MASS_POINT = 2  # a value with so many bins' worth of rows gets a bin to itself
_FEWEST_IN_CELL = 5  # in a cell, or of events in it: fewer say nothing of their own variance


def _quantile_edges(values: Array, count: int) -> Array:
    """Inner edges, each midway between two values, so that no row lies on one."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.arange(len(distinct) - 1)
    if len(distinct) > count:
        # A value with the rows of several bins can fill only one, and the rest share the others.
        is_mass = counts >= _MASS_POINT * len(values) / count
        shares = np.where(is_mass, counts[~is_mass].sum() / (count - is_mass.sum()), counts)
        below, wanted = np.cumsum(shares)[:-1], shares.sum() * np.arange(1, count) / count
        nearest = np.rint(np.interp(wanted, below, gaps)).astype(np.intp)
        gaps = np.union1d(nearest, gaps[is_mass[:-1] | is_mass[1:]])
    return (distinct[gaps] + distinct[gaps + 1]) / 2


def span_of(variable: Variable, rows: Mask, digits: int = 4) -> str:
    """The range of a number or a date in these rows, in words."""
    if variable.is_date:
        ends = [str(end.date()) for end in (variable.dates[rows].min(), variable.dates[rows].max())]
    else:
        values = variable.values[rows]
        ends = [number_text(end, digits) for end in (values.min(), values.max())]
    return " to ".join(dict.fromkeys(ends))


def as_levels(variable: Variable, most: int, residuals: Array) -> Variable:
    """A variable as a categorical with at most so many levels.

    A number with more values is cut into thirds. A categorical keeps the levels that the model
    misses most, and pools the rest.
    """
    values, name = variable.values, variable.name
    distinct, codes = np.unique(values, return_inverse=True)
    labels: list[object] = [
        int(value) if value.is_integer() else value for value in distinct[: most + 1]
    ]
    if variable.labels is not None:
        labels = [variable.labels[int(code)] for code in distinct]
    elif len(distinct) > most:
        codes = np.searchsorted(_quantile_edges(values, _PARTS), values)
        labels = [span_of(variable, codes == code) for code in range(codes.max() + 1)]
    elif variable.origin is not None:
        labels = [span_of(variable, values == value) for value in distinct]
    if len(labels) > most:
        misses = np.bincount(codes, residuals) ** 2 / np.bincount(codes)
        kept = np.sort(np.argsort(-misses, kind="stable")[: most - 1])
        places = np.full(len(labels), len(kept))
        places[kept] = np.arange(len(kept))
        codes, labels = places[codes], [*(labels[code] for code in kept), "the others"]
    return Variable(name, codes.astype(float), tuple(labels))


def levels_for(by: Variable, residuals: Array) -> Variable:
    """A second variable as levels. A number is cut into thirds if any of its values is rare."""
    has_rare_value = np.unique(by.values, return_counts=True)[1].min() < _FEWEST_IN_CELL
    is_cut = by.labels is None and has_rare_value
    return as_levels(by, _PARTS if is_cut else MOST_CURVES, residuals)


def _merged(edges: Array, values: Array, levels: Indices, counted: list[Mask]) -> Array:
    """The edges, at least one, that leave each bin enough of the `counted` rows in each level."""
    shape = levels.max() + 1, len(edges) + 1
    codes = levels * shape[1] + np.searchsorted(edges, values)
    counts = np.array([np.bincount(codes, mask, np.prod(shape)).reshape(shape) for mask in counted])
    counts = counts[
        :, counts.sum(axis=2).min(axis=0) >= _FEWEST_IN_CELL
    ]  # no merging helps the rest

    def is_enough(bins: slice) -> bool:
        """Whether each level has enough rows in these bins together, or has none at all."""
        in_bins = counts[:, :, bins].sum(axis=2)
        return bool(((in_bins.min(axis=0) >= _FEWEST_IN_CELL) | ~in_bins.any(axis=0)).all())

    starts = [0]
    for stop in range(1, shape[1]):
        if is_enough(slice(starts[-1], stop)) and is_enough(slice(stop, None)):
            starts.append(stop)
    return edges[np.array(starts[1:] or [shape[1] // 2], dtype=np.intp) - 1]


@dataclass(frozen=True)
class Binning:
    """Each row's bin and level. A cell is a bin of one level that holds rows."""

    along: Variable
    by: Variable | None  # as levels
    edges: Array  # the inner ones
    codes: Indices  # each row's cell, in the order of the levels and then of the bins
    levels: Indices  # each cell's
    bins: Indices  # each cell's

    @classmethod
    def of(
        cls, along: Variable, by: Variable | None, bins: int | Array | None, counted: list[Mask]
    ) -> "Binning":
        """`bins` is their number or their inner edges.

        Each mask in `counted`, such as the events and the non-events, needs a few rows in a cell.
        """
        values = along.values
        levels = np.zeros(len(values), np.intp) if by is None else by.values.astype(np.intp)
        if along.missing is not None and along.missing.any():
            labels = (f"{along.name} is known",) if by is None else by.labels or ()
            levels = np.where(along.missing, len(labels), levels)
            name = "" if by is None else by.name
            by = Variable(name, levels.astype(float), (*labels, f"{along.name} is missing"))
        if bins is None:
            # The cube root is the rate of Cattaneo, Crump, Farrell and Feng (2024).
            informative = min(len(values), *(2 * mask.sum() for mask in counted))
            per_level = informative / (levels.max() + 1)
            bins = int(np.clip(round(per_level ** (1 / 3)), _FEWEST_BINS, MOST_BINS))
        if along.labels is not None:
            edges: Array = np.arange(0.5, len(along.labels) - 1)
        else:
            edges = _quantile_edges(values, bins) if isinstance(bins, int) else bins
            edges = _merged(edges, values, levels, counted) if len(edges) else edges
        n_bins = len(edges) + 1
        places = levels * n_bins + np.searchsorted(edges, values)
        has_rows = np.bincount(places) > 0
        cell_levels, cell_bins = np.divmod(np.flatnonzero(has_rows), n_bins)
        return cls(along, by, edges, (np.cumsum(has_rows) - 1)[places], cell_levels, cell_bins)

    @property
    def count(self) -> int:
        return len(self.bins)

    def means(self, values: Array, weights: Array) -> Array:
        return np.bincount(self.codes, values * weights) / np.bincount(self.codes, weights)

    @property
    def neighbours(self) -> Mask:
        """Cells × cells: which are next to each other or the same. Categories have no order."""
        is_near = (np.abs(self.bins[:, None] - self.bins) <= 1) | (self.along.labels is not None)
        is_near &= self.levels[:, None] == self.levels
        return is_near | (is_near.sum(axis=1, keepdims=True) == 1)
