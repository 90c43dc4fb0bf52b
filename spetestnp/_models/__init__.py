"""Turns a fit into a NullModel. This is the only package that knows statsmodels."""

from dataclasses import replace
from typing import Any

from .._inputs.columns import column_names
from .generalized import from_likelihood
from .linear import from_formula, from_least_squares
from .nonlinear import from_nonlinear_ls
from .null_model import NullModel

_ADAPTERS = {
    "OLS": from_least_squares,
    "WLS": from_least_squares,
    "GLM": from_likelihood,
    "Logit": from_likelihood,
    "Probit": from_likelihood,
    "Poisson": from_likelihood,
    "NonlinearLS": from_nonlinear_ls,
}

_SUPPORTED = (
    "Supported models are fitted statsmodels OLS, WLS, GLM, Logit, Probit, Poisson and "
    "NonlinearLS models, results of spetestnp.nls, and a formula string with data=."
)

_REASONS = {
    "RLM": "it does not estimate the conditional mean by least squares; refit with OLS",
    "QuantReg": "it models a quantile, and the tests are about the mean",
    "GLS": "the bootstrap needs independent errors; for a diagonal sigma, use WLS",
    "GLSAR": "the bootstrap needs independent errors",
    "MixedLM": "it has random effects; fit OLS and pass cluster=",
    "GEE": "it has a working correlation; fit a GLM and pass cluster=",
}


def _statsmodels_class(model: Any) -> type | None:
    """The nearest statsmodels class. isinstance won't do: a GEE is a GLM by inheritance."""
    ancestry = type(model).__mro__
    return next((cls for cls in ancestry if cls.__module__.startswith("statsmodels.")), None)


def _unsupported(cls: type) -> TypeError:
    time_series = cls.__module__.startswith("statsmodels.tsa") or cls.__name__ == "RecursiveLS"
    reason = "it is a time-series model" if time_series else _REASONS.get(cls.__name__)
    because = f": {reason}" if reason else ""
    return TypeError(f"model is a {cls.__name__}, which is not supported{because}. {_SUPPORTED}")


def _from_statsmodels(fit: Any) -> NullModel:
    fit = getattr(fit, "_results", fit) if type(fit).__name__.endswith("Wrapper") else fit
    own_class = _statsmodels_class(fit)
    if own_class is not None and hasattr(own_class, "fit") and not hasattr(fit, "model"):
        if own_class.__name__ not in _ADAPTERS:
            raise _unsupported(own_class)
        raise TypeError(
            f"model is a {own_class.__name__} that is not fitted yet. Pass model.fit()."
        )
    cls = _statsmodels_class(getattr(fit, "model", None))
    if cls is None or cls.__name__ not in _ADAPTERS:
        raise _unsupported(cls or type(fit))
    results_class = type(fit).__name__
    if results_class.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False):
        raise ValueError(
            "model is a regularised (regularized) fit, which is not supported: the bootstrap "
            "would not repeat the penalty. Test the result of a plain .fit()."
        )
    if hasattr(fit, "results_constrained"):
        raise ValueError(
            "model is a constrained fit, which is not supported. Build the constraints into the "
            "formula or an offset, and test the result of a plain .fit()."
        )
    if fit.model.endog is None:
        raise ValueError("model has lost its data to remove_data(). Fit it again, and test that.")
    return _ADAPTERS[cls.__name__](fit, cls.__name__)


def null_model(model: Any, data: Any = None) -> NullModel:
    if isinstance(model, str):
        return from_formula(model, data)
    adapted = model._null_model() if hasattr(model, "_null_model") else _from_statsmodels(model)
    if data is None:
        return adapted
    column_names(data)  # refuses what is not a frame
    return replace(adapted, rows=replace(adapted.rows, data=data))
