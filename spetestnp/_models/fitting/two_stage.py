"""Two-stage least squares, from any library."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._checks import warn
from ..._types import Array, Indices, Mask
from ..null_model import Endogenous, NullModel, Observed
from ..projections.absorbed import AbsorbedEffects
from ..projections.projection import Projection
from .least_squares import least_squares_model

_WEAK = 10.0  # a first-stage F


def _first_stage_f(endogenous: Array, excluded: Array, exogenous: Projection) -> float:
    """Cragg and Donald's F statistic, which is the usual one for one endogenous regressor."""
    root = np.reshape(exogenous.root_weights, (-1, 1))
    sides = [
        Projection.least_squares(exogenous.residuals(values) * root, None, 1e-9).basis
        for values in (endogenous, excluded)
    ]
    count = sides[1].shape[1]
    if count < sides[0].shape[1]:
        return 0.0
    share = min(linalg.svdvals(sides[0].T @ sides[1]).min(initial=1) ** 2, 1 - 1e-12)
    return float(share / (1 - share) * (len(excluded) - exogenous.rank - count) / max(count, 1))


def _stages(
    exogenous: Projection, excluded: Array, endogenous: Array
) -> tuple[Projection, Projection]:
    """The residual makers of the first and the second stage."""
    first = exogenous.extended(excluded) if excluded.size else exogenous
    if not endogenous.size:
        return first, exogenous
    return first, exogenous.extended(endogenous, endogenous - first.residuals(endogenous))


def with_exogenous(model: NullModel, columns: Array, rows: Indices) -> Projection:
    """The residual maker of an instrumented model on some rows, with more exogenous columns."""
    own = model.endogenous
    assert own is not None
    exogenous = (
        AbsorbedEffects(model.absorbed_levels)
        .at(rows)
        .projection(
            np.hstack([own.instruments[rows][:, ~own.is_excluded], columns]),
            None if model.weights is None else model.weights[rows],
        )
    )
    return _stages(exogenous, own.instruments[rows][:, own.is_excluded], own.columns[rows])[1]


def instrumented_model(
    observed: Observed,
    endogenous: Array,
    endogenous_names: Sequence[str],
    is_excluded: Mask,
    weights: Array | None,
    effects: AbsorbedEffects,
) -> NullModel:
    """Two-stage least squares. The regressors of `observed` are all the instruments."""
    instruments = observed.regressors
    exogenous = effects.projection(instruments[:, ~is_excluded], weights)
    first, second = _stages(exogenous, instruments[:, is_excluded], endogenous)
    strength = (
        _first_stage_f(endogenous, instruments[:, is_excluded], exogenous)
        if endogenous.size
        else np.inf
    )
    if strength < _WEAK:
        warn(
            f"The first stage of the model is weak (F = {strength:.1f}), so its estimates and "
            "this test's p-value are unreliable. Find stronger instruments."
        )
    model = least_squares_model("IV", observed.with_absorbed(effects), second)
    on_instruments = model.fitted - first.residuals(model.fitted)
    reason = (
        "that test uses the outcome or the fitted values, which are endogenous. "
        "Use type='scan' or 'icm'"
    )
    return replace(
        model,
        mean=on_instruments,
        endogenous=Endogenous(tuple(endogenous_names), endogenous, instruments, is_excluded),
        claim="The errors have mean zero at every value of the instruments and the exogenous "
        "regressors. A wrong form and an invalid instrument both break that.",
        refused={"hlr": reason, "stute_zhu": reason} if endogenous.size else None,
    )
