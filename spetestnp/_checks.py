"""Checks on single arguments, and the library's warning."""

import difflib
import math
import numbers
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import numpy as np

from ._types import Array

_PACKAGE = os.path.dirname(__file__) + os.sep
_LONGEST_SHOWN = 80  # characters of a wrong value


class SpeTestWarning(UserWarning):
    """The call ran, but its result may not mean what the caller expects."""


def warn(message: str) -> None:
    """Issues a SpeTestWarning that points at the caller's line, however deep the library is."""
    frame: FrameType | None = sys._getframe()
    depth = outermost = 1
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, SpeTestWarning, stacklevel=outermost + 1)


class _InThisThread:
    """Stands for a warning filter's pattern. It matches in one thread alone, and keeps the text."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()
        self.messages: list[str] = []

    def match(self, message: str) -> bool:
        if is_ours := threading.get_ident() == self.thread:
            self.messages.append(message)
        return is_ours


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collects this thread's warnings in place of showing them.

    `warnings.catch_warnings` would silence every thread, and for good if two of them overlapped.
    """
    pattern = _InThisThread()
    filters: Any = warnings.filters
    entry = ("ignore", pattern, Warning, None, 0)
    filters.insert(0, entry)
    vars(warnings)["_filters_mutated"]()  # or a warning that was shown before would be skipped
    try:
        yield pattern.messages
    finally:
        pattern.thread = None  # another thread may have copied the filters
        current: Any = warnings.filters
        for holder in (filters, current):
            with suppress(ValueError):
                holder.remove(entry)


def suggestion(value: object, valid: Iterable[object]) -> str:
    """A "Did you mean" sentence that names the nearest valid value, or an empty string."""
    by_lower_case = {str(option).lower(): option for option in valid}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def choice(name: str, value: Any, valid: Iterable[object]) -> str:
    """Returns `value` if it is one of the valid strings, and otherwise raises."""
    valid = tuple(valid)
    if isinstance(value, str) and value in valid:
        return value
    shown = repr(value) if len(repr(value)) <= _LONGEST_SHOWN else f"<{type(value).__name__}>"
    raise ValueError(
        f"{name}={shown} is not an option. Use one of {', '.join(map(repr, valid))}."
        + suggestion(value, valid)
    )


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not True or False. Pass one of them.")
    return bool(value)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def count(name: str, value: Any) -> int:
    if not _is_finite_number(value) or value != int(value) or value < 1:
        raise ValueError(f"{name}={value!r} is not a count. Pass a whole number, 1 or more.")
    return int(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not _is_finite_number(value) or value < 0 or (value == 0 and not or_zero):
        wanted = "zero or more" if or_zero else "above zero"
        raise ValueError(f"{name}={value!r} is not allowed. Pass one finite number, {wanted}.")
    return float(value)


def share(name: str, value: Any) -> float:
    if not _is_finite_number(value) or not 0 < value < 1:
        raise ValueError(f"{name}={value!r} is not allowed. Pass a number between 0 and 1.")
    return float(value)


def finite_array(name: str, value: Any) -> Array:
    """`value` as floats. It may share memory with the caller's array, so never write to it."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it has complex values")
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of real numbers ({error}). Pass one.") from None
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(
            f"{name} has {array.size - finite.sum()} missing (NaN) or infinite values. "
            "Remove or replace them."
        )
    return array
