"""The evidence of a whole scan, for the data and the draws, over the categories of an outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._inference.pvalues import pvalue
from ..._types import Array
from .features import Departure
from .scanner import Scanner, log_total


@dataclass(frozen=True)
class ScanEvidence:
    """A scanner for each category of the outcome, and its draws as departures × draws."""

    scanners: Sequence[Scanner]
    draws: Sequence[Array]

    @cached_property
    def departures(self) -> list[Departure]:
        found = (departure for scanner in self.scanners for departure in scanner.departures)
        return list(dict.fromkeys(found))

    def rows_of(self, scanner: Scanner) -> list[int]:
        """The places of one scanner's departures among all of them."""
        rows = {departure: row for row, departure in enumerate(self.departures)}
        return [rows[departure] for departure in scanner.departures]

    @cached_property
    def by_category(self) -> Array:
        """Categories × departures × (the data, and then the draws)."""
        shape = len(self.scanners), len(self.departures), 1 + self.draws[0].shape[1]
        evidence = np.full(shape, -np.inf)
        for own, scanner, drawn in zip(evidence, self.scanners, self.draws, strict=True):
            own[self.rows_of(scanner)] = np.column_stack([scanner.observed, drawn])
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
