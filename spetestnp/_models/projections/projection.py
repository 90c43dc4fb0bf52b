"""Linear estimators, as one factorisation that serves every draw."""

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.cached import cached_property
from ..._engine.running.budget import FLOP_SECONDS, PASS_SECONDS
from ..._types import Array, Indices
from .one_effect import Groups, disjoint_columns

# Far above the rounding of exactly collinear columns, and below a quintic in calendar years.
RANK_TOLERANCE = 5e-14
GRAM_FROM_ELEMENTS = 20_000
# Shares of the largest eigenvalue. A pass through a Gram matrix errs by rounding over that share.
_RESOLVED_BY_GRAM, _EXACT_IN_ONE_PASS = 1e-9, 1e-3
NO_RESIDUAL = 1e-9  # a smaller share of an error's variance is rounding


def _orthonormal(columns: Array, lengths: Array, tolerance: float) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and the matrix that turns them into it.

    A direction is dropped if its singular value, with the columns over their `lengths`, is within
    the tolerance. A large matrix goes through its Gram matrix, which is several times faster than
    an SVD and as accurate, unless some direction is nearly collinear without being so.
    """
    if columns.size >= GRAM_FROM_ELEMENTS:
        values, vectors = np.linalg.eigh(columns.T @ columns / lengths / lengths[:, None])
        shares, vectors = values / max(values[-1], 1), vectors / lengths[:, None]
        is_kept = shares > _RESOLVED_BY_GRAM
        if np.linalg.norm(columns @ vectors[:, ~is_kept]) <= tolerance:
            rotation = vectors[:, is_kept] / np.sqrt(values[is_kept])
            basis = columns @ rotation
            if (shares[is_kept] > _EXACT_IN_ONE_PASS).all():
                return basis, rotation
            mending = np.linalg.inv(np.linalg.cholesky(basis.T @ basis)).T
            return basis @ mending, rotation @ mending
    basis, singular, right = np.linalg.svd(columns / lengths, full_matrices=False)
    rank = np.count_nonzero(singular > tolerance * singular.max(initial=1))
    return basis[:, :rank], right[:rank].T / singular[:rank] / lengths[:, None]


@dataclass(frozen=True)
class Projection:
    """Maps errors ε to the residuals ε − basis · dual′ ε, after taking out any `groups`.

    `basis` and `dual` are rows × parameters. Errors are a vector, or rows × draws.
    """

    basis: Array
    dual: Array
    root_weights: Array | float = 1.0
    groups: Groups | None = None
    refits = False

    @classmethod
    def least_squares(
        cls,
        gradient: Array,
        weights: Array | None = None,
        tolerance: float = RANK_TOLERANCE,
        groups: Groups | None = None,
    ) -> "Projection":
        """The map ε − G (G′ΛG)⁻¹ G′Λ ε, for a gradient G, rows × parameters, of any rank."""
        root = None if weights is None else np.sqrt(weights)
        weighted = gradient if root is None else gradient * root[:, None]
        norms = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        norms[norms == 0] = 1
        if groups is not None:  # twice, so that what the groups explain leaves only rounding
            gradient = groups.residuals(groups.residuals(gradient))
            weighted = gradient if root is None else gradient * root[:, None]
        white, rotation = _orthonormal(weighted, norms, tolerance)
        if root is None:
            return cls(white, white, 1.0, groups)
        # Dividing is the more accurate way, where the weight allows it.
        is_light = root <= 1e-4 * root.max()
        basis = white / np.where(is_light, 1, root)[:, None]
        basis[is_light] = gradient[is_light] @ rotation
        white *= root[:, None]
        return cls(basis, white, root, groups).known_orthogonal()

    def known_orthogonal(self) -> "Projection":
        """Marks a projection that is orthogonal by construction, which saves the check."""
        vars(self)["is_orthogonal"] = True
        return self

    @classmethod
    def absorbing(cls, gradient: Array, weights: Array | None = None) -> "Projection":
        """Like `least_squares`, but keeps the many dummies of a fixed effect sparse."""
        found = disjoint_columns(gradient)
        if found is None:
            return cls.least_squares(gradient, weights)
        others, codes, values = found
        groups = Groups.least_squares(codes, values, weights)
        return cls.least_squares(gradient[:, others], weights, groups=groups)

    def extended(self, columns: Array, instruments: Array | None = None) -> "Projection":
        """The projection with further regressors, and an instrument for each; by default itself."""
        root = np.reshape(self.root_weights, (-1, 1))
        norms = np.linalg.norm(columns * root, axis=0).clip(np.finfo(float).tiny)
        own = self.residuals(self.residuals(columns / norms))
        is_unweighted = self.basis is self.dual
        white, rotation = _orthonormal(own * root, np.ones(len(norms)), 1e-9)
        basis = np.hstack([self.basis, white if is_unweighted else own @ rotation])
        if instruments is None and self.is_orthogonal:
            dual = basis if is_unweighted else np.hstack([self.dual, white * root])
            return replace(self, basis=basis, dual=dual).known_orthogonal()
        instruments = columns if instruments is None else instruments
        dual = self.transposed.residuals(instruments / norms * root**2) @ rotation
        dual = dual @ np.linalg.pinv(basis[:, self.basis.shape[1] :].T @ dual)
        return replace(self, basis=basis, dual=np.hstack([self.dual, dual]))

    def scaled(self, scale: Array) -> "Projection":
        """The same map, for errors and residuals that are both multiplied by `scale`."""
        groups = None if self.groups is None else self.groups.scaled(scale)
        column = scale[:, None]
        return Projection(
            self.basis * column, self.dual / column, self.root_weights / scale, groups
        )

    def reweighted(self, factors: Array | None, rows: Indices | None = None) -> "Projection":
        """The same estimator on some of the rows, with its weights multiplied by `factors`."""
        at = slice(None) if rows is None else rows
        weights = None if np.ndim(self.root_weights) == 0 else np.square(self.root_weights)[at]
        scaled = weights if factors is None else factors * (1 if weights is None else weights)
        groups = None if self.groups is None else self.groups.reweighted(scaled, at)
        if self.is_orthogonal:
            return Projection.least_squares(self.basis[at], scaled, 1e-9, groups)
        instruments = self.dual[at] if weights is None else self.dual[at] / weights[:, None]
        empty = Projection.least_squares(np.empty((len(instruments), 0)), scaled, groups=groups)
        return empty.extended(self.basis[at], instruments)

    def dense(self) -> "Projection":
        """The same map, with its fixed effect written out as columns."""
        if self.groups is None:
            return self
        basis, dual = self.groups.dense()
        return Projection(
            np.hstack([self.basis, basis]), np.hstack([self.dual, dual]), self.root_weights
        )

    @cached_property
    def transposed(self) -> "Projection":
        groups = None if self.groups is None else self.groups.transposed
        return replace(self, basis=self.dual, dual=self.basis, groups=groups)

    @property
    def rank(self) -> int:
        return self.basis.shape[1] + (0 if self.groups is None else self.groups.count)

    @property
    def seconds_per_draw(self) -> float:
        passes = 1 if self.groups is None else 3
        return len(self.basis) * (passes * PASS_SECONDS + 4 * self.basis.shape[1] * FLOP_SECONDS)

    @cached_property
    def spread(self) -> Array:
        """The covariance of the coordinates, if the weights are the errors' precisions."""
        dual = self.dual / np.reshape(self.root_weights, (-1, 1))
        return dual.T @ dual

    @cached_property
    def is_orthogonal(self) -> bool:
        """Whether it is orthogonal under the weights, as least squares is."""
        if self.basis is self.dual:
            return True
        basis = self.basis * np.reshape(self.root_weights, (-1, 1))
        return bool(np.allclose(basis.T @ basis @ self.spread, np.eye(len(self.spread))))

    @cached_property
    def inflation(self) -> Array:
        """The variance of each error over that of its residual: 1 / M_ii, for least squares."""
        if self.is_orthogonal:
            shares = 1 - np.einsum("ij,ij->i", self.basis, self.dual)
        else:
            spread = self.basis @ self.spread * np.reshape(self.root_weights, (-1, 1)) ** 2
            shares = 1 + np.einsum("ij,ij->i", self.basis, spread - 2 * self.dual)
        if self.groups is not None:
            shares -= self.groups.basis * self.groups.dual
        # A row that the model fits exactly has no residual, and takes no part.
        return 1 / np.where(shares > NO_RESIDUAL, shares, np.inf)

    def coordinates(self, errors: Array) -> Array:
        dense = self.dual.T @ errors
        if self.groups is None:
            return dense
        return np.concatenate([dense, self.groups.coordinates(errors)])

    def residuals(self, errors: Array) -> Array:
        explained = self.basis @ (self.dual.T @ errors)
        if self.groups is not None:
            errors = self.groups.residuals(errors)
        return np.subtract(errors, explained, out=explained)
