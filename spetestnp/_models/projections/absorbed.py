"""The fixed effects that a fit absorbed, and the projection off them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import warn
from ..._inputs.clusters import Grouping
from ..._types import Array, Indices
from .crossed_effects import CrossedGroups
from .one_effect import Groups
from .projection import RANK_TOLERANCE, Projection

DENSE_ELEMENTS = 1e7  # up to here the smaller effects are columns, with their exact leverage


@dataclass(frozen=True)
class AbsorbedEffects:
    """The fixed effects that a fit absorbed, each as a grouping of the rows."""

    groupings: tuple[Grouping, ...] = ()

    @classmethod
    def of(cls, labels: Mapping[str, Any]) -> "AbsorbedEffects":
        return cls(tuple(Grouping.of(name, values) for name, values in labels.items()))

    def at(self, rows: Indices) -> "AbsorbedEffects":
        return AbsorbedEffects(tuple(grouping.at(rows) for grouping in self.groupings))

    def claim(self, kind: str, outcome_name: str) -> str | None:
        """The null hypothesis of a model with these effects."""
        if not self.groupings:
            return None
        names = " and ".join(grouping.name for grouping in self.groupings)
        return (
            f"The {kind} model gives the mean of {outcome_name}, given the effects of {names}, at "
            "every value of the conditioning variables."
        )

    def split(self, slopes: Array, weights: Array | None) -> tuple[Groups | None, Array]:
        """The effects that stay sparse, and the gradient's columns for the others."""
        nobs = len(slopes)
        if not self.groupings:
            return None, np.empty((nobs, 0))
        largest, *others = (
            grouping.codes
            for grouping in sorted(self.groupings, key=lambda grouping: -grouping.count)
        )
        groups = Groups.least_squares(largest, slopes, weights)
        if not others:
            return groups, np.empty((nobs, 0))
        blocks = [sparse.csr_array((slopes, codes, np.arange(nobs + 1)))[:, 1:] for codes in others]
        columns = sparse.csr_array(sparse.hstack(blocks))
        if columns.shape[1] <= max(32, DENSE_ELEMENTS / nobs):
            return groups, columns.toarray()
        if 20 * columns.shape[1] > nobs:
            warn(
                "The model has several fixed effects with few rows to a level. The bootstrap "
                "corrects for the largest alone, so true models may be rejected too often. Do "
                "not rely on a p-value near your threshold."
            )
        return CrossedGroups.of(groups, columns, weights), np.empty((nobs, 0))

    def off_index(self, columns: Array, weights: Array | None, slopes: Array | None) -> Projection:
        """The projection off an index of these columns and the effects. `slopes` is rows × 1.

        With no absorbed effects, any dummies among the columns are kept sparse instead.
        """
        if self.groupings:
            return self.projection(columns, weights, None if slopes is None else slopes[:, 0])
        return Projection.absorbing(columns if slopes is None else columns * slopes, weights)

    def projection(
        self, design: Array, weights: Array | None, slopes: Array | None = None
    ) -> Projection:
        """The projection off the design and the effects, each multiplied by `slopes`."""
        slopes = np.ones(len(design)) if slopes is None else slopes
        groups, dummies = self.split(slopes, weights)
        gradient = np.hstack([design * slopes[:, None], dummies])
        return Projection.least_squares(
            gradient, weights, 1e-9 if isinstance(groups, CrossedGroups) else RANK_TOLERANCE, groups
        )
