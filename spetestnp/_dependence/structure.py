"""The dependence that a test allows for, from the call, the fit and the model's effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import count, warn
from .._engine.cached import cached_property
from .._inputs.clusters import Grouping, clusters_from, warn_if_few, ways_in
from .._models import NullModel
from .._options.settings import Settings
from .._types import Indices
from .panels import PanelStructure
from .serial import SerialFilter


@dataclass(frozen=True)
class Dependence:
    """Which rows' errors may be correlated.

    Rows that share a group in any of `ways` may be. With `lags`, so may rows up to that far apart
    or, if there is a way, groups that far apart.
    """

    ways: tuple[Grouping, ...] = ()
    lags: int | None = None
    is_default: bool = False  # whether the clusters were taken from the model's fixed effects
    filter: SerialFilter | None = (
        None  # applied first, so that the other fields describe what is left
    )

    @property
    def is_independent(self) -> bool:
        return not self.ways and not self.lags

    @property
    def is_two_way(self) -> bool:
        return len(self.ways) == 2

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
        ways = tuple(way.at(rows) for way in self.ways)
        return replace(self, ways=ways, filter=self.filter and self.filter.at(rows))


def _lag_count(lags: Any) -> int | None:
    is_zero = isinstance(lags, int | np.integer) and not isinstance(lags, bool) and lags == 0
    return None if is_zero else count("lags", lags)


def _from_the_call(model: NullModel, cluster: Any, lags: Any, can_draw: bool) -> Dependence:
    """The dependence that the arguments `cluster` and `lags` state."""
    if cluster is True:
        raise ValueError("cluster=True names no clusters. Pass a column, labels, or False.")
    given = [] if cluster is None or cluster is False else ways_in(cluster, model.rows)
    if len(given) > 2:
        raise ValueError(
            f"cluster has {len(given)} columns, but at most two ways are supported. Pass the two "
            "along which errors are most dependent."
        )
    ways = tuple(clusters_from(one, model.rows) for one in given)
    if lags is None:
        dependence = Dependence(ways)
    else:
        if cluster is None and model.covariance.lags is not None:
            ways = _ways_of(model)
        dependence = Dependence(ways, _lag_count(lags))
    periods = ways[0].count if ways else model.nobs
    if dependence.lags and (dependence.is_two_way or 2 * dependence.lags >= periods):
        raise ValueError(
            f"lags={lags} needs over twice as many periods, and at most one cluster column. The "
            "periods are the rows in order, or that column's sorted labels. Use fewer lags, or "
            "one column of periods."
        )
    if (dependence.lags or dependence.is_two_way) and not can_draw:
        raise ValueError(
            "lags and two-way clusters need the default bootstrap. Leave rejection, boot, "
            "calibration and compat as they are, and pass no array of multipliers."
        )
    return _without_nested_way(dependence)


def _without_nested_way(dependence: Dependence) -> Dependence:
    """Drops the finer of two nested clusterings, as counties within states add nothing."""
    if not dependence.is_two_way:
        return dependence
    coarse, fine = sorted(dependence.ways, key=lambda way: way.count)
    return Dependence((coarse,)) if fine.lies_within(coarse) else dependence


def _ways_of(model: NullModel) -> tuple[Grouping, ...]:
    return tuple(
        clusters_from(labels, model.rows, name) for name, labels in model.covariance.clusters
    )


def _from_the_fit(model: NullModel, can_draw: bool) -> Dependence:
    """The dependence that the fit's covariance or groups declare."""
    covariance = model.covariance
    if covariance.is_multiway and can_draw:
        return _without_nested_way(Dependence(_ways_of(model), covariance.lags or None))
    if covariance.is_multiway or (model.lags and not can_draw and model.groups is None):
        warn(
            f"The model was fitted with a {covariance.kind} covariance, but with these options the "
            "test does not allow for that dependence, and may reject a true model too often. Use "
            "the default bootstrap and calibration."
        )
    if model.groups is not None:
        return Dependence((clusters_from(model.groups, model.rows, model.group_name),))
    return Dependence((), model.lags or None if can_draw else None)


def dependence_of(
    model: NullModel, panel: PanelStructure, cluster: Any, lags: Any, settings: Settings
) -> Dependence:
    """The dependence to allow for: from the call, or else the fit, or else its fixed effects."""
    can_draw = settings.allows_own_draws and settings.is_corrected and not settings.is_asymptotic
    if cluster is not None or lags is not None:
        dependence = _from_the_call(model, cluster, lags, can_draw)
    else:
        dependence = _from_the_fit(model, can_draw)
        if dependence.is_independent and model.lags is None and can_draw and panel.clusters:
            return Dependence((panel.clusters,), is_default=True)
    for way in () if dependence.lags else dependence.ways:
        warn_if_few(way)
    return dependence
