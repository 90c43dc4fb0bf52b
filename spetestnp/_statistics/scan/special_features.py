"""Features that only some models have: for few rows, products, dates, predictions and the like."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pandas as pd

from ..._inputs.raw_variable import Variable, smooth_table
from ..._types import Array, Selection
from .features import (
    INDEX,
    LEVELS_IN_A_PRODUCT,
    MOST_SURFACES,
    PRIOR,
    Departure,
    FeatureBank,
    FeatureSet,
    banks_by_width,
    linear_feature,
    product,
    variable_share,
)
from .scanned_fit import ScannedFit

LEVEL = Departure("level")
CYCLE_DAYS = {"year": 365.25, "week": 7, "day": 1}
_EVENT_TIMES = 40
_SINGLE_TERM_SHARE = 1.0  # of a variable's prior: as much as its other features have


def _after_event(fit: ScannedFit, pair: tuple[int, int], rows: Selection) -> Array:
    """An effect that changes with the calendar, and so differs by cohort at one event time."""
    event, period = (fit.variables[position] for position in pair)
    assert event.after_event is not None
    after, when = event.after_event[rows], period.standardised(rows)
    since = event.values[rows] - event.values[event.after_event].mean()
    return np.vstack([when, when * since, when**2, when**3]) * after


def _by_event_time(fit: ScannedFit, pair: tuple[int, int], rows: Selection) -> Array:
    event, period = (fit.variables[position] for position in pair)
    return event.dummies(_EVENT_TIMES, rows) * period.standardised(rows)


def event_study_banks(fit: ScannedFit) -> Iterator[FeatureBank]:
    """Products of event time and period, which show an effect that differs by cohort."""
    events = [
        position
        for position, variable in enumerate(fit.variables)
        if variable.after_event is not None and variable.after_event.any()
    ]
    periods = [position for position, variable in enumerate(fit.variables) if variable.is_period]
    if events and periods:
        pair, weight = (events[0], periods[0]), PRIOR["event time"]
        where = Departure("interaction", tuple(sorted(pair)))
        yield FeatureBank("nested", 4, _after_event, [FeatureSet(where, 0.8 * weight, pair)])
        width = fit.variables[events[0]].coded_width(_EVENT_TIMES)
        yield FeatureBank(
            "together", width, _by_event_time, [FeatureSet(where, 0.2 * weight, pair)]
        )


def cycles_of(date: Variable) -> list[str]:
    """The cycles that the dates cover at least twice, and often enough to show."""
    span = np.ptp(date.values)
    step = np.median(np.diff(np.unique(date.values)))
    return [name for name, days in CYCLE_DAYS.items() if span >= 1.9 * days and step < days / 3]


def phase_of(dates: pd.DatetimeIndex, cycle: str) -> Array:
    """How far each date is through the cycle, in radians."""
    if cycle == "year":
        return 2 * np.pi * dates.day_of_year.to_numpy() / 365.25
    if cycle == "week":
        return 2 * np.pi * (dates.day_of_week.to_numpy() / 7)
    return 2 * np.pi * (dates.hour.to_numpy() / 24)


def harmonics(phase: Array, count: int) -> Array:
    """Sines and cosines of the phase's first multiples, as 2·count × rows."""
    return np.vstack([wave(j * phase) for j in range(1, count + 1) for wave in (np.sin, np.cos)])


def _season(fit: ScannedFit, recipe: tuple[int, str], rows: Selection) -> Array:
    position, cycle = recipe
    return harmonics(phase_of(fit.variables[position].dates[rows], cycle), 3)


def season_banks(fit: ScannedFit) -> Iterator[FeatureBank]:
    """The first three harmonics of each cycle of each date."""
    cycles = [
        (position, cycle)
        for position, variable in enumerate(fit.variables)
        if variable.is_date and variable.is_continuous
        for cycle in cycles_of(variable)
    ]
    sets = [
        FeatureSet(
            Departure("variable", (position,)), PRIOR["season"] / len(cycles), (position, cycle)
        )
        for position, cycle in cycles
    ]
    yield FeatureBank("nested", 6, _season, sets)


def _constant(fit: ScannedFit, recipe: None, rows: Selection) -> Array:
    return np.ones((1, len(fit.residuals[rows])))


def _bend_in_product(fit: ScannedFit, recipe: tuple[int, int, Array], rows: Selection) -> Array:
    bending, other, table = fit.variables[recipe[0]], fit.variables[recipe[1]], recipe[2]
    bends = table.take(bending.bins.codes[rows], axis=1)
    return (bends[:, None] * other.coded(LEVELS_IN_A_PRODUCT, rows)).reshape(-1, bends.shape[1])


def _level_bank() -> FeatureBank:
    return FeatureBank(
        "each", 1, _constant, [FeatureSet(LEVEL, PRIOR["level"], None)], is_exact=True
    )


def fixed_part_banks(fit: ScannedFit) -> Iterator[FeatureBank]:
    """A constant, which drops out if the model has one, and the bends inside its own products."""
    if fit.index_fit is not None and fit.has_level:
        yield _level_bank()
    places = {variable.name: position for position, variable in enumerate(fit.variables)}
    pairs = sorted(
        sorted(map(places.__getitem__, pair)) for pair in fit.crossed if pair <= {*places}
    )
    sides = [
        (bending, other)
        for pair in pairs
        for bending, other in permutations(pair)
        if fit.variables[bending].is_continuous
    ]
    # The prior's shares for the first so many smooth features. Among very many products, the square
    # alone is tried.
    shares = {1: 0.7} if len(pairs) > MOST_SURFACES else {1: 0.7, 4: 0.3}
    sets = []
    for bending, other in sides:
        table, codes = smooth_table(fit.variables[bending]), fit.variables[bending].bins.codes
        table = table - (table @ np.bincount(codes) / fit.nobs)[:, None]
        where = Departure("interaction", tuple(sorted((bending, other))))
        width = fit.variables[other].coded_width(LEVELS_IN_A_PRODUCT)
        for count, share in shares.items():
            weight, bends = share * PRIOR["typed product"] / len(sides), table[:count]
            sets.append((len(bends) * width, FeatureSet(where, weight, (bending, other, bends))))
    yield from banks_by_width("together", _bend_in_product, sets)


def _single_terms(fit: ScannedFit, position: int, rows: Selection) -> Array:
    """A variable's cube, a step at its median and, if it is never negative, its root and log."""
    variable = fit.variables[position]
    values = variable.values
    terms = [variable.standardised() ** 3, np.sign(values - np.median(values))]
    if values.min() >= 0:
        least = values[values > 0].min()
        terms += [np.sqrt(values / values.max()), np.log(values / least + (values.min() == 0))]
    return np.array([term - term.mean() for term in terms])[:, rows]


def single_term_bank(fit: ScannedFit) -> FeatureBank:
    """Single terms for the usual departures, where rows are too few to fit a smooth of several."""
    sets = [
        FeatureSet(
            Departure("variable", (position,)), _SINGLE_TERM_SHARE * variable_share(fit), position
        )
        for position, variable in enumerate(fit.variables)
        if variable.is_continuous
    ]
    return FeatureBank("each", 4, _single_terms, sets)


def _is_missing(fit: ScannedFit, position: int, rows: Selection) -> Array:
    missing = fit.variables[position].missing
    assert missing is not None
    return missing[None, rows].astype(float)


def prediction_banks(fit: ScannedFit) -> Iterator[FeatureBank]:
    """Features that a fitted model gets right by construction, and predictions may not."""
    yield _level_bank()
    slope = FeatureSet(Departure("slope"), PRIOR["slope"], INDEX)
    yield FeatureBank("each", 1, linear_feature, [slope], is_exact=True)
    gaps = [
        FeatureSet(Departure("variable", (position,)), variable_share(fit), position)
        for position, variable in enumerate(fit.variables)
        if variable.missing is not None
    ]
    yield FeatureBank("each", 1, _is_missing, gaps, is_exact=True)


def time_banks(fit: ScannedFit) -> Iterator[FeatureBank]:
    """Each variable times a function of time, which is a failure of proportional hazards."""
    if fit.has_row_scores:  # so it has no risk sets
        return
    for function, share in (("rank", 0.7), ("log", 0.3)):
        weight = share * PRIOR["time"] / len(fit.variables)
        sets = [
            (
                variable.coded_width(LEVELS_IN_A_PRODUCT),
                FeatureSet(Departure("time", (position,)), weight, (position,)),
            )
            for position, variable in enumerate(fit.variables)
        ]
        yield from banks_by_width("together", product, sets, in_time=function)
