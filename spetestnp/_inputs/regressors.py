"""The conditioning variables, scaled and merged into cells."""

from dataclasses import dataclass

import numpy as np

from .._engine.cells import Cells
from .._types import Array, Mask, Standardize


@dataclass(frozen=True)
class Regressors:
    """The conditioning variables as the kernel tests see them. `z` is rows × variables."""

    names: tuple[str, ...]
    z: Array
    cells: Cells
    scales: Array
    whitener: Array | None = None

    @property
    def dimension(self) -> int:
        return len(self.names)

    def direction_in_z(self, on_x: Array) -> Array:
        direction = on_x * self.scales
        return direction if self.whitener is None else np.linalg.pinv(self.whitener) @ direction

    def direction_on_x(self, in_z: Array) -> Array:
        return (in_z if self.whitener is None else self.whitener @ in_z) / self.scales


def varies(x: Array) -> Mask:
    """Whether each column varies by more than rounding."""
    low, high = x.min(axis=0), x.max(axis=0)
    return high - low > 1e-15 * np.maximum(np.abs(low), np.abs(high))


def require_variation(names: tuple[str, ...]) -> None:
    if not names:
        raise ValueError(
            "There is no varying regressor to condition on: every column of x, or of the model, "
            "is constant. Pass x= with a variable that varies."
        )


def _inverse_root(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    real = values > 1e-13 * values[-1]  # collinear columns leave empty directions
    return vectors[:, real] / np.sqrt(values[real]) @ vectors[:, real].T


def distinct_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Adds its position to each repeated name, as results map names to values."""
    if len(set(names)) == len(names):
        return names
    return tuple(f"{n} ({i + 1})" if names.count(n) > 1 else n for i, n in enumerate(names))


def scaled(x: Array, names: tuple[str, ...], standardize: Standardize) -> Regressors:
    """Centres and scales x, rows × columns, and drops its constant columns."""
    keep = varies(x)
    names = distinct_names(tuple(name for name, kept in zip(names, keep, strict=True) if kept))
    require_variation(names)
    # Only differences matter, and centring keeps their digits under a large shift.
    z = x.compress(keep, axis=1)
    z -= z.sum(axis=0) / len(z)
    scales = np.ones(len(names))
    if standardize:
        scales = np.sqrt(np.einsum("ij,ij->j", z, z) / (len(z) - 1))
        z /= scales
    cells = Cells(z)
    if standardize != "whiten":
        return Regressors(names, z, cells, scales)
    whitener = _inverse_root(z.T @ z / (len(z) - 1))
    # A matrix product may round equal rows differently, so each distinct row is mapped once.
    z = (cells.points @ whitener)[cells.index]
    return Regressors(names, z, Cells(z), scales, whitener)
