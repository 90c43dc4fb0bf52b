"""Labels that put the rows of a fit into groups, such as clusters, units or periods."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import warn
from .._engine.codes import is_nested
from .._types import Indices
from .rows import Rows
from .variables import levels_of

FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Grouping:
    """Each row's group, as a code from 0 in the sorted order of the labels."""

    name: str  # empty if the labels came without one
    codes: Indices
    labels: pd.Index
    is_ordered: bool = False  # whether the labels' order is that of an ordered categorical
    column: Hashable = None  # its label in the frame, if it was found there

    @classmethod
    def of(cls, name: str, values: Any, argument: str = "") -> "Grouping":
        levels = levels_of(pd.Series(values), argument or name or "cluster")
        return cls(name, levels.codes.astype(np.intp), levels.categories, bool(levels.ordered))

    def renumbered(self, places: Indices) -> "Grouping":
        """The same groups, each moved to its place. That order is then their own."""
        labels = self.labels[np.argsort(places)]
        return replace(self, codes=places[self.codes], labels=labels, is_ordered=True)

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def largest_share(self) -> float:
        """The share of the rows that are in the largest group."""
        return float(np.bincount(self.codes).max() / len(self.codes))

    @property
    def is_lopsided(self) -> bool:
        """Whether one group holds most of the rows."""
        return self.largest_share > 0.5

    def at(self, rows: Indices) -> "Grouping":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, codes=codes, labels=self.labels[used])

    def crossed_with(self, other: "Grouping") -> "Grouping":
        return Grouping.of(f"{self.name} × {other.name}", self.codes * other.count + other.codes)

    def lies_within(self, other: "Grouping") -> bool:
        """Whether each of these groups is inside one group of `other`."""
        return is_nested(self.codes, other.codes)


def ways_in(cluster: Any, rows: Rows) -> list[Any]:
    """The name or the labels of each way of clustering in a `cluster` argument."""
    is_short = isinstance(cluster, list | tuple) and 0 < len(cluster) < min(rows.nobs, 5)
    if is_short and all(
        isinstance(way, str | Grouping) or np.ndim(way) or way in rows.names for way in cluster
    ):
        return list(cluster)
    if np.ndim(cluster) != 2:
        return [cluster]
    if isinstance(cluster, pd.DataFrame):
        return [values for _, values in cluster.items()]
    return list(np.asarray(cluster).T)


def clusters_from(cluster: Any, rows: Rows, name: str = "") -> Grouping:
    """The clusters that a column's name, or a label for each row, stands for."""
    if isinstance(cluster, Grouping):
        return cluster
    if np.ndim(cluster) == 0:
        name, series = str(cluster), rows.column(cluster, "cluster")
    else:
        name = name or str(getattr(cluster, "name", "") or "")
        series = rows.given(cluster, "cluster")
    clusters = Grouping.of(name, series, "cluster")
    if clusters.count < 2:
        raise ValueError("cluster puts every row in one cluster. Pass labels of several clusters.")
    _warn_of_twins(clusters.labels)
    return clusters


def _warn_of_twins(labels: pd.Index) -> None:
    """Warns of one label as text and as a number, as two files that were joined may have it."""
    if not labels.inferred_type.startswith("mixed"):
        return
    others = {
        str(label).removesuffix(".0"): label for label in labels if not isinstance(label, str)
    }
    for label in labels:
        if isinstance(label, str) and (spelling := label.strip().removesuffix(".0")) in others:
            warn(
                f"cluster has both {others[spelling]!r} and {label!r}, which count as two "
                "clusters. If they are one, give all the labels one type, as with astype(str)."
            )
            return


def warn_if_few(clusters: Grouping) -> None:
    if clusters.count < FEW_CLUSTERS:
        warn(
            f"There are only {clusters.count} clusters, from cluster= or from the fit. With fewer "
            f"than {FEW_CLUSTERS}, the p-value is coarse, and true models may be rejected too "
            "often. Do not rely on a p-value near your threshold, or use finer clusters if those "
            "are independent."
        )
    elif clusters.is_lopsided:
        warn(
            f"One cluster holds {clusters.largest_share:.0%} of the rows, from cluster= or from "
            "the fit. The test then rests on that one, and a large p-value is no evidence for the "
            "model. Use finer clusters, or cluster=False if the rows are independent."
        )
