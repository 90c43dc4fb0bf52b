"""A simultaneous band for the cells' means, and the comparisons between them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._dependence.structure import Dependence
from .._engine.codes import cluster_sums
from .._inference.sandwich import covariance, degrees_of_freedom
from .._types import Array, Indices
from .binned_regression import BinnedRegression
from .binning import Binning

BAND_LEVEL = 0.05


def _power_sums(values: Array, power: int) -> Array:
    """Each column's sum of powers, without a copy of the columns."""
    return np.einsum(",".join(["ij"] * power) + "->j", *[values] * power)


@dataclass(frozen=True)
class Uncertainty:
    """The sampling error of the cells' indexes."""

    errors: Array
    correlations: Array
    skewness: Array
    freedom: Array
    most_freedom: float  # that of all rows or clusters together

    @classmethod
    def of(
        cls, regression: BinnedRegression, cells: Binning, dependence: Dependence
    ) -> "Uncertainty":
        if dependence.filter is not None:
            # Persistent errors leave the overall level all but unknown, and that hides the shape.
            sizes = np.bincount(cells.codes)
            level = regression.influence @ sizes[:, None] / sizes.sum()
            regression = replace(regression, influence=regression.influence - level)
        parts, projection = regression.parts(dependence), regression.projection
        nobs, units = len(parts), dependence.units(len(parts))
        matrix = covariance(parts, dependence)
        squares = np.square(regression.influence)
        squares /= np.square(np.reshape(projection.root_weights, (-1, 1))) + 1e-300
        shares = cluster_sums(squares, units)  # each unit's in each variance, under equal errors
        totals = shares.sum(axis=0) + 1e-300
        # A cell that lacks its rare large errors has a false mean and a small variance at once.
        # So its errors are taken to be at least as large as those around it.
        near = cells.neighbours
        around = totals * (near @ (np.diag(matrix) / totals)) / near.sum(axis=1)
        errors = np.sqrt(np.maximum(np.diag(matrix), around)) + 1e-150
        correlations = matrix / np.outer(errors, errors)
        np.fill_diagonal(correlations, 1)
        # The effective number of rows or clusters, of Carter, Schnepel and Steigerwald (2017).
        effective = 1 / (_power_sums(shares / totals, 2) + 1e-300)
        most = max(degrees_of_freedom(dependence, nobs, projection.rank), 1)
        if dependence.is_pooled:  # the errors are then normal, and all rows measure their variance
            return cls(
                errors, correlations, np.zeros(len(errors)), np.full(len(errors), most), most
            )
        skewness = _power_sums(cluster_sums(parts, units) / errors, 3).clip(-1, 1)
        return cls(errors, correlations, skewness, effective.clip(1, most), most)

    def margins(self, claims: int) -> tuple[Array, Array]:
        """How far below and above each estimate the truth may be, for so many one-sided claims.

        The quantile is Bonferroni's. Skew moves it by Johnson's (1978) term, but only outwards.
        """
        tail = BAND_LEVEL / max(claims, 1)
        quantile = -special.stdtrit(self.freedom, tail)
        shift = self.skewness * (2 * special.ndtri(tail) ** 2 + 1) / 6
        below = self.errors * (quantile + np.maximum(-shift, 0))
        above = self.errors * (quantile + np.maximum(shift, 0))
        return below, above

    def of_differences(
        self, below: Array, above: Array, first: Indices, second: Indices
    ) -> tuple[Array, Array]:
        """The margins of the second cells less the first (Zou and Donner, 2008)."""
        correlations = self.correlations[first, second]

        def combined(a: Array, b: Array) -> Array:
            return np.sqrt((a**2 + b**2 - 2 * correlations * a * b).clip(0))

        return combined(below[second], above[first]), combined(above[second], below[first])
