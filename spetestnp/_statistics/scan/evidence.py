"""The evidence of a whole scan, for the data and the draws, over the categories of an outcome."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._engine.cached import cached_property
from ..._engine.running.workers import Workers
from ..._inference.problem import Problem
from ..._inference.pvalues import at_least, pvalue
from ..._types import Array
from .bayes_factors import log_total, total_of
from .conventions import ScanConventions
from .features import Departure
from .parametric import KnownVarianceScanner, PooledScanner
from .scanned_fit import ScannedFit
from .scanner import Scanner, score_features

# The share of the level that goes to the clustered scan without its filter. The filter usually
# gains power, so it gets most. A p-value of a quarter of the level still rejects without it.
UNFILTERED_SHARE = 0.25


def scanner_for(
    fit: ScannedFit,
    conventions: ScanConventions,
    workers: Workers,
    *,
    needs_rows: bool = False,
    only: Collection[Departure] | None = None,
) -> Scanner:
    """The scanner that suits what is assumed of the fit's errors."""
    scanner = score_features(fit, conventions, workers, needs_rows=needs_rows, only=only)
    return scanner.recast(PooledScanner) if fit.dependence.is_pooled else scanner


def unfiltered_fit(fit: ScannedFit) -> ScannedFit | None:
    """The fit with its clusters alone, if it has a filter beside them."""
    dependence = fit.dependence.without_filter
    return None if dependence is None else replace(fit, dependence=dependence)


def either_scan(filtered: Array, unfiltered: Array) -> Array:
    """Combines two statistics, each followed by its draws, which share their random signs.

    The data and the draws are ranked by the smaller of their two weighted p-values (Westfall and
    Young, 1993). The ranks are then put on the first statistic's scale, where the data stay put.
    """
    ranks = [at_least(values, values) for values in (filtered, unfiltered)]
    keys = np.minimum(ranks[0] / (1 - UNFILTERED_SHARE), ranks[1] / UNFILTERED_SHARE)
    values = np.sort(filtered)[np.searchsorted(np.sort(-keys), -keys)]
    return values + (filtered[0] - values[0])


@dataclass(frozen=True)
class ScanEvidence:
    """A scanner for each category of the outcome, and its draws as departures × draws."""

    scanners: Sequence[Scanner]
    draws: Sequence[Array]
    unfiltered: "ScanEvidence | None" = None  # the same scan, with its clusters and no filter
    share: float = 1.0  # of the level, if this is one of those two scans
    family_pval: float | None = None  # of counts, were their variance the family's own

    @classmethod
    def drawn(
        cls, scanners: Sequence[Scanner], problem: Problem, workers: Workers
    ) -> "ScanEvidence":
        """With the scanners' own draws, as many as the problem's and from its seed."""
        requested = problem.settings.resampling
        assert requested is not None
        if requested.law == "given":
            requested = replace(requested, multipliers="mammen")
        batches = (scanner.draws(requested, problem.streams, workers) for scanner in scanners)
        return cls(scanners, [np.hstack(list(of_scanner)) for of_scanner in batches])

    @classmethod
    def of(
        cls,
        fits: Sequence[ScannedFit],
        conventions: ScanConventions,
        problem: Problem,
        workers: Workers,
        only: Collection[Departure] | None = None,
    ) -> "ScanEvidence":
        """The whole test of a model, given as a fit for each category of the outcome."""
        scanners = [scanner_for(fit, conventions, workers, only=only) for fit in fits]
        evidence = cls.drawn(scanners, problem, workers)
        if plain := unfiltered_fit(fits[0]):
            return replace(
                evidence, unfiltered=cls.of([plain], conventions, problem, workers, only)
            )
        return evidence.with_family_noise(problem, workers)

    def with_family_noise(self, problem: Problem, workers: Workers) -> "ScanEvidence":
        """For few counts, the weaker of this scan and that under the family's own variance.

        So a rejection needs a misfit that is beyond both the family's noise and the data's own.
        """
        scanner = self.scanners[0]
        if not (scanner.fit.dependence.is_pooled and scanner.fit.noise.has_known_variance):
            return self
        of_family = self.drawn([scanner.recast(KnownVarianceScanner)], problem, workers)
        weaker = max(of_family, self, key=lambda evidence: evidence.pval)
        return replace(weaker, family_pval=of_family.pval)

    @cached_property
    def sides(self) -> list["ScanEvidence"]:
        """The one or two scans that it combines, the more significant first."""
        if self.unfiltered is None:
            return [self]
        sides = (
            replace(self.unfiltered, share=UNFILTERED_SHARE),
            replace(self, unfiltered=None, share=1 - UNFILTERED_SHARE),
        )
        # Draws cannot rank two p-values at their floor, and there the user's own model leads.
        floor = 1 / len(self.totals)
        return sorted(sides, key=lambda side: (side.pval > floor) * side.pval / side.share)

    @cached_property
    def departures(self) -> list[Departure]:
        with_repeats = (departure for scanner in self.scanners for departure in scanner.departures)
        return list(dict.fromkeys(with_repeats))

    def rows_of(self, scanner: Scanner) -> list[int]:
        """The places of one scanner's departures among all of them."""
        rows = {departure: row for row, departure in enumerate(self.departures)}
        return [rows[departure] for departure in scanner.departures]

    @cached_property
    def by_category(self) -> Array:
        """Categories × departures × (the data, and then the draws)."""
        shape = len(self.scanners), len(self.departures), 1 + self.draws[0].shape[1]
        evidence = np.full(shape, -np.inf)
        for of_category, scanner, drawn in zip(evidence, self.scanners, self.draws, strict=True):
            of_category[self.rows_of(scanner)] = np.column_stack([scanner.observed, drawn])
        return evidence

    @cached_property
    def pooled(self) -> Array:
        """Departures × (the data, and then the draws)."""
        return self.by_category[0] if len(self.scanners) == 1 else log_total(self.by_category)

    @cached_property
    def totals(self) -> Array:
        """The statistic of the data, and then of each draw."""
        totals = total_of(self.pooled)
        return totals if self.unfiltered is None else either_scan(totals, self.unfiltered.totals)

    @property
    def pval(self) -> float:
        return pvalue(self.totals[0], self.totals[1:])
