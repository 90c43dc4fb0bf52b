"""What all pyfixest fits share. They keep their frame, and only the demeaned matrices."""

import math
import sys
from collections import ChainMap
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._inputs.engines import FormulaEngine
from ...._inputs.expressions import columns_in, declared_categorical, parse_factor, quoted, summands
from ...._inputs.formulas import Table
from ...._inputs.rows import Rows
from ...._inputs.scope import Scope
from ...._inputs.terms import MOST_PLAIN_LEVELS, Term, Terms, by_formulaic
from ...._inputs.weights import are_sampling_weights, rows_taken
from ...._types import Array
from ...covariance import Covariance
from ...null_model import Observed
from ...projections.absorbed import AbsorbedEffects
from ..registry import require_known


def _context(fit: Any) -> dict[str, Any]:
    module = sys.modules["pyfixest.estimation.formula.model_matrix"]
    return {"log": module.log, "i": module.factor_interaction, **fit._context}


def _reusable(spec: Any) -> Any:
    """A formula specification that can be evaluated again.

    pyfixest's i() remembers its levels without the reference, and so cannot be replayed.
    """
    states = {
        code: state for code, state in spec.encoder_state.items() if not code.startswith("i(")
    }
    return spec.update(encoder_state=states)


def _evaluate(spec: Any, term: Any, context: dict[str, Any], table: Table, scope: Scope) -> Array:
    return by_formulaic(_reusable(spec), term, table, replace(scope, names=context))


def _level_counts(spec: Any, code: str) -> dict[str, int]:
    """The number of levels of each categorical in an i(). Any other factor has none."""
    states = spec.encoder_state.get(code, (None, {}))[1]
    return {
        key.removeprefix("__contrasts_").removesuffix("__"): len(state["levels"])
        for key, state in states.items()
        if isinstance(state, dict) and "levels" in state
    }


def _factors_in(fit: Any, spec: Any, code: str, count: int) -> dict[str, int]:
    """An i() of many or infinite levels is split up, so that its other variable is not lost."""
    counts = _level_counts(spec, code)
    if not counts:
        return {code: count}
    used = columns_in([code], list(fit._data.columns))
    is_finite = all(not fit._data[name].isin([np.inf, -np.inf]).any() for name in used)
    if not set(counts) <= set(used) or (
        math.prod(counts.values()) <= MOST_PLAIN_LEVELS and is_finite
    ):
        return {code: math.prod(counts.values())}
    return {
        f"C({quoted(column)})" if column in counts else quoted(column): counts.get(column, 0)
        for column in used
    }


def _terms(fit: Any, spec: Any, design: Array, columns: list[str], outcome: Array) -> Terms:
    """The formula's terms, with pyfixest's i() split into the variables that it uses."""
    terms = Terms.of(fit._fml, spec, design, columns, fit._depvar, outcome)
    named = {str(term): partial(_evaluate, spec, term, _context(fit)) for term in spec.term_indices}

    def completed(term: Term) -> Term:
        levels: dict[str, int] = {}
        for code, count in term.levels.items():
            levels |= _factors_in(fit, spec, code, count)
        return replace(term, levels=levels, evaluate=named[term.name])

    return replace(terms, terms=tuple(map(completed, terms.terms)))


def _effect_labels(fit: Any, code: str) -> Any:
    """Each row's level of an absorbed effect.

    pyfixest adds a column a_b for the effect a^b, and evaluates any other expression.
    """
    column = code.replace("^", "_")
    if column in fit._data:
        return fit._data[column].to_numpy()
    categorical = declared_categorical(parse_factor(code))
    if categorical in fit._data:
        return fit._data[categorical].to_numpy()
    from formulaic.transforms import TRANSFORMS

    names = ChainMap(dict(fit._data.items()), _context(fit), TRANSFORMS)
    # This is the user's own formula, which pyfixest has evaluated in the same way.
    labels = eval(code, {}, names)
    return np.asarray(getattr(labels, "__wrapped__", labels))


def _effects(fit: Any, rows: Rows) -> AbsorbedEffects:
    codes = [summand.strip("`") for summand in summands(fit._fixef)] if fit._has_fixef else []
    return AbsorbedEffects.of({code: rows.take(_effect_labels(fit, code)) for code in codes})


def _covariance(fit: Any) -> Covariance:
    kind, frame = fit._vcov_type_detail, fit._data
    known = ("iid", "hetero", "HC1", "HC2", "HC3", "CRV1", "CRV3", "NW", "DK")
    require_known("covariance", kind, known, "refit it with vcov 'hetero' or {'CRV1': ...}")
    if kind.startswith("CRV"):
        # This has the labels even if they came from a frame that was passed to vcov() alone.
        labels = fit._cluster_df.iloc[:, : len(fit._clustervar)]
        labels = labels if len(labels) == len(frame) else labels.iloc[frame.index]
        ways = tuple((str(name), values.to_numpy()) for name, values in labels.items())
        return replace(Covariance.clustered(labels), clusters=ways)
    if kind not in ("NW", "DK"):
        return Covariance("classical" if kind == "iid" else "robust")
    time = frame[fit._time_id]
    periods = (fit._time_id, time.to_numpy())
    if kind == "NW" and fit._panel_id is not None:
        units = (fit._panel_id, frame[fit._panel_id].to_numpy())
        return Covariance("panel HAC", (units,), time=periods)
    lags = int(time.nunique() ** 0.25 if fit._lag is None else fit._lag)
    if kind == "NW" and time.is_monotonic_increasing:
        return Covariance("HAC", lags=lags, time=periods)
    return Covariance("HAC" if kind == "NW" else "Driscoll–Kraay", (periods,), lags, periods)


def design_of(fit: Any, part: str, names: list[str]) -> tuple[Any, Array, list[str]]:
    """One part of the formula, before it was demeaned. It has an intercept even beside effects."""
    spec = fit._model_spec[part].rhs
    matrix = _reusable(spec).get_model_matrix(fit._data, context=_context(fit), na_action="ignore")
    columns = list(map(str, matrix.columns))
    if not np.isfinite(matrix.to_numpy(float)).all() or not set(map(str, names)) <= set(columns):
        raise ValueError(
            "The terms of the model cannot be built again from the rows that it keeps. Store each "
            "term that reads other rows, such as a lag, as a column, and fit again."
        )
    design = matrix.to_numpy(float, copy=True)
    if fit._drop_intercept and "Intercept" in columns:
        design[:, columns.index("Intercept")] = 0
    return spec, design, columns


def observed_in(
    fit: Any, part: str, names: list[str]
) -> tuple[Observed, Array | None, AbsorbedEffects]:
    """The data of one stage of a pyfixest fit, with its weights and absorbed effects."""
    if not hasattr(fit, "_data") or not hasattr(fit, "_Y_untransformed"):
        raise ValueError(
            "The model has lost its data to lean=True or store_data=False. Fit it again without "
            "those options."
        )
    require_known(
        "estimator",
        fit._method,
        ("feols", "fepois", "feglm-logit", "feglm-probit", "feglm-gaussian", "twfe", "saturated"),
        "the test cannot allow for its several stages. Test each stage as a feols of its own",
    )
    frame = fit._data
    spec, design, columns = design_of(fit, part, names)
    outcome = finite_array(
        "The outcome of the model", fit._Y_untransformed.loc[frame.index]
    ).ravel()
    weights = (
        None
        if fit._weights_name is None
        else finite_array("The weights of the model", frame[fit._weights_name])
    )
    counts = weights if fit._weights_type == "fweights" else None
    if counts is not None and are_sampling_weights(counts, outcome, design, np.ravel(fit.resid())):
        counts = None
    if counts is not None and (counts != np.rint(counts)).any():
        raise ValueError(
            "The model has fweights that are not whole numbers. Refit with weights_type='aweights'."
        )
    # pyfixest numbers the rows of the caller's frame from zero, and forgets their labels.
    offered = max(len(frame) + len(fit._na_index) + fit.n_separation_na, frame.index.max() + 1)
    known: dict[Hashable, Array] = dict(
        zip((fit._depvar, *columns), (outcome, *design.T), strict=True)
    )
    dropped = np.setdiff1d(np.arange(offered), frame.index).tolist()
    rows = Rows(
        len(frame),
        None,
        dropped,
        frame,
        known,
        taken=rows_taken(weights, counts, design.shape[1]),
    )
    observed = Observed(
        outcome_name=fit._depvar,
        outcome=rows.take(outcome),
        regressors=rows.take(design),
        regressor_names=tuple(columns),
        rows=rows,
        engine=FormulaEngine("formulaic", _context(fit)),
        coefficients=lambda: (fit.coef(), fit.se()),
    ).with_covariance(_covariance(fit))
    terms = _terms(fit, spec, design, columns, outcome)
    observed = replace(
        observed.with_terms(terms), absorbs=True, rows=replace(rows, rebuild=terms.rebuild)
    )
    effects = _effects(fit, rows)
    return observed, None if weights is None or counts is not None else rows.take(weights), effects
