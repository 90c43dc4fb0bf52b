"""The ways in which a frame's rows could be dependent: its groupings, and its orders.

These are hints, from any column and its name. They can raise a doubt, and never change a number.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._inputs import columns
from .._inputs.clusters import FEW_CLUSTERS, Grouping
from .._models import NullModel
from .._types import Array
from .panels import PanelStructure, identify_rows
from .periods import as_numbers, if_readable
from .serial import Order
from .times import are_calendar_times, is_named_like_time
from .tuning import FEWEST_GROUPS, FEWEST_SERIES_ROWS, GROUPS_LEVEL, MEASUREMENT_SHARE, USUAL_STEPS

_MOST_COLUMNS = 100
_SCREENED_ROWS = 30  # on which a column of measurements shows a fraction


class Series(NamedTuple):
    """An order along which the errors may persist."""

    order: Order
    time: Any = None  # the value of the argument `time` that declares it, unless it is the rows'


def frame_columns(model: NullModel, kinds: str = "") -> Iterator[tuple[Hashable, pd.Series]]:
    """The frame's complete columns that could be labels or times, or those of these dtypes."""
    frames = [frame for frame in (model.rows.data, model.rows.frame) if frame is not None]
    homes = {name: frame for frame in frames[::-1] for name in columns.column_names(frame)}
    for name, frame in list(homes.items())[:_MOST_COLUMNS]:
        with suppress(
            ValueError, TypeError, OverflowError
        ):  # it changed after the fit, or holds no labels
            raw = columns.raw_column(frame, name)
            head = np.asarray(getattr(raw, "iloc", raw)[:_SCREENED_ROWS])
            if kinds and getattr(raw.dtype, "kind", head.dtype.kind) not in kinds:
                continue
            is_fraction = head.dtype.kind == "f" and (head != np.rint(head)).any()
            if is_fraction and not _looks_like_time(str(name), pd.Index(head)):
                continue
            series = model.rows.column(name, "x")
            if not series.isna().any():
                yield name, series


def groupings_in_frame(model: NullModel) -> list[Grouping]:
    """Each column with enough values to be clusters or times."""
    groupings = (
        replace(
            Grouping.of(str(name), series.map(str) if series.dtype == object else series),
            column=name,
        )
        for name, series in frame_columns(model)
    )
    return [grouping for grouping in groupings if grouping.count >= FEWEST_GROUPS]


def _looks_like_time(name: str, labels: pd.Index) -> bool:
    return is_named_like_time(name) or are_calendar_times(labels[:_SCREENED_ROWS])


def are_many_units(groups: Grouping) -> bool:
    """Whether they are units, such as firms and not periods, and enough to cluster by."""
    return groups.count >= FEW_CLUSTERS and not _looks_like_time(groups.name, groups.labels)


def is_identifier(grouping: Grouping, model: NullModel) -> bool:
    """Whether its labels only name groups. An omitted measurement, or a class of y, is not one."""
    along_outcome = grouping.codes[np.lexsort((grouping.codes, model.outcome))]
    if np.count_nonzero(np.diff(along_outcome)) < 2 * grouping.count:
        return False
    if grouping.labels.dtype.kind not in "iuf" or _looks_like_time(grouping.name, grouping.labels):
        return True
    sizes = np.sqrt(np.bincount(grouping.codes))
    means = np.bincount(grouping.codes, model.residuals) / sizes
    ranks = np.linspace(-1, 1, grouping.count)
    smooth = np.linalg.qr(np.vander(ranks, 3) * sizes[:, None])[0].T @ means
    share = smooth @ smooth / (means @ means + 1e-300)
    # Were the labels arbitrary, that share would have a beta distribution.
    pval = special.betainc((grouping.count - 3) / 2, 1, max(1 - share, 0))
    return bool(share < MEASUREMENT_SHARE and pval > GROUPS_LEVEL)


def _follows_outcome(order: Order, model: NullModel) -> bool:
    """Whether the rows are sorted by the outcome, perhaps within groups, as tables often are.

    Outcomes and residuals then mostly step one way. A series' residuals fall as often as they rise.
    """
    before, after = order.pairs
    outcome_steps = np.sign(model.outcome[after] - model.outcome[before])
    is_step = outcome_steps != 0
    if len(set(outcome_steps[is_step])) < 2:
        return True
    residual_steps = (model.residuals[after] - model.residuals[before])[is_step]
    rising = np.mean(outcome_steps[is_step] > 0), np.mean(residual_steps > 0)
    return bool(min(rising) > USUAL_STEPS or max(rising) < 1 - USUAL_STEPS)


def _are_evenly_spaced(numbers: Array | None) -> bool:
    if numbers is None:
        return False
    steps = np.diff(np.sort(numbers))
    return bool(np.mean(np.isclose(steps, np.median(steps))) > USUAL_STEPS)


def _along(time: Grouping, argument: Any, panel: PanelStructure) -> Iterator[Series]:
    """The series that these labels make, if they are times and, with a unit, tell rows apart."""
    units = (panel.unit, *(effect.grouping for effect in panel.effects))
    unit = next((unit for unit in units if unit and identify_rows(unit, time)), None)
    if (unit or time.count == len(time.codes)) and (ordered := if_readable(time)):
        yield Series(Order(ordered.codes, time.name, unit), argument)


def series_in(
    model: NullModel, panel: PanelStructure, groupings: list[Grouping], declared: Order | None
) -> list[Series]:
    """The distinct orders that could be time, the likeliest first."""
    if model.nobs < FEWEST_SERIES_ROWS:
        return []
    if declared is not None:
        return [Series(declared)]
    timed, counting = list[Series](), list[Series]()
    for grouping in groupings:
        if _looks_like_time(grouping.name, grouping.labels):
            timed += _along(grouping, grouping, panel)
        elif grouping.labels.dtype.kind in "iuf" and _are_evenly_spaced(
            as_numbers(grouping.labels)
        ):
            counting += _along(grouping, grouping, panel)
    index = model.rows.used_labels
    if index is not None and index.dtype.kind == "i" and not index.is_monotonic_increasing:
        # A frame that was sorted or shuffled keeps its first order in its index.
        counting += _along(Grouping.of("the index", index), index, panel)
    by_row = Series(Order(np.arange(model.nobs), "", panel.unit))
    distinct: dict[bytes, Series] = {}
    for series in [*timed, by_row, *counting]:
        # An order and its reverse have the same neighbours.
        neighbours = np.sort(np.prod(np.add(series.order.pairs, 1), axis=0))
        distinct.setdefault(neighbours.tobytes(), series)
    return [
        series
        for series in distinct.values()
        if len(series.order.pairs[0]) and not _follows_outcome(series.order, model)
    ]
