"""Cluster labels, as codes for the rows of a fit."""

from typing import Any

import numpy as np

from .._checks import warn
from .._types import Indices
from .rows import Rows
from .variables import levels_of

_FEW_CLUSTERS = 10


def cluster_codes(cluster: Any, rows: Rows) -> Indices:
    """Codes from 0, in the sorted order of the labels."""
    if isinstance(cluster, list) and len(cluster) == 1:
        cluster = cluster[0]
    named = isinstance(cluster, list | tuple) and 1 < len(cluster) < rows.nobs
    several = named and all(np.ndim(one) == 1 or one in rows.names for one in cluster)
    if several or (np.ndim(cluster) == 2 and np.shape(cluster)[1] > 1):
        raise ValueError(
            "cluster has several columns, and two-way clusters are not supported: a row can share "
            "its multiplier with one group only. Pass the one along which errors are most "
            "dependent, and give the model fixed effects for the other."
        )
    if np.ndim(cluster) == 0:
        series = rows.column(cluster, "cluster")
    else:
        if np.ndim(cluster) == 2 and np.shape(cluster)[1] == 1:
            cluster = cluster.iloc[:, 0] if hasattr(cluster, "iloc") else np.asarray(cluster)[:, 0]
        series = rows.given(cluster, "cluster")
    levels = levels_of(series, "cluster")
    clusters = len(levels.categories)
    if clusters < 2:
        raise ValueError("cluster puts every row in one cluster. Pass labels of several clusters.")
    if clusters < _FEW_CLUSTERS:
        warn(
            f"cluster has only {clusters} clusters. With fewer than {_FEW_CLUSTERS}, the p-value "
            "is coarse and the test may not hold its level."
        )
    return levels.codes.astype(np.intp)
