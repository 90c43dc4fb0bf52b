"""Which of a model's fixed effects is the unit, which the period, and which an event time.

docs/data.md, "Panels", states the rules.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, takewhile

import numpy as np
import pandas as pd

from .._inputs import expressions
from .._inputs.clusters import Grouping
from .._inputs.terms import MOST_PLAIN_LEVELS
from .._models import NullModel
from .._types import Array, Indices
from .periods import as_numbers
from .times import are_calendar_times, is_named_like_time

FEWEST_UNITS = 20  # a fixed effect with so many levels is clustered by default
_FEWEST_LEVELS = 4
# A z-score of persistence that chance does not give, even among the pairs of a persistent panel.
_PLAIN_PERSISTENCE = 4.0
_COMPARED_COLUMNS = 8  # regressors, which keeps the comparison quick in a wide model


@dataclass(frozen=True)
class FixedEffect:
    """A categorical of the model with its levels, whether it is absorbed or has dummies."""

    grouping: Grouping
    term: str | None  # None if it is absorbed
    columns: Sequence[int] = ()
    is_pure: bool = True  # False for a categorical that only multiplies something else

    @property
    def is_large(self) -> bool:
        """Whether it is absorbed, or has too many levels to be a conditioning variable."""
        return self.term is None or self.grouping.count > MOST_PLAIN_LEVELS

    @property
    def numbers(self) -> Array | None:
        """The labels as numbers, if they are."""
        return as_numbers(self.grouping.labels)


@dataclass(frozen=True)
class PanelStructure:
    """The roles of a model's fixed effects."""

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
                grouping = Grouping.of(name, model.rows.column(name, "x"))
            except ValueError:  # the frame changed after the fit, but the dummies did not
                pass
            else:
                yield FixedEffect(grouping, term.name, term.columns, is_single)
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
    if design.shape[1] < MOST_PLAIN_LEVELS:
        return
    for column in np.flatnonzero(np.isin(design[:50], (0, 1)).all(axis=0)).tolist():
        filled = design[:, column] != 0
        if (design[filled, column] != 1).any():  # the first rows only saved time
            continue
        if (taken & filled).any():
            runs.append([])
            taken[:] = False
        runs[-1].append(column)
        taken |= filled
    for run in runs:
        if len(run) >= MOST_PLAIN_LEVELS and (codes := _codes_of(design[:, run])) is not None:
            names = [model.regressor_names[column] for column in run]
            shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
            stem = re.sub(r"(\[.*|[\d_. ]*)$", "", "".join(letters[0] for letters in shared))
            name = stem if len(stem) > 1 else f"the dummies {names[0]} to {names[-1]}"
            yield FixedEffect(Grouping.of(name, codes), name, run)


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


def identify_rows(first: Grouping, second: Grouping) -> bool:
    """Whether no two rows share both groups, though rows do share each."""
    nobs = len(first.codes)
    is_possible = max(first.count, second.count) < nobs <= first.count * second.count
    return is_possible and first.crossed_with(second).count == nobs


def _more_persistent(model: NullModel, first: Grouping, second: Grouping) -> Grouping | None:
    """The one along which the residuals and regressors plainly persist more, if either is."""
    matrix = model.default_columns(without_effects=True).kept[0]
    continuous = np.flatnonzero(((matrix != 0) & (matrix != 1)).any(axis=0))
    values = np.column_stack([model.residuals, matrix[:, continuous[:_COMPARED_COLUMNS]]])
    values = values / (values.std(axis=0) + 1e-300)
    along_first = _persistence(values, second, first)
    along_second = _persistence(values, first, second)
    # Units are often numbered by region or cohort, so some persistence along them proves nothing.
    if along_first > _PLAIN_PERSISTENCE + 2 * max(along_second, 0):
        return first
    if along_second > _PLAIN_PERSISTENCE + 2 * max(along_first, 0):
        return second
    return None


def time_among(
    model: NullModel, groupings: Sequence[Grouping], rivals: Sequence[Grouping]
) -> Grouping | None:
    """Which of some groupings is the time, by their values, or in a tie by their names.

    `rivals` are the two of them whose persistence may be compared, or are fewer.
    """
    if model.period_name:
        return next((group for group in groupings if group.name == model.period_name), None)
    timed = [group for group in groupings if are_calendar_times(group.labels)]
    if len(timed) != 1 and len(rivals) == 2:
        persistent = _more_persistent(model, *rivals)
        if persistent is not None and (not timed or any(persistent is group for group in timed)):
            return persistent
    if len(timed) != 1 and len(groupings) > 1:
        timed = [group for group in timed or groupings if is_named_like_time(group.name)] or timed
    # Of the effects "year" and "state^year", the first is the period itself.
    return min(timed, key=lambda group: (group.name.count("^"), -group.count), default=None)


def _period_among(
    model: NullModel, effects: Sequence[FixedEffect], time: Grouping | None
) -> FixedEffect | None:
    """The effect that is the period. `time` is the declared one, if there is any."""
    if time is not None:
        coarser = (effect for effect in effects if time.lies_within(effect.grouping))
        return max(coarser, key=lambda effect: effect.grouping.count, default=None)
    groupings = [effect.grouping for effect in effects]
    large = [effect.grouping for effect in effects if effect.is_large]
    identifying = (pair for pair in combinations(groupings, 2) if identify_rows(*pair))
    rivals = next(identifying, sorted(large, key=lambda group: -group.count)[:2])
    period = time_among(model, groupings, rivals)
    return next((effect for effect in effects if effect.grouping is period), None)


def _counts_periods(effect: FixedEffect, unit: Grouping, period: FixedEffect) -> bool:
    """Whether an effect could be an event time: in a unit it stays, or rises by one a period."""
    before, after = neighbours_within(unit, period.grouping.codes)
    steps = effect.grouping.codes[after] - effect.grouping.codes[before]
    is_regular = len(steps) > 0 and np.mean(steps >= 0) > 0.98 and np.mean(steps == 1) > 0.05
    return bool(is_regular) and not period.grouping.lies_within(effect.grouping)


def _has_both_signs(effect: FixedEffect) -> bool:
    numbers = effect.numbers
    return numbers is not None and numbers.min() < 0 <= numbers.max()


def panel_structure(model: NullModel, time: Grouping | None) -> PanelStructure:
    """Finds a model's unit, period and event time, and the clusters to use by default."""
    absorbed = [FixedEffect(grouping, None) for grouping in model.absorbed_levels]
    as_dummies = list(_in_array(model) if model.terms is None else _in_formula(model))
    event_time = None
    if any(effect.is_large for effect in absorbed + as_dummies):
        event_time = next(filter(_has_both_signs, as_dummies), None)
    effects = [
        effect for effect in absorbed + as_dummies if effect.is_pure and effect is not event_time
    ]
    if not effects and event_time is not None and event_time.is_pure:
        effects, event_time = [event_time], None
    period = _period_among(model, effects, time)
    # The period, and any effect that is nested in it, is no unit.
    units = [
        effect
        for effect in effects
        if period is None or not effect.grouping.lies_within(period.grouping)
    ]
    if event_time is None and period is not None and absorbed and units:
        for effect in as_dummies:
            is_candidate = effect.numbers is not None and effect is not period
            if is_candidate and _counts_periods(effect, units[0].grouping, period):
                event_time, units = effect, [unit for unit in units if unit is not effect]
                break
    periods = time or (None if period is None else period.grouping)
    many = [effect.grouping for effect in units if effect.grouping.count >= FEWEST_UNITS]
    few = [
        effect.grouping
        for effect in units
        if effect.is_large or (periods is not None and identify_rows(periods, effect.grouping))
    ]
    unit = next(iter(many + few), None)
    # A model with no other effect than the period is clustered by that.
    chosen = unit or (period.grouping if period else None)
    clusters = chosen if chosen is not None and chosen.count >= FEWEST_UNITS else None
    return PanelStructure(tuple(effects), unit, period, event_time, clusters)
