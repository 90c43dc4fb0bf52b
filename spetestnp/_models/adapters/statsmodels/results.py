"""The parts that all statsmodels fits share: data, rows, formula and covariance."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array, warn
from ...._inputs.engines import FormulaEngine
from ...._inputs.expressions import has_caret
from ...._inputs.rows import Rows
from ...._inputs.terms import Terms
from ...._inputs.weights import rows_taken
from ...._types import Array
from ...covariance import Covariance, default_lags
from ...null_model import Observed
from ..registry import HELD_OUT, require_known


def regularised() -> ValueError:
    return ValueError(
        "The model is a regularised (regularized) fit, which is not supported: the test cannot "
        f"allow for the penalty. {HELD_OUT}, or test a plain .fit()."
    )


def require_unpenalised(fit: Any) -> None:
    """Refuses a penalised or constrained fit, and one whose data were removed."""
    if type(fit).__name__.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False):
        raise regularised()
    if hasattr(fit, "results_constrained"):
        raise ValueError(
            "The model is a constrained fit, which is not supported. Build the constraints into "
            "the formula or an offset, and test the result of a plain .fit()."
        )
    if fit.model.endog is None:
        raise ValueError(
            "The model has lost its data to remove_data(). Fit it again, and test that."
        )


def parameters_of(fit: Any) -> Array:
    """The fit's parameters as an array. Refuses any that are not finite."""
    params = np.asarray(fit.params, dtype=float)
    if not np.isfinite(params).all():
        raise ValueError(
            "The model did not converge: some of its parameters are NaN or infinite. Refit it from "
            "other start_params, or by another method."
        )
    return params


_CLASSICAL = ("nonrobust", "fixed scale", "fixed_scale", "naive", "eim", "oim")
_ROBUST = ("hc0", "hc1", "hc2", "hc3", "robust", "bias_reduced")
_CLUSTERED = ("cluster", "cluster-crv3", "cluster-jk")
_SERIAL = ("hac", "hac-panel", "nw-panel", "hac-groupsum", "nw-groupsum")


def _in_periods(lags: int | None, time: Any) -> int:
    """The periods that the lags of a Driscoll–Kraay covariance span.

    statsmodels sums by each whole number from zero to the last time, seen or not, and counts lags
    in those. Only if the times are far larger than the rows are many does it number them first.
    """
    seen = np.unique(time)
    places = np.arange(len(seen)) if seen[-1] > 2 * len(time) else seen.astype(np.int64)
    lags = default_lags(int(places[-1]) + 1) if lags is None else int(lags)
    reached = np.searchsorted(places, places + lags, side="right") - np.arange(len(places)) - 1
    return int(reached.max())


def _covariance(fit: Any) -> Covariance:
    kind = str(getattr(fit, "cov_type", "nonrobust")).lower()
    known = _CLASSICAL + _ROBUST + _CLUSTERED + _SERIAL
    require_known("covariance", kind, known, "refit it with cov_type 'HC3', 'cluster' or 'HAC'")
    if kind in _CLUSTERED:
        return Covariance.clustered(fit.cov_kwds["groups"])
    if kind not in _SERIAL:
        return Covariance("classical" if kind in _CLASSICAL else "robust")
    lags, time = fit.cov_kwds.get("maxlags"), fit.cov_kwds.get("time")
    if kind == "hac":
        return Covariance(
            "HAC", lags=default_lags(len(fit.model.endog)) if lags is None else int(lags)
        )
    if kind.endswith("groupsum"):
        periods = ("", np.ravel(time))
        return Covariance("Driscoll–Kraay", (periods,), _in_periods(lags, periods[1]), periods)
    units = fit.cov_kwds.get("groups")
    if units is None:  # statsmodels starts a new unit wherever the time falls
        units = np.cumsum(np.append(False, np.asarray(time)[1:] < np.asarray(time)[:-1]))
    # Its lags count the rows of each unit in their order.
    return Covariance("panel HAC", (("", np.asarray(units)),), time=("", np.arange(len(units))))


def _design_names(model: Any, design: Array) -> tuple[str, ...]:
    """The names of the design's columns.

    `exog_names` may also have, or be replaced by, the names of other parameters.
    """
    names, given = model.exog_names or ["const"], model.data.orig_exog
    if len(names) != design.shape[1]:
        numbers = np.cumsum(np.ptp(design, axis=0) > 0)
        generic = [
            f"x{number}" if np.ptp(column) else "const"
            for number, column in zip(numbers, design.T, strict=True)
        ]
        names = given.columns if isinstance(given, pd.DataFrame) else generic
    return tuple(map(str, names))


def _labels(data: Any) -> pd.Index | None:
    """The rows' labels, from an input that the caller has not sorted since the fit."""
    labelled = [
        (given, used)
        for given, used in ((data.orig_endog, data.endog), (data.orig_exog, data.exog))
        if isinstance(given, pd.Series | pd.DataFrame)
    ]
    for given, used in labelled:
        first = np.asarray(given).reshape(len(given), -1)[:, -1]
        fitted = np.asarray(used)
        if first.dtype.kind not in "biuf" or np.array_equal(
            first, fitted.reshape(len(fitted), -1)[:, -1]
        ):
            return given.index
    # No label can match these, so whatever is given by label is refused.
    return pd.Index([object() for _ in data.endog]) if labelled else None


def _warn_of_exclusive_or(expressions: list[str], frame: Any) -> None:
    """Warns of a caret in a fitted term, which R's users mean as a power."""
    for code in expressions:
        if has_caret(code) and code not in getattr(frame, "columns", ()):
            warn(
                f"The model has the term {code}, in which Python computed ^ as exclusive or (XOR), "
                "not as a power. The test is of the model as fitted. Refit with ** for a power."
            )
            return


def observed_in(
    fit: Any,
    weights: Array | None = None,
    counts: Array | None = None,
) -> Observed:
    """The data of a statsmodels fit, with its covariance and the terms of any formula."""
    model, data = fit.model, fit.model.data
    outcome = finite_array("The outcome of the model", model.endog)
    if outcome.ndim != 1:
        raise ValueError("The model has several outcome columns. Fit and test them one at a time.")
    design = np.ones((len(outcome), 1))
    if model.exog is not None:
        design = finite_array("The design matrix of the model", model.exog)
    names = _design_names(model, design)
    outcome_names = [str(name) for name in np.ravel(data.ynames)]  # a binomial outcome may have two
    known: dict[Hashable, Array] = dict(zip(names, design.T, strict=False))
    given = np.asarray(data.endog).reshape(len(outcome), -1)
    if len(outcome_names) < given.shape[1]:  # MNLogit has replaced its outcome by dummies
        known[outcome_names[0]] = outcome
    elif given.dtype.kind in "biuf":
        known |= dict(zip(outcome_names, given.astype(float, copy=False).T, strict=False))
    frame = getattr(data, "frame", None)
    if frame is None and hasattr(data.orig_exog, "columns"):
        frame = data.orig_exog
    taken = rows_taken(weights, counts, design.shape[1])
    rows = Rows(
        len(outcome), _labels(data), getattr(data, "missing_row_idx", ()), frame, known, taken=taken
    )
    shifts = (getattr(model, attribute, None) for attribute in ("offset", "exposure"))
    offset = sum((np.ravel(shift) for shift in shifts if shift is not None), np.zeros(len(outcome)))
    observed = Observed(
        outcome_name=outcome_names[0],
        outcome=rows.take(outcome),
        outcome_columns=tuple(outcome_names) if len(outcome_names) == given.shape[1] == 2 else (),
        regressors=rows.take(design),
        regressor_names=names,
        rows=rows,
        coefficients=lambda: (np.asarray(fit.params), np.asarray(fit.bse)),
        offset=rows.take(offset) if offset.any() else None,
    ).with_covariance(_covariance(fit))
    # statsmodels 0.15 has model_spec, of either engine; 0.14 has patsy's design_info.
    spec = vars(data).get("model_spec") or vars(data).get("design_info")
    if spec is None or len(spec.column_names) != design.shape[1]:
        return observed
    text = getattr(model, "formula", "")
    text = text if isinstance(text, str) else ""
    code = text.partition("~")[0].strip() if given.shape[1] > 1 and text else outcome_names[0]
    terms = Terms.of(text, spec, design, names, code, outcome if given.shape[1] == 1 else None)
    _warn_of_exclusive_or([code, *terms.factors], frame)
    return replace(
        observed.with_terms(terms),
        rows=replace(rows, rebuild=terms.rebuild),
        engine=FormulaEngine.of(spec),
    )
