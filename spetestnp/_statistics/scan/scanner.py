"""Scores every feature of a fit, and turns the scores of the data and the draws into evidence.

docs/methods.md, "The scan", has the formulas.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ..._dependence.structure import Dependence
from ..._engine.cached import cached_property
from ..._engine.codes import sums_by
from ..._engine.random_streams import RandomStreams
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference import bootstrap
from ..._options.drawing import Resampling
from ..._types import Array, Indices
from .banks import banks_for
from .bayes_factors import BayesFactors, feature_columns
from .conventions import ScanConventions
from .features import INDEX, Departure, FeatureBank, variable_at
from .pair_screen import largest_squares
from .parts import BLOCKS, STREAMED_ROWS, ScoreParts
from .scanned_fit import ScannedFit
from .scoring import ScoredBank, scored
from .spread import variance_factors

# A score's own variance overrules the working covariance once its share g / (g + this) exceeds
# it, with g effective clusters. Among few clusters a real departure inflates its own variance.
_DISTRUSTED_CLUSTERS = 30
# Five clusters have sixteen patterns of signs, up to a reversal, so no p-value can reach 5%.
FEWEST_EFFECTIVE_CLUSTERS = 5
_SINGLE_ROUNDING = 2e-5  # of the evidence, in single precision
_CHUNK_ELEMENTS = 2**20
_DRAWN_ELEMENTS = 2**20
AnyScanner = TypeVar("AnyScanner", bound="Scanner")


@dataclass(frozen=True)
class TestedSet:
    """One set of features that the model does not already have."""

    bank: FeatureBank  # of this set alone
    rotation: Array  # tested features × the bank's width
    columns: Indices  # among all tested features


def estimated_width(fit: ScannedFit) -> int:
    """Roughly how many features a scan has, for estimates of its time and memory."""
    count = len(fit.variables)
    return min(50 * count + min(2 * count**2, 2000) + 200, 600 + 2 * 10**8 // fit.nobs)


def seconds_to_scan(fit: ScannedFit, draws: int) -> float:
    per_draw = 2 * min(fit.nobs, 2 * BLOCKS) * budget.FLOP_SECONDS + 5 * budget.PASS_SECONDS
    return estimated_width(fit) * (_seconds_per_feature(fit) + draws * per_draw)


def _seconds_per_feature(fit: ScannedFit) -> float:
    return 6 * fit.nobs * budget.PASS_SECONDS


def _fill_bins(fit: ScannedFit, position: int) -> None:
    """Fills one variable's cache of bins, so that workers can share out the sorting."""
    variable_at(fit, position).bins  # noqa: B018


def _whitened(fit: ScannedFit, conventions: ScanConventions, *, needs_rows: bool) -> ScannedFit:
    """The fit with its estimated weights and then its filter, so that its errors are alike."""
    # Wrong weights would spoil a filter, and a series has no clusters to keep the test valid then.
    is_filtered_series = fit.dependence.filter is not None and not fit.dependence.is_clustered
    if conventions.models_the_errors and not is_filtered_series:
        if not needs_rows:
            fit = fit.without_class_weights() or fit
        factors = variance_factors(fit)
        fit = fit if factors is None else fit.converged_at(factors)
    return fit.prewhitened()


def _has_known_variance(fit: ScannedFit, conventions: ScanConventions) -> bool:
    return (conventions.models_the_errors and fit.is_bernoulli) or not fit.has_row_scores


def _pooled_variances(fit: ScannedFit, conventions: ScanConventions, residuals: Array) -> Array:
    """One error variance for each column of white residuals, rows × draws."""
    if _has_known_variance(fit, conventions):
        weights = np.ones(1) if fit.cox is None else fit.cox.event_weights
        return np.full(residuals.shape[1], weights @ weights / weights.sum())
    total = np.square(residuals).sum(axis=0)
    if fit.weights is not None and conventions.models_the_errors:  # as sampling weights call for
        total = fit.weights / fit.weights.mean() @ np.square(residuals)
    return total / (fit.nobs - fit.projection.rank)


def score_features(
    given_fit: ScannedFit,
    conventions: ScanConventions,
    workers: Workers,
    *,
    needs_rows: bool = False,
    only: Collection[Departure] | None = None,
) -> "Scanner":
    """Whitens a fit, and projects and scores its features, or those of `only` some departures.

    `needs_rows` says that the draws will be residuals that are made elsewhere.
    """
    if given_fit.dependence.is_pooled:  # the fit's own variances then stand, and each row is drawn
        conventions = replace(conventions, models_the_errors=False, draws_quickly=False)
        needs_rows = True
    positions = [*range(len(given_fit.variables)), *([] if given_fit.index is None else [INDEX])]
    seconds = _seconds_per_feature(given_fit)
    sorting = [(given_fit, position) for position in positions]
    workers.nearby().map(_fill_bins, sorting, 10 * len(sorting) * seconds)

    fit = _whitened(given_fit, conventions, needs_rows=needs_rows)
    parts = ScoreParts.of(fit, conventions, needs_rows=needs_rows)
    banks = banks_for(fit, conventions, only)
    rows = STREAMED_ROWS * 2 if parts.is_streamed else fit.nobs
    chunks = [chunk for bank in banks for chunk in bank.split(_CHUNK_ELEMENTS / rows)]
    # The first chunk fills the caches that the others share. The last ones are the slowest, and
    # started last they would leave the other workers idle.
    first = scored(chunks[0], parts)
    last_first = [(chunk, parts) for chunk in reversed(chunks[1:])]
    width = sum(len(chunk.sets) * chunk.width for chunk in chunks)
    scored_chunks = [first, *reversed(workers.map(scored, last_first, width * seconds))]

    pooled = float(_pooled_variances(fit, conventions, fit.white_residuals[:, None])[0])
    divisor = (np.sqrt(pooled) or 1.0) if parts.blocks else 1.0
    # Single precision halves the time of the draws, and is ample for their ranks.
    dtype = np.float32 if conventions.draws_quickly and not needs_rows else np.float64
    score_parts = [chunk.parts / divisor for chunk in scored_chunks]
    return Scanner(
        given_fit,
        parts,
        conventions,
        needs_rows,
        [replace(chunk, parts=np.empty(0)) for chunk in scored_chunks],
        np.concatenate(score_parts, dtype=dtype, casting="same_kind"),
        pooled,
        tuple(words for bank in banks for words in bank.unscanned),
    )


@dataclass(frozen=True, eq=False)
class Scanner:
    """The scored features of one fit, from which the evidence and its draws follow."""

    given_fit: ScannedFit
    parts: ScoreParts
    conventions: ScanConventions
    needs_rows: bool
    scored: list[ScoredBank]
    score_parts: Any  # features × rows or blocks, which the draws multiply
    pooled: float  # the errors' variance, taken as one for all rows
    unscanned: tuple[str, ...]

    def recast(self, kind: type[AnyScanner]) -> AnyScanner:
        """The same scores, for a scanner that takes another view of the noise."""
        return kind(**{field.name: getattr(self, field.name) for field in fields(Scanner)})

    @property
    def fit(self) -> ScannedFit:
        """The whitened fit, which was scored."""
        return self.parts.fit

    @property
    def _scale(self) -> float:
        """The unit of the draws."""
        return float(np.sqrt(self.pooled)) or 1.0

    @cached_property
    def scores(self) -> Array:
        return np.concatenate([bank.scores for bank in self.scored])

    @cached_property
    def variances(self) -> Array:
        """Each score's variance, from its own rows or clusters."""
        return np.concatenate([bank.variances for bank in self.scored])

    @cached_property
    def bayes_factors(self) -> BayesFactors:
        return BayesFactors.of(self.scored)

    @property
    def departures(self) -> list[Departure]:
        return self.bayes_factors.departures

    @cached_property
    def _columns(self) -> list[Indices]:
        return feature_columns(self.scored)

    @cached_property
    def _screened(self) -> Indices:
        """The features that the data picked from many."""
        picked = [np.full(len(bank.scores), bank.bank.n_screened > 0) for bank in self.scored]
        return np.flatnonzero(np.concatenate(picked))

    def sets_of(self, departure: Departure) -> Iterator[TestedSet]:
        """The tested feature sets that belong to one departure."""
        for chunk, columns in zip(self.scored, self._columns, strict=True):
            for place, feature_set in enumerate(chunk.bank.sets):
                if feature_set.departure != departure:
                    continue
                rotation = chunk.priors.rotation[place]
                if (is_tested := rotation.any(axis=1)).any():
                    alone = replace(chunk.bank, sets=[feature_set])
                    yield TestedSet(alone, rotation[is_tested], columns[place][is_tested])

    @cached_property
    def _effective_clusters(self) -> Array:
        """For each score, the number of equal parts that would be as concentrated as its own."""
        parts = self.score_parts
        if not self.parts.blocks:
            parts = (sums_by(self.fit.dependence.ways[0].codes, self.parts.errors) @ parts.T).T
        squares = np.square(parts, dtype=float)
        return squares.sum(axis=1) ** 2 / (np.einsum("ij,ij->i", squares, squares) + 1e-300)

    @cached_property
    def _clustered_variances(self) -> Array:
        """Each score's variance under the working covariance, unless many clusters refute that.

        No change of the clusters' signs alters it, so the data and the draws share it.
        """
        working = self.pooled * np.concatenate([bank.design_effects for bank in self.scored])
        trust = self._effective_clusters / (self._effective_clusters + _DISTRUSTED_CLUSTERS)
        return np.maximum(working, trust * self.variances) + np.finfo(float).tiny

    @property
    def too_few_clusters(self) -> tuple[str, ...]:
        """The variables whose every feature rests on too few clusters to be tested."""
        if not self.parts.has_working_covariance:
            return ()
        best: dict[int, float] = {}
        for chunk, columns in zip(self.scored, self._columns, strict=True):
            sets = zip(chunk.bank.sets, columns, chunk.priors.is_tested, strict=True)
            for feature_set, places, is_tested in sets:
                if feature_set.departure.kind == "variable" and is_tested.any():
                    (position,) = feature_set.departure.variables
                    most = self._effective_clusters[places[is_tested]].max()
                    best[position] = max(best.get(position, 0), most)
        thin = sorted(place for place, count in best.items() if count < FEWEST_EFFECTIVE_CLUSTERS)
        return tuple(self.fit.variables[place].name for place in thin)

    @cached_property
    def squared_ratios(self) -> Array:
        """Each feature's squared t-ratio."""
        if self.parts.has_working_covariance:
            variances = self._clustered_variances.copy()
        else:
            share = self.conventions.robust_share
            variances = share * self.variances + (1 - share) * self.pooled
        # Only a ratio to its own rows' variance has a tail that a χ² bounds.
        variances[self._screened] = np.maximum(variances, self.variances)[self._screened]
        return self.scores**2 / (variances + np.finfo(float).tiny)

    @property
    def pooled_ratios(self) -> Array:
        """Squared t-ratios under one error variance. They rank findings, and do not test."""
        return self.scores**2 / (self.pooled + np.finfo(float).tiny)

    @cached_property
    def observed(self) -> Array:
        """The data's evidence for each departure."""
        return self.bayes_factors.at(self.squared_ratios)

    @property
    def draws_outcomes(self) -> bool:
        """Whether a draw is of new outcomes from the fit's noise, and needs no multipliers."""
        is_plain = self.fit.dependence.is_independent and not self.parts.blocks
        return _has_known_variance(self.fit, self.conventions) and is_plain and not self.needs_rows

    @property
    def draws_signs(self) -> bool:
        """Whether each cluster's multiplier is a random sign, which keeps its variance."""
        return self.parts.has_working_covariance and not self.needs_rows

    def _variances_of_draws(self, drawn: Array) -> Array:
        """What the draws' squared scores are divided by, in units of the pooled variance."""
        parts, conventions = self.parts, self.conventions
        if parts.has_working_covariance:
            return (self._clustered_variances / self._scale**2).astype(drawn.dtype)[:, None]
        share, data_share = conventions.robust_share, conventions.data_share
        variances_of = parts.block_variances if parts.blocks else parts.row_variances
        robust = variances_of(self.score_parts, drawn)
        if data_share is None:  # share · robust + (1 − share) · 1, in place
            robust *= share
            robust += 1 - share
            return robust
        # Both the robust and the pooled variance are then a mix of the draw's and the data's.
        observed = self.variances / self._scale**2
        if parts.blocks and not parts.uses_block_variances:
            observed = np.einsum("ij,ij->i", self.score_parts, self.score_parts)
        pooled = 1.0 if parts.blocks else _pooled_variances(self.fit, conventions, drawn)
        robust = (1 - data_share) * robust + data_share * observed[:, None]
        return share * robust + (1 - share) * ((1 - data_share) * pooled + data_share)

    def _evidence_of_draws(self, drawn: Array, rng: np.random.Generator) -> Array:
        """The evidence, departures × draws, of white residuals or else of blocks' multipliers.

        The residuals are in units of the pooled deviation.
        """
        drawn = drawn.astype(self.score_parts.dtype, copy=False)
        ratios = np.square(self.score_parts @ drawn)
        ratios /= self._variances_of_draws(drawn)
        among = max(bank.bank.n_screened for bank in self.scored)
        ratios[self._screened] = largest_squares(len(self._screened), among, drawn.shape[1], rng)
        evidence = self.bayes_factors.of_draws(ratios)
        if ratios.dtype == np.float32:
            # A draw may repeat the data, as when most rows are separated. Rounding must not
            # break that tie, or every draw could fall just short.
            observed = self.observed[:, None]
            np.copyto(evidence, observed, where=np.abs(evidence - observed) < _SINGLE_ROUNDING)
        return evidence

    def of_residuals(self, residuals: Array, rng: np.random.Generator) -> Array:
        """The evidence, departures × draws, of bootstrap residuals, rows × draws."""
        white = residuals * (self.fit.root_weights[:, None] / self._scale)
        if self.fit is not self.given_fit:
            white = self.fit.white_projection.residuals(white)
        return self._evidence_of_draws(white, rng)

    def _errors(self, resampling: Resampling, streams: RandomStreams) -> bootstrap.Errors:
        """What draws white errors in units of `_scale`, or else the blocks' multipliers."""
        parts, fit = self.parts, self.fit
        if self.draws_outcomes:
            errors = bootstrap.ParametricErrors(fit.noise, fit.mean, fit.weights, streams)
            return lambda draws: errors(draws) * fit.root_weights[:, None]
        law = "rademacher" if self.draws_signs else resampling.multipliers
        if parts.blocks:
            ones = np.ones(sum(parts.counts))
            return bootstrap.wild_errors(ones, law, streams, Dependence((), parts.lags))
        return bootstrap.wild_errors(parts.errors / self._scale, law, streams, fit.dependence)

    def draws(
        self, resampling: Resampling, streams: RandomStreams, workers: Workers
    ) -> Iterator[Array]:
        """The evidence of the scan's own draws, departures × draws, a batch at a time."""
        if not self.departures:
            yield np.empty((0, resampling.draws))
            return
        errors, rng = self._errors(resampling, streams), streams.directions()
        seconds = 2 * self.score_parts.size * budget.FLOP_SECONDS
        batch_size = max(128, _DRAWN_ELEMENTS / len(self.score_parts))
        for batch in budget.slices(resampling.draws, batch_size):
            drawn = errors(batch)
            if not self.parts.blocks:
                drawn = self.fit.white_projection.residuals(drawn)
            yield self._evidence_of_draws(drawn, rng)
            workers.advance((batch.stop - batch.start) * seconds)
