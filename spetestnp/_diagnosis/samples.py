"""The rows that a diagnosis works on, and scans of other models on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._options.drawing import Resampling
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import Scanner
from .._statistics.scan.variables import Variable
from .._types import Array, Indices
from .ranking import scan_pvalue

MOST_ROWS = 100_000  # alternatives are judged on so many
SEARCHED_ROWS = 8_000  # and searched for on so many, unless the departure is too faint


@dataclass(frozen=True)
class TermInputs:
    """What the terms of a formula are made of, on some of the model's rows."""

    variables: Sequence[Variable]
    design: Array  # the typed model's columns
    rows: Indices  # among the model's

    def at(self, rows: Indices) -> "TermInputs":
        return TermInputs(
            [one.at(rows) for one in self.variables], self.design[rows], self.rows[rows]
        )


@dataclass(frozen=True)
class FitSample:
    """The typed model on some of its rows, with a fit for each category of the outcome."""

    fits: Sequence[ScannedFit]
    design: Array
    rows: Indices

    @property
    def fit(self) -> ScannedFit:
        return self.fits[0]

    @property
    def columns(self) -> TermInputs:
        return TermInputs(self.fit.variables, self.design, self.rows)

    def at(self, rows: Indices) -> "FitSample":
        return FitSample([one.at(rows) for one in self.fits], self.design[rows], self.rows[rows])

    def with_variable(self, variable: Variable) -> "FitSample":
        fits = [replace(one, variables=[*one.variables, variable]) for one in self.fits]
        return replace(self, fits=fits)

    def at_most(self, count: float) -> "FitSample":
        """A fixed random sample. It keeps fixed effects, small clusters and series in one piece."""
        fit, rng = self.fit, np.random.default_rng(0)
        if fit.nobs <= 1.25 * count:
            return self
        units, groups = fit.dependence.units(fit.nobs), fit.projection.groups
        if groups is not None and groups.codes.max() > fit.nobs / 50:
            units = groups.codes
        elif fit.dependence.lags and units is not None:
            units = units // 10
        elif units is None or units.max() * count < 200 * fit.nobs:
            return self.at(np.sort(rng.choice(fit.nobs, int(count), replace=False)))
        return self.at(np.flatnonzero((rng.random(units.max() + 1) < count / fit.nobs)[units]))


@dataclass(frozen=True)
class Rescanner:
    """Scans another model as `spe_test` would scan it, with the same seed and options."""

    problem: Problem
    estimated_weighting: bool
    workers: Workers

    @property
    def draws(self) -> int:
        resampling = self.problem.settings.resampling
        return max(99, resampling.draws if resampling else 0)

    def pvalue(self, fits: Sequence[ScannedFit]) -> float:
        """The scan's p-value for a model, given as a fit for each category of the outcome."""
        if all(np.abs(one.residuals).max() <= 1e-9 * np.abs(one.mean).max() for one in fits):
            return 1.0  # nothing is left to explain
        typed = self.problem.settings.resampling
        assert typed is not None
        law = typed.law if typed.law != "given" else "mammen"
        resampling = Resampling("wild", self.draws, law)
        scanners = [
            Scanner(one, self.workers, estimated_weighting=self.estimated_weighting) for one in fits
        ]
        draws = [
            np.hstack(list(one.draws(resampling, self.problem.streams, self.workers)))
            for one in scanners
        ]
        return scan_pvalue(scanners, draws)
