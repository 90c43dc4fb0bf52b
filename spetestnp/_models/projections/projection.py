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
NO_RESIDUAL = 1e-9  # a smaller share of an error's variance is rounding


def _decomposed(columns: Array) -> tuple[Array, Array, Array]:
    """The thin SVD of columns of at most unit length.

    For a large matrix far from collinear, two passes through its Gram matrix are as accurate as
    LAPACK's SVD and several times faster.
    """
    if columns.size >= GRAM_FROM_ELEMENTS:
        values, vectors = np.linalg.eigh(columns.T @ columns)
        if values[0] > 1e-9 * max(values[-1], 1):
            rough = columns @ (vectors / np.sqrt(values))
            upper = np.linalg.cholesky(rough.T @ rough).T
            inner, singular, right = np.linalg.svd(upper @ (vectors * np.sqrt(values)).T)
            return rough @ np.linalg.solve(upper, inner), singular, right
    left, singular, right = np.linalg.svd(columns, full_matrices=False)
    return left, singular, right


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
        left, singular, right = _decomposed(weighted / norms)
        rank = np.count_nonzero(singular > tolerance * singular.max(initial=1))
        left = left[:, :rank]
        if root is None:
            return cls(left, left, 1.0, groups)
        basis = (gradient / norms) @ (right[:rank].T / singular[:rank])
        # Dividing is the more accurate way, where the weight allows it.
        np.divide(left, root[:, None], out=basis, where=root[:, None] > 1e-4 * root.max())
        projection = cls(basis, left * root[:, None], root, groups)
        vars(projection)["is_orthogonal"] = True
        return projection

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
        columns, instruments = (
            columns / norms,
            (columns if instruments is None else instruments) / norms,
        )
        own = self.residuals(self.residuals(columns))
        _, singular, right = np.linalg.svd(own * root, full_matrices=False)
        rotation = right[singular > 1e-9].T / singular[singular > 1e-9]
        basis = own @ rotation
        dual = self.transposed.residuals(instruments * root**2) @ rotation
        dual = dual @ np.linalg.pinv(basis.T @ dual)
        return replace(
            self, basis=np.hstack([self.basis, basis]), dual=np.hstack([self.dual, dual])
        )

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
        empty = Projection.least_squares(instruments[:, :0], scaled, groups=groups)
        return empty.extended(self.basis[at], instruments)

    def dense(self) -> "Projection":
        """The same map, with its fixed effect written out as columns."""
        if self.groups is None:
            return self
        basis, dual = self.groups.dense()
        return Projection(
            np.hstack([self.basis, basis]), np.hstack([self.dual, dual]), self.root_weights
        )

    @property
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
