"""Which labels are times: the argument `time`, the levels of an index, and hints from a name."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.clusters import Grouping, ways_in
from .._inputs.rows import Rows
from .periods import FIRST_YEAR, LAST_YEAR, are_dates, are_spelt_as_dates, as_numbers, periods_of

_TIME_NAME = re.compile(
    r"(?<![a-z])(t|ts|dt|ym|yr|qtr|time|date|day|week|month|quarter|period|wave|hour)s?(?![a-z])"
    r"|year|datetime|timestamp"
)


def are_calendar_times(labels: pd.Index) -> bool:
    """Whether the values themselves say that they are times: dates, periods or calendar years."""
    numbers = as_numbers(labels)
    if numbers is not None and numbers.min() >= FIRST_YEAR and numbers.max() <= LAST_YEAR:
        return True
    return are_dates(labels) or are_spelt_as_dates(labels)


def is_named_like_time(name: str) -> bool:
    """A hint only. It may break a tie or raise a doubt, and does nothing else."""
    return _TIME_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()) is not None


def _one_column(time: Any, rows: Rows) -> Any:
    """The name or the values in the argument `time`, which may be a list or a frame of one."""
    if isinstance(time, pd.MultiIndex):
        raise ValueError(
            "time is a MultiIndex. Pass its level that has the times, by name or with "
            "get_level_values, or combine a year and a month as 12 * year + month."
        )
    columns = ways_in(time, rows)
    if len(columns) > 1:
        raise ValueError(
            f"time has {len(columns)} columns. Combine them into one, as with pd.to_datetime or "
            "12 * year + month. The units of a panel go in cluster."
        )
    return columns[0]


def time_from(time: Any, rows: Rows) -> Grouping:
    """The times that the argument `time` gives, as a column's name or a value for each row."""
    if isinstance(time, Grouping):
        return periods_of(time, "time")
    time = _one_column(time, rows)
    if np.ndim(time) == 0:
        name, series = str(time), rows.column(time, "time")
    else:
        name, series = str(getattr(time, "name", "") or "time"), rows.given(time, "time")
    grouping = Grouping.of(name, series, "time")
    if grouping.count < 2:
        raise ValueError("time is the same in every row. Pass each row's date or period.")
    return periods_of(grouping, "time")


def index_levels(rows: Rows) -> list[Grouping]:
    """The levels of the rows' index, if it is one of dates or has two levels, as a panel's has."""
    index = rows.used_labels
    if index is None or not (index.nlevels == 2 or are_dates(index)):
        return []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if any(level.hasnans for level in levels):
        return []
    return [Grouping.of(str(level.name or "the index"), level) for level in levels]
