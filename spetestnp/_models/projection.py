"""Linear estimators, as one factorisation that serves every draw."""

from dataclasses import dataclass

import numpy as np

from .._engine.budget import FLOP_SECONDS, PASS_SECONDS
from .._types import Array

# Far above the rounding of exactly collinear columns, and below a quintic in calendar years.
RANK_TOLERANCE = 5e-14


@dataclass(frozen=True)
class Projection:
    """Maps errors ε to the residuals ε − basis · dual′ ε."""

    basis: Array
    dual: Array
    root_weights: Array | float = 1.0
    refits = False

    @classmethod
    def least_squares(
        cls, gradient: Array, weights: Array | None = None, tolerance: float = RANK_TOLERANCE
    ) -> "Projection":
        """ε − G (G′ΛG)⁻¹ G′Λ ε, for G of any rank and scaling."""
        root = None if weights is None else np.sqrt(weights)
        weighted = gradient if root is None else gradient * root[:, None]
        norms = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        norms[norms == 0] = 1
        left, singular, right = np.linalg.svd(weighted / norms, full_matrices=False)
        rank = np.count_nonzero(singular > tolerance * singular[:1])
        left = left[:, :rank]
        if root is None:
            return cls(left, left)
        basis = (gradient / norms) @ (right[:rank].T / singular[:rank])
        # Dividing is the more accurate way, where the weight allows it.
        np.divide(left, root[:, None], out=basis, where=root[:, None] > 1e-4 * root.max())
        return cls(basis, left * root[:, None], root)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def seconds_per_draw(self) -> float:
        return len(self.basis) * (PASS_SECONDS + 4 * self.rank * FLOP_SECONDS)

    def coordinates(self, errors: Array) -> Array:
        return self.dual.T @ errors

    def residuals(self, errors: Array) -> Array:
        explained = self.basis @ self.coordinates(errors)
        return np.subtract(errors, explained, out=explained)
