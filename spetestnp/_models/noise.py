"""How an outcome scatters around its mean: what values it takes, its variance, and new draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.random_streams import RandomStreams
from .._types import Array, Mask

_WHOLE = 1e-6  # a proportion times its trials is a whole number up to rounding


@dataclass(frozen=True)
class Noise:
    """Noise whose variance is an unknown multiple of `variance`. It is drawn as normal.

    A weight is a precision: a number of trials, an exposure, or the inverse of a variance.
    """

    is_continuous: bool = True
    can_draw: bool = False  # whether the fit claims to know the errors' law
    has_known_variance: bool = False  # whether that multiple, the dispersion, is one

    counts_events = False  # whether its variance is a binomial's or a Poisson's, or a multiple
    is_binary = False
    is_set_by_model = False  # whether the residuals' sizes say nothing, as a quantile's signs do

    @property
    def is_count(self) -> bool:
        """Whether the outcome counts events, or is a share of some trials."""
        return not (self.is_continuous or self.is_binary or self.is_set_by_model)

    def variance(self, mean: Array, weights: Array | None) -> Array:
        """Each row's variance, at a dispersion of one."""
        return self._variance_function(mean) / (1 if weights is None else weights)

    def _variance_function(self, mean: Array) -> Array:
        return np.ones(len(mean))

    def is_at_edge(self, outcome: Array) -> Mask:
        """Which outcomes are the least or the most that is possible."""
        return np.zeros(len(outcome), dtype=bool)

    def _outcomes(self, mean: Array, weights: Array, rng: np.random.Generator) -> Array:
        """One draw from the law that has the known variance."""
        raise NotImplementedError

    def errors(
        self, mean: Array, weights: Array | None, streams: RandomStreams, draws: slice
    ) -> Array:
        """New outcomes less their means, as rows × draws."""
        weights = np.ones(len(mean)) if weights is None else weights
        # Rows are drawn by their means, so that their order in the frame plays no part. Single
        # precision keeps rounding from breaking a tie.
        order = np.lexsort((weights, (mean / (np.abs(mean).max() or 1)).astype(np.float32)))
        mean, weights = mean[order], weights[order]
        deviations = np.sqrt(self.variance(mean, weights))
        errors = np.empty((len(mean), draws.stop - draws.start))
        for column, rng in zip(errors.T, streams.generators(draws), strict=True):
            if self.has_known_variance:
                column[order] = self._outcomes(mean, weights, rng) - mean
            else:
                column[order] = deviations * rng.standard_normal(len(mean))
        return errors


@dataclass(frozen=True)
class PoissonNoise(Noise):
    """Counts, or rates whose weights are their exposures."""

    is_continuous: bool = False

    counts_events = True

    def _variance_function(self, mean: Array) -> Array:
        return mean.clip(0)

    def is_at_edge(self, outcome: Array) -> Mask:
        return (outcome == 0) & self.is_count

    def _outcomes(self, mean: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(mean.clip(0) * weights) / weights


@dataclass(frozen=True)
class BinomialNoise(Noise):
    """Proportions, whose weights are their numbers of trials."""

    is_continuous: bool = False

    counts_events = True

    def _variance_function(self, mean: Array) -> Array:
        return (mean * (1 - mean)).clip(0)

    def is_at_edge(self, outcome: Array) -> Mask:
        return np.isin(outcome, (0, 1))

    def _outcomes(self, mean: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(np.rint(weights).astype(np.int64), mean.clip(0, 1)) / weights


@dataclass(frozen=True)
class BernoulliNoise(BinomialNoise):
    """Zeros and ones. Each row is one trial, whatever its weight."""

    can_draw: bool = True
    has_known_variance: bool = True

    is_binary = True

    def errors(
        self, mean: Array, weights: Array | None, streams: RandomStreams, draws: slice
    ) -> Array:
        is_zero = streams.are_below(np.clip(1 - mean, 0, 1), draws, len(mean))
        return ~is_zero - mean[:, None]


@dataclass(frozen=True)
class ModelledNoise(Noise):
    """Residuals whose variance the model sets: of quantiles, categories, hazards or a filter."""

    is_continuous: bool = False

    is_set_by_model = True


CONTINUOUS, COUNTS, SET_BY_MODEL = Noise(), PoissonNoise(), ModelledNoise()
NORMAL, BERNOULLI = Noise(can_draw=True), BernoulliNoise()


def _are_whole(values: Any) -> bool:
    return bool((np.abs(values - np.rint(values)) <= _WHOLE).all())


def noise_of(family: str, outcome: Array, weights: Array | None) -> Noise:
    """The noise that a family of statsmodels claims for these outcomes."""
    weights = np.ones(1) if weights is None else weights
    is_whole = bool((outcome == np.rint(outcome)).all())
    if family == "Binomial":
        return BERNOULLI if is_whole else grouped_binomial(outcome, weights)
    if family == "Poisson":
        are_counts = _are_whole(outcome * weights)
        return PoissonNoise(not is_whole, can_draw=are_counts, has_known_variance=are_counts)
    if family == "NegativeBinomial" and is_whole:
        return COUNTS
    return NORMAL if family == "Gaussian" else CONTINUOUS


def grouped_binomial(outcome: Array, trials: Array) -> Noise:
    are_counts = _are_whole(trials) and _are_whole(outcome * trials)
    return BinomialNoise(can_draw=are_counts, has_known_variance=are_counts)
