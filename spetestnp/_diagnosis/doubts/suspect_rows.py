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
from ..added_terms import NO_VARIABLE, Factor
from ..samples import Rescanner, Sample
from ..search.changes import Changes
from ..search.forms import Form
from ..search.menu import Slot
from ..search.selection import SearchSpace, full_menu, proposals_for, searched_rows
from ..tuning import (
    FEW_VALUES,
    FREEDOM_PER_OUTLIER,
    JUDGED_ROWS,
    MOST_SINGLE_ROWS,
    STRAY_GAP,
    STRONG_GAIN,
)


class DoubtedRows(NamedTuple):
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
    dummies = _indicators(groups, fit.nobs) * np.reshape(fit.root_weights, (-1, 1))
    projected = projection.residuals(dummies)
    shifts = np.linalg.lstsq(projected.T @ projected, residuals @ projected, rcond=1e-13)[0]
    squared_error = np.square(residuals - projected @ shifts).sum()
    variance = squared_error / max(fit.nobs - projection.rank - len(groups), 1)
    # Cook's distance, before it is divided by the variance and by the number of coefficients.
    movement = np.square(projection.basis @ (projection.dual.T @ (dummies @ shifts))).sum()
    n_coefficients = max(projection.basis.shape[1], 1)
    index = fit.mean if fit.index is None else fit.index.values
    weights = np.broadcast_to(fit.feature_scale**2, fit.nobs)
    signal = weights @ (index - np.average(index, weights=weights)) ** 2
    return Influence(
        leaves_region=bool(movement > variance * special.chdtri(n_coefficients, 0.05)),
        halves_error=bool(2 * squared_error < residuals @ residuals),
        swamps_signal=bool(movement > signal),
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
    if values[0] == 0:  # it has no log
        values, counts, last = values[1:], counts[1:], last - 1
    others = np.repeat(values[: last + 1], counts[: last + 1])
    is_skewed = abs(_skewness(np.log(others))) < _skewness(others)
    return bool(is_skewed and _relative_gap(np.log(values), last) <= STRAY_GAP)


def _last_before_gap(distinct: Array, counts: Indices) -> int | None:
    """The place of the value before the widest gap in the last quarter of the rows, if any."""
    places = np.arange(max(len(distinct) - 1 - MOST_SINGLE_ROWS, 0), len(distinct) - 1)
    rows_beyond = np.array([counts[place + 1 :].sum() for place in places])
    # Among few evenly spaced values, any gap is a large share of their range.
    places = places[(4 * rows_beyond <= counts.sum()) & (places > 1 / STRAY_GAP)]
    if not len(places):
        return None
    return int(places[np.abs(distinct[places + 1] - distinct[places]).argmax()])


def stray_values(variable: Variable) -> list[DoubtedRows]:
    """The rows beyond the widest gap in each outer quarter, if it sets a few values apart."""
    rising = np.unique(variable.values, return_counts=True)
    falling = rising[0][::-1], rising[1][::-1]
    strays = []
    for (distinct, counts), is_upper_end in ((rising, True), (falling, False)):
        last = _last_before_gap(distinct, counts)
        if last is None or (gap := _relative_gap(distinct, last)) <= STRAY_GAP:
            continue
        counts_beyond = counts[last + 1 :]
        if is_upper_end and counts_beyond.sum() > 1 and _is_long_tail(distinct, counts, last):
            continue
        # A level of a designed experiment is repeated as often as the others are.
        if len(distinct) <= FEW_VALUES and counts_beyond.min() >= max(np.median(counts), 2):
            continue
        groups = tuple(np.flatnonzero(variable.values == value) for value in distinct[last + 1 :])
        strays.append(DoubtedRows(groups, variable, gap, is_picked_by_outcome=False))
    return strays


def _largest_cooks(fit: ScannedFit, count: int) -> Iterator[DoubtedRows]:
    """Rows in turn, each with the largest Cook's distance once those before it are deleted.

    That distance is proportional to e²·h / (1 − h)², for the residual e and the leverage h.
    """
    projection, residuals = fit.white_projection, fit.white_residuals
    inflation = projection.inflation
    one_less_leverage = np.divide(1, inflation, np.zeros(fit.nobs), where=inflation > 0)
    deleted = list[Array]()
    for _ in range(count):
        divisors = np.where(one_less_leverage > 1e-9, one_less_leverage, np.inf)
        distances = residuals**2 * (1 - one_less_leverage) / divisors**2
        row = int(np.argmax(distances))
        if not distances[row] > 0:
            return
        yield DoubtedRows((np.array([row]),))
        # Deleting the row adds its dummy to the model, by one step of Gram–Schmidt.
        dummy = projection.residuals((np.arange(fit.nobs) == row).astype(float))
        dummy -= sum(earlier * earlier[row] for earlier in deleted)
        dummy /= np.linalg.norm(dummy)
        deleted.append(dummy)
        residuals = residuals - dummy * (dummy @ residuals)
        one_less_leverage = one_less_leverage - dummy**2


def _doubted(sample: Sample, workers: Workers) -> list[DoubtedRows]:
    fit, model = sample.fit, sample.model
    tasks = [
        (variable,)
        for variable in fit.variables
        if variable.is_continuous and variable.origin is None
    ]
    seconds = 20 * len(tasks) * fit.nobs * PASS_SECONDS
    doubted = list(chain.from_iterable(workers.nearby().map(stray_values, tasks, seconds)))
    if fit.noise.is_set_by_model or fit.noise.is_binary:  # such an outcome has no outliers
        return doubted
    outcomes = stray_values(Variable(model.outcome_name, model.outcome))
    doubted += [stray._replace(is_picked_by_outcome=True) for stray in outcomes]
    count = min(MOST_SINGLE_ROWS + 1, (fit.nobs - fit.projection.rank) // FREEDOM_PER_OUTLIER)
    return [*doubted, *_largest_cooks(fit, count)]


def _groups(doubted: Sequence[DoubtedRows]) -> list[Indices]:
    return [group for rows in doubted for group in rows.groups]


class _Weighed(NamedTuple):
    """What the criterion makes of the doubted rows."""

    errors: list[DoubtedRows]  # those that it would rather delete than fit
    deciding: list[DoubtedRows]  # those that decide the fit even in the best form and scale


def _weighed(doubted: Sequence[DoubtedRows], sample: Sample, space: SearchSpace) -> _Weighed:
    """Offers the rows a mean of their own, beside every change of form and scale."""
    with_doubted = np.unique(np.concatenate([searched_rows(sample).rows, *_groups(doubted)]))
    searched = sample if len(with_doubted) == sample.fit.nobs else sample.at(with_doubted)
    slots = {Slot.of_rows(place): rows for place, rows in enumerate(doubted)}
    offered = {
        slot: Form(
            "set aside",
            tuple((Factor(NO_VARIABLE, "rows", tuple(group.tolist())),) for group in rows.groups),
            rows.price(sample.fit.nobs),
        )
        for slot, rows in slots.items()
    }
    # A form that bends to a few stray values would hide them, so the search starts without them.
    strays = (
        (slot, offered[slot]) for slot, rows in slots.items() if not rows.is_picked_by_outcome
    )
    menu = full_menu(searched, space).offering(offered)
    proposals = proposals_for(searched, space, menu, Changes(frozenset(strays)))
    if not proposals:
        return _Weighed([], [])
    best = min(proposals, key=lambda proposal: proposal.bic)
    changes = best.changes
    chosen = [slots[slot] for slot in slots if slot in dict(changes.forms)]
    outliers = {
        int(group[0]) for rows in chosen if rows.is_picked_by_outcome for group in rows.groups
    }
    if len(outliers) > MOST_SINGLE_ROWS:  # a heavy tail
        chosen = [rows for rows in chosen if not rows.is_picked_by_outcome]
    for slot in slots:
        changes = changes.with_form(slot, None)
    fits = best.recipe_of(changes).fitted(searched)
    if fits is None:
        return _Weighed([], [])

    def influence(candidates: Sequence[DoubtedRows]) -> Influence:
        groups = [np.searchsorted(searched.rows, group) for group in _groups(candidates)]
        return influence_of(groups, fits[0])

    errors = chosen if chosen and influence(chosen).matters else []
    return _Weighed(errors, [rows for rows in doubted if influence([rows]).leaves_region])


def _described(
    chosen: Sequence[DoubtedRows],
    doubted: Sequence[DoubtedRows],
    errors: Sequence[DoubtedRows],
    sample: Sample,
    rescanner: Rescanner,
) -> SuspectRows | None:
    """The `chosen` rows with the verdict without them. None if too few rows would be left."""
    if not chosen:
        return None
    fit, rows = sample.fit, np.unique(np.concatenate(_groups(chosen)))
    if fit.nobs - len(rows) < fit.projection.rank + MOST_SINGLE_ROWS:
        return None
    rest = sample.at(np.delete(np.arange(fit.nobs), rows))
    strays = (stray for stray in doubted if stray.variable and np.isin(rows, stray.rows).all())
    variable = next((stray.variable for stray in strays), None)
    values = np.empty(0) if variable is None else np.unique(variable.values[rows])
    look_like_errors = errors and np.isin(rows, np.concatenate(_groups(errors))).all()
    note = RowsNote(
        variable=None if variable is None else variable.name,
        value=float(values[0]) if len(values) == 1 else None,
        look_genuine=not look_like_errors,
        decide_fit=influence_of(_groups(chosen), fit).decides_fit,
        pval=rescanner.pvalue(rest.at_most(JUDGED_ROWS).fits),
    )
    return SuspectRows(rows, note)


def suspect_rows(
    sample: Sample, space: SearchSpace, pval: float, level: float, rescanner: Rescanner
) -> SuspectRows | None:
    """The likely errors, if a rejection is at stake, or else the rows that decide the fit."""
    fit, doubted = sample.fit, _doubted(sample, rescanner.workers)
    if not doubted or not influence_of(_groups(doubted), fit).matters:
        return None
    errors, still_deciding = _weighed(doubted, sample, space)
    suspect = _described(errors, doubted, errors, sample, rescanner)
    if suspect is not None and min(pval, suspect.note.pval) <= level:
        return suspect
    deciding = [rows for rows in still_deciding if influence_of(rows.groups, fit).decides_fit]
    suspect = _described(deciding[:1], doubted, errors, sample, rescanner) or suspect
    return suspect if suspect is not None and suspect.note.decide_fit else None
