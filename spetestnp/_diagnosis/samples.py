"""The rows that a diagnosis works on, and fits and scans of other models on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._dependence.persistence import with_filter
from .._dependence.structure import Dependence
from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._models import NullModel
from .._models.fitting.two_stage import with_exogenous
from .._statistics.scan.conventions import ScanConventions
from .._statistics.scan.evidence import ScanEvidence
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices
from .added_terms import Source
from .tuning import SEARCHED_ROWS


def order_by(first: NDArray[np.float32], second: NDArray[np.float32]) -> Indices:
    """The stable order by two keys. With few ties it is several times faster than `lexsort`."""
    order = np.argsort(first)
    is_same = np.diff(first[order]) == 0
    is_tied = np.append(is_same, False) | np.append(False, is_same)
    tied = np.sort(order[is_tied])
    order[is_tied] = tied[np.lexsort((second[tied], first[tied]))]
    return order


def evenly_spaced_rows(fit: ScannedFit, count: float) -> Indices:
    """About so many rows, evenly spaced in the outcome, so that the frame's order plays no part.

    Small fixed effects, small clusters and stretches of a series are kept in one piece.
    """
    units, groups = fit.dependence.units(fit.nobs), fit.projection.groups
    if groups is not None and groups.count > np.sqrt(fit.nobs):
        units = groups.codes
    elif units is None or units.max() < np.sqrt(fit.nobs):
        units = np.arange(fit.nobs)
    outcome = fit.index_fit.outcome if fit.index_fit else (fit.mean + fit.residuals).round(9)
    # Single precision keeps rounding from breaking a tie.
    outcomes, means = (
        np.bincount(units, values).astype(np.float32) for values in (outcome, fit.mean)
    )
    order, step = order_by(outcomes, means), fit.nobs / count
    is_taken = np.zeros(len(order), dtype=bool)
    is_taken[order[np.arange(step / 2, len(order), step).astype(np.intp)]] = True
    return np.flatnonzero(is_taken[units])


@dataclass(frozen=True)
class Sample:
    """The typed model on some of its rows, with a fit for each category of the outcome."""

    model: NullModel  # on all rows
    fits: tuple[ScannedFit, ...]
    design: Array
    rows: Indices

    @property
    def fit(self) -> ScannedFit:
        return self.fits[0]

    @property
    def source(self) -> Source:
        variables = {variable.name: variable for variable in self.fit.variables}
        return Source(variables, self.design, self.rows)

    def at(self, rows: Indices) -> "Sample":
        fits = tuple(fit.at(rows) for fit in self.fits)
        return Sample(self.model, fits, self.design[rows], self.rows[rows])

    def allowing_for(self, dependence: Dependence) -> "Sample":
        """With this dependence, which is given on all the model's rows."""
        on_sample = dependence if len(self.rows) == self.model.nobs else dependence.at(self.rows)
        if on_sample is self.fit.dependence:
            return self
        return replace(self, fits=tuple(replace(fit, dependence=on_sample) for fit in self.fits))

    def at_most(self, count: float) -> "Sample":
        return self if self.fit.nobs <= count else self.at(evenly_spaced_rows(self.fit, count))

    def recalibrated(self) -> tuple[ScannedFit, ...]:
        """Predictions after a level and a slope are fitted to them. A fitted model has those."""
        return self.extended(np.empty((self.fit.nobs, 0))) if self.fit.is_held_out else self.fits

    def extended(self, columns: Array) -> tuple[ScannedFit, ...]:
        """The typed model with more columns. Predictions are also given a level and a slope."""
        fit = self.fit
        if self.model.endogenous is not None:
            projection = with_exogenous(self.model, columns, self.rows)
            residuals = projection.residuals(fit.residuals)
            return (replace(fit, projection=projection, residuals=residuals),)
        if fit.is_held_out and fit.index is not None:
            columns = np.column_stack([np.ones(fit.nobs), fit.index.values, columns])
        return tuple(fit.extended(columns) for fit in self.fits)


def _may_be_sampled(fit: ScannedFit) -> bool:
    return fit.dependence.is_independent and not fit.dependence.order


def _is_exact(fits: Sequence[ScannedFit]) -> bool:
    """Whether nothing is left to explain."""
    if fits[0].index_fit is not None and fits[0].index_fit.separates_outcomes:
        return True
    return all(np.abs(fit.residuals).max() <= 1e-9 * np.abs(fit.mean).max() for fit in fits)


@dataclass(frozen=True)
class Rescanner:
    """Scans another model as `spe_test` would scan it, with the same seed and options."""

    problem: Problem
    conventions: ScanConventions
    workers: Workers

    def pvalue(self, fits: Sequence[ScannedFit]) -> float:
        """The scan's p-value for a model, given as a fit for each category of the outcome."""
        if fits[0].nobs > 2 * SEARCHED_ROWS and _may_be_sampled(fits[0]):
            rows = evenly_spaced_rows(fits[0], SEARCHED_ROWS)
            if floor := self.pvalue_at_floor([fit.at(rows) for fit in fits]):
                return floor
        return self.pvalue_on_all_rows(fits)

    def pvalue_at_floor(self, sampled: Sequence[ScannedFit]) -> float | None:
        """The least p-value, if a model beats every draw on a sample, as it would on all rows."""
        if not _may_be_sampled(sampled[0]) or _is_exact(sampled):
            return None
        evidence = self.evidence(sampled)
        return evidence.pval if np.isclose(evidence.pval, 1 / len(evidence.totals)) else None

    def pvalue_on_all_rows(self, fits: Sequence[ScannedFit]) -> float:
        if _is_exact(fits):
            return 1.0
        # The declared dependence is the same, but each model has errors of its own to filter.
        filtered = [replace(fit, dependence=with_filter(fit.dependence, fit)) for fit in fits]
        return self.evidence(filtered).pval

    def evidence(self, fits: Sequence[ScannedFit]) -> ScanEvidence:
        """The scan of these fits with the dependence that they have."""
        return ScanEvidence.of(fits, self.conventions, self.problem, self.workers)
