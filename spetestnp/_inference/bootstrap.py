"""Bootstrap errors, and the residuals that the model leaves of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._dependence.structure import Dependence
from .._engine.random_streams import RandomStreams
from .._engine.running import budget
from .._engine.running.workers import ReportsSize, Workers
from .._inputs.weights import is_function_of
from .._models.fitting.index_fit import IndexFit
from .._models.fitting.likelihood import LikelihoodRefit
from .._models.noise import Noise
from .._models.null_model import Estimator, NullModel
from .._models.projections.projection import Projection
from .._types import Array, Indices

_ROOT_FIVE = math.sqrt(5)
# the low value, the high value, and the probability of the low one
_LAWS = {
    "mammen": ((1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2, (5 + _ROOT_FIVE) / 10),
    "rademacher": (-1.0, 1.0, 0.5),
}


@dataclass(frozen=True)
class TwoPointErrors(ReportsSize):
    """Bootstrap errors that take one of two values.

    Each error is `low` with probability `chance`, and otherwise `high`.
    """

    streams: RandomStreams
    low: Array
    high: Array
    chance: float
    clusters: Indices | None = None

    def __call__(self, draws: slice) -> Array:
        units = len(self.low) if self.clusters is None else int(self.clusters.max()) + 1
        is_low = self.streams.are_below(self.chance, draws, units)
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


@dataclass(frozen=True)
class ParametricErrors(ReportsSize):
    """Errors from the fit's own noise, around its means."""

    noise: Noise
    mean: Array
    weights: Array | None
    streams: RandomStreams

    def __call__(self, draws: slice) -> Array:
        return self.noise.errors(self.mean, self.weights, self.streams, draws)


@dataclass(frozen=True)
class RescaledErrors(ReportsSize):
    """Errors of unknown scale, each draw scaled to leave the data's own sum of squares.

    In a normal linear model, that sum and the fitted values are sufficient statistics. Draws that
    keep both have exactly the data's distribution, whatever the parameters are.
    """

    errors: ParametricErrors
    tangent: Projection
    residuals: Array
    keeps_fit: bool  # whether the draws are also projected, so that they leave the same estimates

    def __call__(self, draws: slice) -> Array:
        errors, root = self.errors(draws), np.reshape(self.tangent.root_weights, (-1, 1))
        left = self.tangent.residuals(errors)
        ratios = np.linalg.norm(self.residuals[:, None] * root) / np.linalg.norm(
            left * root, axis=0
        )
        return (left if self.keeps_fit else errors) * ratios


Errors = Callable[[slice], Array]  # from a span of draws to rows × draws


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


def parametric_draws(
    model: NullModel, estimator: Estimator, streams: RandomStreams
) -> tuple[Errors, Estimator]:
    """Errors from the model's own noise, and what fits the model to each draw of them."""
    noise, fit = model.noise, model.index_fit
    if not noise.can_draw:
        raise ValueError(
            f"boot='parametric' cannot draw the outcomes of this {model.kind} model. It is for "
            "least squares, binary outcomes, and binomial or Poisson fits to whole counts. Use "
            "boot='wild'."
        )
    if model.weights is not None and is_function_of(model.weights, model.outcome):
        raise ValueError(
            "boot='parametric' draws new outcomes, but the model's weights depend on its "
            "outcome and would not match them. Use boot='wild'."
        )
    errors = ParametricErrors(noise, model.fitted, model.weights, streams)
    if not noise.has_known_variance:
        return RescaledErrors(
            errors, model.tangent, model.residuals, not estimator.refits
        ), estimator
    if isinstance(fit, IndexFit) and not fit.effects.groupings:
        estimator = LikelihoodRefit(fit, needs_overlap=noise.is_binary)
    return errors, estimator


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
