"""Scores every feature on the data and on the draws, and adds up the evidence by place."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._types import Array, Indices
from .families import Features, Place, families
from .members import Members, members_of
from .subject import Subject

# The share of a score's variance that is taken from its own rows. The rest is pooled, which keeps
# a cell with no events, or with skewed errors, from passing for a departure.
ROBUST = 0.5
# The share of a draw's variances that is taken from the data. Mammen's squares vary, so a draw's
# own variances alone would thin its tails, and the data's alone would fatten them.
STEADY = 0.6
BLOCKS = 2048
_CHUNK_ELEMENTS = 2**22


@dataclass(frozen=True)
class Scored:
    """One set of features, on the data."""

    features: Features
    members: Members
    columns: slice  # among all that are tested


def _sum_by(codes: Indices, values: Array) -> sparse.csc_array:
    """Times a matrix, it adds up the rows by code, each weighted by its value."""
    return sparse.csc_array((values, codes, np.arange(len(codes) + 1)))


def log_total(values: Array) -> Array:
    peak = values.max(axis=0)
    return peak + np.log(np.exp(values - peak).sum(axis=0))


def _squared_ratios(scores: Array, variances: Array, pooled: Array) -> Array:
    return scores**2 / (ROBUST * variances + (1 - ROBUST) * pooled + np.finfo(float).tiny)


def _steadied(drawn: Array, observed: Array) -> Array:
    return (1 - STEADY) * drawn + STEADY * observed


class Scanner:
    """Features are made, projected and scored a few at a time.

    With `blocks`, only their scores in each block are kept, and draws are made on those.
    """

    def __init__(
        self, subject: Subject, errors: Array, blocks: Indices | None, workers: Workers
    ) -> None:
        self.subject, self.sets, self.in_blocks = subject, list[Scored](), blocks is not None
        self._freedom = subject.nobs - subject.projection.rank
        to_blocks = None if blocks is None else _sum_by(blocks, errors)
        kept, scores, variances, spreads = [], [], [], []
        for chunk in self._chunks():
            tested = self._tested(chunk)
            scores.append(subject.residuals @ tested)
            variances.append(self._own_variances(tested, subject.residuals[:, None])[:, 0])
            spreads.append(self._spreads(tested))
            kept.append(tested if to_blocks is None else to_blocks @ tested)
            workers.advance(seconds_to_make(subject.nobs, tested.shape[1]))
        self._kept = np.hstack(kept)
        self.scores, self.variances, self.spreads = map(
            np.concatenate, (scores, variances, spreads)
        )
        self._pooled = self._pooled_variances(subject.residuals[:, None])
        self._lay_out()
        self.observed = self._evidence(self.scores[:, None], self.variances[:, None], self._pooled)[
            :, 0
        ]

    def _chunks(self) -> Iterator[list[Features]]:
        chunk: list[Features] = []
        for one in families(self.subject.variables, self.subject.index):
            if (
                chunk
                and sum(other.width for other in [*chunk, one]) * self.subject.nobs
                > _CHUNK_ELEMENTS
            ):
                yield chunk
                chunk = []
            chunk.append(one)
        yield chunk

    def _projected(self, raw: Array) -> tuple[Array, Array]:
        """On the scale of the weights, with their squared lengths before. It overwrites `raw`."""
        subject, root = self.subject, self.subject.root_weights
        if root.size > 1 or subject.slopes.size > 1:
            raw *= subject.slopes[:, :1] * root
        sizes = np.einsum("ij,ij->j", raw, raw)
        if root.size == 1:
            return subject.projection.transposed.residuals(raw), sizes
        return subject.projection.transposed.residuals(raw * root) / root, sizes

    def _tested(self, chunk: list[Features]) -> Array:
        """The columns that multiply the residuals."""
        made = [one.make() for one in chunk]
        ends = np.cumsum([0, *(one.shape[1] for one in made)])
        projected, sizes = self._projected(made[0] if len(made) == 1 else np.hstack(made))
        del made
        parts, first = [], self.sets[-1].columns.stop if self.sets else 0
        for one, start, stop in zip(chunk, ends, ends[1:], strict=False):
            own = projected[:, start:stop]
            members = members_of(one, own.T @ own, sizes[start:stop], len(own))
            if len(members.weights):
                parts.append(own @ members.rotation)
                self.sets.append(
                    Scored(one, members, slice(first, first := first + parts[-1].shape[1]))
                )
        tested = parts[0] if len(parts) == 1 else np.hstack([np.empty((len(projected), 0)), *parts])
        return tested if self.subject.root_weights.size == 1 else tested * self.subject.root_weights

    def remade(self, scored: Scored) -> Array:
        """A set's features again, in the outcome's units."""
        return (
            self._projected(scored.features.make())[0]
            @ scored.members.rotation
            / self.subject.root_weights
        )

    def _spreads(self, tested: Array) -> Array:
        """The mean square of each feature in the outcome's units."""
        root = self.subject.root_weights
        if root.size == 1:
            return np.full(tested.shape[1], 1 / len(tested))
        return np.einsum("ij,ij,i->j", tested, tested, root[:, 0] ** -4.0) / len(tested)

    def _own_variances(self, tested: Array, residuals: Array) -> Array:
        units = self.subject.units
        if units is None:
            squares = residuals**2 * self.subject.projection.inflation[:, None]
            pieces = budget.slices(len(tested), max(4096, 2**17 / (tested.shape[1] + 1)))
            return np.sum([(tested[some] ** 2).T @ squares[some] for some in pieces], axis=0)
        return np.column_stack(
            [np.square(_sum_by(units, column) @ tested).sum(axis=0) for column in residuals.T]
        )

    def _pooled_variances(self, residuals: Array) -> Array:
        return np.square(residuals * self.subject.root_weights).sum(axis=0) / self._freedom

    def _lay_out(self) -> None:
        """Members in the order of their places, as rows of a matrix on the squared t-ratios."""
        by_place: dict[Place, list[Scored]] = {}
        for one in self.sets:
            by_place.setdefault(one.features.place, []).append(one)
        self.by_place, self.places = by_place, list(by_place)
        ordered = [one for sets in by_place.values() for one in sets]
        if not ordered:
            return
        values = np.concatenate([one.members.variances.ravel() for one in ordered])
        columns = np.concatenate(
            [
                np.tile(np.arange(one.columns.start, one.columns.stop), len(one.members.weights))
                for one in ordered
            ]
        )
        widths = np.repeat(
            [one.members.variances.shape[1] for one in ordered],
            [len(one.members.weights) for one in ordered],
        )
        ends, weights = (
            np.append(0, np.cumsum(widths)),
            np.concatenate([one.members.weights for one in ordered]),
        )
        self._constants = (
            np.log(weights / weights.sum()) - np.add.reduceat(np.log1p(values), ends[:-1]) / 2
        )
        self._gains = sparse.csr_array((values / (1 + values) / 2, columns, ends))
        self._gains.eliminate_zeros()
        counts = [sum(len(one.members.weights) for one in sets) for sets in by_place.values()]
        self._starts, self._counts = np.cumsum([0, *counts[:-1]]), counts

    @property
    def squared_ratios(self) -> Array:
        return _squared_ratios(self.scores, self.variances, self._pooled)

    def _evidence(self, scores: Array, variances: Array, pooled: Array) -> Array:
        """The log of each place's weighted Bayes factors, with a column for each of `scores`."""
        if not self.places:
            return np.empty((0, scores.shape[1]))
        members = (
            self._gains @ _squared_ratios(scores, variances, pooled) + self._constants[:, None]
        )
        peaks = np.maximum.reduceat(members, self._starts)
        members -= np.repeat(peaks, self._counts, axis=0)
        return peaks + np.log(np.add.reduceat(np.exp(members, out=members), self._starts))

    def at_pooled_variance(self) -> Array:
        """The data's evidence by place, were the errors alike. It ranks, and does not test."""
        return self._evidence(self.scores[:, None], self._pooled[None], self._pooled)[:, 0]

    def of_residuals(self, residuals: Array) -> Array:
        variances = _steadied(self._own_variances(self._kept, residuals), self.variances[:, None])
        pooled = _steadied(self._pooled_variances(residuals), self._pooled)
        return self._evidence(self._kept.T @ residuals, variances, pooled)

    def of_multipliers(self, multipliers: Array) -> Array:
        """With a row of multipliers for each block."""
        variances = (self._kept**2).T @ _steadied(multipliers**2, np.ones(1))
        return self._evidence(self._kept.T @ multipliers, variances, self._pooled)


def seconds_to_make(nobs: int, features: int) -> float:
    return 8 * nobs * features * budget.PASS_SECONDS
