"""Stute (1997): functionals of the residual process R(z) = Σ u_i 1{z_i ≤ z} / √n at the data."""

import numpy as np

from .._engine.exact.indicators import Indicators
from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._inference.statistic import Statistic, StatisticDefinition
from .._inference.weight_probe import WeightProbe
from .._inputs.regressors import Regressors
from .._options.smoothing import Scaling
from .._types import Array


class IndicatorProcess(Statistic):
    """Stute's statistics of R, the residuals cumulated along the variables.

    It is max |R| if `supremum`, and otherwise the mean of R².
    """

    def __init__(self, problem: Problem, regressors: Regressors, *, supremum: bool) -> None:
        super().__init__(problem, regressors)
        self._cells, self._supremum = regressors.cells, supremum
        self._indicators = Indicators(self._cells)
        self._divisor = np.sqrt(self._cells.nobs) if supremum else self._cells.nobs**2

    def seconds(self, columns: int, passes: int) -> float:
        return self._indicators.seconds(columns, passes + 1)

    def _reduced(self, residuals: Array, workers: Workers) -> Array:
        sums = self._cells.total(residuals)
        return self._indicators.reduced(sums, workers, supremum=self._supremum)

    def observe(self, workers: Workers) -> float:
        value = self._reduced(self.problem.model.residuals[:, None], workers)
        if self.problem.settings.gives_verdict:
            self._probe = probe = WeightProbe(
                self.problem, self._cells, 1, keeps_own=True, corrects=not self._supremum
            )
            from_others = self._indicators.from_others(probe.probes, workers)
            probe.add(self._indicators, from_others, workers)
            probe.finish(value[None])
        return float(value[0] / self._divisor)

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        values = self._reduced(residuals, workers)
        correction = self._probe.correction
        if correction is not None:
            values = correction.on_observed_scale(*correction.split(values[None], residuals))[0]
        elif self._supremum:
            values = values * self.problem.size_ratios(residuals)
        return values / self._divisor

    def on_two_way_scale(self, draws: Array, share: float) -> Array:
        # A supremum's draws were scaled to the data's length, which halved their variance.
        return (
            draws * np.sqrt(2 * share) if self._supremum else super().on_two_way_scale(draws, share)
        )

    def cautions(self) -> list[str]:
        return self._probe.cautions(self.regressors.cells)


def _cramer_von_mises(problem: Problem, options: Scaling) -> Statistic:
    return IndicatorProcess(problem, problem.regressors, supremum=False)


def _kolmogorov_smirnov(problem: Problem, options: Scaling) -> Statistic:
    return IndicatorProcess(problem, problem.regressors, supremum=True)


CVM = StatisticDefinition(
    "stute_cvm", "Stute (1997) Cramér-von Mises test", Scaling, _cramer_von_mises
)
KS = StatisticDefinition(
    "stute_ks", "Stute (1997) Kolmogorov-Smirnov test", Scaling, _kolmogorov_smirnov
)
