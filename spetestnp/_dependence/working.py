"""The working covariance: how the errors within a cluster are thought to behave.

It is that of Liang and Zeger (1986), and need not be right. See docs/methods.md, "Clusters".
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from .._models.linearised_fit import LinearisedFit
from .._types import Array
from .correlation import between_groups, between_neighbours
from .serial import Order
from .structure import Dependence
from .tuning import HIGHEST_CORRELATION, LEAST_PERSISTENCE

_ROUNDING = 1e-9


@dataclass(frozen=True)
class WorkingCovariance:
    """A white error is a part for each of its clusters, plus a part of its own.

    The own parts follow a first-order autoregression along `order`, or else are independent.
    """

    shares: tuple[float, ...]  # of the variance, for each way of clustering
    order: Order | None = None
    persistence: float = 0.0

    @classmethod
    def of(
        cls, fit: LinearisedFit, dependence: Dependence, order: Order | None
    ) -> "WorkingCovariance":
        """The moment estimates, from the fit's residuals."""
        shares = np.array([between_groups(way, fit).estimate for way in dependence.ways])
        shares[shares < _ROUNDING] = 0  # as where the model has an effect for each cluster
        shares *= HIGHEST_CORRELATION / max(shares.sum(), HIGHEST_CORRELATION)
        if order is not None and len(order.pairs[0]):
            # Neighbours share their cluster's part too.
            excess = between_neighbours(order.pairs, fit).estimate - shares.sum()
            persistence = min(excess / (1 - shares.sum()), HIGHEST_CORRELATION)
            if persistence > LEAST_PERSISTENCE:
                return cls(tuple(shares), order, persistence)
        return cls(tuple(shares))

    def of_own_parts(self, features: Array) -> Array:
        """f′Af for each row f of `features`, where A has the own parts' correlations."""
        squares = np.einsum("ij,ij->i", features, features)
        if self.order is None:
            return squares
        # With z_t = f_t + φ·z_(t−1) within each unit, f′Af is 2·f′z − f′f.
        bands = np.ones((2, features.shape[1]))
        bands[1, :-1] = np.where(self.order.n_before[1:] > 0, -self.persistence, 0)
        in_order = features[:, self.order.rows].T
        smoothed = solve_banded((1, 0), bands, in_order, check_finite=False)
        return 2 * np.einsum("ij,ij->j", in_order, smoothed) - squares

    def variances(self, of_own_parts: Array, by_way: list[Array]) -> Array:
        """f′Σf for errors of variance one. `by_way` has each way's sums, as features × clusters."""
        total = (1 - sum(self.shares)) * of_own_parts
        for share, sums in zip(self.shares, by_way, strict=True):
            total += share * np.einsum("ij,ij->i", sums, sums)
        return total
