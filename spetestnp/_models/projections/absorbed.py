"""The fixed effects that a fit absorbed, and the projection off them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._checks import warn
from ..._inputs.terms import MOST_LEVELS
from ..._types import Array, Indices
from ..null_model import Observed
from .crossed_effects import CrossedGroups
from .one_effect import Groups
from .projection import RANK_TOLERANCE, Projection

DENSE_ELEMENTS = 1e7  # up to here the smaller effects are columns, with their exact leverage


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
