"""The statistics (13)–(17) of Gozalo and Linton (1997), and their normalised forms (23)."""

import numpy as np
from scipy.special import xlogy

from ..._engine.cached import cached_property
from ..._engine.cells import Cells
from ..._types import Array
from .links import Link
from .smoothers import kernel_matrix, local_weights


class _PairSums:
    """Sums over pairs of distinct observations, with weights that are given by cell."""

    def __init__(self, cells: Cells, weights: Array) -> None:
        self._cells = cells
        self._within = weights.diagonal().copy()
        self._between = weights
        np.fill_diagonal(weights, 0)

    def __call__(self, values: Array) -> Array:
        cell_sums = self._cells.cell_sums(values, keep_diagonal=False)
        between = np.einsum("ij,ij->j", cell_sums.sums, self._between @ cell_sums.sums)
        return between + cell_sums.within(self._within)


class Discrepancy:
    """How far the additive fit is from the unrestricted one. `scale` is the function Q.

    Outcomes have a row for each observation, and fits one for each cell.
    """

    def __init__(
        self, name: str, cells: Cells, bandwidth: float, order: int, trim: float, scale: Link
    ) -> None:
        self._name, self._scale, self._cells = name, scale, cells
        self._bandwidth = bandwidth
        self._order = order
        self._counts = cells.counts[:, None]
        self._local = local_weights(cells, bandwidth, order)
        density = kernel_matrix(cells.points, bandwidth, 2) @ cells.counts
        if density.max() < 1 + 1e-9:
            raise ValueError(f"Every weight is zero at h={bandwidth:g}. Use a larger h.")
        # Rows of equal density are kept or trimmed together, whatever their rounding.
        threshold = np.sort(density[cells.index])[int(trim * cells.nobs + 1e-9)] * (1 - 1e-12)
        self._kept = (density >= threshold).astype(float)[:, None]

    def _kernel(self) -> Array:
        height = (np.sqrt(2 * np.pi) * self._bandwidth) ** -self._cells.dimension
        return kernel_matrix(self._cells.points, self._bandwidth, self._order) * (
            height / self._cells.nobs
        )

    @cached_property
    def _pairs(self) -> _PairSums:
        return _PairSums(self._cells, self._kernel())

    @cached_property
    def _squared_pairs(self) -> _PairSums:
        weights = self._kernel() if self._name == "quadratic" else self._local
        if self._name not in ("quadratic", "cross"):
            twice = (self._local * self._cells.counts) @ self._local.T
            weights = twice if self._name == "distance" else 2 * self._local - twice
        return _PairSums(self._cells, weights**2)

    def _probabilities(self, mean: Array) -> Array:
        return np.clip(mean, 0.5 / self._cells.nobs, 1 - 0.5 / self._cells.nobs)

    def _terms(self, means: Array, free: Array, additive: Array) -> Array:
        """The statistic's summand in each cell, whose outcomes have the mean `means`."""
        if self._name == "distance":
            return (self._scale(free) - self._scale(additive)) ** 2
        if self._name == "cross":
            return (means - additive) * (free - additive)
        if self._name == "rss":
            return (means - additive) ** 2 - (means - free) ** 2
        free = self._probabilities(free)
        additive = self._probabilities(additive)
        return xlogy(means, free / additive) + xlogy(1 - means, (1 - free) / (1 - additive))

    def _moments(self, outcomes: Array, free: Array, additive: Array) -> tuple[Array, Array]:
        """The statistic's mean μ and variance V, without the powers of h that cancel in (23)."""
        rows, weight = self._cells.index, self._kept
        if self._name == "distance":
            weight = weight * self._scale.slope(free) ** 2
        if self._name == "deviance":  # to second order it is rss, with these weights
            chance = self._probabilities(additive)
            weight = weight / (2 * chance * (1 - chance))
        squares = (outcomes - free[rows]) ** 2
        sums = self._cells.total(squares)
        of_distance = np.sum(self._counts * weight * (self._local**2 @ sums), axis=0)
        of_cross = np.diag(self._local) @ (weight * sums)
        means = {"distance": of_distance, "cross": of_cross}
        variance = 2 * self._squared_pairs(weight[rows] * squares)
        return means.get(self._name, 2 * of_cross - of_distance), variance

    def __call__(self, outcomes: Array, sums: Array, additive: Array, *, normalize: bool) -> Array:
        rows, free = self._cells.index, self._local @ sums
        if self._name == "quadratic":
            residuals = (outcomes - additive[rows]) * self._kept[rows]
            total = self._pairs(residuals)
        else:
            total = np.sum(
                self._counts * self._kept * self._terms(sums / self._counts, free, additive), axis=0
            )
        if not normalize:
            return total / self._cells.nobs
        if self._name == "quadratic":
            mean, variance = np.zeros(1), 2 * self._squared_pairs(residuals**2)
        else:
            mean, variance = self._moments(outcomes, free, additive)
        return np.divide(total - mean, np.sqrt(variance), np.zeros_like(total), where=variance > 0)
