"""The way in to the compiled loops, for surroundings in which Numba is off or its cache is bad."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any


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
    try:
        return choose(_loops())(*arguments)
    except MemoryError:
        raise
    except Exception:  # a full disk or a damaged file can raise nearly anything
        _loops().forgo_the_cache()
    return choose(_loops())(*arguments)
