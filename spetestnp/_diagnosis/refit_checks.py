"""The two checks of a refit, which are the same for every library.

The route that refits must repeat the user's fit when it is given the user's terms. And the refit
must be the advised model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import recorded_warnings
from .._models import NullModel
from .._models.adapters.refitting import Options, Refitter, Revision
from .._models.typed_design import typed_columns
from .._types import Array
from .search.evaluate import Recipe

Reader = Callable[[Any, Revision], NullModel]  # reads a refit that was made for a revision

_EXACT = 1e-7  # a smaller relative difference is rounding
# Two runs of an optimiser agree to within these: of a standard error for the coefficients, and
# relatively for the standard errors. The quantile behind an interval is not optimised.
_TOLERANCES = {"coefficients": 0.02, "standard errors": 0.002, "intervals": 1e-5}
_FITTED_TOLERANCE = 0.01  # of the residuals' spread


def _gaps(ours: Array, theirs: Array) -> Array:
    """How far two tables differ in each of `_TOLERANCES`.

    A table's columns are the coefficient, its standard error, and the two ends of its interval.
    """
    if ours.shape != theirs.shape:
        return np.full(len(_TOLERANCES), np.inf)
    is_reported = np.isfinite(theirs).all(axis=1) & (theirs[:, 1] > 0)
    ours, theirs = ours[is_reported], theirs[is_reported]
    with np.errstate(all="ignore"):
        quantiles = [(table[:, 3] - table[:, 2]) / table[:, 1] for table in (ours, theirs)]
        ratios = ours[:, 1] / theirs[:, 1], quantiles[0] / quantiles[1]
        gaps = [(ours[:, 0] - theirs[:, 0]) / theirs[:, 1], ratios[0] - 1, ratios[1] - 1]
    return np.nan_to_num(np.abs(gaps), nan=np.inf).max(axis=1, initial=0)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A check repeats work whose warnings the user has seen, or will see from the refit itself."""
    with recorded_warnings():
        return function(*arguments)


def matching_options(
    fit: Any, model: NullModel, refitter: Refitter, unchanged: Revision, read: Reader, remedy: str
) -> tuple[Options, list[str]]:
    """The options under which the route comes closest to the user's fit, and what still differs."""
    if isinstance(fit, str):  # it has no options, and no table to repeat
        return {}, []
    typed_table, trials = _quietly(refitter.table, fit), []
    for options in refitter.options(fit, model):
        repeated = _quietly(refitter.refit, fit, model, unchanged, options)
        gaps = _gaps(_quietly(refitter.table, repeated), typed_table)
        trials.append((float(np.max(gaps / list(_TOLERANCES.values()))), options, gaps, repeated))
        if gaps.max() < _EXACT:
            break
    # Options that repeat the fit equally well, up to rounding, are taken in their order.
    _, options, gaps, repeated = min(trials, key=lambda trial: round(trial[0], 2))
    differing = [
        name for name, gap in zip(_TOLERANCES, gaps, strict=True) if gap > _TOLERANCES[name]
    ]
    if "coefficients" in differing and not _has_columns(_quietly(read, repeated, unchanged), model):
        raise ValueError(
            "fit cannot be made again: its formula no longer gives the columns that it was fitted "
            f"on. Its data changed, or a term depends on rows that it did not keep.{remedy}"
        )
    if not differing:
        return options, []
    return options, [f"given your own terms, it does not repeat your {' and '.join(differing)}"]


def _has_columns(ours: NullModel, theirs: NullModel) -> bool:
    first, second = typed_columns(ours)[0], typed_columns(theirs)[0]
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)


def _spans(columns: Array, others: Array) -> bool:
    """Whether some columns and a constant span the others."""
    both = (matrix - matrix.mean(axis=0) for matrix in (columns, others))
    columns, others = (matrix / np.linalg.norm(matrix, axis=0).clip(1e-300) for matrix in both)
    left = others - columns @ np.linalg.lstsq(columns, others, rcond=1e-12)[0]
    return bool(np.linalg.norm(left, axis=0).max(initial=0) < 1e-4)


def differences_from_advice(
    refit: Any, model: NullModel, recipe: Recipe, revision: Revision, read: Reader
) -> list[str]:
    """How the refit's rows, columns or fitted values differ from the advised model's."""
    try:
        new = _quietly(read, refit, revision)
    except (TypeError, ValueError) as error:
        return [f"it could not be checked ({str(error).rstrip('.')})"]
    if new.nobs != model.nobs:
        return [f"it has {new.nobs:,} rows, and your fit has {model.nobs:,}"]
    added = model.rows.take(revision.added.to_numpy(float))
    design = np.hstack([np.delete(typed_columns(model)[0], recipe.dropped, axis=1), added])
    if not _spans(typed_columns(new)[0], design):
        return ["it lacks a column of the advised model"]
    advised = None if model.index_fit is None else recipe.scale.fitted(model.index_fit, design)
    if advised is None:
        return []
    if new.tangent.rank != advised.tangent.rank:
        return [f"it has {new.tangent.rank} parameters, and the advised {advised.tangent.rank}"]
    if model.has_level and not model.takes_other_scales:
        return []  # its terms were judged under a working variance, which its library does not use
    fitted = new.fitted if new.index_fit is None else new.index_fit.mean
    if np.std(fitted - advised.mean) > _FITTED_TOLERANCE * np.std(advised.residuals):
        return ["its fitted values are not those of the advised model"]
    return []
