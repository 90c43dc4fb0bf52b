"""What all pyfixest fits share. They keep their frame, and only the demeaned matrices."""

import math
import sys
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._inputs.formulas import Table
from ...._inputs.rows import Rows
from ...._inputs.scope import Scope
from ...._inputs.terms import Term, Terms, by_formulaic
from ...._inputs.weights import rows_taken
from ...._types import Array
from ...null_model import Observed
from ...projections.absorbed import Effects
from ..statsmodels.results import one_way, warn_of_dependence


def _context(fit: Any) -> dict[str, Any]:
    own = sys.modules["pyfixest.estimation.formula.model_matrix"]
    return {"log": own.log, "i": own.factor_interaction, **fit._context}


def _reusable(spec: Any) -> Any:
    """pyfixest's i() remembers its levels without the reference, and so cannot be replayed."""
    states = {code: one for code, one in spec.encoder_state.items() if not code.startswith("i(")}
    return spec.update(encoder_state=states)


def _evaluate(spec: Any, term: Any, context: dict[str, Any], table: Table, scope: Scope) -> Array:
    return by_formulaic(_reusable(spec), term, table, replace(scope, names=context))


def _level_count(spec: Any, code: str) -> int:
    """Of an i(), which nests a state for each of its categoricals. Any other factor has 0."""
    parts = spec.encoder_state.get(code, (None, {}))[1].values()
    nested = [len(one["levels"]) for one in parts if isinstance(one, dict) and "levels" in one]
    return math.prod(nested) if nested else 0


def _terms(fit: Any, spec: Any, design: Array, columns: list[str], outcome: Array) -> Terms:
    terms = Terms.of(fit._fml, spec, design, columns, fit._depvar, outcome)
    named = {str(one): partial(_evaluate, spec, one, _context(fit)) for one in spec.term_indices}

    def completed(term: Term) -> Term:
        levels = {code: _level_count(spec, code) or count for code, count in term.levels.items()}
        return replace(term, levels=levels, evaluate=named[term.name])

    return replace(terms, terms=tuple(map(completed, terms.terms)))


def _effects(fit: Any, rows: Rows) -> Effects:
    """pyfixest keeps their codes in no fixed order, but adds a column a_b for the effect a^b."""
    names = [one.strip(" `") for one in fit._fixef.split("+")] if fit._has_fixef else []
    columns = {name: fit._data[name.replace("^", "_")] for name in names}
    return Effects.of({name: rows.take(one.to_numpy()) for name, one in columns.items()})


def design_of(fit: Any, part: str, names: list[str]) -> tuple[Any, Array, list[str]]:
    """One part of the formula, before it was demeaned. It has an intercept even beside effects."""
    spec = fit._model_spec[part].rhs
    matrix = _reusable(spec).get_model_matrix(fit._data, context=_context(fit), na_action="ignore")
    columns = list(map(str, matrix.columns))
    if not np.isfinite(matrix.to_numpy(float)).all() or not set(map(str, names)) <= set(columns):
        raise ValueError(
            "The terms of model cannot be built again from the rows that it keeps. Store each "
            "term that reads other rows, such as a lag, as a column, and fit again."
        )
    return spec, matrix.to_numpy(float), columns


def observed_in(fit: Any, part: str, names: list[str]) -> tuple[Observed, Array | None, Effects]:
    if not hasattr(fit, "_data") or not hasattr(fit, "_Y_untransformed"):
        raise ValueError(
            "model has lost its data to lean=True or store_data=False. Fit it again without."
        )
    frame, (spec, design, columns) = fit._data, design_of(fit, part, names)
    outcome = finite_array("The outcome of model", fit._Y_untransformed.loc[frame.index]).ravel()
    weights = (
        None
        if fit._weights_name is None
        else finite_array("The weights of model", frame[fit._weights_name])
    )
    counts = weights if fit._weights_type == "fweights" else None
    if counts is not None and (counts != np.rint(counts)).any():
        raise ValueError(
            "model has fweights that are not whole numbers. Refit with weights_type='aweights'."
        )
    # pyfixest numbers the rows of the caller's frame from zero, and forgets their labels.
    offered = max(len(frame) + len(fit._na_index), frame.index.max() + 1)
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
    lags = None
    if (
        fit._vcov_type == "HAC"
        and fit._panel_id is None
        and frame[fit._time_id].is_monotonic_increasing
    ):
        lags = int(len(frame) ** 0.25 if fit._lag is None else fit._lag)
    elif fit._vcov_type == "HAC":
        warn_of_dependence("panel or unsorted HAC")
    observed = Observed(
        outcome_name=fit._depvar,
        outcome=rows.take(outcome),
        regressors=rows.take(design),
        regressor_names=tuple(columns),
        rows=rows,
        groups=one_way(frame[fit._clustervar]) if fit._is_clustered else None,
        lags=lags,
    )
    terms = _terms(fit, spec, design, columns, outcome)
    observed = replace(
        observed.with_terms(terms), absorbs=True, rows=replace(rows, rebuild=terms.rebuild)
    )
    effects = _effects(fit, rows)
    return observed, None if weights is None or counts is not None else rows.take(weights), effects
