"""Splits each score into the parts that get a multiplier: rows, clusters, or blocks of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._dependence.working import WorkingCovariance
from ..._engine.cached import cached_property
from ..._engine.codes import sums_by
from ..._engine.running import budget
from ..._engine.running.workers import ReportsSize
from ..._inference.leverage import leverage_of
from ..._types import Array, Indices
from .conventions import ScanConventions
from .scanned_fit import ScannedFit

MOST_UNBLOCKED_ROWS = 4096  # with more, draws are made on blocks of rows
BLOCKS = 2048  # enough for each to be a small part of any score
STREAMED_ROWS = 4 * BLOCKS  # so many fit in the processor's cache


def grouped_squares(features: Array, values: Array, units: Indices) -> Array:
    """The sum over units of each unit's squared score, as features × draws.

    `features` is features × rows, and `values` rows × draws.
    """
    if values.shape[1] == 1:
        return np.square(sums_by(units, values[:, 0]) @ features.T).sum(axis=0)[:, None]
    order = np.argsort(units, kind="stable")
    features, values = features.take(order, axis=1), values[order]
    total = np.zeros((len(features), values.shape[1]), features.dtype)
    ends = np.cumsum(np.bincount(units))
    for start, stop in zip([0, *ends], ends, strict=False):
        scores = features[:, start:stop] @ values[start:stop]
        total += np.square(scores, out=scores)
    return total


@dataclass(frozen=True)
class ScoreParts(ReportsSize):
    """Splits each score into the independent parts that a draw multiplies.

    With no `blocks`, the parts are the rows, and draws are of residuals.
    """

    fit: ScannedFit
    blocks: tuple[Indices, ...]  # each row's block; with two-way clusters, for each way
    lags: int | None  # between blocks that are periods
    uses_block_variances: bool  # whether variances come from the blocks themselves
    has_working_covariance: bool = False  # whether the fit's clusters are given one

    @classmethod
    def of(cls, fit: ScannedFit, conventions: ScanConventions, *, needs_rows: bool) -> "ScoreParts":
        parts = cls._chosen(fit, conventions.draws_quickly, needs_rows)
        is_modelled = conventions.models_the_errors and fit.dependence.is_clustered
        return replace(parts, has_working_covariance=is_modelled)

    @classmethod
    def _chosen(cls, fit: ScannedFit, uses_block_variances: bool, needs_rows: bool) -> "ScoreParts":
        """Chooses the parts: rows for small data, and otherwise clusters, periods or blocks."""
        dependence, rows = fit.dependence, np.arange(fit.nobs)
        if dependence.is_two_way:
            return cls(fit, tuple(way.codes % BLOCKS for way in dependence.ways), None, True)
        uses_block_variances = uses_block_variances or not fit.has_row_scores
        is_small = fit.nobs <= MOST_UNBLOCKED_ROWS and not (
            uses_block_variances and dependence.is_clustered
        )
        if fit.has_row_scores and (needs_rows or is_small):
            return cls(fit, (), None, uses_block_variances)
        periods = dependence.periods(fit.nobs)
        if not dependence.lags:
            independent = periods if dependence.ways else rows
            return cls(fit, (independent % BLOCKS,), None, uses_block_variances)
        count = int(periods.max()) + 1
        if count <= BLOCKS:
            return cls(fit, (periods,), dependence.lags, uses_block_variances)
        # Stretches that are several times as long as the dependence are nearly independent.
        length = max(math.ceil(count / BLOCKS), 5 * (dependence.lags + 1))
        return cls(fit, (periods // length,), None, uses_block_variances)

    @cached_property
    def counts(self) -> list[int]:
        return [int(block.max()) + 1 for block in self.blocks]

    @cached_property
    def errors(self) -> Array:
        """The white residuals, at the size of the errors behind them."""
        fit = self.fit
        if not fit.has_row_scores:  # its parts already hold the residuals
            return np.ones(fit.nobs)
        projection, ways = fit.white_projection, fit.dependence.ways
        if not self.uses_block_variances or all(way.count <= BLOCKS for way in ways):
            return leverage_of(projection, fit.white_residuals, fit.dependence).restored
        # Among thousands of clusters, none has leverage beyond that of its rows. Effects within
        # them take nothing from their scores.
        groups = projection.groups
        if groups is not None and any(groups.lie_within(way.codes) for way in ways):
            projection = replace(projection, groups=None)
        return fit.white_residuals * np.sqrt(projection.inflation)

    @cached_property
    def summing(self) -> sparse.csc_array:
        """A blocks × rows matrix whose product with features gives each block's part of a score."""
        return sparse.csc_array(
            sparse.vstack([sums_by(block, self.errors) for block in self.blocks])
        )

    @cached_property
    def is_streamed(self) -> bool:
        """Whether features are scored in one pass over the rows, and projected afterwards."""
        fit, projection = self.fit, self.fit.white_projection
        is_plain = projection.groups is None and projection.basis is projection.dual
        is_plain &= fit.has_row_scores and fit.whitening is None
        return (
            is_plain
            and self.uses_block_variances
            and len(self.blocks) == 1
            and fit.nobs > MOST_UNBLOCKED_ROWS
        )

    @cached_property
    def working(self) -> WorkingCovariance | None:
        """That of the clusters, for scores that are sums over rows."""
        if not self.has_working_covariance or not self.fit.has_row_scores:
            return None
        # One pass cannot follow the rows in time, so there the clusters' parts stand for it all.
        order = None if self.is_streamed else self.fit.dependence.order
        return WorkingCovariance.of(self.fit, self.fit.dependence, order)

    @cached_property
    def _totalling(self) -> list[sparse.csc_array]:
        """For each way, the matrix that adds up the rows of each cluster, or block of them.

        Where the errors share nothing, it is empty and costs nothing.
        """
        assert self.working is not None
        ones, ways = np.ones(self.fit.nobs), self.fit.dependence.ways
        return [
            sums_by(way.codes % BLOCKS, ones) if share else sparse.csc_array((1, len(ones)))
            for way, share in zip(ways, self.working.shares, strict=True)
        ]

    def _working_variances(self, features: Array) -> Array:
        assert self.working is not None
        by_way = [(totalling @ features.T).T for totalling in self._totalling]
        return self.working.variances(self.working.of_own_parts(features), by_way)

    @cached_property
    def residual_share(self) -> float:
        """The mean of the pooled variance over the errors' own, under the working covariance.

        Fitting takes more out of correlated errors than the pooled variance allows for.
        """
        projection, clusters = self.fit.white_projection, self.fit.dependence.ways[0].codes
        fitted, groups = self._working_variances(projection.basis.T).sum(), projection.groups
        if groups is not None and groups.lie_within(clusters):
            fitted += self._working_variances(groups.basis[None])[0]  # they share no cluster
        elif groups is not None:
            fitted += groups.count
        return max(self.fit.nobs - fitted, 1) / (self.fit.nobs - projection.rank)

    def design_effects(self, features: Array) -> Array:
        """Each score's variance under the working covariance, over the pooled one."""
        if self.working is None:
            return np.ones(len(features))
        return self._working_variances(features) / self.residual_share

    @cached_property
    def streamed_summing(self) -> sparse.csc_array:
        """`summing`, and below it any totals that the working covariance needs."""
        totalling = [] if self.working is None else self._totalling
        return sparse.csc_array(sparse.vstack([self.summing, *totalling]))

    @cached_property
    def _summing_by_span(self) -> list[sparse.csc_array]:
        return [
            self.streamed_summing[:, rows] for rows in budget.slices(self.fit.nobs, STREAMED_ROWS)
        ]

    def sums_in_span(self, features: Array, rows: slice) -> Array:
        """What one span of `STREAMED_ROWS` adds to each score's parts, as features × blocks."""
        if not self.fit.dependence.is_independent:
            return (self._summing_by_span[rows.start // STREAMED_ROWS] @ features.T).T
        # Independent rows are dealt to the blocks in turn, so folding them needs no transpose.
        errors, n_missing = self.errors[rows], -features.shape[1] % BLOCKS
        if n_missing:
            errors = np.pad(errors, (0, n_missing))
            features = np.pad(features, ((0, 0), (0, n_missing)))
        folded = features.reshape(len(features), -1, BLOCKS)
        return np.einsum("frb,rb->fb", folded, errors.reshape(-1, BLOCKS))

    @cached_property
    def basis_sums(self) -> tuple[Array, Array]:
        """The scores of the model's own columns, and their parts, blocks × columns."""
        basis = self.fit.white_projection.basis
        return self.fit.white_residuals @ basis, self.streamed_summing @ basis

    @cached_property
    def units(self) -> Indices | None:
        return self.fit.dependence.units(self.fit.nobs)

    def row_variances(self, features: Array, residuals: Array) -> Array:
        """Each score's variance from its own rows or clusters, as features × draws."""
        if self.units is not None:
            return grouped_squares(features, residuals, self.units)
        inflation = self.fit.white_projection.inflation[:, None].astype(residuals.dtype)
        return np.square(features) @ (residuals**2 * inflation)

    def block_variances(self, parts: Array, multipliers: Array) -> Array:
        """Each score's variance in each draw, from features × blocks and blocks × draws."""
        if self.lags:
            stretches = np.arange(len(multipliers)) // (self.lags + 1)
            return grouped_squares(parts, multipliers, stretches)
        return np.square(parts) @ np.square(multipliers)

    def split(self, features: Array) -> tuple[Array, Array]:
        """Turns features × rows into features × parts, and gives each score's variance."""
        residuals = self.fit.white_residuals[:, None]
        if not self.blocks:
            return features, self.row_variances(features, residuals)[:, 0]
        parts = (self.summing @ features.T).T
        if not self.uses_block_variances:
            return parts, self.row_variances(features, residuals)[:, 0]
        variances = self.block_variances(parts, np.ones((parts.shape[1], 1)))[:, 0]
        if len(self.blocks) == 1:
            return parts, variances
        # Each feature's draws are shrunk to its two-way variance. See _dependence/two_way.py.
        assert self.fit.dependence.clusters is not None
        counted_twice = grouped_squares(
            features, self.errors[:, None], self.fit.dependence.clusters
        )[:, 0]
        two_way = np.maximum(variances - counted_twice, variances / 4)
        return parts * np.sqrt(two_way / (variances + 1e-300))[:, None], two_way
