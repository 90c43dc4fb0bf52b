"""Finds a stray code, or a few rows, that decide the fit or the verdict.

Rows are doubted if a gap sets their value apart, or their Cook's distance is among the largest.
They are suspect if deleting them matters, and the criterion prefers that to any change of form or
scale. See docs/methods.md, "Suspect rows".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._engine.running.budget import PASS_SECONDS
from ..._engine.running.workers import Workers
from ..._inputs.raw_variable import Variable
from ..._results.findings import RowsNote
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array, Indices
from ..added_terms import Factor
from ..samples import Rescanner, Sample
from ..search.evaluate import Recipe
from ..search.forms import Form
from ..search.menu import Slot
from ..search.selection import Brief, searched_rows, select
from ..tuning import AS_GOOD, JUDGED_ROWS, MOST_SINGLE_ROWS, STRAY_GAP


class Doubted(NamedTuple):
    """Rows that may be errors. Those with one value are one error, such as one code."""

    groups: tuple[Indices, ...]
    variable: Variable | None = None  # in which a gap sets them apart
    gap: float = 1.0  # over the range of the other values

    @property
    def rows(self) -> Indices:
        return np.sort(np.concatenate(self.groups))


@dataclass(frozen=True)
class SuspectRows:
    """Rows that decide a fit or its verdict, and what is to be said of them."""

    rows: Indices
    note: RowsNote


class Influence(NamedTuple):
    """What deleting some rows would do to a fit."""

    leaves_region: bool  # the coefficients leave their 95% confidence region (Cook, 1977)
    halves_error: bool  # the squared error falls by over half
    swamps_signal: bool  # the fitted values move by more than they vary

    @property
    def matters(self) -> bool:
        return self.leaves_region or self.halves_error

    @property
    def decides_fit(self) -> bool:
        return self.leaves_region and self.swamps_signal


def _indicators(groups: Sequence[Indices], nobs: int) -> Array:
    columns = np.zeros((nobs, len(groups)))
    for column, rows in zip(columns.T, groups, strict=True):
        column[rows] = 1
    return columns


def influence_of(groups: Sequence[Indices], fit: ScannedFit) -> Influence:
    """From the linearised fit, in which deleting rows is giving them a mean of their own."""
    projection, residuals = fit.white_projection, fit.white_residuals
    shifts = _indicators(groups, fit.nobs) * np.reshape(fit.root_weights, (-1, 1))
    projected = projection.residuals(shifts)
    sizes = np.linalg.lstsq(projected.T @ projected, residuals @ projected, rcond=1e-13)[0]
    left = np.square(residuals - projected @ sizes).sum()
    moved = np.square(projection.basis @ (projection.dual.T @ (shifts @ sizes))).sum()
    variance = left / max(fit.nobs - projection.rank - len(groups), 1)
    index = fit.mean if fit.index is None else fit.index.values
    weights = np.broadcast_to(fit.feature_scale**2, fit.nobs)
    signal = weights @ (index - np.average(index, weights=weights)) ** 2
    return Influence(
        bool(moved > variance * special.chdtri(max(projection.basis.shape[1], 1), 0.05)),
        bool(2 * left < residuals @ residuals),
        bool(moved > signal),
    )


def stray_values(variable: Variable) -> list[Doubted]:
    """The rows beyond the widest gap in each outer quarter, if it sets a few values apart."""
    found, (values, sizes) = [], np.unique(variable.values, return_counts=True)
    for sign in (1, -1):
        distinct, counts = values[::sign], sizes[::sign]
        places = np.arange(max(len(distinct) - 1 - MOST_SINGLE_ROWS, 0), len(distinct) - 1)
        beyond = np.array([counts[place + 1 :].sum() for place in places])
        # Among few evenly spaced values, any gap is a large share of their range.
        is_open = (4 * beyond <= len(variable.values)) & (places > 1 / STRAY_GAP)
        gaps = np.abs(distinct[places + 1] - distinct[places]) * is_open
        last = places[gaps.argmax()] if gaps.any() else 0
        if last and gaps.max() > STRAY_GAP * (span := abs(distinct[last] - distinct[0])):
            groups = tuple(np.flatnonzero(variable.values == one) for one in distinct[last + 1 :])
            found.append(Doubted(groups, variable, float(gaps.max() / span)))
    return found


def _largest_cooks(fit: ScannedFit, count: int) -> Iterator[Doubted]:
    """Rows in turn, each with the largest Cook's distance once those before it are deleted."""
    projection, residuals = fit.white_projection, fit.white_residuals
    shares = np.divide(1, projection.inflation, np.zeros(fit.nobs), where=projection.inflation > 0)
    deleted = list[Array]()
    for _ in range(count):
        is_open = shares > 1e-9
        distances = residuals**2 * (1 - shares) / np.where(is_open, shares, np.inf) ** 2
        row = int(np.argmax(distances))
        if not distances[row] > 0:
            return
        yield Doubted((np.array([row]),))
        column = projection.residuals(1.0 * (np.arange(fit.nobs) == row))
        column -= sum(one * one[row] for one in deleted)
        deleted.append(column := column / np.linalg.norm(column))
        residuals, shares = residuals - column * (column @ residuals), shares - column**2


def _doubted(sample: Sample, workers: Workers) -> list[Doubted]:
    fit, model = sample.fit, sample.model
    numbers = [one for one in fit.variables if one.is_continuous and one.origin is None]
    has_outliers = fit.noise not in ("fixed", "binary")
    numbers += [Variable(model.outcome_name, model.outcome)] * has_outliers
    seconds = 20 * len(numbers) * fit.nobs * PASS_SECONDS
    strays = workers.nearby().map(stray_values, [(one,) for one in numbers], seconds)
    count = min(MOST_SINGLE_ROWS + 1, (fit.nobs - fit.projection.rank) // 10) * has_outliers
    return [*chain(*strays), *_largest_cooks(fit, count)]


def _groups(doubted: Sequence[Doubted]) -> list[Indices]:
    return [group for one in doubted for group in one.groups]


class _Verdict(NamedTuple):
    """What the criterion makes of the doubted rows."""

    errors: list[Doubted]  # those that it would rather delete than fit
    are_explained: bool  # whether a far better form or scale makes the others ordinary


def _weighed(doubted: Sequence[Doubted], sample: Sample, brief: Brief) -> _Verdict:
    """Offers a mean of their own to the rows, beside every change of form and scale."""
    searched = searched_rows(sample)
    every = np.unique(np.concatenate([searched.rows, *_groups(doubted)]))
    searched = sample if len(every) == sample.fit.nobs else sample.at(every)
    offered = {}
    for position, one in enumerate(doubted):
        terms = tuple((Factor("", "rows", tuple(rows.tolist())),) for rows in one.groups)
        # A row that was picked by its outcome is one of n, and needs strong evidence beyond a
        # Bonferroni bound. The prior odds that a regressor is an error grow with its gap.
        is_blind = one.variable is not None and one.variable.name in brief.whole.variables
        cost = -2 * np.log(max(one.gap, 1)) if is_blind else 2 * np.log(sample.fit.nobs) + AS_GOOD
        offered[Slot("", str(position))] = Form("set aside", terms, float(cost))
    best = select(searched, brief, offered)[0]
    changes = best.ranked[0].changes
    chosen = [
        one for slot, one in zip(offered, doubted, strict=True) if slot in dict(changes.forms)
    ]
    is_picked = [offered[slot].cost > 0 for slot in offered if slot in dict(changes.forms)]
    picked = {int(rows[0]) for rows in _groups(list(compress(chosen, is_picked)))}
    if len(picked) > MOST_SINGLE_ROWS:  # a heavy tail
        chosen = [one for one, by_outcome in zip(chosen, is_picked, strict=True) if not by_outcome]
    for slot in offered:
        changes = changes.with_form(slot, None)
    fits = best.recipe(changes).fitted(searched) if chosen else None
    groups = [np.searchsorted(searched.rows, rows) for rows in _groups(chosen)]
    errors = chosen if fits and influence_of(groups, fits[0]).matters else []
    return _Verdict(errors, best.recipe(changes) != Recipe() and best.gain > 2 * AS_GOOD)


def _described(
    chosen: Sequence[Doubted],
    doubted: Sequence[Doubted],
    aside: Sequence[Doubted],
    sample: Sample,
    rescanner: Rescanner,
) -> SuspectRows | None:
    """The `chosen` rows with the verdict without them. None if too few rows would be left."""
    fit = sample.fit
    rows = np.unique(np.concatenate([np.empty(0, np.intp), *_groups(chosen)]))
    if not chosen or fit.nobs - len(rows) < fit.projection.rank + MOST_SINGLE_ROWS:
        return None
    rest = sample.at(np.delete(np.arange(fit.nobs), rows))
    strays = (one for one in doubted if one.variable and np.isin(rows, one.rows).all())
    variable = next((one.variable for one in strays), None)
    values = np.empty(0) if variable is None else np.unique(variable.values[rows])
    note = RowsNote(
        None if variable is None else variable.name,
        float(values[0]) if len(values) == 1 else None,
        not (aside and np.isin(rows, np.concatenate(_groups(aside))).all()),
        influence_of(_groups(chosen), fit).decides_fit,
        rescanner.pvalue(rest.at_most(JUDGED_ROWS).fits),
    )
    return SuspectRows(rows, note)


def suspect_rows(
    sample: Sample, brief: Brief, pval: float, level: float, rescanner: Rescanner
) -> SuspectRows | None:
    """The rows that are set aside in a rejection, or else the ones that decide the fit."""
    fit, doubted = sample.fit, _doubted(sample, rescanner.workers)
    if not doubted or not influence_of(_groups(doubted), fit).matters:
        return None
    aside, are_explained = _weighed(doubted, sample, brief)
    found = _described(aside, doubted, aside, sample, rescanner)
    if found is not None and min(pval, found.note.pval) <= level:
        return found
    if are_explained and not aside:
        return None
    deciding = [one for one in doubted if influence_of(one.groups, fit).decides_fit]
    found = _described(deciding[:1], doubted, aside, sample, rescanner) or found
    return found if found is not None and found.note.decide_fit else None
