"""Roots and inverse roots of Gram matrices and covariances, which may be singular."""

import numpy as np

from .._types import Array


def whitening(gram: Array, rounding: float) -> tuple[Array, Array]:
    """The combinations of the columns that are orthonormal, and those that vanish.

    Each is columns × combinations. One vanishes if its squared length is at most `rounding`, which
    depends on how many digits the caller's Gram matrix has lost.
    """
    values, vectors = np.linalg.eigh(gram)
    is_kept = values > rounding
    return vectors[:, is_kept] / np.sqrt(values[is_kept]), vectors[:, ~is_kept]


def root_of(covariance: Array) -> Array:
    """A matrix R with RR′ equal to a covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))
