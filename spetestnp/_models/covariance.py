"""What the covariance of a fit says about its errors."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal[
    "classical",
    "scaled",
    "robust",
    "cluster",
    "HAC",
    "two-way cluster",
    "Driscoll–Kraay",
    "panel HAC",
]


@dataclass(frozen=True)
class Covariance:
    """The kind of covariance that a fit reports, with its clusters and lags.

    `clusters` has a name and each row's label, for each way. With `lags` they are periods.

    A "scaled" covariance is the classical one of a count or a binomial, times a dispersion.
    """

    kind: Kind = "classical"
    clusters: tuple[tuple[str, Any], ...] = ()
    lags: int | None = None
    time: tuple[str, Any] | None = None  # a name and each row's time, if the lags follow one

    @classmethod
    def clustered(cls, labels: Any) -> "Covariance":
        """A covariance with unnamed clusters. `labels` has a column for each way."""
        columns = np.asarray(labels).reshape(len(labels), -1).T
        if len(columns) > 2:
            raise TypeError(
                "The model is clustered in over two ways, which is not supported. Refit it with "
                "the two along which errors are most dependent."
            )
        ways = tuple(("", column) for column in columns)
        return cls("cluster" if len(ways) == 1 else "two-way cluster", ways)

    @property
    def is_multiway(self) -> bool:
        """Whether it needs more than one-way clusters, or lags in the order of the rows."""
        return self.kind != "cluster" and bool(self.clusters)


def default_lags(periods: int) -> int:
    """Newey and West's rule."""
    return int(4 * (periods / 100) ** (2 / 9))
