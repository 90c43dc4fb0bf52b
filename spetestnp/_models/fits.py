"""The parts that all statsmodels fits share: data, rows, formula and covariance."""

import re
from typing import Any

import numpy as np

from .._checks import finite_array, warn
from .._inputs.formulas import has_caret
from .._inputs.rows import Rows
from .._types import Array


def arrays_of(model: Any) -> tuple[Array, Array]:
    outcome = finite_array("The outcome of model", model.endog)
    if outcome.ndim != 1:
        raise ValueError("model has several outcome columns. Fit and test them one at a time.")
    if model.exog is None:
        return outcome, np.ones((len(outcome), 1))
    return outcome, finite_array("The design matrix of model", model.exog)


def _factors(model: Any) -> tuple[str, ...] | None:
    """The formula's expressions in the order typed, which the engines don't keep."""
    # statsmodels 0.15 has model_spec, of either engine; 0.14 has patsy's design_info.
    attributes = vars(model.data)
    spec = attributes.get("model_spec") or attributes.get("design_info")
    if spec is None:
        return None
    codes = [getattr(f, "code", None) or f.expr for term in spec.terms for f in term.factors]
    typed = "".join(str(getattr(model, "formula", "")).partition("~")[2].split())

    def place(code: str) -> int:
        bare = "".join(code.split())
        alone = re.search(rf"(?:^|[-+*:/`]|(?<!\w)\(){re.escape(bare)}(?![\w(])", typed)
        return alone.start() if alone else len(typed)

    return tuple(sorted(dict.fromkeys(code for code in codes if code != "1"), key=place))


def _groups(fit: Any) -> Any:
    kind = str(getattr(fit, "cov_type", "")).lower()
    if kind.startswith("cluster"):
        groups = np.asarray(fit.cov_kwds["groups"]).squeeze()
        if groups.ndim == 1:
            return groups
        kind = "two-way cluster"
    elif not kind.startswith(("hac", "nw")):
        return None
    warn(
        f"model was fitted with a {kind.replace('hac', 'HAC')} covariance, but the test does not "
        "allow for that dependence, and may reject a true model too often. It allows for one-way "
        "clusters, through cluster=."
    )
    return None


def shared_fields(fit: Any, outcome: Array, design: Array) -> dict[str, Any]:
    """The fields of a NullModel that don't depend on the estimator."""
    model, data = fit.model, fit.model.data
    names = tuple(map(str, model.exog_names or ["const"]))
    outcome_name = str(np.ravel(model.endog_names)[0])  # a binomial outcome may have two
    factors = _factors(model)
    frame = getattr(data, "frame", None)
    if factors is not None:
        _warn_of_exclusive_or([outcome_name, *factors], frame)
    labels = data.row_labels
    known: dict[Any, Array] = dict(zip((outcome_name, *names), (outcome, *design.T), strict=False))
    if frame is None and hasattr(data.orig_exog, "columns"):
        frame = data.orig_exog
    rows = Rows(len(outcome), labels, getattr(data, "missing_row_idx", ()), frame, known)
    return {
        "outcome_name": outcome_name,
        "outcome": outcome,
        "regressors": design,
        "regressor_names": names,
        "rows": rows,
        "factors": factors,
        "groups": _groups(fit),
    }


def _warn_of_exclusive_or(expressions: list[str], frame: Any) -> None:
    for code in expressions:
        if has_caret(code) and code not in getattr(frame, "columns", ()):
            warn(
                f"model has the term {code}, in which Python computed ^ as exclusive or (XOR), "
                "not as a power. The test is of the model as fitted. Refit with ** for a power."
            )
            return
