"""Several fixed effects of many levels each, taken out by one sparse factorisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._engine.cached import cached_property
from ..._types import Array, Selection
from .one_effect import Groups


@dataclass(frozen=True)
class CrossedGroups(Groups):
    """The projection off several large fixed effects.

    The inherited fields are those of the largest effect, and only its leverage is corrected for.
    """

    others: sparse.csr_array
    other_duals: sparse.csr_array
    solver: "Solver"

    @classmethod
    def of(
        cls, largest: Groups, others: sparse.csr_array, weights: Array | None
    ) -> "CrossedGroups":
        duals = others if weights is None else sparse.csr_array(others.multiply(weights[:, None]))
        shared = largest.matrices[1].T @ others
        whole = duals.T @ others
        # Levels that the effects share make the system singular, which a trace of ridge mends.
        system = whole - shared.T @ shared + sparse.diags(1e-10 * whole.diagonal() + 1e-300)
        return cls(largest.codes, largest.basis, largest.dual, others, duals, Solver(system))

    @cached_property
    def count(self) -> int:
        return Groups(self.codes, self.basis, self.dual).count + self.others.shape[1]

    @cached_property
    def transposed(self) -> "CrossedGroups":
        return CrossedGroups(
            self.codes, self.dual, self.basis, self.other_duals, self.others, self.solver
        )

    def scaled(self, scale: Array) -> "CrossedGroups":
        others = sparse.csr_array(self.others.multiply(scale[:, None]))
        duals = sparse.csr_array(self.other_duals.multiply(1 / scale[:, None]))
        return CrossedGroups(
            self.codes, self.basis * scale, self.dual / scale, others, duals, self.solver
        )

    def reweighted(self, weights: Array | None, rows: Selection) -> "CrossedGroups":
        return CrossedGroups.of(super().reweighted(weights, rows), self.others[rows], weights)

    def residuals(self, errors: Array) -> Array:
        residuals = super().residuals(errors)
        for _ in range(2):  # the second pass takes out what the ridge left
            residuals -= super().residuals(
                self.others @ self.solver(self.other_duals.T @ residuals)
            )
        return residuals


class Solver:
    """Solves one sparse system for many right-hand sides, and can be pickled."""

    def __init__(self, system: Any) -> None:
        self._system = sparse.csc_matrix(system)
        # SuperLU in SciPy 1.11 takes 32-bit indices alone.
        self._system.indices = self._system.indices.astype(np.intc)
        self._system.indptr = self._system.indptr.astype(np.intc)

    def __getstate__(self) -> dict[str, Any]:
        return {"_system": self._system}  # the factors cannot be pickled

    @cached_property
    def _factors(self) -> Any:
        return splu(self._system, "MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def __call__(self, values: Array) -> Array:
        return self._factors.solve(np.asfortranarray(values))
