"""The record of which rows' errors may be correlated."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._engine.cached import cached_property
from .._inputs.clusters import Grouping
from .._types import Indices
from .serial import Order, SerialFilter

Filtering = Literal["never", "if persistent", "always"]


@dataclass(frozen=True)
class Dependence:
    """Which rows' errors may be correlated.

    Rows that share a group in any of `ways` may be. With `lags`, so may rows up to that far apart
    or, if there is a way, groups that far apart. Any `filter` is applied first, so that those two
    fields describe what it leaves.
    """

    ways: tuple[Grouping, ...] = ()
    lags: int | None = None
    is_default: bool = False  # whether the clusters were taken from the model's fixed effects
    order: Order | None = None  # of the rows in time, if that was declared
    filtering: Filtering = "never"
    filter_replaces_lags: bool = False  # as it does those of a series' HAC covariance
    filter: SerialFilter | None = None
    unfiltered: "Dependence | None" = None  # what was declared, if a filter has been added to it
    # Whether independent rows are also taken to have the fit's own variances, up to one factor.
    is_pooled: bool = False

    @property
    def is_independent(self) -> bool:
        return not self.ways and not self.lags

    @property
    def is_clustered(self) -> bool:
        """Whether it has clusters, and not periods with lags between them."""
        return bool(self.ways) and not self.lags

    @property
    def is_two_way(self) -> bool:
        return len(self.ways) == 2

    @property
    def without_filter(self) -> "Dependence | None":
        """The clusters alone, if they have a filter beside them and are valid without it."""
        if self.filter is None or self.unfiltered is None or not self.is_clustered:
            return None
        unit, (clusters,) = self.filter.order.unit, self.ways
        if unit is None or clusters.count == len(clusters.codes) or not unit.lies_within(clusters):
            return None
        return replace(self.unfiltered, filtering="never")

    @property
    def time_name(self) -> str | None:
        """The name of the declared time, unless that is only the rows' order."""
        return None if self.order is None else self.order.name or None

    @cached_property
    def clusters(self) -> Indices | None:
        """The groups of rows that share one multiplier."""
        if self.is_two_way:
            return self.ways[0].crossed_with(self.ways[1]).codes
        return self.ways[0].codes if self.ways else None

    def periods(self, nobs: int) -> Indices:
        return self.ways[0].codes if self.ways else np.arange(nobs)

    def units(self, nobs: int) -> Indices | None:
        """Roughly independent groups: the clusters, or stretches as long as the dependence."""
        if self.lags:
            return self.periods(nobs) // (self.lags + 1)
        return min(self.ways, key=lambda way: way.count).codes if self.ways else None

    def at(self, rows: Indices) -> "Dependence":
        return replace(
            self,
            ways=tuple(way.at(rows) for way in self.ways),
            order=self.order and self.order.at(rows),
            filter=self.filter and self.filter.at(rows),
            unfiltered=self.unfiltered and self.unfiltered.at(rows),
        )
