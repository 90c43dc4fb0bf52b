"""The evidence of a whole scan, for the data and the draws, over the categories of an outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._engine.running.workers import Workers
from ..._inference.problem import Problem
from ..._inference.pvalues import pvalue
from ..._options.drawing import Resampling
from ..._types import Array
from .bayes_factors import log_total
from .features import Departure
from .scanner import Scanner


@dataclass(frozen=True)
class ScanEvidence:
    """A scanner for each category of the outcome, and its draws as departures × draws."""

    scanners: Sequence[Scanner]
    draws: Sequence[Array]

    @classmethod
    def drawn(
        cls, scanners: Sequence[Scanner], problem: Problem, workers: Workers
    ) -> "ScanEvidence":
        """With the scanners' own wild draws, as many as the problem's and from its seed."""
        requested = problem.settings.resampling
        assert requested is not None
        resampling = Resampling(
            "wild", requested.draws, "mammen" if requested.law == "given" else requested.law
        )
        batches = (scanner.draws(resampling, problem.streams, workers) for scanner in scanners)
        return cls(scanners, [np.hstack(list(of_scanner)) for of_scanner in batches])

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

    @property
    def pval(self) -> float:
        if not self.departures:
            return 1.0
        total = log_total(self.pooled)
        return pvalue(total[0], total[1:])
