"""How fitting shrinks each unit's residuals, and what a unit adds to u′Wu by itself.

A unit is a row or a cluster. With M the residual maker and A = M′WM, the statistic is a sum over
pairs of errors. The pairs within a unit carry no evidence, and a bootstrap gets their sum wrong.
The "own terms" u′Cu estimate that sum without bias, so that it can be taken out.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dependence.structure import Dependence
from .._engine.row_weights import RowWeights
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._models.projections.crossed_effects import CrossedGroups
from .._models.projections.projection import NO_RESIDUAL, Projection
from .._types import Array, Indices

_CACHED_ELEMENTS = 2**16

# The most elements that a fixed effect may take as columns, where it cuts across the clusters.
_DENSE_FOR_NAMED_CLUSTERS, _DENSE_OTHERWISE = 1e8, 2e6


class Leverage(ABC):
    """The leverage corrections of the bootstrap, for rows or for clusters.

    See docs/methods.md, "The corrected bootstrap", where C is diag c.
    """

    projection: Projection
    restored: Array  # the residuals, at the size of the errors behind them

    @abstractmethod
    def restore(self, residuals: Array) -> Array: ...

    @abstractmethod
    def own_weights(self, weights: RowWeights, times_basis: Array, workers: Workers) -> Any:
        """The matrix C of the own terms, given W times the model's basis, rows × parameters."""

    @abstractmethod
    def own_terms(self, own_weights: Sequence[Any], residuals: Array) -> Array:
        """The own terms u′Cu, as matrices × draws, for residuals that are rows × draws."""


def _row_products(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


class RowLeverage(Leverage):
    """The corrections for independent rows, where C is diagonal."""

    def __init__(self, projection: Projection, residuals: Array) -> None:
        self.projection, self.inflation = projection, projection.inflation
        self.restored = self.restore(residuals)

    def restore(self, residuals: Array) -> Array:
        return residuals * np.sqrt(self.inflation)

    def own_weights(self, weights: RowWeights, times_basis: Array, workers: Workers) -> Array:
        basis, dual, groups = self.projection.basis, self.projection.dual, self.projection.groups
        # With M = I − BD′, the diagonal of M′WM is that of W + D(B′WB)D′ − 2·WBD′. A fixed effect
        # adds the same terms, one group at a time.
        diagonal = weights.diagonal + _row_products(dual @ (basis.T @ times_basis), dual)
        if groups is not None:
            times_basis = groups.transposed.residuals(times_basis)
            within = weights.within(groups.codes, groups.basis[:, None], workers)[:, 0]
            whole = np.bincount(groups.codes, groups.basis * within)[groups.codes]
            diagonal += groups.dual * (groups.dual * whole - 2 * within)
        return (diagonal - 2 * _row_products(dual, times_basis)) * self.inflation

    def own_terms(self, own_weights: Sequence[Array], residuals: Array) -> Array:
        total = np.zeros((len(own_weights), residuals.shape[1]))
        for rows in budget.slices(len(residuals), max(256, _CACHED_ELEMENTS / residuals.shape[1])):
            total += np.array([diagonal[rows] for diagonal in own_weights]) @ residuals[rows] ** 2
        return total


def _transposed(stack: Array) -> Array:
    return stack.transpose(0, 2, 1)


@dataclass(frozen=True)
class _ClusterBases:
    """For clusters of one size, a small basis each that holds all its bootstrap residuals.

    They span its own residuals and its rows of the model's basis, on the scale that the model's
    weights make orthogonal. So a cluster of any size needs only small matrices.
    """

    members: Indices  # clusters × rows
    reading: Array  # clusters × directions × rows: from residuals to coordinates
    writing: Array  # clusters × rows × directions: and back
    root: Array  # the pseudo-inverse root of the cluster's block of MM′, in those coordinates

    @classmethod
    def of(cls, members: Indices, projection: Projection, residuals: Array) -> "_ClusterBases":
        scale = np.broadcast_to(projection.root_weights, len(residuals))[members][..., None]
        basis = projection.basis[members] * scale
        dual = projection.dual[members] / scale
        spanned = [residuals[members][..., None] * scale, basis]
        if not projection.is_orthogonal:
            spanned.append(dual)
        frame = np.linalg.qr(np.concatenate(spanned, axis=2))[0]
        basis, dual = _transposed(frame) @ basis, _transposed(frame) @ dual
        taken = basis @ _transposed(dual)
        block = np.eye(frame.shape[2]) - taken - _transposed(taken)
        values, vectors = np.linalg.eigh(block + basis @ projection.spread @ _transposed(basis))
        roots = 1 / np.sqrt(np.where(values > NO_RESIDUAL, values, np.inf))
        root = (vectors * roots[:, None]) @ _transposed(vectors)
        return cls(members, _transposed(frame * scale).copy(), frame / scale, root)

    def coordinates(self, residuals: Array) -> Array:
        clusters, directions, rows = self.reading.shape
        total = np.zeros((clusters, directions, residuals.shape[1]))
        for span in budget.slices(rows, max(256, _CACHED_ELEMENTS / residuals.shape[1])):
            total += self.reading[:, :, span] @ residuals.take(self.members[:, span], axis=0)
        return total


class ClusterLeverage(Leverage):
    """The corrections for clusters, where C has a block for each.

    A fixed effect that cuts across the clusters is written out as columns, if that takes at most
    `dense_elements` numbers.
    """

    def __init__(
        self, projection: Projection, residuals: Array, clusters: Indices, dense_elements: float
    ) -> None:
        # Groups within clusters are already out of every block of residuals.
        groups, self._row_factors = projection.groups, np.ones(1)
        if groups is not None and not groups.lie_within(clusters):
            if isinstance(groups, CrossedGroups) or len(clusters) * groups.count > dense_elements:
                # The effect's leverage is then corrected row by row.
                shares = 1 - groups.basis * groups.dual
                self._row_factors = np.where(shares > NO_RESIDUAL, shares, np.inf) ** -0.5
            else:
                projection = projection.dense()
        self.projection, self._clusters = projection, clusters
        order = np.argsort(clusters, kind="stable")
        sizes = np.bincount(clusters)
        self._bases = []
        for size in np.unique(sizes):
            members = order[sizes[clusters[order]] == size].reshape(-1, size)
            self._bases += [
                _ClusterBases.of(members[batch], projection, residuals)
                for batch in budget.slices(len(members), 512 / size)
            ]
        self.restored = self.restore(residuals)

    def restore(self, residuals: Array) -> Array:
        restored = np.empty(len(residuals))
        for basis in self._bases:
            coordinates = basis.root @ basis.coordinates(residuals[:, None])
            restored[basis.members] = (basis.writing @ coordinates)[..., 0]
        return restored * self._row_factors

    def own_weights(self, weights: RowWeights, times_basis: Array, workers: Workers) -> list[Array]:
        directions = np.zeros((len(times_basis), max(basis.root.shape[1] for basis in self._bases)))
        for basis in self._bases:
            directions[basis.members, : basis.root.shape[1]] = basis.writing
        within = weights.within(self._clusters, directions, workers)
        core, blocks = self.projection.basis.T @ times_basis, []
        for basis in self._bases:
            across = _transposed(basis.writing)
            dual = across @ self.projection.dual[basis.members]
            taken = across @ times_basis[basis.members] @ _transposed(dual)
            block = (
                across @ within[basis.members, : basis.root.shape[1]] - taken - _transposed(taken)
            )
            blocks.append(basis.root @ (block + dual @ core @ _transposed(dual)) @ basis.root)
        return blocks

    def own_terms(self, own_weights: Sequence[list[Array]], residuals: Array) -> Array:
        total = np.zeros((len(own_weights), residuals.shape[1]))
        for basis, *blocks in zip(self._bases, *own_weights, strict=True):
            coordinates = basis.coordinates(residuals)
            for row, block in zip(total, blocks, strict=True):
                row += np.einsum("gij,gij->j", coordinates, block @ coordinates)
        return total


def _leverage(
    projection: Projection, residuals: Array, clusters: Indices | None, dense_elements: float
) -> Leverage:
    if clusters is None or clusters.max() + 1 == len(clusters):
        return RowLeverage(projection, residuals)
    return ClusterLeverage(projection, residuals, clusters, dense_elements)


def leverage_of(projection: Projection, residuals: Array, dependence: Dependence) -> Leverage:
    is_named = len(dependence.ways) == 1 and not dependence.lags and not dependence.is_default
    room = _DENSE_FOR_NAMED_CLUSTERS if is_named else _DENSE_OTHERWISE
    return _leverage(projection, residuals, dependence.clusters, room)


def prediction_errors(projection: Projection, residuals: Array, clusters: Indices | None) -> Array:
    """The residuals that each row or cluster would have, had it been left out of the fit."""
    # Restoring divides by √(1 − h), and leaving out by 1 − h.
    leverage = _leverage(projection, residuals, clusters, _DENSE_OTHERWISE)
    return leverage.restore(leverage.restored)
