"""Operations on rows that integer codes, from 0, put into groups."""

import numpy as np
from scipy import sparse

from .._types import Array, Indices


def sums_by(codes: Indices, values: Array) -> sparse.csc_array:
    """A sparse matrix whose product adds up rows by code, each weighted by its value."""
    return sparse.csc_array((values, codes, np.arange(len(codes) + 1)))


def cluster_sums(parts: Array, clusters: Indices | None) -> Array:
    """Adds up rows × columns by cluster. With S the result, S′S is the sums' covariance."""
    return parts if clusters is None else sums_by(clusters, np.ones(len(parts))) @ parts


def is_nested(fine: Indices, coarse: Indices) -> bool:
    """Whether rows that share a code in `fine` always share one in `coarse`."""
    home = np.empty(fine.max(initial=0) + 1, dtype=coarse.dtype)
    home[fine] = coarse
    return bool((home[fine] == coarse).all())
