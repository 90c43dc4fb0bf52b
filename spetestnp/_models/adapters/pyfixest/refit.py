"""Fits a revised model as a pyfixest fit was made: same rows, effects, weights and covariance."""

import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._inputs.expressions import split_outside_brackets
from ...._types import Array
from ...null_model import NullModel
from ..refitting import REFITTERS, Options, Refitter, Revision, only_in_data


def _as_columns(fit: Any, model: NullModel, revision: Revision) -> tuple[str, pd.DataFrame]:
    """A formula and a frame in which each new term is a column, for one that has no text."""
    frame, (head, *rest) = fit._data, split_outside_brackets(fit._fml, "|")
    added = revision.added.set_axis(frame.index).set_axis(range(revision.added.shape[1]), axis=1)
    frame = pd.concat([frame, added.add_prefix("added_")], axis=1)
    left, _, right = head.partition("~")
    if revision.outcome is not None:
        left, frame = "new_outcome", frame.assign(new_outcome=revision.outcome.to_numpy())
    terms = model.terms.terms if model.terms else ()
    right += "".join(
        f" - {term.name}" for term in terms if set(term.columns) & set(revision.dropped)
    )
    right += "".join(f" + added_{j}" for j in added)
    return " | ".join([f"{left} ~ {right}", *rest]), frame


def _as_fitted(name: str, states: dict[str, Any], values: Any, *args: Any, **options: Any) -> Any:
    """A function such as `scale`, with the state that the fit estimated for this column."""
    from formulaic.transforms import TRANSFORMS

    column = re.compile(rf"\b{re.escape(str(getattr(values, 'name', '')))}\b")
    state: dict[str, Any] = next(
        (state for code, state in states.items() if column.search(code)), {}
    )
    return TRANSFORMS[name](values, *args, _state=dict(state), **options)


def _options(fit: Any, model: NullModel) -> Iterator[Options]:
    yield {"context": fit._context}
    # The fit keeps only its complete rows, from which such a function would get another state.
    from formulaic.transforms import TRANSFORMS

    states: dict[str, dict[str, Any]] = {}
    for code, state in fit._model_spec["second_stage"].rhs.transform_state.items():
        states.setdefault(code.partition("(")[0], {})[code] = state
    kept = {
        name: partial(_as_fitted, name, state)
        for name, state in states.items()
        if name in TRANSFORMS
    }
    if kept:
        yield {"context": {**kept, **fit._context}}


def _refit(fit: Any, model: NullModel, revision: Revision, given: Options) -> Any:
    pyfixest, kind = sys.modules["pyfixest"], fit._vcov_type_detail
    if revision.formula is None:
        formula, frame = _as_columns(fit, model, revision)
    else:
        formula = revision.formula
        frame = fit._data.assign(**only_in_data(formula, fit._data, model))
    if revision.becomes_poisson:
        kind = {"iid": "hetero", "HC2": "hetero", "HC3": "hetero", "CRV3": "CRV1"}.get(kind, kind)
    options = {
        "vcov": kind,
        "ssc": fit._ssc_dict,
        "fixef_rm": "none",  # the frame has exactly the fit's rows, so none may be dropped again
        "drop_intercept": fit._drop_intercept,
        "collin_tol": fit._collin_tol,
        **given,
    }
    if kind.startswith("CRV"):
        ways = model.covariance.clusters
        frame = frame.assign(**{name: labels for name, labels in ways if name not in frame})
        options["vcov"] = {kind: "+".join(name for name, _ in ways)}
    elif kind in ("NW", "DK"):
        given = {"time_id": fit._time_id, "panel_id": fit._panel_id, "lag": fit._lag}
        options["vcov_kwargs"] = {key: value for key, value in given.items() if value is not None}
    if fit._weights_name is not None:
        options |= {"weights": fit._weights_name, "weights_type": fit._weights_type}
    if getattr(fit, "_offset_name", None) is not None:
        options["offset"] = fit._offset_name
    if fit._method.startswith("feglm-") and revision.family is None:
        family = fit._method.removeprefix("feglm-")
        refit = pyfixest.feglm(formula, frame, family, separation_check=[], **options)
        if fit._has_fixef and not refit._k_fe.equals(fit._k_fe):
            # The fit's degrees of freedom count the levels that it dropped for separation.
            refit._k_fe = fit._k_fe.copy()
            refit.vcov(options["vcov"], vcov_kwargs=options.get("vcov_kwargs"))
        return refit
    if model.kind == "fepois" or revision.family is not None:
        return pyfixest.fepois(formula, frame, separation_check=[], **options)
    return pyfixest.feols(formula, frame, **options)


def _table(fit: Any) -> Array:
    return np.column_stack([fit.coef(), fit.se(), fit.confint()])


REFITTERS["pyfixest"] = Refitter(_options, _refit, _table)
