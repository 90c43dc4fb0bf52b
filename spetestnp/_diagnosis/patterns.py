"""The ways in which a frame's rows could be dependent: its groupings, and its orders."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._dependence.panels import looks_like_time, neighbours_within
from .._inference.problem import Problem
from .._inputs import columns
from .._inputs.clusters import FEW_CLUSTERS, Grouping
from .._models import NullModel
from .._types import Array, Indices
from .tuning import FEWEST_GROUPS, MOSTLY

_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Pattern:
    """A way in which errors may be dependent: within groups, between neighbours, or both."""

    groups: Grouping | None
    pairs: tuple[Indices, Indices] | None = None
    time: Grouping | None = None  # for pairs with no groups, unless they follow the rows' order

    def at(self, rows: Indices) -> "Pattern":
        """The same pattern among some of the rows, which are in order."""
        pairs = self.pairs
        if pairs is not None:
            is_kept = np.isin(pairs[0], rows) & np.isin(pairs[1], rows)
            pairs = (
                np.searchsorted(rows, pairs[0][is_kept]),
                np.searchsorted(rows, pairs[1][is_kept]),
            )
        return Pattern(self.groups and self.groups.at(rows), pairs)

    @property
    def has_many_units(self) -> bool:
        """Whether its groups are units, such as firms and not periods, and enough to cluster by."""
        groups = self.groups
        is_many = groups is not None and groups.count >= FEW_CLUSTERS
        return groups is not None and is_many and not looks_like_time(groups.name, groups.labels)


def frame_columns(
    problem: Problem, kinds: str = "", names: Sequence[Hashable] = ()
) -> Iterator[tuple[str, pd.Series]]:
    """The frame's complete columns that are not fractions, or those of these dtypes or names."""
    source = problem.model.rows
    frames = [one for one in (source.data, source.frame) if one is not None]
    every = dict.fromkeys(name for one in frames for name in columns.column_names(one))
    for name in [one for one in every if not names or one in names][:_MOST_COLUMNS]:
        with suppress(ValueError, TypeError):  # it changed after the fit, or holds no labels
            raw = columns.raw_column(
                next(one for one in frames if name in columns.column_names(one)), name
            )
            head = np.asarray(raw[:30] if not hasattr(raw, "iloc") else raw.iloc[:30])
            is_fraction = head.dtype.kind == "f" and (head != np.rint(head)).any()
            if is_fraction or (kinds and getattr(raw.dtype, "kind", head.dtype.kind) not in kinds):
                continue
            series = source.column(name, "x")
            if series.nunique() and not series.isna().any():
                yield str(name), series


def _follows_outcome(order: Indices, outcome: Array) -> bool:
    steps = np.diff(outcome[order])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_sorted_within_runs(outcome: Array, residuals: Array) -> bool:
    """Whether the rows are sorted by the outcome within groups, as tables in textbooks often are.

    Outcomes and residuals then mostly step one way. A series' residuals fall as often as they rise.
    """
    steps = np.sign(np.diff([outcome, residuals]))[:, np.diff(outcome) != 0]
    rising = np.mean(steps > 0, axis=1) if steps.size else np.full(2, 0.5)
    return bool(rising.min() > MOSTLY or rising.max() < 1 - MOSTLY)


def is_sorted_by_outcome(model: NullModel) -> bool:
    is_sorted = _follows_outcome(np.arange(model.nobs), model.outcome)
    return is_sorted or _is_sorted_within_runs(model.outcome, model.residuals)


def _is_identifier(grouping: Grouping, residuals: Array, outcome: Array) -> bool:
    """Whether its labels only name groups. An omitted measurement, or a class of y, is not one."""
    if (
        np.count_nonzero(np.diff(grouping.codes[np.lexsort((grouping.codes, outcome))]))
        < 2 * grouping.count
    ):
        return False
    if grouping.labels.dtype.kind not in "iuf" or looks_like_time(grouping.name, grouping.labels):
        return True
    sizes = np.sqrt(np.bincount(grouping.codes))
    means = np.bincount(grouping.codes, residuals) / sizes
    ranks = np.linspace(-1, 1, grouping.count)
    smooth = np.linalg.qr(np.vander(ranks, 3) * sizes[:, None])[0].T @ means
    return bool(smooth @ smooth < MOSTLY * (means @ means))


def patterns_in(problem: Problem) -> Iterator[Pattern]:
    """Every grouping and order of the rows that the frame and the fixed effects offer."""
    panel, model = problem.panel, problem.model
    outcome, residuals, nobs = model.outcome, model.residuals, model.nobs
    continuous = {name for name, one in problem.raw_variables.kept if one.dtype.kind in "iuf"}
    effects = {one.grouping.name: one.grouping for one in panel.effects}
    groups = dict(effects)
    time = None if panel.period is None else panel.period.grouping
    for name, series in frame_columns(problem):
        count = series.nunique()
        if (
            name in effects
            or count < FEWEST_GROUPS
            or (series.dtype.kind == "O" and count > nobs / 2)
        ):
            continue
        grouping = Grouping.of(name, series.astype(str) if series.dtype == object else series)
        if looks_like_time(name, grouping.labels) and (time is None or count > time.count):
            time = grouping
        if (
            count <= nobs / 2
            and name not in continuous
            and _is_identifier(grouping, residuals, outcome)
        ):
            groups[name] = grouping
    order = np.arange(nobs) if time is None else time.codes
    is_ordered = not _follows_outcome(np.argsort(order, kind="stable"), outcome)
    for grouping in groups.values():
        if FEWEST_GROUPS <= grouping.count <= nobs / 2:
            yield Pattern(grouping)
            # Within a fixed effect the residuals add up to zero, so only their order can tell.
            if (
                grouping.name in effects
                and is_ordered
                and (time is None or time.name != grouping.name)
            ):
                yield Pattern(grouping, neighbours_within(grouping, order))
    if not problem.dependence.is_independent or nobs < 5 * FEWEST_GROUPS:
        return
    if time is not None and time.count > nobs / 2 and is_ordered and (np.diff(order) < 0).any():
        by_time = np.argsort(order, kind="stable")
        yield Pattern(None, (by_time[:-1], by_time[1:]), time)
    elif not is_sorted_by_outcome(model):
        yield Pattern(None, (np.arange(nobs - 1), np.arange(1, nobs)))
