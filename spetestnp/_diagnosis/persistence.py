"""Decides whether the errors are prewhitened, and along which order of the rows.

docs/dependence.md, "Persistent errors", has the rules.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from .._checks import flag
from .._dependence.panels import looks_like_time
from .._dependence.serial import MOST_LAGS, MOST_UNITS, Order, estimated_filter
from .._dependence.structure import Dependence
from .._inference.problem import Problem
from .._inputs.clusters import Grouping
from .._inputs.raw_variable import smooth_table
from .._models import NullModel
from .._models.projections.projection import Projection
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Mask
from .patterns import frame_columns, is_sorted_by_outcome, patterns_in
from .tuning import (
    DEPENDENCE_LEVEL,
    FEWEST_PERIODS,
    LEAST_PERSISTENCE,
    MIMICKING_PERSISTENCE,
    MOSTLY,
    PERSISTENCE_LEVEL,
    SAME_RANK,
)
from .undeclared_dependence import between_groups, between_neighbours

_NO_LABELS = pd.Index([], dtype=object)
_SAMPLED_ROWS = 5000


def _autocorrelations(columns: Array, order: Order) -> Array:
    before, after = (columns[one[:_SAMPLED_ROWS]] for one in order.pairs)
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    return 2 * (before * after).sum(axis=0) / ((before**2 + after**2).sum(axis=0) + 1e-300)


def _has_effects_for(unit: Grouping, model: NullModel) -> bool:
    slopes = 1 if model.slopes is None else model.slopes[:, 0]
    arbitrary = np.sin(np.arange(1.0, unit.count + 1) ** 2)[unit.codes] * slopes
    return bool(np.abs(model.tangent.residuals(arbitrary)).max() < 1e-6 * np.abs(arbitrary).max())


def _timed_orders(problem: Problem, *, needs_effects: bool) -> Iterator[Order]:
    """The series or panels that the fixed effects, the clusters and the frame's times make."""
    model, panel = problem.model, problem.panel
    times = [] if panel.period is None else [panel.period.grouping]
    if not times:
        named = [one for one in model.rows.names if looks_like_time(str(one), _NO_LABELS)]
        columns = frame_columns(problem, names=named) if named else ()
        times = [Grouping.of(name, values) for name, values in columns]
    units = [one for one in (panel.unit, *problem.dependence.ways) if one is not None]
    for time in sorted(times, key=lambda one: -one.count)[:1]:
        if time.count == model.nobs:
            yield Order(time.codes, time.name)
            return
        others = (Grouping.of(name, values.astype(str)) for name, values in frame_columns(problem))
        for unit in units or (one for one in others if not looks_like_time(one.name, _NO_LABELS)):
            is_panel = unit.crossed_with(time).count == model.nobs > unit.count
            if is_panel and (not needs_effects or _has_effects_for(unit, model)):
                yield Order(time.codes, time.name, unit)
                return
    yield from (Order(np.arange(model.nobs), "", unit) for unit in units[:1])


def _order_of(problem: Problem, *, needs_effects: bool) -> Order:
    """The order that the data name, unless the errors persist far more in that of the rows."""
    by_row, residuals = Order(np.arange(problem.model.nobs)), problem.model.residuals
    named = next(_timed_orders(problem, needs_effects=needs_effects), by_row)
    if named is by_row or problem.panel.unit is not None or not len(named.pairs[0]):
        return named
    lead = _autocorrelations(residuals, by_row) - _autocorrelations(residuals, named)
    return by_row if lead > 2 * LEAST_PERSISTENCE else named


def _ranks(values: Array) -> Array:
    """From 0 to 1. Single precision keeps rounding from breaking ties."""
    return pd.DataFrame(values.astype(np.float32)).rank(pct=True).to_numpy()


def lagged_outcome(model: NullModel, order: Order) -> str | None:
    """The name of a regressor that is an earlier outcome, on any scale, or the sum of those."""
    if model.kind in ("AutoReg", "ARDL"):
        return "its own lags"
    places = np.flatnonzero(order.n_before >= min(MOST_LAGS, order.n_before.max() // 2))
    places = places[:_SAMPLED_ROWS]
    levels, before = (model.regressors[order.rows[places - lag]] for lag in (0, 1))
    ranks = np.array([_ranks(levels), _ranks(levels - before)])

    def matches(lag: int) -> Mask:
        earlier = _ranks(model.outcome[order.rows[places - lag]])
        # The rows after a gap cannot match, so most rows are enough.
        return np.asarray((np.mean(abs(ranks - earlier) <= SAME_RANK, axis=1) > MOSTLY).any(axis=0))

    def equals(lag: int) -> Mask:
        earlier = model.outcome[order.rows[places - lag], None]
        return np.asarray(np.isclose(levels, earlier, 1e-6, 0).mean(axis=0) > MOSTLY)

    # An outcome with a steep trend has the ranks of any other trend, so then only values tell.
    by_lag = [(matches(lag) & ~matches(0)) | equals(lag) for lag in range(1, MOST_LAGS + 1)]
    found = np.any(by_lag, axis=0)
    return model.regressor_names[found.argmax()] if found.any() else None


def _why_not(problem: Problem) -> str:
    """Why no filter can be applied to this problem, or an empty string."""
    model, settings = problem.model, problem.settings
    if not settings.is_corrected or not settings.allows_own_draws or settings.is_asymptotic:
        return "it needs the default bootstrap. Leave rejection, boot and calibration as they are"
    if model.noise == "fixed" or model.categories or model.endogenous or model.rows.are_repeated:
        return f"it cannot filter this {model.kind} model. Pass cluster= or lags= instead"
    return "it cannot be used with two-way clusters. Pass one way" * problem.dependence.is_two_way


def _is_sorted_by_a_variable(fit: ScannedFit, order: Order) -> bool:
    """Whether one variable only rises or only falls, and the others persist only through it."""
    steps = ((one, np.diff(one.values)) for one in fit.variables if one.is_continuous)
    key = next((one for one, own in steps if own.min() >= 0 or own.max() <= 0), None)
    if key is None:
        return False
    bends = [np.ones(fit.nobs), key.standardised(), *smooth_table(key)[:, key.bins.codes]]
    values = np.column_stack([one.z for one in fit.variables])
    left = Projection.least_squares(np.column_stack(bends), None, 1e-9).residuals(values)
    is_free = left.var(axis=0) > (1 - MOSTLY) ** 2 * values.var(axis=0)
    return not (_autocorrelations(left[:, is_free], order) > 2 * LEAST_PERSISTENCE).any()


def _is_timed(problem: Problem, order: Order) -> bool:
    """Whether the data or the fit say that the rows follow each other in time."""
    labels = problem.model.rows.used_labels
    is_dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
    return bool(order.unit is not None or order.name or problem.lags or is_dated)


def _persists(problem: Problem, order: Order) -> bool:
    """Whether errors and regressors both persist, beyond what a wrong form would mimic."""
    model = problem.model
    of_errors = _autocorrelations(model.residuals, order) + model.tangent.rank / model.nobs
    if of_errors < LEAST_PERSISTENCE:
        return False
    if of_errors * _autocorrelations(problem.columns.kept[0], order).max() < LEAST_PERSISTENCE:
        return False
    fit = ScannedFit.of(problem)
    smooth = [
        smooth_table(one)[:, one.bins.codes]
        for one in fit.variables
        if one.is_continuous and _autocorrelations(one.values, order) > MIMICKING_PERSISTENCE
    ]
    # Where nothing names a time, only a variable that moves slowly tells a series from a survey.
    if not smooth and not _is_timed(problem, order):
        return False
    bends = [one for level in zip_longest(*smooth) for one in level if one is not None]
    # So few columns leave the test most of its power.
    flexible = fit.stepped(np.transpose(bends[: min(fit.nobs // 10, 32)])) if bends else fit
    correlation, pval = between_neighbours(order.pairs, flexible)
    if pval > PERSISTENCE_LEVEL or correlation < LEAST_PERSISTENCE:
        return False
    if order.unit is not None or order.name:
        return True
    # Rows that are sorted by a variable, by their outcome or into clusters only look like a series.
    if _is_sorted_by_a_variable(fit, order):
        return False
    groups = (one.groups for one in patterns_in(problem) if one.groups and one.has_many_units)
    return not is_sorted_by_outcome(model) and not any(
        between_groups(one, flexible)[1] < DEPENDENCE_LEVEL for one in groups
    )


def _default_order(problem: Problem, *, is_scanned: bool) -> Order | None:
    """The order along which to prewhiten unasked, if the data call for that and allow it."""
    model, dependence, unit = problem.model, problem.dependence, problem.panel.unit
    # Default clusters are valid already, and only the scan gains power from a filter beside them.
    is_open = (dependence.is_default and is_scanned) or not dependence.ways
    if problem.is_dependence_stated or not is_open or _why_not(problem):
        return None
    if model.is_held_out or model.noise == "binary" or (unit and unit.count > MOST_UNITS):
        return None
    order = _order_of(problem, needs_effects=True)
    n_units = 1 if order.unit is None else order.unit.count
    is_long = n_units <= MOST_UNITS and model.nobs >= FEWEST_PERIODS * max(n_units, 5)
    is_wanted = is_long and _persists(problem, order)
    return order if is_wanted and lagged_outcome(model, order) is None else None


def prewhitened(problem: Problem, prewhiten: bool | None, *, is_scanned: bool) -> Problem:
    """The problem with a filter for its errors, if the argument or the data ask for one."""
    model, dependence = problem.model, problem.dependence
    if prewhiten is None:
        order = _default_order(problem, is_scanned=is_scanned)
    elif not flag("prewhiten", prewhiten):
        return problem
    elif reason := _why_not(problem):
        raise ValueError(f"prewhiten=True does not apply: {reason}.")
    elif name := lagged_outcome(model, order := _order_of(problem, needs_effects=False)):
        raise ValueError(
            f"prewhiten=True needs strictly exogenous regressors, but the model has a lagged "
            f"outcome in {name}. Leave prewhiten out, and add lags until the errors do not persist."
        )
    if order is None:
        return problem
    if not problem.is_dependence_stated and not dependence.ways:
        dependence = Dependence()  # the filter replaces the lags of a HAC covariance
    found = estimated_filter(order, model.tangent, model.residuals)
    return problem.with_dependence(replace(dependence, filter=found))
