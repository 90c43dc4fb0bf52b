"""Fits a revised model as a pyfixest fit was made: same rows, effects, weights and covariance."""

import sys
from typing import Any

import pandas as pd

from ...._inputs.expressions import split_outside_brackets
from ...null_model import NullModel
from ..registry import Revision, refits


def _as_columns(fit: Any, model: NullModel, revision: Revision) -> tuple[str, pd.DataFrame]:
    """A formula and a frame in which each new term is a column, for one that has no text."""
    frame, (head, *rest) = fit._data, split_outside_brackets(fit._fml, "|")
    added = revision.added.set_axis(frame.index).set_axis(range(revision.added.shape[1]), axis=1)
    frame = pd.concat([frame, added.add_prefix("added_")], axis=1)
    left, _, right = head.partition("~")
    if revision.outcome is not None:
        left, frame = "new_outcome", frame.assign(new_outcome=revision.outcome.to_numpy())
    terms = model.terms.terms if model.terms else ()
    right += "".join(f" - {one.name}" for one in terms if set(one.columns) & set(revision.dropped))
    right += "".join(f" + added_{j}" for j in added)
    return " | ".join([f"{left} ~ {right}", *rest]), frame


@refits("pyfixest")
def refit_pyfixest(fit: Any, model: NullModel, revision: Revision) -> Any:
    pyfixest, kind = sys.modules["pyfixest"], fit._vcov_type_detail
    formula, frame = (
        (revision.formula, fit._data) if revision.formula else _as_columns(fit, model, revision)
    )
    options = {
        "vcov": kind,
        "ssc": fit._ssc_dict,
        "fixef_rm": "singleton" if fit._drop_singletons else "none",
        "drop_intercept": fit._drop_intercept,
        "context": fit._context,
    }
    if kind.startswith("CRV"):
        ways = model.covariance.clusters
        frame = frame.assign(**{name: labels for name, labels in ways if name not in frame})
        options["vcov"] = {kind: "+".join(name for name, _ in ways)}
    elif kind in ("NW", "DK"):
        given = {"time_id": fit._time_id, "panel_id": fit._panel_id, "lag": fit._lag}
        options["vcov_kwargs"] = {key: one for key, one in given.items() if one is not None}
    if fit._weights_name is not None:
        options |= {"weights": fit._weights_name, "weights_type": fit._weights_type}
    if getattr(fit, "_offset_name", None) is not None:
        options["offset"] = fit._offset_name
    if fit._method.startswith("feglm-") and revision.family is None:
        return pyfixest.feglm(formula, frame, fit._method.removeprefix("feglm-"), **options)
    if model.kind == "fepois" or revision.family is not None:
        return pyfixest.fepois(formula, frame, **options)
    return pyfixest.feols(formula, frame, **options)
