"""The options that a statsmodels fit may have been made with, the likeliest first."""

import itertools
from collections.abc import Iterator
from typing import Any

from ...null_model import NullModel
from ..refitting import Options

_SET_BY_THE_FIT = ("description", "adjust_df", "use_t", "transform")
_MOST_HAC_LAGS = 60  # that are tried for a class which does not record them
_MOST_ITERATIONS = 1000


def _combinations(**choices: Any) -> Iterator[Options]:
    for values in itertools.product(*choices.values()):
        yield dict(zip(choices, values, strict=True))


def _covariance(fit: Any) -> dict[str, Any]:
    options = {"use_t": fit.use_t}
    if getattr(fit, "cov_type", "nonrobust") == "nonrobust":
        return options
    given = {key: value for key, value in fit.cov_kwds.items() if key not in _SET_BY_THE_FIT}
    if "adjust_df" in fit.cov_kwds and not fit.cov_kwds["adjust_df"] and "groups" in given:
        given["df_correction"] = False
    return options | {"cov_type": fit.cov_type, "cov_kwds": given}


def _of_autoregression(fit: Any) -> Iterator[Options]:
    """It keeps only the matrix, so each covariance that it offers is tried."""
    yield from _combinations(cov_type=["nonrobust", "HC0", "HC1", "HC2", "HC3"], use_t=[fit.use_t])
    for kwds in _combinations(use_correction=[False, True], maxlags=range(_MOST_HAC_LAGS)):
        yield {"cov_type": "HAC", "cov_kwds": kwds, "use_t": fit.use_t}


def _of_glm(fit: Any) -> Iterator[Options]:
    # Any method but IRLS takes the covariance from the observed information.
    method = "IRLS" if getattr(fit, "method", "IRLS") == "IRLS" else "newton"
    # The model has the scale of its latest fit, which need not be this one.
    scales = dict.fromkeys([fit.model.scaletype, None, "X2", "dev", float(fit.scale)])
    common = _covariance(fit) | {"maxiter": _MOST_ITERATIONS, "disp": 0}
    for options in _combinations(method=[method, "IRLS"], scale=scales):
        yield {**common, **options}


def _of_gee(fit: Any) -> Iterator[Options]:
    model = fit.model
    ddof = None if model.ddof_scale == model.exog.shape[1] else model.ddof_scale
    common = {"cov_type": fit.cov_type, "ddof_scale": ddof, "scaling_factor": model.scaling_factor}
    for scale in dict.fromkeys([model.scaletype, None, "X2", float(fit.scale)]):
        yield {**common, "scale": scale}


def fit_options(fit: Any, model: NullModel) -> Iterator[Options]:
    kind = "OLS" if isinstance(fit, str) else type(fit.model).__name__
    if isinstance(fit, str):
        yield {}
    elif kind in ("AutoReg", "ARDL"):
        yield from _of_autoregression(fit)
    elif kind == "GLM":
        yield from _of_glm(fit)
    elif kind == "GEE":
        yield from _of_gee(fit)
    elif kind == "QuantReg":
        yield from _combinations(
            q=[fit.q],
            bandwidth=["hsheather", "bofinger", "chamberlain"],
            kernel=["epa", "gau", "biw", "cos", "par"],
            vcov=["robust", "iid"],
        )
    elif kind == "PHReg":
        yield {"groups": getattr(fit, "groups", None), "method": "newton", "maxiter": 100}
        yield {
            "groups": getattr(fit, "groups", None),
            "method": "bfgs",
            "maxiter": _MOST_ITERATIONS,
        }
    elif kind == "MixedLM":
        yield from _combinations(reml=[fit.reml], method=[None, "powell", "lbfgs", "nm"])
    elif kind in ("OLS", "WLS", "GLS"):
        yield _covariance(fit)
    else:
        options = _covariance(fit) | {"disp": 0, "maxiter": _MOST_ITERATIONS}
        # The default of an ordered model, Nelder and Mead's method, stops short with many terms.
        yield options | ({"method": "bfgs"} if kind == "OrderedModel" else {})
