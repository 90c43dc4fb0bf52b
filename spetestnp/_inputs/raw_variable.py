"""A raw variable, before a formula coded it, with the forms that features are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.cached import cached_property
from .._types import Array, Indices, Mask, Selection
from . import columns
from .regressors import distinct_names, require_variation, varies
from .variables import NamedColumns, levels_of

CLIP = 3.0  # standard deviations
_BINS = 1024  # functions of one variable are tabulated, as a million sines would be slow


class Bins(NamedTuple):
    """A variable cut into bins, on which its functions are tabulated."""

    codes: Any  # each row's bin
    z: Array  # each bin's mean of z
    ranks: Array  # and of the rank, which runs from 0 to 1
    n_distinct: int


@dataclass(frozen=True)
class Variable:
    """A raw variable of the model: a number, a categorical or a date."""

    name: str
    values: Array  # codes for a categorical, and days since the first for a date
    labels: tuple[object, ...] | None = None  # the levels of a categorical
    origin: Any = None  # the first date of a date, or the least span of a time span
    missing: Mask | None = None  # the rows whose value was filled in
    after_event: Mask | None = None  # for an event time, the rows at or after the event
    is_period: bool = False  # whether it is the period of an event study

    @classmethod
    def of(cls, name: str, series: pd.Series) -> "Variable":
        if not columns.is_discrete(series):
            values = np.ascontiguousarray(columns.numbers(series, f"x[{name!r}]"))
            return cls(name, values, None, series.min() if series.dtype.kind in "mM" else None)
        levels = levels_of(series, f"x[{name!r}]")
        return cls(name, levels.codes.astype(float), tuple(levels.categories.tolist()))

    def at(self, rows: Indices) -> "Variable":
        missing, after = (
            None if mask is None else mask[rows] for mask in (self.missing, self.after_event)
        )
        return replace(self, values=self.values[rows], missing=missing, after_event=after)

    @property
    def is_date(self) -> bool:
        return isinstance(self.origin, pd.Timestamp)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return (self.origin + pd.to_timedelta(self.values, unit="D")).round("s")

    @property
    def n_distinct(self) -> int:
        return self.bins.n_distinct

    @property
    def is_continuous(self) -> bool:
        """Whether its effect can bend: it is a number with over two values."""
        return self.labels is None and self.n_distinct > 2

    @cached_property
    def _centre_and_scale(self) -> tuple[float, float]:
        centred = self.values - self.values.mean()
        largest = np.abs(centred).max() or 1  # so that its square cannot overflow
        return self.values.mean(), largest * (centred / largest).std() or 1

    def standardised(self, rows: Selection = slice(None)) -> Array:
        centre, scale = self._centre_and_scale
        return (self.values[rows] - centre) / scale

    @cached_property
    def z(self) -> Array:
        """Its values standardised, clipped if it is continuous, and centred again."""
        z, values = self.standardised(), self.values
        if self.labels is None and ((values > values.min()) & (values < values.max())).any():
            z = z.clip(-CLIP, CLIP)
        return z - z.mean()

    @cached_property
    def bins(self) -> Bins:
        """A bin for each distinct value, or for each 1,024th of the rows."""
        _, place, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / len(place)
        merged = np.arange(len(counts))
        if len(counts) > _BINS:
            merged = np.cumsum(np.diff((ranks * _BINS).astype(np.intp), prepend=-1) > 0) - 1
        codes, sizes = merged[place], np.bincount(merged, counts)
        z = np.bincount(codes, self.z) / sizes
        ranks = np.bincount(merged, counts * ranks) / sizes
        return Bins(codes.astype(np.int16), z, ranks, len(counts))

    @cached_property
    def _levels_by_size(self) -> tuple[Array, Array]:
        levels, counts = np.unique(self.values, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return levels[order], counts[order] / len(self.values)

    def dummies(self, most: int, rows: Selection = slice(None)) -> Array:
        """Centred dummies for at most `most` of the commonest levels, as levels × rows."""
        chosen = slice(skipped := int(self.n_distinct <= most + 1), skipped + most)
        levels, shares = (values[chosen, None] for values in self._levels_by_size)
        return (self.values[rows] == levels) - shares

    def coded_width(self, most: int) -> int:
        return 1 if self.labels is None else max(1, min(self.n_distinct - 1, most))

    def coded(self, most: int, rows: Selection = slice(None)) -> Array:
        """What stands for the variable in a product or a distance, as columns × rows."""
        is_dummies = self.labels is not None and self.n_distinct > 2
        return self.dummies(most, rows) if is_dummies else self.z[None, rows]


def cosines(ranks: Array, orders: Sequence[int]) -> Array:
    return np.cos(np.pi * np.outer(orders, ranks))


def smooth_table(variable: Variable) -> Array:
    """A variable's square, cube and ever faster cosines of its rank, as features × bins."""
    _, z, ranks, n_distinct = variable.bins
    width = max(1, min(16, len(variable.values) // 10, n_distinct - 1))
    return np.vstack([z * z, z * z * z, cosines(ranks, range(3, width + 1))])[:width]


def natural_spline(values: Array, knots: Sequence[float] | Array) -> Array:
    """The columns that make a line into a natural cubic spline, one for each inner knot."""
    cubes = np.maximum(values - np.array(knots)[:, None], 0)  # rows last, which is faster
    cubes *= cubes * cubes  # several times faster than a power
    slopes = np.diff(cubes, axis=0) / np.diff(knots)[:, None]
    return np.diff(slopes, axis=0).T


def all_products(left: Array, right: Array) -> Array:
    """Each column of `left` times each column of `right`, as rows × columns."""
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


def variables_of(named: NamedColumns, missing: Mapping[str, Mask] | None = None) -> list[Variable]:
    """The columns that vary, as variables. Refuses text with nearly a level for each row."""
    names = distinct_names(tuple(name for name, _ in named))
    gaps = missing or {}
    every = (Variable.of(name, series) for name, (_, series) in zip(names, named, strict=True))
    variables = [
        replace(variable, missing=gaps.get(variable.name))
        for variable in every
        if varies(variable.values)
    ]
    require_variation(tuple(variable.name for variable in variables))
    for variable in variables:
        if variable.labels is not None and len(variable.labels) > max(len(variable.values) / 2, 20):
            raise ValueError(
                f"x[{variable.name!r}] is text or categorical, with {len(variable.labels)} levels "
                f"in {len(variable.values)} rows. Convert it to numbers, or leave it out."
            )
    return variables
