"""Sums over the risk sets of a Cox model, in n log n. See docs/methods.md, "Cox models"."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._engine.cached import cached_property
from ..._engine.codes import sums_by
from ..._types import Array, Indices, Mask


def _column(values: Array, like: Array) -> Array:
    return values if like.ndim == 1 else values[:, None]


@dataclass(frozen=True)
class RiskSets:
    """A row is at risk after its entry, and up to and including its time.

    Arrays "by event" are in the order of `events`. Under Efron's rule, tied events see their
    risk set shrink in equal steps.
    """

    time: Array
    is_event: Mask
    entry: Array
    strata: Indices
    is_efron: bool

    def at(self, rows: Indices) -> "RiskSets":
        return RiskSets(
            self.time[rows], self.is_event[rows], self.entry[rows], self.strata[rows], self.is_efron
        )

    @cached_property
    def _spans(self) -> tuple[Indices, Indices, int]:
        """Each row's first event time at risk and one past its last, and the number of times."""
        moments, ranks = np.unique(np.append(self.entry, self.time), return_inverse=True)
        entered, left = ranks.reshape(2, -1) + self.strata * len(moments)
        times = np.unique(left[self.is_event])
        return (
            np.searchsorted(times, entered, "right"),
            np.searchsorted(times, left, "right"),
            len(times),
        )

    @cached_property
    def events(self) -> Indices:
        rows = np.flatnonzero(self.is_event)
        return rows[np.argsort(self._spans[1][rows], kind="stable")]

    @cached_property
    def _moments(self) -> Indices:
        """The position of each event's time among the distinct ones."""
        return self._spans[1][self.events] - 1

    @cached_property
    def _by_moment(self) -> sparse.csc_array:
        return sums_by(self._moments, np.ones(len(self.events)))

    @cached_property
    def _gone(self) -> Array:
        """The share of each event's tied events that has left the risk set."""
        if not self.is_efron:
            return np.zeros(len(self.events))
        ties = np.bincount(self._moments)
        before = np.arange(len(self.events)) - (np.cumsum(ties) - ties)[self._moments]
        return before / ties[self._moments]

    @cached_property
    def _steps(self) -> sparse.csr_array:
        """(times + 1) × rows: +1 where a row leaves the risk set, and −1 where it enters."""
        first, last, count = self._spans
        rows = np.tile(np.arange(len(first)), 2)
        signs = np.repeat([1.0, -1.0], len(first))
        return sparse.csr_array((signs, (np.append(last, first), rows)), (count + 1, len(first)))

    def tied_means(self, by_event: Array) -> Array:
        ties = _column(np.bincount(self._moments).astype(float), by_event)
        return (self._by_moment @ by_event / ties)[self._moments]

    def totals(self, by_row: Array) -> Array:
        """The sum, for each event, of the values of the rows at risk."""
        sums = np.cumsum((self._steps @ by_row)[:0:-1], axis=0)[::-1][self._moments]
        if self.is_efron:
            tied = (self._by_moment @ by_row[self.events])[self._moments]
            sums -= _column(self._gone, by_row) * tied
        return sums

    def while_at_risk(self, by_event: Array) -> Array:
        """The sum, for each row, of the values of the events at which it was at risk."""
        sums = np.cumsum(self._by_moment @ by_event, axis=0)
        totals = self._steps.T @ np.concatenate([np.zeros_like(sums[:1]), sums])
        if self.is_efron:
            gone = self._by_moment @ (_column(self._gone, by_event) * by_event)
            totals[self.events] -= gone[self._moments]
        return totals
