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
class _Spans:
    """Sums over each row's span of event times, with no subtraction.

    A difference of cumulative sums would lose a small risk set beside a later, large one. So a span
    from the first time is one cumulative sum, and any other is a few nodes of a segment tree.
    """

    from_start: sparse.csr_array  # times × rows: where each such span ends
    tree: sparse.csr_array | None  # nodes × rows. Node k has the halves 2k and 2k + 1

    @classmethod
    def of(cls, first: Indices, last: Indices, count: int) -> "_Spans":
        def matrix(places: Indices, rows: Indices, height: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(rows)), (places, rows)), (height, len(first)))

        early, rows = (np.flatnonzero((last > first) & mask) for mask in (first == 0, first > 0))
        from_start, leaves = matrix(last[early] - 1, early, count), 1 << (count - 1).bit_length()
        low, high, pieces = first[rows] + leaves, last[rows] + leaves, []
        while len(rows):
            is_low_odd, is_high_odd = low % 2 == 1, high % 2 == 1
            pieces += [
                (low[is_low_odd], rows[is_low_odd]),
                (high[is_high_odd] - 1, rows[is_high_odd]),
            ]
            low, high = (low + 1) // 2, high // 2
            is_open = low < high
            low, high, rows = low[is_open], high[is_open], rows[is_open]
        if not pieces:
            return cls(from_start, None)
        nodes, owners = map(np.concatenate, zip(*pieces, strict=True))
        return cls(from_start, matrix(nodes, owners, 2 * leaves))

    def by_time(self, by_row: Array) -> Array:
        """The sum, at each time, over the rows whose span has it."""
        sums = np.cumsum((self.from_start @ by_row)[::-1], axis=0)[::-1]
        if self.tree is None:
            return sums
        nodes = self.tree @ by_row
        for level in (2**depth for depth in range(1, len(nodes).bit_length() - 1)):
            nodes[level : 2 * level] += np.repeat(nodes[level // 2 : level], 2, axis=0)
        return sums + nodes[len(nodes) // 2 :][: len(sums)]

    def by_row(self, by_time: Array) -> Array:
        """The sum, for each row, over the times in its span."""
        sums = self.from_start.T @ np.cumsum(by_time, axis=0)
        if self.tree is None:
            return np.asarray(sums)
        nodes = np.zeros((self.tree.shape[0], *by_time.shape[1:]))
        nodes[len(nodes) // 2 :][: len(by_time)] = by_time
        for level in (2**depth for depth in range(len(nodes).bit_length() - 2, 0, -1)):
            halves = nodes[level : 2 * level]
            nodes[level // 2 : level] = halves[::2] + halves[1::2]
        return np.asarray(sums + self.tree.T @ nodes)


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
    def _at_risk(self) -> "_Spans":
        return _Spans.of(*self._spans)

    def tied_means(self, by_event: Array) -> Array:
        ties = _column(np.bincount(self._moments).astype(float), by_event)
        return (self._by_moment @ by_event / ties)[self._moments]

    def totals(self, by_row: Array) -> Array:
        """The sum, for each event, of the values of the rows at risk."""
        sums = self._at_risk.by_time(by_row)[self._moments]
        if self.is_efron:
            tied = (self._by_moment @ by_row[self.events])[self._moments]
            sums -= _column(self._gone, by_row) * tied
        return sums

    def while_at_risk(self, by_event: Array) -> Array:
        """The sum, for each row, of the values of the events at which it was at risk."""
        totals = self._at_risk.by_row(self._by_moment @ by_event)
        if self.is_efron:
            gone = self._by_moment @ (_column(self._gone, by_event) * by_event)
            totals[self.events] -= gone[self._moments]
        return totals
