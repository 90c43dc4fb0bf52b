"""Immutable, picklable results, and their plain forms."""

from dataclasses import fields
from typing import Any, ClassVar, NoReturn

import numpy as np


class FrozenDict(dict[Any, Any]):
    """A dict that refuses every change."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A result cannot be changed. Use dict(...) for a copy.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def _freeze(value: Any) -> Any:
    """A read-only copy of a dict or an array. Any other value is returned as it is."""
    if isinstance(value, dict):
        return FrozenDict({key: _freeze(item) for key, item in value.items()})
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value


def _plain(value: Any) -> Any:
    """A value as built-in numbers, strings, lists and dicts."""
    if isinstance(value, FrozenResult):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class FrozenResult:
    """A base for frozen dataclasses, which freezes their arrays and dicts too."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    stat: float
    pval: float

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _freeze(value) for name, value in state.items()})

    @property
    def statistic(self) -> float:
        """`stat`, as SciPy spells it."""
        return self.stat

    @property
    def pvalue(self) -> float:
        """`pval`, as SciPy spells it."""
        return self.pval

    def to_dict(self) -> dict[str, Any]:
        """Every field, as numbers, strings, lists and dicts."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.stat, self.pval))
