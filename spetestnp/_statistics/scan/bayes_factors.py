"""Turns the features' squared t-ratios into evidence for each departure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ..._engine.cached import cached_property
from ..._types import Array, Indices
from .features import Departure
from .scoring import ScoredBank

_LEAST_LOG = -80  # a smaller power of e is subnormal in single precision, and slow
_DETECTABLE = 0.0025  # the tail of one t-ratio among ten, each tested on both sides, at 5% for all


def _loss_of_precision(freedom: int) -> float:
    """How much larger a squared t-ratio must be to be detected, when its variance is estimated."""
    return float(
        (special.stdtrit(max(freedom - 1, 1), _DETECTABLE) / special.ndtri(_DETECTABLE)) ** 2
    )


def log_total(values: Array) -> Array:
    """The log of the sum of exponentials down the first axis, without overflow."""
    peak = values.max(axis=0)
    return peak + np.log(np.exp(values - peak).sum(axis=0))


def total_of(evidence: Array) -> Array:
    """The statistic, from departures × draws."""
    return log_total(evidence) if len(evidence) else np.zeros(evidence.shape[1])


def feature_columns(scored: Sequence[ScoredBank]) -> list[Indices]:
    """For each bank, sets × width: the place of each tested feature among those of all banks."""
    columns, first = [], 0
    for bank in scored:
        is_tested = bank.priors.is_tested
        columns.append(first + np.cumsum(is_tested).reshape(is_tested.shape) - 1)
        first += int(is_tested.sum())
    return columns


@dataclass(frozen=True)
class BayesFactors:
    """The priors of all banks, sorted by departure.

    A prior with the variances τ and the weight w has, at the t-ratios t, the log Bayes factor
    log w + Σ (τ / (1 + τ) · t² − log(1 + τ)) / 2, which is `constants` + `gains` · t².

    If the errors' variance is estimated from ν degrees of `freedom`, and has Jeffreys' prior, then
    −ν/2 · log(1 − 2 · `gains` · t² / ν) takes the place of `gains` · t² (Liang and others, 2008).
    """

    departures: list[Departure]
    gains: sparse.csr_array  # priors × features
    constants: Array  # priors × 1
    counts: Indices  # of each departure's priors
    freedom: int | None = None

    @classmethod
    def of(cls, scored: Sequence[ScoredBank], freedom: int | None = None) -> "BayesFactors":
        places: dict[Departure, int] = {}
        entries, owners, weights = [], list[int](), []
        for bank, columns in zip(scored, feature_columns(scored), strict=True):
            priors, is_used = bank.priors, bank.priors.weights > 0
            # Each prior that is used gets a row of `gains`, and `owners` has the row's departure.
            rows = len(owners) + np.cumsum(is_used).reshape(is_used.shape) - 1
            set_at, prior_at, feature_at = np.nonzero(priors.variances)
            values = priors.variances[set_at, prior_at, feature_at]
            entries.append((values, rows[set_at, prior_at], columns[set_at, feature_at]))
            for place in np.nonzero(is_used)[0].tolist():
                owners.append(places.setdefault(bank.bank.sets[place].departure, len(places)))
            weights.append(priors.weights[is_used])
        if not places:
            return cls([], sparse.csr_array((1, 1)), np.empty((0, 1)), np.empty(0, np.intp))
        variances, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        if freedom is not None:
            variances = variances * _loss_of_precision(freedom)
        order, shares = np.argsort(owners, kind="stable"), np.concatenate(weights)
        constants = np.log(shares / shares.sum()) - np.bincount(rows, np.log1p(variances)) / 2
        gains = (variances / (1 + variances) / 2, (np.argsort(order)[rows], columns))
        counts = np.bincount(owners)
        return cls(list(places), sparse.csr_array(gains), constants[order, None], counts, freedom)

    def _exponents(self, squared_ratios: Array) -> Array:
        exponents = self.gains.astype(squared_ratios.dtype, copy=False) @ squared_ratios
        if self.freedom is None:
            return exponents
        unexplained = np.maximum(1 - 2 * exponents / self.freedom, np.finfo(float).eps)
        return -self.freedom / 2 * np.log(unexplained)

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum(self.counts) - self.counts

    def at(self, squared_ratios: Array) -> Array:
        """The log of each departure's weighted Bayes factors."""
        if not self.departures:
            return np.empty(0)
        logs = self._exponents(squared_ratios) + self.constants[:, 0]
        peaks = np.maximum.reduceat(logs, self._starts)
        factors = np.exp(logs - np.repeat(peaks, self.counts))
        return peaks + np.log(np.add.reduceat(factors, self._starts))

    def of_draws(self, squared_ratios: Array) -> Array:
        """The same for features × draws, in their own precision."""
        dtype, count = squared_ratios.dtype, len(self.constants)
        logs = self._exponents(squared_ratios)
        logs += self.constants.astype(dtype)
        peaks = logs.max(axis=0)
        logs -= peaks
        np.maximum(logs, _LEAST_LOG, out=logs)
        # The product with this matrix adds up each departure's priors.
        ends = np.append(self._starts, count)
        by_departure = sparse.csr_array((np.ones(count, dtype), np.arange(count), ends))
        totals = by_departure @ np.exp(logs, out=logs)
        return (np.log(totals) + peaks).astype(float)
