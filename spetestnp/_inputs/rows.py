"""The rows that a fit used, and other columns lined up with them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import suggestion
from .._types import Array, Selection
from .columns import column_names, index_of, plain, raw_column

_FRAME = "The frame of the fit"


@dataclass
class Rows:
    nobs: int
    labels: pd.Index | None = None
    dropped: Sequence[int] = ()  # positions in `frame` of rows with missing values
    frame: Any = None  # what the model was fitted on
    known: dict[Hashable, Array] = field(default_factory=dict)  # the fit's own columns
    data: Any = None  # a frame that the caller passed beside the fit

    def locate(self, values: Any, name: str) -> Selection:
        """Where the fit's rows are in `values`: by label if both sides have labels."""
        index, length = index_of(values), len(values)
        offered = self.nobs + len(self.dropped)
        kept = np.delete(np.arange(offered), list(self.dropped))
        if index is None or self.labels is None:
            if length in (self.nobs, offered):
                return slice(None) if length == self.nobs else kept
            raise ValueError(
                f"{name} has {length} rows, but the fit used {self.nobs}. Pass one row for each "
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

    def align(self, values: Any, name: str) -> pd.Series:
        series = plain(values, name)
        return series.iloc[self.locate(values, name)].reset_index(drop=True)

    def _verify(self, source: Any, name: str, expected: dict[Hashable, Any]) -> None:
        """Labels and lengths can agree by accident, so compare the columns that both sides have."""
        agree = []
        for column in set(expected) & set(column_names(source)):
            found, wanted = self.align(raw_column(source, column), name), expected[column]
            if found.dtype.kind in "if" and wanted.dtype.kind in "if":
                same = np.allclose(found, wanted, rtol=1e-6, atol=0, equal_nan=True)
                if not same and np.allclose(np.sort(found), np.sort(wanted), rtol=1e-6, atol=0):
                    agree = [False]
                    break
                agree.append(same)
        if agree and not any(agree):
            raise ValueError(
                f"{name} does not hold the rows that the model was fitted on: it was reordered, "
                "re-indexed or changed. Fit the model again on the data as they are now."
            )

    @cached_property
    def _checked_frame(self) -> Any:
        self._verify(self.frame, _FRAME, self.known)
        return self.frame

    @cached_property
    def _checked_data(self) -> Any:
        if self.frame is not None:
            offered = set(column_names(self.data))
            expected: dict[Hashable, Any] = dict(self.known)
            if not offered & set(expected):  # every term is a transform, so compare raw columns
                for column in offered & set(column_names(self.frame)):
                    expected[column] = self.align(raw_column(self.frame, column), _FRAME)
            self._verify(self.data, "data", expected)
        return self.data

    @cached_property
    def names(self) -> list[Hashable]:
        sources = [source for source in (self.data, self.frame) if source is not None]
        found = [column for source in sources for column in column_names(source)]
        return list(dict.fromkeys([*found, *self.known]))

    def column(self, column: Hashable, argument: str) -> pd.Series:
        if self.data is not None and column in column_names(self.data):
            return self.align(raw_column(self._checked_data, column), "data")
        if self.frame is not None and column in column_names(self.frame):
            return self.align(raw_column(self._checked_frame, column), _FRAME)
        if column in self.known:
            return pd.Series(self.known[column])
        raise ValueError(
            f"{argument} names {column!r}, which is not a column of the data."
            f"{suggestion(column, self.names)} Pass data= with that column, or the values "
            "themselves."
        )
