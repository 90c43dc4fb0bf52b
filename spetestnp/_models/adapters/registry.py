"""Which fits are supported, and why others are not. Each adapter's file registers its own."""

import re
import sys
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ..null_model import NullModel
from .traits import traits_of

Adapter = Callable[..., NullModel]  # from a fit, the name of its class, and `data` if it asks

OLDEST_VERSIONS = {
    "linearmodels": "6.0",
    "lmfit": "1.2.2",
    "pyfixest": "0.50.1",
    "lifelines": "0.30.0",
}
HELD_OUT = "Predict rows that it has not seen, and test held_out(y, predicted, x)"
_FIT_WITH_NLS = (
    "they hold neither the function nor the data. Test nls(f, x=x, y=y, p0=popt), which repeats "
    "the fit, and add weights=1 / sigma**2 if you gave a sigma"
)

_ADAPTERS: dict[tuple[str, str], Adapter] = {}
_LIBRARIES: set[str] = set()
_TAKES_DATA: set[Adapter] = set()
_REFUSALS: dict[tuple[str, str], str] = {}
# A subclass may redefine these alone: its construction, its display, and its mean function.
_HARMLESS = re.compile(
    r"__\w+__|_abc_impl|_repr_\w+|(print_)?summary2?|plot\w*|_predict|jac_predict|guess|copy"
)


def adapts(library: str, *classes: str, takes_data: bool = False) -> Callable[[Adapter], Adapter]:
    """A decorator that registers the adapter for these classes of a library."""

    def register(adapter: Adapter) -> Adapter:
        _ADAPTERS.update({(library, name): adapter for name in classes})
        _LIBRARIES.add(library)
        if takes_data:
            _TAKES_DATA.add(adapter)
        return adapter

    return register


def refuses(module: str, *classes: str, because: str) -> None:
    """Registers classes that are not supported.

    `because` has the reason and the nearest thing that works. No classes means all of them.
    """
    _REFUSALS.update({(module, name): because for name in classes or [""]})
    _LIBRARIES.add(module.partition(".")[0])


def adapted_classes() -> set[tuple[str, str]]:
    return set(_ADAPTERS)


def not_supported(what: str, because: str) -> TypeError:
    return TypeError(
        f"The model is {what}, which is not supported: {because}. The supported fits are in the "
        "table of docs/models.md."
    )


def require_known(what: str, value: str, known: Collection[str], instead: str) -> None:
    """Refuses an estimator, a method or a covariance that the adapter does not list."""
    if value not in known:
        raise not_supported(f"a fit with the {what} {value!r}", instead)


def _library(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _known_class(value: Any) -> type | None:
    """The nearest class of a known library. isinstance won't do: a GEE is a GLM by inheritance."""
    return next((cls for cls in type(value).__mro__ if _library(cls) in _LIBRARIES), None)


def _key(cls: type | None) -> tuple[str, str]:
    return ("", "") if cls is None else (_library(cls), cls.__name__)


def _refusal(cls: type) -> TypeError:
    """The error for an unsupported class, with the most specific reason that is registered."""
    reasons = (
        reason
        for (module, name), reason in sorted(_REFUSALS.items(), key=lambda item: not item[0][1])
        if cls.__module__.startswith(module) and name in ("", cls.__name__)
    )
    unknown = (
        "it is not a fitted model of a known library. Pass one, a formula with data=, or "
        "predictions through held_out(y, predicted, x)"
    )
    return not_supported(f"a {cls.__name__}", next(reasons, unknown))


def _require_same_estimator(value: Any, parent: type) -> None:
    """Refuses a subclass that redefines anything that could make it another estimator."""
    classes = type(value).__mro__
    for cls in classes[: classes.index(parent)]:
        redefined = [
            name for name in vars(cls) if not _HARMLESS.fullmatch(name) and hasattr(parent, name)
        ]
        if redefined:
            raise not_supported(
                f"a {type(value).__name__}",
                f"it redefines {redefined[0]} of {parent.__name__}. Fit a plain "
                f"{parent.__name__}, or pass its predictions to held_out",
            )


def _numbers_in(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", f"{version}.0.0")[:3]]


def _read(fit: Any, cls: type, data: Any) -> NullModel:
    """Runs the adapter for a class, after a check of its library's version."""
    library, name = _key(cls)
    version = str(getattr(sys.modules[library], "__version__", ""))
    oldest = OLDEST_VERSIONS.get(library)
    if oldest and version and _numbers_in(version) < _numbers_in(oldest):
        raise TypeError(
            f"The model was fitted by {library} {version}, which is not supported. Install "
            f"{library} {oldest} or later, and fit it again."
        )
    adapter = _ADAPTERS[library, name]
    try:
        model = adapter(fit, name, data) if adapter in _TAKES_DATA else adapter(fit, name)
    except (AttributeError, KeyError) as error:
        # Adapters read private parts of a fit, which a new version may rename.
        raise TypeError(
            f"The model lacks an attribute that the test needs ({type(error).__name__}: {error}), "
            f"so this {name} of {library} {version} is not supported. Fit it again with its data "
            f"kept, or with a version of {library} that docs/models.md lists."
        ) from error
    return replace(model, library=library, traits=traits_of(library, model.kind))


def _is_from_curve_fit(value: Any) -> bool:
    """Whether it is SciPy's estimates, alone or with their covariance, or an OptimizeResult."""
    if isinstance(value, tuple) and len(value) >= 2 and isinstance(value[1], np.ndarray):
        value = value[0]
    is_estimates = isinstance(value, np.ndarray) and value.ndim == 1
    return is_estimates or type(value).__name__ == "OptimizeResult"


def adapt(fit: Any, data: Any) -> NullModel:
    """Turns a fit into a NullModel, or raises a TypeError that says why it cannot."""
    fit = getattr(fit, "_results", fit) if type(fit).__name__.endswith("Wrapper") else fit
    of_fit = _known_class(fit)
    of_model = _known_class(getattr(fit, "model", None))
    if of_fit is not None and _key(of_fit) in _ADAPTERS:
        if hasattr(fit, "fit") and of_model is None and not {"_model", "params_"} & {*vars(fit)}:
            raise TypeError(
                f"The model is a {of_fit.__name__} that is not fitted yet. Pass model.fit()."
            )
        _require_same_estimator(fit, of_fit)
        return _read(fit, of_fit, data)
    if of_model is not None and _key(of_model) in _ADAPTERS:
        _require_same_estimator(fit.model, of_model)
        return _read(fit, of_model, data)
    if _is_from_curve_fit(fit):
        raise not_supported("the bare estimates of curve_fit or least_squares", _FIT_WITH_NLS)
    raise _refusal(of_model or of_fit or type(fit))
