"""Which of a model's fixed effects is the unit, which the period, and which an event time.

docs/data.md, "Panels", states the rules.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from .._inputs import expressions
from .._inputs.clusters import Grouping
from .._inputs.terms import MOST_LEVELS
from .._models import NullModel
from .._types import Array, Indices

FEWEST_UNITS = 20  # a fixed effect with so many levels is clustered by default
_FEWEST_LEVELS = 4
_PERIOD_NAME = re.compile(
    r"(?<![a-z])(t|ts|dt|ym|yr|qtr|time|date|day|week|month|quarter|period|wave|hour)s?(?![a-z])"
    r"|year|datetime|timestamp"
)


@dataclass(frozen=True)
class FixedEffect:
    """A categorical of the model with its levels, whether it is absorbed or has dummies."""

    grouping: Grouping
    term: str | None  # None if it is absorbed
    columns: Sequence[int] = ()
    is_pure: bool = True  # False for a categorical that only multiplies something else

    @property
    def numbers(self) -> Array | None:
        """The labels as numbers, if they are."""
        labels = self.grouping.labels
        if labels.dtype.kind in "mM":
            return None
        values = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce").to_numpy(float)
        return None if np.isnan(values).any() else values


@dataclass(frozen=True)
class PanelStructure:
    """The roles of a model's fixed effects. It is empty for a model with no large one."""

    effects: tuple[FixedEffect, ...] = ()
    unit: Grouping | None = None
    period: FixedEffect | None = None
    event_time: FixedEffect | None = None
    clusters: Grouping | None = None  # what the rows are clustered by, unless the user says


def _codes_of(dummies: Array) -> Indices | None:
    """Each row's column, from 1, if the columns are dummies that share no row."""
    filled = dummies != 0
    if (dummies[filled] != 1).any() or filled.sum(axis=1).max() > 1:
        return None
    return (dummies @ np.arange(1.0, dummies.shape[1] + 1)).astype(np.intp)


def _in_formula(model: NullModel) -> Iterator[FixedEffect]:
    """The categoricals among a formula's terms that have enough levels to be effects."""
    assert model.terms is not None
    for term in model.terms.terms:
        if max(term.levels.values()) < _FEWEST_LEVELS:
            continue
        codes = (
            _codes_of(model.terms.design[:, term.columns]) if all(term.levels.values()) else None
        )
        code = max(term.levels, key=term.levels.__getitem__)
        name = next(iter(expressions.columns_in([code], model.rows.names)), code)
        is_single = len(term.levels) == 1
        if expressions.is_column(code, [name]) and name in model.rows.names:
            try:
                own = Grouping.of(name, model.rows.column(name, "x"))
            except ValueError:  # the frame changed after the fit, but the dummies did not
                pass
            else:
                yield FixedEffect(own, term.name, term.columns, is_single)
                if is_single:
                    continue
        # Beside its main effects, an interaction's dummies lump many cells into their baseline.
        if codes is not None and len(term.columns) + 1 >= math.prod(term.levels.values()):
            yield FixedEffect(
                Grouping.of(term.name, model.rows.take(codes)), term.name, term.columns
            )


def _in_array(model: NullModel) -> Iterator[FixedEffect]:
    """The effects in a design with no formula: runs of neighbouring dummies that share no row."""
    design = model.regressors
    runs = [list[int]()]
    taken = np.zeros(model.nobs, dtype=bool)
    if design.shape[1] < MOST_LEVELS:
        return
    for column in np.flatnonzero(np.isin(design[:50], (0, 1)).all(axis=0)).tolist():
        filled = design[:, column] != 0
        if (taken & filled).any():
            runs.append([])
            taken[:] = False
        runs[-1].append(column)
        taken |= filled
    for run in runs:
        if len(run) >= MOST_LEVELS and (codes := _codes_of(design[:, run])) is not None:
            names = [model.regressor_names[column] for column in run]
            shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
            stem = re.sub(r"(\[.*|[\d_. ]*)$", "", "".join(letters[0] for letters in shared))
            name = stem if len(stem) > 1 else f"the dummies {names[0]} to {names[-1]}"
            yield FixedEffect(Grouping.of(name, codes), name, run)


def looks_like_time(name: str, labels: pd.Index) -> bool:
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        return True
    if _PERIOD_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()):
        return True
    return labels.dtype.kind in "iuf" and labels.min() >= 1800 and labels.max() <= 2100


def neighbours_within(unit: Grouping, order: Indices) -> tuple[Indices, Indices]:
    """Pairs of rows that follow each other in one unit."""
    rows = np.lexsort((order, unit.codes))
    same = unit.codes[rows[1:]] == unit.codes[rows[:-1]]
    return rows[:-1][same], rows[1:][same]


def _persistence(values: Array, unit: Grouping, period: Grouping) -> float:
    """A z-score for the correlation of each column with its previous value in the same unit."""
    for way in (unit, period):
        values = values - pd.DataFrame(values).groupby(way.codes).transform("mean").to_numpy()
    before, after = neighbours_within(unit, period.codes)
    sizes = np.square(values).mean(axis=0) + 1e-300
    # Taking out a unit's mean makes its rows negatively correlated.
    bias = unit.count / max(len(values) - unit.count, 1)
    sums = (values[before] * values[after]).sum(axis=0) / sizes + bias * len(before)
    return float(sums[sizes > 1e-20].sum() / np.sqrt(values.shape[1] * max(len(before), 1)))


def _period_among(model: NullModel, effects: Sequence[FixedEffect]) -> FixedEffect | None:
    """The effect that is the period: by its name or labels, or else by what persists along it."""
    named = [one for one in effects if one.grouping.name == model.period_name] or [
        one for one in effects if looks_like_time(one.grouping.name, one.grouping.labels)
    ]
    if named or len(effects) < 2:
        # Of "year" and "state^year", the first is the period itself.
        return min(
            named,
            key=lambda one: (len(one.grouping.name.split("^")), -one.grouping.count),
            default=None,
        )
    first, second = sorted(effects, key=lambda one: -one.grouping.count)[:2]
    matrix = model.default_columns(without_effects=True).kept[0]
    continuous = matrix[:, ~np.isin(matrix[:50], (0, 1)).all(axis=0)][:, :8]
    values = np.column_stack([model.residuals, continuous])
    values = values / (values.std(axis=0) + 1e-300)
    lead = _persistence(values, first.grouping, second.grouping) - _persistence(
        values, second.grouping, first.grouping
    )
    return second if lead > 4 else first if lead < -4 else None


def _counts_periods(effect: FixedEffect, unit: Grouping, period: FixedEffect) -> bool:
    """Whether an effect could be an event time: in a unit it stays, or rises by one a period."""
    before, after = neighbours_within(unit, period.grouping.codes)
    steps = effect.grouping.codes[after] - effect.grouping.codes[before]
    is_regular = len(steps) > 0 and np.mean(steps >= 0) > 0.98 and np.mean(steps == 1) > 0.05
    return bool(is_regular) and not period.grouping.lies_within(effect.grouping)


def _has_both_signs(effect: FixedEffect) -> bool:
    numbers = effect.numbers
    return numbers is not None and numbers.min() < 0 <= numbers.max()


def panel_structure(model: NullModel) -> PanelStructure:
    """Finds a model's unit, period and event time, and the clusters to use by default."""
    absorbed = [FixedEffect(one, None) for one in model.absorbed_levels]
    as_dummies = list(_in_array(model) if model.terms is None else _in_formula(model))
    if not absorbed and not any(one.grouping.count > MOST_LEVELS for one in as_dummies):
        return PanelStructure()
    event_time = next((one for one in as_dummies if _has_both_signs(one)), None)
    effects = [one for one in absorbed + as_dummies if one.is_pure and one is not event_time]
    if not effects and event_time is not None and event_time.is_pure:
        effects, event_time = [event_time], None
    large = [one for one in effects if one.term is None or one.grouping.count > MOST_LEVELS]
    period = _period_among(model, large) or next(
        (one for one in effects if looks_like_time(one.grouping.name, one.grouping.labels)), None
    )
    units = [
        one
        for one in effects
        if one is not period and not (period and one.grouping.lies_within(period.grouping))
    ]
    if event_time is None and period is not None and absorbed and units:
        timed = (one for one in as_dummies if one.numbers is not None and one is not period)
        event_time = next((e for e in timed if _counts_periods(e, units[0].grouping, period)), None)
        units = [one for one in units if one is not event_time]
    many = [one.grouping for one in units if one.grouping.count >= FEWEST_UNITS]
    few = [
        one.grouping
        for one in units
        if one.term is None
        or one.grouping.count > MOST_LEVELS
        or (period and one.grouping.crossed_with(period.grouping).count == model.nobs)
    ]
    unit = next(iter(many + few), None)
    # A model with no other effect than the period is clustered by that.
    chosen = unit or (period.grouping if period else None)
    clusters = chosen if chosen is not None and chosen.count >= FEWEST_UNITS else None
    return PanelStructure(tuple(effects), unit, period, event_time, clusters)
