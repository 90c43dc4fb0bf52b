"""A raw variable, in the forms that features are made of."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._engine.cached import cached_property
from ..._inputs import columns
from ..._inputs.regressors import distinct_names, require_variation, varies
from ..._inputs.variables import Named, levels_of
from ..._types import Array, Indices

CLIP = 3.0  # standard deviations
_BINS = 1024  # functions of one variable are tabulated, as a million sines would be slow


@dataclass(frozen=True)
class Variable:
    name: str
    values: Array  # codes, if it has labels
    labels: tuple[object, ...] | None = None  # the levels of a categorical
    is_date: bool = False

    @classmethod
    def of(cls, name: str, series: pd.Series) -> "Variable":
        if not columns.is_discrete(series):
            values = columns.numbers(series, f"x[{name!r}]")
            return cls(name, np.ascontiguousarray(values), None, series.dtype.kind in "mM")
        levels = levels_of(series, f"x[{name!r}]")
        return cls(name, levels.codes.astype(float), tuple(levels.categories.tolist()))

    def at(self, rows: Indices) -> "Variable":
        return replace(self, values=self.values[rows])

    @cached_property
    def _distinct(self) -> tuple[Array, Indices, Indices]:
        return np.unique(self.values, return_inverse=True, return_counts=True)

    @property
    def count(self) -> int:
        """Of distinct values."""
        return len(self._distinct[0])

    @property
    def is_graded(self) -> bool:
        """Whether it can bend: a number with over two values."""
        return self.labels is None and self.count > 2

    @cached_property
    def standardised(self) -> Array:
        centred = self.values - self.values.mean()
        centred /= np.abs(centred).max() or 1  # so that its square cannot overflow
        return centred / (centred.std() or 1)

    @cached_property
    def z(self) -> Array:
        clipped = self.standardised.clip(-CLIP, CLIP) if self.is_graded else self.standardised
        return clipped - clipped.mean()

    @cached_property
    def bins(self) -> tuple[Indices, Array, Array]:
        """Each row's bin, and each bin's mean of z and of the rank, which runs from 0 to 1."""
        _, place, counts = self._distinct
        ranks = (np.cumsum(counts) - counts / 2) / len(place)
        merged = np.arange(self.count)
        if self.count > _BINS:
            merged = np.unique((ranks * _BINS).astype(np.intp), return_inverse=True)[1]
        bins, sizes = merged[place], np.bincount(merged, counts)
        return bins, np.bincount(bins, self.z) / sizes, np.bincount(merged, counts * ranks) / sizes

    def dummies(self, most: int) -> Array:
        """Centred, for the commonest levels but one."""
        _, place, counts = self._distinct
        chosen = np.argsort(-counts, kind="stable")[int(self.count <= most + 1) :][:most]
        return (place[:, None] == chosen) - counts[chosen] / len(place)

    def coded(self, most: int) -> Array:
        """The columns that stand for it in a product or a distance."""
        return self.dummies(most) if self.labels is not None and self.count > 2 else self.z[:, None]


def variables_of(named: Named) -> list[Variable]:
    names = distinct_names(tuple(name for name, _ in named))
    every = (Variable.of(name, series) for name, (_, series) in zip(names, named, strict=True))
    variables = [one for one in every if varies(one.values)]
    require_variation(tuple(one.name for one in variables))
    for one in variables:
        if one.labels is not None and one.count > max(len(one.values) / 2, 20):
            raise ValueError(
                f"x[{one.name!r}] is text or categorical, with {one.count} levels in "
                f"{len(one.values)} rows. Convert it to numbers, or leave it out."
            )
    return variables
