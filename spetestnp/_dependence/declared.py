"""The dependence that the call, the fit and the model's effects declare. Nothing is guessed here.

docs/dependence.md has the rules.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import count, flag, warn
from .._inputs.clusters import Grouping, clusters_from, ways_in
from .._models import NullModel
from .panels import PanelStructure, identify_rows, panel_structure, time_among
from .persistence import may_filter_by_default, why_no_filter
from .serial import Order
from .structure import Dependence
from .times import are_calendar_times, if_readable, index_levels, time_from


class Stated(NamedTuple):
    """The arguments that state dependence, as the caller gave them."""

    cluster: Any = None
    lags: Any = None
    prewhiten: Any = None
    time: Any = None

    @property
    def has_clusters_or_lags(self) -> bool:
        return self.cluster is not None or self.lags is not None


def _along(time: Grouping | None, dependence: Dependence) -> Dependence:
    """Lags count the periods of the argument `time`, where they would otherwise count rows."""
    if time is None or dependence.ways or not dependence.lags:
        return dependence
    return replace(dependence, ways=(time,))


def _lag_count(lags: Any) -> int | None:
    is_zero = isinstance(lags, int | np.integer) and not isinstance(lags, bool) and lags == 0
    return None if is_zero else count("lags", lags)


def _from_the_call(
    model: NullModel, stated: Stated, time: Grouping | None, can_draw: bool
) -> Dependence:
    """The dependence that the arguments `cluster` and `lags` state."""
    cluster, lags = stated.cluster, stated.lags
    if cluster is True:
        raise ValueError("cluster=True names no clusters. Pass a column, labels, or False.")
    columns = [] if cluster is None or cluster is False else ways_in(cluster, model.rows)
    if len(columns) > 2:
        raise ValueError(
            f"cluster has {len(columns)} columns, but at most two ways are supported. Pass the two "
            "along which errors are most dependent."
        )
    ways = tuple(clusters_from(way, model.rows) for way in columns)
    if lags is None:
        dependence = Dependence(ways)
    else:
        if cluster is None and model.covariance.lags is not None:
            ways = _ways_of(model)
        dependence = _along(time, Dependence(ways, _lag_count(lags)))
        ways = dependence.ways
    periods = ways[0].count if ways else model.nobs
    if dependence.lags and (dependence.is_two_way or 2 * dependence.lags >= periods):
        raise ValueError(
            f"lags={lags} needs over twice as many periods, and at most one cluster column. The "
            "periods are that column's sorted labels, or else the times or the rows in order. Use "
            "fewer lags, or one column of periods."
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
    return Dependence(lags=model.lags) if can_draw and model.lags else Dependence()


def _time_of_fit(model: NullModel) -> tuple[Grouping | None, Grouping | None]:
    """The time that the fit's covariance or its index declares, and the index's units, if any."""
    if model.covariance.time is not None:
        name, labels = model.covariance.time
        return if_readable(clusters_from(labels, model.rows, name)), None
    levels = index_levels(model.rows)
    if len(levels) < 2:
        return next(map(if_readable, levels), None), None
    time = None
    if model.period_name:  # the library's panels have their periods last
        time = levels[1]
    elif identify_rows(*levels) or any(are_calendar_times(level.labels) for level in levels):
        time = time_among(model, levels, levels)
    if time is None:
        return None, None
    return if_readable(time), levels[0] if time is levels[1] else levels[1]


def _order_in(time: Grouping, units: list[Grouping | None], dependence: Dependence) -> Order | None:
    """The rows in the order of a time. If times repeat, one of the `units` must tell them apart."""
    clusters = dependence.ways if dependence.is_clustered else ()
    if time.count == len(time.codes):
        return Order(time.codes, time.name, next(iter(clusters), None))
    telling = (unit for unit in (*units, *clusters) if unit and identify_rows(unit, time))
    unit = next(telling, None)
    return None if unit is None else Order(time.codes, time.name, unit)


def _with_filtering(
    dependence: Dependence,
    model: NullModel,
    panel: PanelStructure,
    stated: Stated,
    *,
    can_draw: bool,
    is_scanned: bool,
) -> Dependence:
    """Says whether the errors are to be filtered, and along which order if none was declared."""
    is_series = all(way.count == model.nobs for way in dependence.ways)
    dependence = replace(dependence, filter_replaces_lags=stated.lags is None and is_series)
    if stated.prewhiten is None:
        is_forgone = stated.cluster is False or stated.lags is not None or not can_draw
        # Clusters are valid without a filter, and only the scan gains power from one beside them.
        is_useful = is_series or (is_scanned and not dependence.lags)
        if is_forgone or not is_useful or not may_filter_by_default(model, dependence):
            return dependence
        return replace(dependence, filtering="if persistent")
    if not flag("prewhiten", stated.prewhiten):
        return dependence
    units = (unit for unit in (panel.unit, *dependence.ways) if unit is not None)
    order = dependence.order or Order(np.arange(model.nobs), "", next(units, None))
    required = replace(dependence, order=order, filtering="always")
    reason = why_no_filter(model, required)
    if not can_draw:
        reason = "it needs the default bootstrap. Leave rejection, boot and calibration as they are"
    if reason:
        raise ValueError(f"prewhiten=True does not apply: {reason}.")
    return required


def declared_dependence(
    model: NullModel, stated: Stated, *, is_corrected: bool, can_draw: bool, is_scanned: bool
) -> tuple[PanelStructure, Dependence]:
    """The roles of the model's effects, and the dependence to allow for, with no filter yet.

    The call wins over the fit, and the fit over its fixed effects. `can_draw` says whether the
    bootstrap is the default one, which alone has lags, two-way clusters and the filter.
    """
    given_time = None if stated.time is None else time_from(stated.time, model.rows)
    time, indexed_unit = (given_time, None) if given_time else _time_of_fit(model)
    panel = panel_structure(model, time) if is_corrected else PanelStructure()
    if stated.has_clusters_or_lags:
        dependence = _from_the_call(model, stated, given_time, can_draw)
    else:
        dependence = _along(given_time, _from_the_fit(model, can_draw))
        if dependence.is_independent and model.lags is None and can_draw and panel.clusters:
            dependence = Dependence((panel.clusters,), is_default=True)

    effects = [effect.grouping for effect in panel.effects]
    if time is None and panel.period is not None:
        time = if_readable(panel.period.grouping)
    order = None
    if time is not None:
        order = _order_in(time, [panel.unit, indexed_unit, *effects], dependence)
    elif dependence.lags and not dependence.ways:
        order = Order(np.arange(model.nobs), "", panel.unit)
    if given_time is not None and not can_draw:
        warn("time has no effect without the default bootstrap and calibration, and is ignored.")
    elif given_time is not None and order is None and not dependence.lags:
        raise ValueError(
            f"time has {given_time.count} values in {model.nobs} rows, and no fixed effect or "
            "cluster tells the rows of one time apart. Name each row's unit in cluster, or pass "
            "lags to let all the rows of nearby times be correlated."
        )
    dependence = replace(dependence, order=order if can_draw else None)
    return panel, _with_filtering(
        dependence, model, panel, stated, can_draw=can_draw, is_scanned=is_scanned
    )
