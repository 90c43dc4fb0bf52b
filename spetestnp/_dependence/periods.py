"""The one reader of periods. It puts dates and numbers, typed as text or not, in order of time."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.clusters import Grouping
from .._types import Array

FIRST_YEAR, LAST_YEAR = 1800, 2100
# In the patterns and formats below, each run of punctuation has become one space.
_PARTS_OF_YEARS = (
    r"^(?P<year>\d{4}) ?[QMWHS] ?(?P<part>\d\d?)$",  # 2001Q3, 2001m10, 2001-W05
    r"^[QMWHS] ?(?P<part>\d\d?) ?(?P<year>\d{4})$",  # Q3 2001
    r"^(?P<part>\d) ?[QH] ?(?P<year>\d{4})$",  # 3Q2001
)
_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_FORMATS = (
    *(day + clock for day in _DAYS for clock in _CLOCKS),
    *("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B", "%d%b%Y", "%b%Y", "%Y%b"),
)
# Dates as digits alone, whose first zero may have been lost.
_DIGITS = (
    r"^(?P<year>\d{4})(?P<month>\d\d?)$",
    r"^(?P<month>\d\d?)(?P<year>\d{4})$",
    r"^(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)$",
    r"^(?P<day>\d\d?)(?P<month>\d\d)(?P<year>\d{4})$",
    r"^(?P<month>\d\d?)(?P<day>\d\d)(?P<year>\d{4})$",
)
_WITHOUT_CENTURY = (
    r"^(?P<month>\d\d)(?P<year>\d\d)$",
    r"^(?P<month>\d\d?) (?P<year>\d\d)$",
    r"^(?P<year>\d\d) ?(?P<month>\d\d)$",
    r"^(?P<day>\d\d)(?P<month>\d\d)(?P<year>\d\d)$",
    r"^(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)$",
    r"^(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)$",
)
_PIVOT = 69  # the first two-digit year of the last century, as in POSIX
_MONTHS = {name[:3].upper() for name in calendar.month_abbr if name}


class UnreadableTimeError(ValueError):
    """Some labels have no sure order in time. The message says why."""


def are_dates(labels: pd.Index) -> bool:
    return labels.dtype.kind in "mM" or labels.inferred_type in ("period", "date", "datetime")


def as_numbers(labels: pd.Index) -> Array | None:
    """The labels as numbers, if they all are, typed as text or not."""
    if are_dates(labels):
        return None
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float)
    values = pd.to_numeric(_text(labels), errors="coerce").to_numpy(float)
    return None if np.isnan(values).any() else values


def _text(labels: pd.Index) -> pd.Series:
    return pd.Series([str(label).strip() for label in labels], dtype=object)


def _plain(text: pd.Series) -> pd.Series:
    spaced = text.str.upper().str.replace(r"[-./,_ ]+", " ", regex=True).str.strip()
    return spaced.str.replace(r"\bSEPT\b", "SEP", regex=True)


def _from_fields(plain: pd.Series, pattern: str) -> pd.Series | None:
    """Values that sort the labels, if each is a date whose fields this pattern finds."""
    if not plain[:1].str.match(pattern).all():  # saves a pass over them all
        return None
    fields = plain.str.extract(pattern).astype(float)
    if "{4}" not in pattern:
        fields["year"] += np.where(fields.year < _PIVOT, 2000, 1900)
    limits = {"year": (FIRST_YEAR, LAST_YEAR), "month": (1, 12), "day": (1, 31), "part": (0, 53)}
    if not all(fields[name].between(*limits[name]).all() for name in fields):
        return None
    return sum(fields[name] * 100.0**-place for place, name in enumerate(limits) if name in fields)


def _as_dates(text: pd.Series) -> Iterator[pd.Series]:
    """Every way to read all of the text as dates with a full year, as values that sort them."""
    if not text.str.contains(r"\d{4}").all():
        return
    plain, are_numbers = _plain(text), pd.to_numeric(text, errors="coerce").notna().all()
    by_pattern = (_from_fields(plain, pattern) for pattern in (*_PARTS_OF_YEARS, *_DIGITS))
    yield from (reading for reading in by_pattern if reading is not None)
    forms = [] if are_numbers else [(text, "ISO8601")]
    for labels, form in [*forms, *((plain, form) for form in _FORMATS)]:
        if pd.to_datetime(labels[:1], format=form, errors="coerce", utc=True).notna().all():
            dates = pd.to_datetime(labels, format=form, errors="coerce", utc=True)
            is_plausible = not are_numbers or dates.dt.year.between(FIRST_YEAR, LAST_YEAR).all()
            if dates.notna().all() and is_plausible:
                yield dates


def are_spelt_as_dates(labels: pd.Index) -> bool:
    return labels.dtype.kind not in "iuf" and any(True for _ in _as_dates(_text(labels)))


def _without_century(text: pd.Series) -> list[pd.Series]:
    """The ways in which text that looks like numbers could be dates with a short year."""
    if not text.str.match(r"0\d|\d+\.\d\d$").any():
        return []
    readings = (_from_fields(_plain(text), pattern) for pattern in _WITHOUT_CENTURY)
    return [reading for reading in readings if reading is not None]


def _counters(text: pd.Series) -> pd.Series | None:
    """What is left of labels such as "wave 1" to "wave 12" without their common word."""
    parts = text.str.extract(r"^([^\W\d]+[-_ ]*)(\d.*)$")
    return parts[1] if parts.notna().all(axis=None) and parts[0].nunique() == 1 else None


def _readings(labels: pd.Index) -> list[Any]:
    """The plausible ways to sort the labels. If they differ, the labels are ambiguous."""
    if are_dates(labels):
        return [labels]
    text = _text(labels)
    dates = list(_as_dates(text))
    if labels.dtype.kind == "f" and (labels == np.round(labels, 4)).all():
        dates.extend(_as_dates(pd.Series([f"{label:.4f}" for label in labels])))  # "01.2000"
    if labels.dtype.kind in "iuf":  # a file's "01.2001" may have been read as a number
        return [labels, *(reading for reading in dates if reading.is_unique)]
    if dates:
        return dates
    if as_numbers(labels) is not None:
        return [pd.to_numeric(text), *_without_century(text)]
    return []


def _ranks(labels: pd.Index, *, is_declared: bool) -> Array:
    readings = _readings(labels)
    if not readings and is_declared and (counters := _counters(_text(labels))) is not None:
        readings = _readings(pd.Index(counters))
    example = f"its labels, such as {labels[:1].tolist()[0]!r},"
    if not readings:
        raise UnreadableTimeError(f"{example} are neither numbers nor dates with a full year")
    try:
        ranks, *others = (np.unique(np.asarray(way), return_inverse=True)[1] for way in readings)
    except TypeError:
        raise UnreadableTimeError(f"{example} mix times with and without a zone") from None
    if any((ranks != other).any() for other in others):
        is_number = as_numbers(labels) is not None
        ways = "be numbers or dates, or " if is_number else ""
        raise UnreadableTimeError(f"{example} could {ways}have the day or the month first")
    if ranks.max() + 1 < len(labels):
        raise UnreadableTimeError(f"{example} spell one time in several ways")
    return ranks.astype(float)


def _has_own_order(grouping: Grouping) -> bool:
    """Whether it is an ordered categorical whose order is more than pandas' alphabetical one."""
    if not grouping.is_ordered or grouping.labels.inferred_type != "string":
        return grouping.is_ordered
    text = _text(grouping.labels)
    looks_like_time = text.str.contains(r"\d").all() or text.str[:3].str.upper().isin(_MONTHS).all()
    return not (grouping.labels.is_monotonic_increasing and looks_like_time)


def _in_order(grouping: Grouping, *, is_declared: bool) -> Grouping:
    if _has_own_order(grouping):
        return grouping
    return grouping.renumbered(_ranks(grouping.labels, is_declared=is_declared).astype(np.intp))


def periods_of(grouping: Grouping, source: str) -> Grouping:
    """Groups that were declared to be periods, numbered from the earliest."""
    try:
        return _in_order(grouping, is_declared=True)
    except UnreadableTimeError as error:
        raise ValueError(
            f"{source} cannot be put in order: {error}. Convert it with pd.to_datetime and a "
            "format, or pass numbers that count the periods."
        ) from None


def if_readable(grouping: Grouping) -> Grouping | None:
    """The same for groups that may be no periods at all, in which case it gives None."""
    try:
        return _in_order(grouping, is_declared=False)
    except UnreadableTimeError:
        return None
