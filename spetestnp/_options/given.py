"""Arguments as the caller gave them, in typed groups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, dataclass, fields, replace
from typing import Any, TypeVar

from .._checks import warn

T = TypeVar("T")
Group = TypeVar("Group", bound="Options")


def is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == "default")


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """A base for groups of arguments. None and "default" both give a field's default."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if is_unset(value):
                object.__setattr__(self, name, self.__dataclass_fields__[name].default)

    @classmethod
    def among(cls: type[Group], arguments: Mapping[str, Any]) -> Group:
        """The group's own options, from all the arguments of a call."""
        names = cls.__dataclass_fields__.keys() & arguments.keys()
        return cls(**{name: arguments[name] for name in names})


def optional(check: Callable[[str, Any], T], name: str, value: object) -> T | None:
    return None if value is None else check(name, value)


def _is_set(options: Options, field: Field[Any]) -> bool:
    value, default = getattr(options, field.name), field.default
    if value is False and default is None:  # turning off what would not run asks for nothing
        return False
    return type(value) is not type(default) or value != default


def ignoring(given: Group, kept: Group, reason: str) -> Group:
    """Returns `kept`, with a warning for each option of `given` that it has unset."""
    for field in fields(given):
        if _is_set(given, field) and not _is_set(kept, field):
            warn(f"{field.name} has no effect {reason}, and is ignored.")
    return kept


def keeping_only(given: Group, used: Iterable[type[Options]], reason: str) -> Group:
    """Unsets, with a warning, each option that belongs to none of the groups in use."""
    names = {field.name for group in used for field in fields(group)}
    idle = {
        option.name: option.default
        for option in fields(given)
        if option.name not in names and _is_set(given, option)
    }
    return ignoring(given, replace(given, **idle), reason) if idle else given
