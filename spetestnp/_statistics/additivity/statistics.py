"""The statistics (13)–(17), and their normalised forms (23)."""

import numpy as np
from scipy.special import xlogy

from ..._engine.cached import cached_property
from ..._types import Array
from .links import Link
from .smoothers import kernel_matrix, local_weights


def _pair_sum(squared_weights: Array, values: Array) -> Array:
    return np.einsum("ij,ij->j", values, squared_weights @ values)


class Discrepancy:
    """How far the additive fit is from the unrestricted one. `scale` is the function Q."""

    def __init__(
        self, name: str, z: Array, bandwidth: float, order: int, trim: float, scale: Link
    ) -> None:
        self._name, self._scale, self._nobs = name, scale, len(z)
        self._local = local_weights(z, bandwidth, order)
        density = kernel_matrix(z, bandwidth, 2).sum(axis=1)
        if density.max() < 1 + 1e-9:
            raise ValueError(f"Every weight is zero at h={bandwidth:g}. Use a larger h.")
        # Equal rows are kept or trimmed together, whatever their order or rounding.
        threshold = np.sort(density)[int(trim * len(z) + 1e-9)] * (1 - 1e-12)
        self._kept = (density >= threshold).astype(float)[:, None]
        if name == "quadratic":
            height = (np.sqrt(2 * np.pi) * bandwidth) ** -z.shape[1]
            self._pairs = kernel_matrix(z, bandwidth, order) * (height / len(z))
            np.fill_diagonal(self._pairs, 0)

    @cached_property
    def _squared_pair_weights(self) -> Array:
        if self._name == "quadratic":
            return self._pairs**2
        weights = self._local
        if self._name != "cross":
            twice = self._local @ self._local.T
            weights = twice if self._name == "distance" else 2 * self._local - twice
        squares = weights**2
        np.fill_diagonal(squares, 0)
        return squares

    def _probabilities(self, mean: Array) -> Array:
        return np.clip(mean, 0.5 / self._nobs, 1 - 0.5 / self._nobs)

    def _terms(self, outcomes: Array, free: Array, additive: Array) -> Array:
        residuals = outcomes - additive
        if self._name == "distance":
            return (self._scale(free) - self._scale(additive)) ** 2
        if self._name == "cross":
            return residuals * (free - additive)
        if self._name == "quadratic":
            return residuals * (self._pairs @ (residuals * self._kept))
        if self._name == "rss":
            return residuals**2 - (outcomes - free) ** 2
        free, additive = self._probabilities(free), self._probabilities(additive)
        return xlogy(outcomes, free / additive) + xlogy(1 - outcomes, (1 - free) / (1 - additive))

    def _moments(self, outcomes: Array, free: Array, additive: Array) -> tuple[Array, Array]:
        """μ and V, without the powers of h that cancel in (23)."""
        if self._name == "quadratic":
            squares = (outcomes - additive) ** 2 * self._kept
            return np.zeros(1), 2 * _pair_sum(self._squared_pair_weights, squares)
        squares, weight = (outcomes - free) ** 2, self._kept
        if self._name == "distance":
            weight = weight * self._scale.slope(free) ** 2
        if self._name == "deviance":  # to second order it is rss, with these weights
            chance = self._probabilities(additive)
            weight = weight / (2 * chance * (1 - chance))
        of_distance = np.sum(weight * (self._local**2 @ squares), axis=0)
        of_cross = np.diag(self._local) @ (weight * squares)
        means = {"distance": of_distance, "cross": of_cross}
        variance = 2 * _pair_sum(self._squared_pair_weights, weight * squares)
        return means.get(self._name, 2 * of_cross - of_distance), variance

    def __call__(self, outcomes: Array, additive: Array, *, normalize: bool) -> Array:
        free = self._local @ outcomes
        total = np.sum(self._kept * self._terms(outcomes, free, additive), axis=0)
        if not normalize:
            return total / self._nobs
        mean, variance = self._moments(outcomes, free, additive)
        return np.divide(total - mean, np.sqrt(variance), np.zeros_like(total), where=variance > 0)
