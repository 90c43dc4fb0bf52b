"""Linear estimators with absorbed fixed effects, and with instruments, from any library."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from .._checks import warn
from .._inputs.terms import MOST_LEVELS
from .._types import Array, Indices, Mask
from .crossed import CrossedGroups
from .groups import Groups
from .linear import least_squares_model
from .null_model import NullModel, Observed
from .projection import RANK_TOLERANCE, Projection

DENSE_ELEMENTS = 1e7  # up to here the smaller effects are columns, with their exact leverage
_WEAK = 10.0  # a first-stage F


@dataclass(frozen=True)
class Effects:
    codes: dict[str, Indices]
    levels: dict[str, pd.Categorical]

    @classmethod
    def of(cls, labels: Mapping[str, Any]) -> "Effects":
        levels = {
            name: pd.Categorical(values).remove_unused_categories()
            for name, values in labels.items()
        }
        return cls({name: one.codes.astype(np.intp) for name, one in levels.items()}, levels)

    def beside(self, observed: Observed) -> Observed:
        """An effect of few levels is a conditioning variable, as its dummies in a formula are."""
        few = [
            (name, pd.Series(one))
            for name, one in self.levels.items()
            if len(one.categories) <= MOST_LEVELS
        ]
        many = tuple(name for name in self.levels if name not in dict(few))
        return replace(observed.with_further(few) if few else observed, absorbed=many)

    def claim(self, kind: str, observed: Observed) -> str | None:
        if not self.codes:
            return None
        return (
            f"The {kind} model gives the mean of {observed.outcome_name}, given the effects of "
            f"{' and '.join(self.codes)}, at every value of the conditioning variables."
        )

    def split(self, slopes: Array, weights: Array | None) -> tuple[Groups | None, Array]:
        """The effects that stay sparse, and the gradient's columns for the others."""
        nobs = len(slopes)
        if not self.codes:
            return None, np.empty((nobs, 0))
        largest, *others = sorted(self.codes.values(), key=lambda codes: -codes.max())
        groups = Groups.least_squares(largest, slopes, weights)
        if not others:
            return groups, np.empty((nobs, 0))
        blocks = [sparse.csr_array((slopes, codes, np.arange(nobs + 1)))[:, 1:] for codes in others]
        columns = sparse.csr_array(sparse.hstack(blocks))
        if columns.shape[1] <= max(32, DENSE_ELEMENTS / nobs):
            return groups, columns.toarray()
        if 20 * columns.shape[1] > nobs:
            warn(
                "model has several fixed effects with few rows to a level. The bootstrap corrects "
                "for the largest alone, and may not hold its level."
            )
        return CrossedGroups.of(groups, columns, weights), np.empty((nobs, 0))

    def projection(
        self, design: Array, weights: Array | None, slopes: Array | None = None
    ) -> Projection:
        slopes = np.ones(len(design)) if slopes is None else slopes
        groups, dummies = self.split(slopes, weights)
        gradient = np.hstack([design * slopes[:, None], dummies])
        return Projection.least_squares(
            gradient, weights, 1e-9 if isinstance(groups, CrossedGroups) else RANK_TOLERANCE, groups
        )


def _first_stage_f(endogenous: Array, excluded: Array, exogenous: Projection) -> float:
    """Cragg and Donald's, which is the usual F for one endogenous regressor."""
    root = np.reshape(exogenous.root_weights, (-1, 1))
    sides = [
        Projection.least_squares(exogenous.residuals(one) * root, None, 1e-9).basis
        for one in (endogenous, excluded)
    ]
    count = sides[1].shape[1]
    if count < sides[0].shape[1]:
        return 0.0
    share = min(linalg.svdvals(sides[0].T @ sides[1]).min(initial=1) ** 2, 1 - 1e-12)
    return float(share / (1 - share) * (len(excluded) - exogenous.rank - count) / max(count, 1))


def instrumented_model(
    observed: Observed,
    endogenous: Array,
    is_excluded: Mask,
    weights: Array | None,
    effects: Effects,
) -> NullModel:
    """Two-stage least squares. The regressors of `observed` are all the instruments."""
    instruments = observed.regressors
    exogenous = effects.projection(instruments[:, ~is_excluded], weights)
    first = exogenous.extended(instruments[:, is_excluded]) if is_excluded.any() else exogenous
    strength = (
        _first_stage_f(endogenous, instruments[:, is_excluded], exogenous)
        if endogenous.size
        else np.inf
    )
    if strength < _WEAK:
        warn(
            f"The first stage of model is weak (F = {strength:.1f}), so the estimates are "
            f"unreliable and the test may not hold its level. Find stronger instruments."
        )
    second = (
        exogenous.extended(endogenous, endogenous - first.residuals(endogenous))
        if endogenous.size
        else exogenous
    )
    model = least_squares_model("IV", replace(effects.beside(observed), formula=""), second)
    on_instruments = model.fitted - first.residuals(model.fitted)
    reason = "the fitted values are endogenous. Use scan or icm"
    return replace(
        model,
        mean=on_instruments,
        claim="The errors have mean zero at every value of the instruments and the exogenous "
        "regressors. A wrong form and an invalid instrument both break that.",
        refused={"hlr": reason, "stute_zhu": reason} if endogenous.size else None,
    )
