"""Calls the compiled loops, and copes if Numba is disabled or its cache is damaged."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

_COMPILING_SECONDS = 1.5
# Seconds in NumPy, for each data set that went that way. None has their sum.
_spent: dict[int | None, float] = {}


def is_worth_loading(seconds_in_numpy: float, data: bytes) -> bool:
    """Whether this process's work in NumPy would add up to about what compiling takes.

    The two ways round differently. So data that began in NumPy stay there, and a seed repeats its
    numbers to the last digit, unless those data alone come to cost several compilations.
    """
    key = hash(data)
    _spent[None] = _spent.get(None, 0) + seconds_in_numpy
    if key in _spent:
        _spent[key] += seconds_in_numpy
        return _spent[key] >= 4 * _COMPILING_SECONDS
    if _spent[None] >= _COMPILING_SECONDS:  # once loaded, the loops serve all new data
        return True
    _spent[key] = seconds_in_numpy
    return False


@cache
def is_available() -> bool:
    """Loads Numba, which is slow. Callers have a NumPy path for when it cannot compile."""
    try:
        import numba
    except ImportError:
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


@cache
def _loops() -> ModuleType:
    from . import compiled

    return compiled


def call(choose: Callable[[ModuleType], Callable[..., Any]], *arguments: Any) -> Any:
    """Runs the compiled loop that `choose` picks, and again without the cache if that fails."""
    try:
        return choose(_loops())(*arguments)
    except MemoryError:
        raise
    except Exception:  # a full disk or a damaged file can raise nearly anything
        _loops().forgo_the_cache()
    return choose(_loops())(*arguments)
