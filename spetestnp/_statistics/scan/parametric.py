"""Scans that take the errors' variance from the fit, and not from each row's own residual.

docs/methods.md, "Few rows", has the method.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._engine.random_streams import RandomStreams
from ..._inference import bootstrap
from ..._models.fitting.index_fit import IndexFit
from ..._models.noise import NORMAL
from ..._options.drawing import Resampling
from ..._types import Array
from .bayes_factors import BayesFactors
from .scanner import Scanner, TestedSet

_MOST_REFITTED_SETS = 8  # a limit on work: a mean of Bayes factors rests on its largest terms


@dataclass(frozen=True, eq=False)
class KnownVarianceScanner(Scanner):
    """Score tests under the family's own variance, with binomial or Poisson draws."""

    @cached_property
    def squared_ratios(self) -> Array:
        return self.scores**2

    @property
    def draws_outcomes(self) -> bool:
        return True

    def _variances_of_draws(self, drawn: Array) -> Array:
        return np.ones((1, 1))


def _gains_in_deviance(fit: IndexFit, features: Array, *, is_each_alone: bool) -> Iterator[float]:
    """What each feature, as a row, gains by itself or after those before it. NaN if a fit fails."""
    smaller = fit
    for feature in features:
        larger = smaller.refitted(np.column_stack([smaller.design, feature]))
        yield np.nan if larger is None else max(smaller.deviance - larger.deviance, 0)
        smaller = fit if is_each_alone or larger is None else larger


@dataclass(frozen=True, eq=False)
class PooledScanner(Scanner):
    """F tests under the fit's variances times one unknown factor, with normal draws."""

    spread: Array | None = (
        None  # each white error's relative variance in the draws, if not the fit's
    )

    @property
    def _freedom(self) -> int:
        return self.fit.nobs - self.fit.projection.rank

    @cached_property
    def bayes_factors(self) -> BayesFactors:
        return BayesFactors.of(self.scored, self._freedom)

    def _strongest_sets(self, ratios: Array) -> list[TestedSet]:
        sets = (tested for departure in self.departures for tested in self.sets_of(departure))
        by_strength = sorted(sets, key=lambda tested: -ratios[tested.columns].max())
        return by_strength[:_MOST_REFITTED_SETS]

    @cached_property
    def squared_ratios(self) -> Array:
        """Each feature's share of the misfit, times the residual degrees of freedom.

        In a GLM the share is that of the deviance. Where the misfit is gross, the link's curvature
        would make a score leave much of it, and that would pass for noise.
        """
        ratios, fit = self.scores**2 / (self.pooled + np.finfo(float).tiny), self.fit.index_fit
        if not isinstance(fit, IndexFit) or fit.family is None:
            return ratios
        for tested in self._strongest_sets(ratios):
            features = tested.rotation @ tested.bank.features(self.fit)[0]
            gains = _gains_in_deviance(fit, features, is_each_alone=tested.bank.style == "each")
            refitted = np.fromiter(gains, float) * self._freedom / fit.deviance
            if np.isfinite(refitted).all():  # or else the scores stand
                ratios[tested.columns] = refitted
        return ratios

    @property
    def pooled_ratios(self) -> Array:
        return self.squared_ratios

    @property
    def draws_outcomes(self) -> bool:
        return True

    def _overdispersed_spread(self) -> Array:
        """Each white error's variance, were all of a count's excess a random effect of its row.

        Such an effect weighs most on the largest counts. Its variance is the moment estimate of
        Williams (1982) and Breslow (1984).
        """
        fit = self.fit
        weights = 1 if fit.weights is None else fit.weights
        sizes = fit.noise.variance(fit.mean, fit.weights) * weights**2
        excess = max(self.pooled - 1, 0) * self._freedom
        inflation = fit.projection.inflation
        in_residuals = np.sum(sizes[inflation > 0] / inflation[inflation > 0])
        return 1 + sizes * excess / (in_residuals + 1e-300)

    def _errors(self, resampling: Resampling, streams: RandomStreams) -> bootstrap.Errors:
        spread = self.spread
        if spread is None and self.fit.noise.counts_events:
            spread = self._overdispersed_spread()
        precisions = None if spread is None else 1 / spread
        return bootstrap.ParametricErrors(NORMAL, self.fit.mean, precisions, streams)

    def _variances_of_draws(self, drawn: Array) -> Array:
        return np.square(drawn).sum(axis=0, keepdims=True) / self._freedom
