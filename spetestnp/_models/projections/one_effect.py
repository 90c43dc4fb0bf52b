"""The columns of a fixed effect, which share no row and so need no matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._engine.cached import cached_property
from ..._engine.codes import is_nested
from ..._types import Array, Indices, Mask, Selection

FEWEST_GROUPS = 32  # fewer columns cost less as part of the dense basis


@dataclass(frozen=True)
class Groups:
    """The projection off one fixed effect, kept sparse.

    Each row has a single entry in the basis and in the dual, in the column that `codes` gives.
    """

    codes: Indices
    basis: Array
    dual: Array

    @classmethod
    def least_squares(cls, codes: Indices, values: Array, weights: Array | None) -> "Groups":
        weighted = values if weights is None else values * weights
        lengths = np.sqrt(np.bincount(codes, values * weighted))
        lengths = np.where(lengths > 0, lengths, 1)[codes]
        return cls(codes, values / lengths, weighted / lengths)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes, self.basis != 0)))

    @cached_property
    def transposed(self) -> "Groups":
        return Groups(self.codes, self.dual, self.basis)

    @cached_property
    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        layout = self.codes, np.arange(len(self.codes) + 1)
        return sparse.csr_array((self.basis, *layout)), sparse.csr_array((self.dual, *layout))

    def scaled(self, scale: Array) -> "Groups":
        return Groups(self.codes, self.basis * scale, self.dual / scale)

    def reweighted(self, weights: Array | None, rows: Selection) -> "Groups":
        return Groups.least_squares(self.codes[rows], self.basis[rows], weights)

    def dense(self) -> tuple[Array, Array]:
        used = np.unique(self.codes[self.basis != 0])
        return self.matrices[0][:, used].toarray(), self.matrices[1][:, used].toarray()

    def lie_within(self, clusters: Indices) -> bool:
        return is_nested(self.codes[self.basis != 0], clusters[self.basis != 0])

    def coordinates(self, errors: Array) -> Array:
        return self.matrices[1].T @ errors

    def residuals(self, errors: Array) -> Array:
        explained = self.matrices[0] @ self.coordinates(errors)
        return np.subtract(errors, explained, out=explained)


def disjoint_columns(gradient: Array) -> tuple[Mask, Indices, Array] | None:
    """Finds the dummies of a fixed effect: many columns that share no row.

    Returns a mask of the other columns, and each row's dummy and value. None if there are few.
    """
    if gradient.shape[1] <= FEWEST_GROUPS or (gradient[0] == 0).sum() < FEWEST_GROUPS - 1:
        return None
    filled = np.ascontiguousarray((gradient != 0).T)
    counts = filled.sum(axis=1)
    # The dummies of one term are neighbours, so look for the longest run of disjoint columns.
    runs: list[list[int]] = [[]]
    taken = np.zeros(len(gradient), dtype=bool)
    for column in np.flatnonzero(counts).tolist():
        if (taken & filled[column]).any():
            runs.append([])
            taken[:] = False
        runs[-1].append(column)
        taken |= filled[column]
    run = max(runs, key=len)
    if len(run) < FEWEST_GROUPS:
        return None
    places, rows = np.nonzero(filled[run])
    # A row that is in none of them gets an empty group to itself.
    codes = len(run) + np.arange(len(gradient))
    values = np.zeros(len(gradient))
    codes[rows] = places
    values[rows] = gradient[rows, np.take(run, places)]
    return ~np.isin(np.arange(len(counts)), run), np.unique(codes, return_inverse=True)[1], values
