"""The rows that a fit used, and other columns lined up with them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import suggestion, warn
from .._engine.cached import cached_property
from .._types import Array, Indices, Mask, Selection
from .columns import column_names, copy_of, index_of, plain, raw_column, table_of
from .expressions import columns_in
from .integrity import ColumnCheck, altered_columns
from .scope import Scope

Values = TypeVar("Values", bound=NDArray[Any])
_FRAME = "The frame of the fit"


@dataclass
class Rows:
    """Which rows a fit used, and the frames from which other columns can be lined up with them.

    The fit used `count` rows of its frame. The test uses those that are `taken` from them.
    """

    count: int
    labels: pd.Index | None = None
    dropped: Sequence[int] = ()  # positions in `frame` of rows with missing values
    frame: Any = None  # what the model was fitted on
    known: dict[Hashable, Array] = field(default_factory=dict)  # the fit's own columns
    data: Any = None  # a frame that the caller passed beside the fit

    taken: Indices | None = None  # without rows of weight zero, and with repeated ones
    rebuild: Callable[[Any, "Rows", str], Iterable[ColumnCheck]] | None = None  # a formula's terms
    scope: Scope | None = None
    outcome_code: str = ""
    behind_terms: Sequence[Hashable] = ()  # columns of an owned frame that the terms were made of

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"count": state.get("nobs"), **state})  # as format 1 names it
        vars(self).pop("nobs", None)

    @property
    def nobs(self) -> int:
        return self.count if self.taken is None else len(self.taken)

    @property
    def used_labels(self) -> pd.Index | None:
        return self.labels if self.labels is None or self.taken is None else self.labels[self.taken]

    @property
    def are_repeated(self) -> bool:
        """Whether frequency weights were expanded into copies of rows."""
        return self.taken is not None and bool((np.diff(self.taken) == 0).any())

    def take(self, values: Values) -> Values:
        """The values at the test's rows, given those at the fit's."""
        return values if self.taken is None else cast(Values, values[self.taken])

    def without_weightless(self, multipliers: Array) -> Array:
        """The caller's multipliers, without the columns for rows of weight zero."""
        if (
            self.taken is None
            or multipliers.shape[1] != self.count
            or np.diff(self.taken).min() < 1
        ):
            return multipliers
        return multipliers[:, self.taken]

    def locate(self, index: pd.Index | None, length: int, name: str) -> Selection:
        """The positions of the fit's rows among `length` others: by label if both have labels."""
        offered = self.count + len(self.dropped)
        kept = np.delete(np.arange(offered), list(self.dropped))
        if index is None or self.labels is None:
            if length in (self.count, offered):
                return slice(None) if length == self.count else kept
            raise ValueError(
                f"{name} has {length} rows, but the fit used {self.count}. Pass one row for each "
                "row of the fit, or name a column of its data."
            )
        if index.equals(self.labels):
            return slice(None)
        if length == offered and index[kept].equals(self.labels):
            return kept
        if index.is_unique and self.labels.is_unique and index.nlevels == self.labels.nlevels:
            positions = index.get_indexer(self.labels)
            if (positions >= 0).all():
                return positions
        raise ValueError(
            f"{name} cannot be lined up with the rows of the fit: its index lacks some of their "
            "labels, or labels repeat. Name a column of the fit's data, or pass a NumPy array "
            "with one row for each row of the fit, in order."
        )

    def select(self, index: pd.Index | None, length: int, name: str) -> Selection:
        """The positions of the test's rows among `length` others."""
        if self.taken is None:
            return self.locate(index, length, name)
        if self.nobs == length < self.count and (index is None or index.equals(self.used_labels)):
            return slice(None)
        return np.arange(length)[self.locate(index, length, name)][self.taken]

    def align(self, values: Any, name: str) -> pd.Series:
        series = plain(values, name)
        return series.iloc[self.select(index_of(values), len(series), name)].reset_index(drop=True)

    def given(self, values: Any, name: str) -> pd.Series:
        """Lines up the caller's values, and refuses a column sorted since the fit."""
        series = self.align(values, name)
        label = getattr(values, "name", None)
        if self.frame is None or not isinstance(label, str) or label not in self.names:
            return series
        if label in self.known or label not in column_names(self.frame):
            own = pd.Series(self.take(self.known[label])) if label in self.known else series
        else:
            self._altered_in_frame  # noqa: B018 (raises if the frame is out of order)
            own = self.align(raw_column(self.frame, label), _FRAME)
        ours, theirs = np.split(pd.factorize(pd.concat([own, series]))[0], 2)
        if (ours != theirs).any() and (np.sort(ours) == np.sort(theirs)).all():
            raise ValueError(
                f"{name} has the values of the fit's column {label!r} in another order: its frame "
                "was reordered or re-indexed. Fit the model again, or pass a NumPy array in order."
            )
        return series

    def at_the_fit(self, values: Any, name: str) -> pd.Series:
        series = plain(values, name)
        return series.iloc[self.locate(index_of(values), len(series), name)].reset_index(drop=True)

    def _altered(self, source: Any, name: str) -> frozenset[Hashable]:
        """The columns of `source` that no longer match the fit. Raises if its rows moved."""
        comparisons = []
        for column in set(self.known) & set(column_names(source)):
            found = self.at_the_fit(raw_column(source, column), name)
            if found.dtype.kind in "bif":
                fitted = self.known[column]
                comparisons.append(ColumnCheck(frozenset([column]), fitted, found.to_numpy(float)))
        if self.rebuild is not None:
            comparisons += self.rebuild(source, self, name)
        if source is not self.frame and self.frame is not None:
            compared = self.behind_terms if comparisons else column_names(self.frame)
            comparisons += self._beside_the_frame(source, name, compared)
        return altered_columns(comparisons, name)

    def _beside_the_frame(
        self, source: Any, name: str, columns: Sequence[Hashable]
    ) -> list[ColumnCheck]:
        """Compares some columns of another frame with those of the fit's own."""
        comparisons = []
        for column in set(columns) & set(column_names(source)) & set(column_names(self.frame)):
            sides = (
                self.at_the_fit(raw_column(frame, column), name) for frame in (self.frame, source)
            )
            ours, theirs = np.split(pd.factorize(pd.concat(sides))[0].astype(float), 2)
            comparisons.append(
                ColumnCheck(frozenset({column} & set(self.behind_terms)), ours, theirs)
            )
        return comparisons

    @cached_property
    def _altered_in_frame(self) -> frozenset[Hashable]:
        return self._altered(self.frame, _FRAME)

    @cached_property
    def _altered_in_data(self) -> frozenset[Hashable]:
        return self._altered(self.data, "data")

    def _source_of(self, column: Hashable) -> tuple[Any, str] | None:
        """The frame to read a column from, or None for the fit's own copy."""
        offering = [
            (source, name)
            for source, name in ((self.data, "data"), (self.frame, _FRAME))
            if source is not None and column in column_names(source)
        ]
        for source, name in offering:
            if column not in (self._altered_in_data if name == "data" else self._altered_in_frame):
                return source, name
        if offering and column not in self.known:
            raise ValueError(
                f"The column {column!r} no longer gives the terms that the model was fitted on: it "
                "was changed, or a function in the formula was. Fit the model again."
            )
        return None

    @cached_property
    def names(self) -> list[Hashable]:
        sources = [source for source in (self.data, self.frame) if source is not None]
        found = [column for source in sources for column in column_names(source)]
        return list(dict.fromkeys([*found, *self.known]))

    def whole_table(self, names: Sequence[str]) -> tuple[dict[str, Any], bool] | None:
        """The columns on all rows of a frame that has them all, and whether it has labels."""
        sources = [self._source_of(name) or (None, "") for name in names]
        if len({name for _, name in sources}) != 1 or sources[0][0] is None:
            return None
        source = sources[0][0]
        return table_of(source, names), index_of(raw_column(source, names[0])) is not None

    def owned(self, factors: Sequence[str]) -> "Rows":
        """A copy for a result to keep, which no later change to the caller's objects reaches."""
        frames = []
        for source, name in ((self.frame, _FRAME), (self.data, "data")):
            try:
                frames.append(
                    None if source is None else copy_of(source, self._altered(source, name))
                )
            except ValueError:  # it no longer matches, and would be refused
                frames.append(None)
        known = {name: values.copy() for name, values in self.known.items()}
        return replace(
            self,
            frame=frames[0],
            data=frames[1],
            known=known,
            rebuild=None,
            scope=None,
            behind_terms=columns_in(factors, self.names),
        )

    def column(self, column: Hashable, argument: str) -> pd.Series:
        """A named column on the test's rows. `argument` is named in the error if there is none."""
        source = self._source_of(column)
        if source is not None:
            return self.align(raw_column(source[0], column), source[1])
        if column in self.known:
            return pd.Series(self.take(self.known[column]))
        raise ValueError(
            f"{argument} names {column!r}, which is not a column of the data."
            f"{suggestion(column, self.names)} Pass data= with that column, or the values "
            "themselves."
        )


def rows_without(missing: Mask, index: pd.Index | None, data: Any) -> Rows:
    """The complete rows of `data`. Dropping any is announced."""
    if missing.all():
        raise ValueError(
            "data has no row that is complete in the formula. Fill in the missing values."
        )
    if missing.any():
        warn(
            f"{missing.sum()} of the {len(missing)} rows of data have missing values and were "
            "dropped. Drop them first to avoid this warning."
        )
    labels = None if index is None else index[~missing]
    return Rows(int((~missing).sum()), labels, np.flatnonzero(missing).tolist(), data)
