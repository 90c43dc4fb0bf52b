"""Reads labels as times: dates, periods, numbers, or any of those typed as text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.clusters import Grouping
from .._inputs.rows import Rows
from .._inputs.variables import levels_of
from .._types import Array

_FIRST_YEAR, _LAST_YEAR = 1800, 2100
_TIME_NAME = re.compile(
    r"(?<![a-z])(t|ts|dt|ym|yr|qtr|time|date|day|week|month|quarter|period|wave|hour)s?(?![a-z])"
    r"|year|datetime|timestamp"
)
# As in 2001Q3 or 2001m10, and in Q3 2001. Each run of punctuation has become one space.
_YEAR_FIRST = r"^(?P<year>\d{4}) ?[QqMm](?P<part>\d\d?)$"
_YEAR_LAST = r"^[Qq](?P<part>\d) ?(?P<year>\d{4})$"
_DAY_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_DATE_FORMATS = (
    *(day + clock for day in _DAY_FORMATS for clock in ("", " %H:%M", " %H:%M:%S")),
    *("%d%b%Y", "%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B"),
)


class UnreadableTimeError(ValueError):
    """Some labels have no sure order in time. The message says why."""


def _are_dates(labels: pd.Index) -> bool:
    return labels.dtype.kind in "mM" or labels.inferred_type in ("period", "date", "datetime")


def as_numbers(labels: pd.Index) -> Array | None:
    """The labels as numbers, if they all are, typed as text or not."""
    if _are_dates(labels):
        return None
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float)
    values = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce").to_numpy(float)
    return None if np.isnan(values).any() else values


def _readings(text: pd.Series) -> list[pd.Series]:
    """Every way in which all of the text can be read as dates, each as values that sort them."""
    if not text.str.contains(r"\d{4}").all():  # without its century, a date has no sure order
        return []
    plain = text.str.replace(r"[-./, ]+", " ", regex=True).str.strip()
    by_part = (plain.str.extract(pattern).astype(float) for pattern in (_YEAR_FIRST, _YEAR_LAST))
    readings = [
        pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True),
        *(100 * parts.year + parts.part for parts in by_part),
        *(pd.to_datetime(plain, format=form, errors="coerce") for form in _DATE_FORMATS),
    ]
    return [reading for reading in readings if reading.notna().all()]


def _ranks_in_time(labels: pd.Index) -> Array:
    """Each label's rank in time, from 1."""
    numbers = as_numbers(labels)
    if numbers is not None or _are_dates(labels):
        readings = [pd.Series(labels if numbers is None else numbers)]
    else:
        readings = _readings(pd.Series(labels.astype(str)))
    example = f"its labels, such as {labels[0]!r},"
    if not readings:
        raise UnreadableTimeError(f"{example} are neither numbers nor dates with a full year")
    ranks, *others = (reading.rank(method="dense").to_numpy(float) for reading in readings)
    if any((ranks != other).any() for other in others):
        raise UnreadableTimeError(f"{example} could have the day or the month first")
    if ranks.max() < len(labels):
        raise UnreadableTimeError(f"{example} spell one time in several ways")
    return ranks


def in_time_order(grouping: Grouping) -> Grouping:
    """The same groups, numbered from the earliest. Raises `UnreadableTimeError`."""
    places = _ranks_in_time(grouping.labels).astype(np.intp) - 1
    return Grouping(grouping.name, places[grouping.codes], grouping.labels[np.argsort(places)])


def if_readable(grouping: Grouping) -> Grouping | None:
    """As `in_time_order`, but None for labels that are no times."""
    try:
        return in_time_order(grouping)
    except UnreadableTimeError:
        return None


def are_calendar_times(labels: pd.Index) -> bool:
    """Whether the values themselves say that they are times: dates, periods or calendar years."""
    numbers = as_numbers(labels)
    if numbers is not None:
        return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)
    return _are_dates(labels) or bool(_readings(pd.Series(labels.astype(str))))


def is_named_like_time(name: str) -> bool:
    """A hint only. It may break a tie or raise a doubt, and does nothing else."""
    return _TIME_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()) is not None


def time_from(time: Any, rows: Rows) -> Grouping:
    """The times that the argument `time` gives, as a column's name or a value for each row."""
    if np.ndim(time) == 0:
        name, series = str(time), rows.column(time, "time")
    else:
        name, series = str(getattr(time, "name", "") or "time"), rows.given(time, "time")
    levels = levels_of(series, "time")
    grouping = Grouping(name, levels.codes.astype(np.intp), levels.categories)
    if grouping.count < 2:
        raise ValueError("time is the same in every row. Pass each row's date or period.")
    try:
        return grouping if levels.ordered else in_time_order(grouping)
    except UnreadableTimeError as error:
        raise ValueError(
            f"time cannot be put in order: {error}. Convert it with pd.to_datetime and a format, "
            "or pass numbers or an ordered categorical."
        ) from None


def index_levels(rows: Rows) -> list[Grouping]:
    """The levels of the rows' index, if it is one of dates or has two levels, as a panel's has."""
    index = rows.used_labels
    if index is None or not (index.nlevels == 2 or _are_dates(index)):
        return []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if any(level.hasnans for level in levels):
        return []
    return [Grouping.of(str(level.name or "the index"), level) for level in levels]
