"""Scores every feature on the data and on the draws, and adds up the evidence by departure.

docs/methods.md, "The scan", has the formulas.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._dependence.structure import Dependence
from ..._engine.cached import cached_property
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference import bootstrap
from ..._options.drawing import Resampling
from ..._types import Array, Indices
from . import special_features
from .features import (
    INDEX,
    Departure,
    FeatureBank,
    general_banks,
    listed_pairs,
    product_banks,
    variable_at,
)
from .pair_screen import largest_squares, screened_pairs
from .parts import BLOCKS, STREAMED_ROWS, ScoreParts
from .scanned_fit import ScannedFit
from .scoring import ScoredBank, is_streamed, scored
from .spread import variance_factors

# The share of a score's variance that is taken from its own rows. The rest is pooled. Rows that
# lack their rare large errors have a false mean and a small variance at once, so a greater share
# would make departures of them.
ROBUST_SHARE = 0.15
# weighting="model" keeps its released share, and its draws take part of a variance from the data.
_RELEASED_ROBUST_SHARE, _RELEASED_DATA_SHARE = 0.5, 0.6
_SINGLE_ROUNDING = 2e-5  # of the evidence, in single precision
_CHUNK_ELEMENTS = 2**20
_DRAWN_ELEMENTS = 2**20


@dataclass(frozen=True)
class TestedSet:
    """One set of features that the model does not already have."""

    bank: FeatureBank  # of this set alone
    rotation: Array  # tested features × the bank's width
    columns: Indices  # among all tested features


def log_total(values: Array) -> Array:
    """The log of the sum of exponentials down the first axis, without overflow."""
    peak = values.max(axis=0)
    return peak + np.log(np.exp(values - peak).sum(axis=0))


def estimated_width(fit: ScannedFit) -> int:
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


class Scanner:
    """Scores every feature, and turns the scores of the data or of draws into evidence.

    Without `estimated_weighting`, the numbers are those of version 0.2.0. `only` limits the scan to
    some departures.
    """

    def __init__(
        self,
        fit: ScannedFit,
        workers: Workers,
        *,
        estimated_weighting: bool,
        needs_rows: bool = False,
        only: Collection[Departure] | None = None,
    ) -> None:
        tasks = [(fit, position) for position in range(len(fit.variables))]
        tasks += [(fit, INDEX)] * (fit.index is not None)
        workers.nearby().map(_fill_bins, tasks, 10 * len(tasks) * _seconds_per_feature(fit))
        self.given_fit, self.estimated_weighting, self._needs_rows = (
            fit,
            estimated_weighting,
            needs_rows,
        )
        fit = fit.prewhitened()
        if estimated_weighting and not needs_rows:
            fit = fit.without_class_weights() or fit
        factors = variance_factors(fit) if estimated_weighting else None
        self.fit = fit = fit if factors is None else fit.converged_at(factors)
        self.parts = parts = ScoreParts.of(
            fit, uses_block_variances=estimated_weighting, needs_rows=needs_rows
        )
        self._robust_share = ROBUST_SHARE if estimated_weighting else _RELEASED_ROBUST_SHARE
        self.unscanned: list[str] = []
        rows = STREAMED_ROWS * 2 if is_streamed(parts) else fit.nobs
        banks = self._feature_banks() if only is None else self._named_banks(only)
        self._banks = [one for bank in banks for one in bank.split(_CHUNK_ELEMENTS / rows)]
        width = sum(len(bank.sets) * bank.width for bank in self._banks)
        # The first bank fills the caches that the others share.
        found = [scored(self._banks[0], parts)]
        # The late banks are the slowest. Started last, they would leave the other workers idle.
        others = [(bank, parts) for bank in self._banks[:0:-1]]
        found += workers.map(scored, others, width * _seconds_per_feature(fit))[::-1]
        self.scores = np.concatenate([one.scores for one in found])
        self.variances = np.concatenate([one.variances for one in found])
        self._pooled = self._pooled_variances(fit.white_residuals[:, None])[0]
        # Single precision halves the time of the draws, and is ample for their ranks.
        self._scale = np.sqrt(self._pooled) or 1.0
        dtype = np.float32 if estimated_weighting and not needs_rows else np.float64
        divisor = self._scale if parts.blocks else 1.0
        # Each score's parts, as features × rows or blocks, which the draws multiply.
        self.score_parts: Any = np.concatenate(
            [one.parts / divisor for one in found], dtype=dtype, casting="same_kind"
        )
        self._build_evidence_matrix(found)
        self.observed = self.evidence_at(self.squared_ratios)

    def _named_banks(self, only: Collection[Departure]) -> Iterator[FeatureBank]:
        """The features of some departures, with any product that a cap would leave out."""
        for bank in self._feature_banks(screens=False):
            yield replace(bank, sets=[one for one in bank.sets if one.departure in only])
        yield from product_banks(self.fit, [one for one in only if one.kind == "interaction"])

    def _feature_banks(self, *, screens: bool = True) -> Iterator[FeatureBank]:
        """Every bank of features that suits this kind of model."""
        fit = self.fit
        yield from general_banks(fit, is_trimmed=self.estimated_weighting, unscanned=self.unscanned)
        yield from special_features.event_study_banks(fit)
        if fit.is_held_out:
            yield from special_features.prediction_banks(fit)
        if fit.cox is not None:
            yield from special_features.time_banks(fit)
        if self.estimated_weighting:
            yield from special_features.season_banks(fit)
            yield from special_features.fixed_part_banks(fit)
            yield from screened_pairs(fit, self.unscanned) if screens else ()
        elif 2 * len(listed_pairs(fit)) < len(fit.variables) * (len(fit.variables) - 1):
            self.unscanned.append("some pairs")

    def _build_evidence_matrix(self, found: list[ScoredBank]) -> None:
        """Makes the sparse matrix, priors × features, that turns squared t-ratios into evidence."""
        ids: dict[Departure, int] = {}
        entries = []
        owners = []
        weights = []
        first_prior = 0
        first_feature = 0
        self._priors, self._columns = [one.priors for one in found], []
        self._screened, self._n_screened = np.empty(0, dtype=np.intp), 0
        for bank, priors in zip(self._banks, self._priors, strict=True):
            is_tested, is_used = priors.is_tested, priors.weights > 0
            columns = first_feature + np.cumsum(is_tested).reshape(is_tested.shape) - 1
            rows = first_prior + np.cumsum(is_used).reshape(is_used.shape) - 1
            sets, prior, feature = np.nonzero(priors.variances)
            entries.append(
                (priors.variances[sets, prior, feature], rows[sets, prior], columns[sets, feature])
            )
            owners += [
                ids.setdefault(bank.sets[one].departure, len(ids))
                for one in np.nonzero(is_used)[0].tolist()
            ]
            weights.append(priors.weights[is_used])
            self._columns.append(columns)
            if bank.n_screened:
                self._screened = np.append(self._screened, columns[is_tested])
                self._n_screened = bank.n_screened
            first_prior = first_prior + is_used.sum()
            first_feature = first_feature + is_tested.sum()
        self.departures = list(ids)
        if not ids:
            return
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(owners, kind="stable")
        shares = np.concatenate(weights)
        constants = np.log(shares / shares.sum()) - np.bincount(rows, np.log1p(values)) / 2
        self._constants = constants[order, None]
        self._gains = sparse.csr_array(
            (values / (1 + values) / 2, (np.argsort(order)[rows], columns))
        )
        self._counts = np.bincount(owners)
        self._starts = np.cumsum(self._counts) - self._counts

    def sets_of(self, departure: Departure) -> Iterator[TestedSet]:
        """The tested feature sets that belong to one departure."""
        for bank, priors, columns in zip(self._banks, self._priors, self._columns, strict=True):
            for position, one in enumerate(bank.sets):
                if (
                    one.departure == departure
                    and (kept := priors.rotation[position].any(axis=1)).any()
                ):
                    alone = replace(bank, sets=[one])
                    yield TestedSet(alone, priors.rotation[position][kept], columns[position][kept])

    @cached_property
    def _pooling(self) -> Array | None:
        """The rows' weights in the pooled variance, which sampling weights call for, or None."""
        weights = self.fit.weights
        return (
            weights / weights.mean() if weights is not None and self.estimated_weighting else None
        )

    @property
    def _has_known_variance(self) -> bool:
        fit = self.fit
        return (
            self.estimated_weighting and fit.noise == "binary" and fit.weights is None
        ) or fit.cox is not None

    @property
    def draws_outcomes(self) -> bool:
        """Whether a draw is of zeros and ones at the fitted probabilities."""
        is_plain = self.fit.dependence.is_independent and not self.parts.blocks
        return self._has_known_variance and is_plain and not self._needs_rows

    def _pooled_variances(self, residuals: Array) -> Array:
        """One error variance for each column of white residuals, rows × draws."""
        fit, squares = self.fit, np.square(residuals)
        if self._has_known_variance:
            weights = np.ones(1) if fit.cox is None else fit.cox.event_weights
            return np.full(residuals.shape[1], weights @ weights / weights.sum())
        total = squares.sum(axis=0) if self._pooling is None else self._pooling @ squares
        return total / (fit.nobs - fit.projection.rank)

    @cached_property
    def squared_ratios(self) -> Array:
        """Each feature's squared t-ratio."""
        variances = self._robust_share * self.variances + (1 - self._robust_share) * self._pooled
        # Only a ratio to its own rows' variance has a tail that a χ² bounds.
        variances[self._screened] = np.maximum(variances, self.variances)[self._screened]
        return self.scores**2 / (variances + np.finfo(float).tiny)

    @property
    def pooled_ratios(self) -> Array:
        """Squared t-ratios under one error variance. They rank findings, and do not test."""
        return self.scores**2 / (self._pooled + np.finfo(float).tiny)

    def evidence_at(self, squared_ratios: Array) -> Array:
        """The log of each departure's weighted Bayes factors."""
        if not self.departures:
            return np.empty(0)
        logs = self._gains @ squared_ratios + self._constants[:, 0]
        peaks = np.maximum.reduceat(logs, self._starts)
        return peaks + np.log(
            np.add.reduceat(np.exp(logs - np.repeat(peaks, self._counts)), self._starts)
        )

    @cached_property
    def _by_departure(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        dtype, count = self.score_parts.dtype, self._gains.shape[0]
        adding = (np.ones(count, dtype), np.arange(count), np.append(self._starts, count))
        return self._gains.astype(dtype), sparse.csr_array(adding)

    def _released_variances(self, own: Array, white: Array | None) -> Array:
        """What weighting="model" divides the draws' squared scores by."""
        share, observed = _RELEASED_DATA_SHARE, self.variances / self._scale**2
        if self.parts.blocks and not self.parts.uses_block_variances:
            observed = np.einsum("ij,ij->i", self.score_parts, self.score_parts)
        pooled = 1.0 if white is None else self._pooled_variances(white)
        own = (1 - share) * own + share * observed[:, None]
        return self._robust_share * own + (1 - self._robust_share) * ((1 - share) * pooled + share)

    def _evidence_of_draws(self, drawn: Array, rng: np.random.Generator) -> Array:
        """The evidence, departures × draws, of white residuals or else of blocks' multipliers.

        The residuals are in units of the pooled deviation.
        """
        parts, drawn = self.parts, drawn.astype(self.score_parts.dtype, copy=False)
        own = (parts.block_variances if parts.blocks else parts.row_variances)(
            self.score_parts, drawn
        )
        ratios = np.square(self.score_parts @ drawn)
        if self.estimated_weighting:
            own *= ROBUST_SHARE
            own += 1 - ROBUST_SHARE
            ratios /= own
        else:
            ratios /= self._released_variances(own, None if parts.blocks else drawn)
        ratios[self._screened] = largest_squares(
            len(self._screened), self._n_screened, drawn.shape[1], rng
        )
        gains, adding = self._by_departure
        logs = gains @ ratios
        logs += self._constants.astype(logs.dtype)
        peaks = logs.max(axis=0)
        logs -= peaks
        totals = adding @ np.exp(np.maximum(logs, -80, out=logs), out=logs)
        evidence = (np.log(totals) + peaks).astype(float)
        if logs.dtype == np.float32:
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

    def draws(
        self, resampling: Resampling, streams: bootstrap.RandomStreams, workers: Workers
    ) -> Iterator[Array]:
        """The evidence of the scan's own draws, departures × draws, a batch at a time."""
        parts, fit, rng = self.parts, self.fit, streams.directions()
        if not self.departures:
            yield np.empty((0, resampling.draws))
            return
        if self.draws_outcomes:
            errors = bootstrap.bernoulli_errors(fit.mean, streams)
        elif parts.blocks:
            ones = np.ones(sum(parts.counts))
            errors = bootstrap.wild_errors(
                ones, resampling.multipliers, streams, Dependence((), parts.lags)
            )
        else:
            errors = bootstrap.wild_errors(
                parts.errors / self._scale, resampling.multipliers, streams, fit.dependence
            )
        seconds = 2 * self.score_parts.size * budget.FLOP_SECONDS
        for some in budget.slices(
            resampling.draws, max(128, _DRAWN_ELEMENTS / len(self.score_parts))
        ):
            drawn, count = errors(some), some.stop - some.start
            if self.draws_outcomes:
                drawn *= fit.root_weights[:, None]
            if not parts.blocks:
                drawn = fit.white_projection.residuals(drawn)
            yield self._evidence_of_draws(drawn, rng)
            workers.advance(count * seconds)
