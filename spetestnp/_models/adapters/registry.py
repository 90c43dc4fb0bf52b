"""Which fits are supported, and why others are not. Each adapter's file registers its own."""

from collections.abc import Callable
from typing import Any

from ..null_model import NullModel

Adapter = Callable[[Any, str], NullModel]  # from a fit and the name of its class

_ADAPTERS: dict[tuple[str, str], Adapter] = {}
_SHOWN: dict[str, list[str]] = {}
_REFUSALS: dict[tuple[str, str], str] = {}


def adapts(library: str, *classes: str, shown: str | None = None) -> Callable[[Adapter], Adapter]:
    def register(adapter: Adapter) -> Adapter:
        _ADAPTERS.update({(library, name): adapter for name in classes})
        _SHOWN.setdefault(library, []).extend([shown] if shown else classes)
        return adapter

    return register


def refuses(module: str, *classes: str, because: str) -> None:
    """`because` has the reason and the nearest thing that works. No classes means all of them."""
    _REFUSALS.update({(module, name): because for name in classes or [""]})


def adapted_classes() -> set[tuple[str, str]]:
    return set(_ADAPTERS)


def _library(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _known_class(value: Any) -> type | None:
    """The nearest class of a known library. isinstance won't do: a GEE is a GLM by inheritance."""
    libraries = {module.partition(".")[0] for module, _ in [*_ADAPTERS, *_REFUSALS]}
    return next((cls for cls in type(value).__mro__ if _library(cls) in libraries), None)


def _key(cls: type | None) -> tuple[str, str]:
    return ("", "") if cls is None else (_library(cls), cls.__name__)


def _unsupported(cls: type) -> TypeError:
    reasons = (
        reason
        for (module, name), reason in sorted(_REFUSALS.items(), key=lambda item: not item[0][1])
        if cls.__module__.startswith(module) and name in ("", cls.__name__)
    )
    because = next((f": {reason}" for reason in reasons), "")
    supported = "; ".join(f"{library} {', '.join(names)}" for library, names in _SHOWN.items())
    return TypeError(
        f"model is a {cls.__name__}, which is not supported{because}. Supported are a formula "
        f"string with data=, and fits of {supported}."
    )


def adapt(fit: Any) -> NullModel:
    fit = getattr(fit, "_results", fit) if type(fit).__name__.endswith("Wrapper") else fit
    own, of_model = _known_class(fit), _known_class(getattr(fit, "model", None))
    if _key(own) in _ADAPTERS:
        if hasattr(fit, "fit") and of_model is None:
            raise TypeError(f"model is a {_key(own)[1]} that is not fitted yet. Pass model.fit().")
        return _ADAPTERS[_key(own)](fit, _key(own)[1])
    if _key(of_model) in _ADAPTERS:
        return _ADAPTERS[_key(of_model)](fit, _key(of_model)[1])
    raise _unsupported(of_model or own or type(fit))
