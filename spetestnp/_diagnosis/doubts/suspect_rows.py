"""Finds a stray code, or a few rows, that decide the fit or the verdict.

Rows are doubted if a gap sets their value apart, or their Cook's distance is among the largest.
They are suspect if deleting them matters, and the criterion prefers that to any change of form or
scale. See docs/methods.md, "Suspect rows".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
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
from ..search.descent import Changes
from ..search.forms import Form
from ..search.menu import Slot
from ..search.selection import Brief, full_menu, searched_rows, select
from ..tuning import (
    FEW_VALUES,
    FREEDOM_PER_OUTLIER,
    JUDGED_ROWS,
    MOST_SINGLE_ROWS,
    STRAY_GAP,
    STRONG_GAIN,
)


class Doubted(NamedTuple):
    """Rows that may be errors. Those with one value are one error, such as one code."""

    groups: tuple[Indices, ...]
    variable: Variable | None = None  # in which a gap sets them apart
    gap: float = 1.0  # over the range of the other values
    is_picked_by_outcome: bool = True  # and not by a regressor alone

    def price(self, nobs: int) -> float:
        """Minus twice the log of the prior odds that they are errors.

        A row that was picked by its outcome is one of n, and pays for that as under Bonferroni's
        bound. The odds that a regressor is an error grow with its gap. That gap is strong evidence
        already, so it makes up for the price that every change pays.
        """
        if self.is_picked_by_outcome:
            return float(2 * np.log(nobs))
        return float(-2 * np.log(max(self.gap, 1)) - STRONG_GAIN)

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


def _relative_gap(distinct: Array, last: int) -> float:
    """The gap after one of some sorted values, over the range up to that value."""
    return float(abs((distinct[last + 1] - distinct[last]) / (distinct[last] - distinct[0])))


def _skewness(values: Array) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def _is_long_tail(values: Array, counts: Indices, last: int) -> bool:
    """Whether the gap after a value closes up on the log scale, and that scale suits the others.

    A code stays apart on any scale.
    """
    if values[0] < 0:
        return False
    zeros = int(values[0] == 0)
    others = np.repeat(values[zeros : last + 1], counts[zeros : last + 1])
    is_skewed = abs(_skewness(np.log(others))) < _skewness(others)
    return bool(is_skewed and _relative_gap(np.log(values[zeros:]), last - zeros) <= STRAY_GAP)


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
        last = int(places[gaps.argmax()]) if gaps.any() else 0
        if not last or (gap := _relative_gap(distinct, last)) <= STRAY_GAP:
            continue
        is_tail = sign == 1 and counts[last + 1 :].sum() > 1 and _is_long_tail(values, sizes, last)
        # A level of a designed experiment is repeated as often as the others are.
        is_repeated = counts[last + 1 :].min() >= max(np.median(sizes), 2)
        is_level = len(values) <= FEW_VALUES and is_repeated
        if not is_tail and not is_level:
            groups = tuple(
                np.flatnonzero(variable.values == value) for value in distinct[last + 1 :]
            )
            found.append(Doubted(groups, variable, gap, is_picked_by_outcome=False))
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
        column -= sum(earlier * earlier[row] for earlier in deleted)
        deleted.append(column := column / np.linalg.norm(column))
        residuals, shares = residuals - column * (column @ residuals), shares - column**2


def _doubted(sample: Sample, workers: Workers) -> list[Doubted]:
    fit, model = sample.fit, sample.model
    numbers = [own for own in fit.variables if own.is_continuous and own.origin is None]
    seconds = 20 * len(numbers) * fit.nobs * PASS_SECONDS
    doubted = [*chain(*workers.nearby().map(stray_values, [(own,) for own in numbers], seconds))]
    if fit.noise in ("fixed", "binary"):  # such an outcome has no outliers
        return doubted
    outcomes = stray_values(Variable(model.outcome_name, model.outcome))
    doubted += [stray._replace(is_picked_by_outcome=True) for stray in outcomes]
    count = min(MOST_SINGLE_ROWS + 1, (fit.nobs - fit.projection.rank) // FREEDOM_PER_OUTLIER)
    return [*doubted, *_largest_cooks(fit, count)]


def _groups(doubted: Sequence[Doubted]) -> list[Indices]:
    return [group for rows in doubted for group in rows.groups]


class _Weighed(NamedTuple):
    """What the criterion makes of the doubted rows."""

    errors: list[Doubted]  # those that it would rather delete than fit
    deciding: list[Doubted]  # those that decide the fit even in the best form and scale


def _weighed(doubted: Sequence[Doubted], sample: Sample, brief: Brief) -> _Weighed:
    """Offers the rows a mean of their own, beside every change of form and scale."""
    every = np.unique(np.concatenate([searched_rows(sample).rows, *_groups(doubted)]))
    searched = sample if len(every) == sample.fit.nobs else sample.at(every)
    slots = {Slot("", f"rows {place}"): rows for place, rows in enumerate(doubted)}
    offered = {
        slot: Form(
            "set aside",
            tuple((Factor("", "rows", tuple(group.tolist())),) for group in rows.groups),
            rows.price(sample.fit.nobs),
        )
        for slot, rows in slots.items()
    }
    # A form that bends to a few stray values would hide them, so the search starts without them.
    strays = (
        (slot, offered[slot]) for slot, rows in slots.items() if not rows.is_picked_by_outcome
    )
    menu = full_menu(searched, brief).offering(offered)
    selections = select(searched, brief, menu, Changes(frozenset(strays)))
    if not selections:
        return _Weighed([], [])
    best = max(selections, key=lambda selection: selection.gain)
    changes = best.ranked[0].changes
    chosen = [slots[slot] for slot in slots if slot in dict(changes.forms)]
    outliers = {
        int(group[0]) for rows in chosen if rows.is_picked_by_outcome for group in rows.groups
    }
    if len(outliers) > MOST_SINGLE_ROWS:  # a heavy tail
        chosen = [rows for rows in chosen if not rows.is_picked_by_outcome]
    for slot in slots:
        changes = changes.with_form(slot, None)
    fits = best.recipe(changes).fitted(searched)
    if fits is None:
        return _Weighed([], [])

    def influence(some: Sequence[Doubted]) -> Influence:
        groups = [np.searchsorted(searched.rows, group) for group in _groups(some)]
        return influence_of(groups, fits[0])

    errors = chosen if chosen and influence(chosen).matters else []
    return _Weighed(errors, [rows for rows in doubted if influence([rows]).leaves_region])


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
    strays = (stray for stray in doubted if stray.variable and np.isin(rows, stray.rows).all())
    variable = next((stray.variable for stray in strays), None)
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
    aside, still_deciding = _weighed(doubted, sample, brief)
    found = _described(aside, doubted, aside, sample, rescanner)
    if found is not None and min(pval, found.note.pval) <= level:
        return found
    deciding = [rows for rows in still_deciding if influence_of(rows.groups, fit).decides_fit]
    found = _described(deciding[:1], doubted, aside, sample, rescanner) or found
    return found if found is not None and found.note.decide_fit else None
