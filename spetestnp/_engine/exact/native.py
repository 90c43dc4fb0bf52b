"""Calls the compiled loops, and copes if Numba is disabled or its cache is damaged."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

_COMPILING_SECONDS = 1.5
_spent = [0.0]  # in NumPy, on work that the compiled loops could have done


def is_worth_loading(seconds_in_numpy: float) -> bool:
    """Once this process's work in NumPy would add up to about what compiling takes."""
    _spent[0] += seconds_in_numpy
    return _spent[0] >= _COMPILING_SECONDS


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
