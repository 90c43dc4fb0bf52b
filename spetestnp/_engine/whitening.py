"""Makes columns orthonormal from their Gram matrix, without those that the others span."""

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
