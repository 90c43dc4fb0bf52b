"""Bootstrap errors, and the residuals that the model leaves of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dependence.structure import Dependence
from .._engine.running import budget
from .._engine.running.workers import ReportsSize, Workers
from .._models.null_model import Estimator
from .._types import Array, Indices

_ROOT_FIVE = math.sqrt(5)
# the low value, the high value, and the probability of the low one
_LAWS = {
    "mammen": ((1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2, (5 + _ROOT_FIVE) / 10),
    "rademacher": (-1.0, 1.0, 0.5),
}


class RandomStreams:
    """Separate random streams from one seed, so that no use of randomness shifts another."""

    def __init__(self, rng: Any) -> None:
        try:
            source = np.random.default_rng(rng).bit_generator
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"rng={rng!r} is not a seed ({error}). Pass a whole number, 0 or more, or a "
                "numpy.random.Generator."
            ) from None
        self._entropy = source.random_raw(8).astype(np.uint32)

    def directions(self) -> np.random.Generator:
        return np.random.default_rng(self._entropy[:4])

    def uniforms(self, draws: slice, units: int) -> Any:
        """32-bit integers, a row for each draw. Each draw has its fixed place in the stream."""
        source, words = np.random.PCG64(self._entropy[4:]), (units + 1) // 2
        if draws.start:
            source.advance(draws.start * words)
        raw = source.random_raw((draws.stop - draws.start, words))
        return np.asarray(raw).view(np.uint32)[:, :units]


@dataclass(frozen=True)
class TwoPointErrors(ReportsSize):
    """Bootstrap errors that take one of two values.

    Each error is `low` with probability `chance`, and otherwise `high`.
    """

    streams: RandomStreams
    low: Array
    high: Array
    chance: Array | float
    clusters: Indices | None = None

    def __call__(self, draws: slice) -> Array:
        units = len(self.low) if self.clusters is None else int(self.clusters.max()) + 1
        threshold = np.minimum(self.chance * 2.0**32, 2.0**32 - 1).astype(np.uint32)
        is_low = np.ascontiguousarray((self.streams.uniforms(draws, units) < threshold).T)
        errors = (is_low if self.clusters is None else is_low[self.clusters]).astype(float)
        errors *= (self.low - self.high)[:, None]
        errors += self.high[:, None]
        return errors


@dataclass(frozen=True)
class GivenErrors(ReportsSize):
    """Bootstrap errors from the caller's own multipliers, which are draws × rows or clusters."""

    scale: Array
    multipliers: Array
    units: Indices | slice

    def __call__(self, draws: slice) -> Array:
        return np.multiply(self.scale[:, None], self.multipliers[draws].T[self.units], order="C")


@dataclass(frozen=True)
class DependentErrors(ReportsSize):
    """Multipliers that are moving sums, so that their correlations are Bartlett's weights."""

    scale: Array
    shocks: TwoPointErrors
    lags: int
    periods: Indices | slice

    def __call__(self, draws: slice) -> Array:
        sums = np.cumsum(self.shocks(draws), axis=0)
        windows = sums[self.lags + 1 :] - sums[: -self.lags - 1]
        return windows[self.periods] * (self.scale / math.sqrt(self.lags + 1))[:, None]


@dataclass(frozen=True)
class TwoWayErrors(ReportsSize):
    """A row's multiplier is the sum of one for each of its two clusters."""

    scale: Array
    shocks: TwoPointErrors  # for the clusters of the first way, and then those of the second
    first: Indices
    second: Indices

    def __call__(self, draws: slice) -> Array:
        shocks = self.shocks(draws)
        return (shocks[self.first] + shocks[self.second]) * self.scale[:, None]


Errors = TwoPointErrors | GivenErrors | DependentErrors | TwoWayErrors


def check_multipliers(multipliers: str | Array, nobs: int, clusters: Indices | None) -> None:
    """Refuses an array of multipliers that does not fit the rows or the clusters."""
    if isinstance(multipliers, str):
        return
    units = nobs if clusters is None else clusters.max() + 1
    if multipliers.shape[1] not in (nobs, units):
        per_cluster = "" if clusters is None else f", or (nboot, {units}) with one for each cluster"
        raise ValueError(
            f"multipliers has shape {multipliers.shape}, but the fit used {nobs} rows. "
            f"Pass an array of shape (nboot, {nobs}){per_cluster}."
        )
    if clusters is not None and multipliers.shape[1] == nobs:
        first = np.unique(clusters, return_index=True)[1]
        if not np.array_equal(multipliers, multipliers[:, first[clusters]]):
            raise ValueError("multipliers varies within a cluster. Give each cluster one value.")


def wild_errors(
    scale: Array,
    multipliers: str | Array,
    streams: RandomStreams,
    dependence: Dependence | None = None,
) -> Errors:
    """`scale` times multipliers, as a function from a span of draws to rows × draws."""
    dependence = dependence or Dependence()
    clusters, lags, ways = dependence.clusters, dependence.lags, dependence.ways
    if not isinstance(multipliers, str):
        if clusters is None or multipliers.shape[1] == len(scale):
            return GivenErrors(scale, multipliers, slice(None))
        return GivenErrors(scale, multipliers, clusters)
    low, high, chance = _LAWS[multipliers]

    def shocks(count: int) -> TwoPointErrors:
        return TwoPointErrors(streams, np.full(count, low), np.full(count, high), chance)

    if dependence.is_two_way:
        first, second = ways
        both = shocks(first.count + second.count)
        return TwoWayErrors(scale, both, first.codes, first.count + second.codes)
    if lags:
        periods = ways[0].count if ways else len(scale)
        return DependentErrors(
            scale, shocks(periods + lags + 1), lags, ways[0].codes if ways else slice(None)
        )
    return TwoPointErrors(streams, low * scale, high * scale, chance, clusters)


def bernoulli_errors(probabilities: Array, streams: RandomStreams) -> Errors:
    return TwoPointErrors(
        streams, -probabilities, 1 - probabilities, np.clip(1 - probabilities, 0, 1)
    )


def seconds_per_draw(estimator: Estimator, nobs: int) -> float:
    return 4 * nobs * budget.PASS_SECONDS + estimator.seconds_per_draw


def _residuals(errors: Errors, estimator: Estimator, draws: slice) -> Array:
    return estimator.residuals(errors(draws))


def bootstrap_residuals(
    errors: Errors, estimator: Estimator, draws: slice, nobs: int, workers: Workers
) -> Array:
    """The residuals that the estimator leaves of the bootstrap errors, as rows × draws."""
    total = draws.stop - draws.start
    seconds_each = seconds_per_draw(estimator, nobs)
    # Pieces fit in the processor's cache, and refits make several copies of theirs.
    width = max(8, 2**18 / nobs)
    if estimator.refits:
        width = min(2**15 / nobs + 1, 64, budget.TASK_SECONDS / seconds_each)
    pieces = budget.slices(total, min(width, 256))
    tasks = [
        (errors, estimator, slice(draws.start + piece.start, draws.start + piece.stop))
        for piece in pieces
    ]
    workers = workers if estimator.refits else workers.nearby()
    if len(tasks) == 1:
        return workers.map(_residuals, tasks, total * seconds_each, holds_gil=estimator.refits)[0]
    residuals = np.empty((nobs, total))

    def store(position: int, piece: Array) -> None:
        residuals[:, pieces[position]] = piece

    workers.each(_residuals, tasks, total * seconds_each, store, holds_gil=estimator.refits)
    return residuals
