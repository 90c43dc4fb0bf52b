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
from .periods import if_readable, periods_of
from .persistence import may_filter_by_default, why_no_filter
from .serial import Order
from .structure import Dependence
from .times import are_calendar_times, index_levels, time_from

_SLIPS = 0.1  # of the rows: if more repeat a time, a unit was not named


class Stated(NamedTuple):
    """The arguments that state dependence, as the caller gave them."""

    cluster: Any = None
    lags: Any = None
    prewhiten: Any = None
    time: Any = None

    @property
    def has_clusters_or_lags(self) -> bool:
        return self.cluster is not None or self.lags is not None


def _along_periods(
    dependence: Dependence, model: NullModel, time: Grouping | None, *, is_from_fit: bool
) -> Dependence:
    """Settles the periods that any lags count: the clusters, the `time`, or else the fit's rows."""
    if not dependence.lags:
        return dependence
    if dependence.is_two_way:
        raise ValueError("lags needs at most one cluster column, which has the periods. Pass one.")
    ways, rows = dependence.ways or (() if time is None else (time,)), model.rows
    if dependence.ways:
        ways = (periods_of(ways[0], "The fit's time" if is_from_fit else "With lags, cluster"),)
    elif not ways and rows.are_repeated:
        ways = (Grouping.of("", rows.taken),)
    periods = ways[0].count if ways else model.nobs
    if 2 * dependence.lags >= periods:
        source = f"lags={dependence.lags}"
        if is_from_fit:
            source = f"The fit's {model.covariance.kind} covariance, with {dependence.lags} lags,"
        raise ValueError(
            f"{source} needs over twice as many periods, and there are {periods}. Pass "
            f"lags={(periods - 1) // 2} or fewer."
        )
    return replace(dependence, ways=ways)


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
        dependence = Dependence(ways, _lag_count(lags))
        dependence = _along_periods(dependence, model, time, is_from_fit=False)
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


def _repeated_times(time: Grouping, units: list[Grouping | None], model: NullModel) -> ValueError:
    """The error for rows that share a time. If they are few, they are slips, and one is named."""
    for unit in (*filter(None, units), None):
        cells = time if unit is None else time.crossed_with(unit)
        if cells.count > (1 - _SLIPS) * model.nobs:
            row = np.setdiff1d(np.arange(model.nobs), np.unique(cells.codes, return_index=True)[1])[
                0
            ]
            labels = model.rows.used_labels
            named = (
                (way.name or "cluster", way.labels[way.codes[row]]) for way in (unit, time) if way
            )
            return ValueError(
                f"time repeats: the row with index {row if labels is None else labels[row]} has "
                f"{' and '.join(f'{name} = {label}' for name, label in named)}, as an earlier row "
                f"does ({model.nobs - cells.count} in all). Fit again without such rows."
            )
    return ValueError(
        f"time has {time.count} values in {model.nobs} rows, and no fixed effect or cluster tells "
        "the rows of one time apart. Name each row's unit in cluster, or pass lags to let all the "
        "rows of nearby times be correlated."
    )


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
        dependence = _from_the_fit(model, can_draw)
        dependence = _along_periods(dependence, model, given_time, is_from_fit=True)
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
        raise _repeated_times(given_time, [*dependence.ways, panel.unit], model)
    dependence = replace(dependence, order=order if can_draw else None)
    return panel, _with_filtering(
        dependence, model, panel, stated, can_draw=can_draw, is_scanned=is_scanned
    )
