"""Stute and Zhu (2002): the innovations of the residual process along the fitted index."""

from dataclasses import dataclass

import numpy as np

from .._checks import positive, warn
from .._engine.exact.kernels import Kernel
from .._engine.exact.pairwise import ProductWeights
from .._engine.exact.tiles import TiledForm
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._inference import cautions
from .._inference.details import BandwidthDetails, Details, VariableDetails
from .._inference.limits import SQUARED_MOTION
from .._inference.problem import Problem
from .._inference.sandwich import pooled_deviations
from .._inference.statistic import Statistic, StatisticDefinition
from .._inputs.regressors import scaled
from .._options.given import optional
from .._options.smoothing import Bandwidth, Scaling
from .._types import Array
from .fitted_index import fitted_index

_UP_TO = 0.99  # the transform is unstable where few rows lie beyond


@dataclass(frozen=True, kw_only=True, eq=False)
class StuteZhuOptions(Scaling, Bandwidth):
    pass


def _from_the_top(values: Array) -> Array:
    return np.cumsum(values[::-1], axis=0)[::-1]


class Innovations(Statistic):
    """Stute and Zhu's statistic. See docs/methods.md, "Statistics".

    The index, and the local means that the transform rests on, stay fixed across draws.
    """

    copies = 6
    limit = SQUARED_MOTION

    def __init__(self, problem: Problem, options: StuteZhuOptions) -> None:
        model, index = problem.model, fitted_index(problem.model)
        if problem.x is not None:
            warn(
                "x has no effect on stute_zhu, which looks along the fitted index, and is ignored."
            )
        if not np.ptp(index):
            raise ValueError(
                "The model has constant fitted values, and so no index for stute_zhu. Use "
                "type='icm'."
            )
        super().__init__(
            problem, scaled(index[:, None], ("Fitted index",), problem.settings.standardize)
        )
        self._cells = self.regressors.cells
        self._width = model.tangent.basis.shape[1]
        self._bandwidth = optional(positive, "cch", options.cch) or 0.5 / np.sqrt(model.nobs)
        budget.require_memory(
            48 * self._cells.size * self._width**2, "Use type='icm', or fewer parameters."
        )

    def seconds(self, columns: int, passes: int) -> float:
        size, width = self._cells.size, self._width
        return (
            size * (50 * width**2 + 4 * width * columns) + 5 * self._cells.nobs * columns
        ) * budget.PASS_SECONDS

    def _local_means(
        self, values: Array, along: Array, bandwidth: float, workers: Workers
    ) -> Array:
        """Gaussian local means of values, rows × columns, at each cell of the index."""
        sums = self._cells.total(np.column_stack([np.ones(len(values)), values]))
        # Cells within a thousandth of the bandwidth are smoothed as one.
        _, firsts, places = np.unique(
            np.floor(along * 1000 / bandwidth), return_index=True, return_inverse=True
        )
        sums = np.add.reduceat(sums, firsts)
        kernel = Kernel.named("normal", "sd")
        sums += TiledForm(
            ProductWeights(along[firsts, None], kernel, bandwidth), cache_share=0
        ).from_others(sums, workers)
        return (sums[:, 1:] / sums[:, :1])[places]

    def observe(self, workers: Workers) -> float:
        model, counts = self.problem.model, self._cells.counts
        # From as few rows as the gradient is, a variance would move with their skewed errors.
        ranks = (np.cumsum(counts) - counts / 2) / model.nobs
        wider = 0.5 * model.nobs**-0.2
        squares = model.residuals**2
        if self.problem.dependence.is_pooled:
            squares = pooled_deviations(model.tangent, model.residuals) ** 2
        variances = self._local_means(squares[:, None], ranks, wider, workers)[:, 0]
        index = self._cells.points[:, 0]
        gradients = self._local_means(model.tangent.basis, index, self._bandwidth, workers)
        self._weighted = gradients / np.maximum(variances, 1e-10 * variances.mean())[:, None]
        beyond = _from_the_top(
            counts[:, None, None] * gradients[:, :, None] * self._weighted[:, None]
        )
        self._loadings = np.einsum(
            "c,cij,cj->ci", counts, np.linalg.pinv(beyond, 1e-10, hermitian=True), gradients
        )
        self._inside = np.cumsum(counts) - counts < _UP_TO * self._cells.nobs
        self._squares = self._cells.total(model.residuals**2)[self._inside].sum()
        self._measure = counts * variances * self._inside / self._squares
        return float(self.draw(model.residuals[:, None], workers)[0])

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        sums = self._cells.total(residuals)
        innovations = sums.copy()
        for loadings, weighted in zip(self._loadings.T, self._weighted.T, strict=True):
            innovations -= loadings[:, None] * _from_the_top(weighted[:, None] * sums)
        squares = self._inside[self._cells.index] @ residuals**2
        return (
            self._measure @ np.cumsum(innovations, axis=0) ** 2 / squares.clip(np.finfo(float).tiny)
        )

    def on_two_way_scale(self, draws: Array, share: float) -> Array:
        return draws * 2 * share  # each was divided by its own squares, twice the data's

    def cautions(self) -> list[str]:
        return [
            *cautions.weights_are_ignored(self.problem),
            *cautions.few_units_dominate(self.problem),
        ]

    def details(self) -> list[Details]:
        return [
            VariableDetails(x_names=self.regressors.names),
            BandwidthDetails(cch=float(self._bandwidth)),
        ]


TEST = StatisticDefinition(
    "stute_zhu", "Stute and Zhu (2002) test", StuteZhuOptions, Innovations, has_limit=True
)
