"""The kernel estimate of each observation's error variance."""

import numpy as np

from .._engine.cells import Cells
from .._engine.exact.kernels import Kernel
from .._engine.exact.pairwise import ProductWeights
from .._engine.exact.tiles import TiledForm
from .._engine.running.budget import PASS_SECONDS
from .._engine.running.workers import Workers
from .._types import Array

_UNDERFLOW = 1e-290  # smaller weights have lost their digits, and count as zero


class LocalVariance:
    """The local variance of residuals, rows × draws. See docs/methods.md, "Normalisation"."""

    def __init__(self, cells: Cells, kernel: Kernel, bandwidth: float, *, keep_own: bool) -> None:
        if kernel.has_negative_values:
            raise ValueError(
                "ker has negative values, so it cannot estimate the variance for norma='np' or "
                "boot='smooth'. Use norma='naive' and boot='wild'."
            )
        self.bandwidth = bandwidth
        self._cells, self._keep_own = cells, keep_own
        # An outlier's variance rests on tiny weights alone, so no positive weight is skipped.
        self._form = TiledForm(ProductWeights(cells.points, kernel, bandwidth), skip_below=0)
        self._neighbours: Array | None = None

    def seconds(self, columns: int, passes: int) -> float:
        elementwise = 12 * self._cells.nobs * columns * PASS_SECONDS
        return self._form.seconds(4 * columns, passes + 1) + elementwise

    def _from_others(self, values: Array, workers: Workers) -> Array:
        sums = self._cells.total(values)
        others = self._form.from_others(sums, workers)[self._cells.index]
        if self._cells.has_ties:
            others += sums[self._cells.index] - values
        return others

    def __call__(self, residuals: Array, workers: Workers) -> Array:
        if self._neighbours is None:
            self._neighbours = self._from_others(np.ones((len(residuals), 1)), workers)
        alone, total = self._neighbours < _UNDERFLOW, self._neighbours
        powers = np.hstack([residuals, residuals**2])
        moments = self._from_others(powers, workers)
        # A kept point is its own neighbour, unless that would leave no variance anywhere.
        if self._keep_own and not alone.all():
            moments += powers
            alone, total = np.zeros_like(alone), total + 1
        moments /= np.where(alone, 1, total)
        mean, mean_square = np.hsplit(moments, 2)
        variance = mean_square - mean**2
        # One neighbour means no variance. A square root would magnify the rounding left instead.
        variance[variance < 2e-15 * mean_square] = 0
        return np.where(alone, np.hsplit(powers, 2)[1], variance)
