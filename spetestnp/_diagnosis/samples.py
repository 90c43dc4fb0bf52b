"""The rows that a diagnosis works on, and fits and scans of other models on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._dependence.structure import Dependence
from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._inputs.raw_variable import Variable
from .._models import NullModel
from .._models.fitting.two_stage import with_exogenous
from .._options.drawing import Resampling
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import Scanner
from .._types import Array, Indices
from .added_terms import Source
from .findings.ranking import scan_pvalue


def order_by(first: NDArray[np.float32], second: NDArray[np.float32]) -> Indices:
    """The stable order by two keys. With few ties it is several times faster than `lexsort`."""
    order = np.argsort(first)
    is_same = np.diff(first[order]) == 0
    is_tied = np.append(is_same, False) | np.append(False, is_same)
    tied = np.sort(order[is_tied])
    order[is_tied] = tied[np.lexsort((second[tied], first[tied]))]
    return order


@dataclass(frozen=True)
class Sample:
    """The typed model on some of its rows, with a fit for each category of the outcome."""

    model: NullModel  # on all rows
    fits: tuple[ScannedFit, ...]
    design: Array
    rows: Indices
    unscanned: tuple[Variable, ...] = ()  # variables that advice may use, though no scan does

    @property
    def fit(self) -> ScannedFit:
        return self.fits[0]

    @property
    def source(self) -> Source:
        variables = {one.name: one for one in (*self.fit.variables, *self.unscanned)}
        return Source(variables, self.design, self.rows)

    @property
    def informative_rows(self) -> float:
        """The number of rows, or fewer for a rare event (Volinsky and Raftery, 2000)."""
        fit = self.fit
        if fit.cox is not None:
            return float(fit.cox.outcome.sum())
        return fit.nobs * min(1, 2 * (1 - fit.share_at_bound))

    def at(self, rows: Indices) -> "Sample":
        return Sample(
            self.model,
            tuple(one.at(rows) for one in self.fits),
            self.design[rows],
            self.rows[rows],
            tuple(one.at(rows) for one in self.unscanned),
        )

    def allowing_for(self, dependence: Dependence) -> "Sample":
        """With this dependence, which is given on all the model's rows."""
        own = dependence if len(self.rows) == self.model.nobs else dependence.at(self.rows)
        if own is self.fit.dependence:
            return self
        return replace(self, fits=tuple(replace(one, dependence=own) for one in self.fits))

    def at_most(self, count: float) -> "Sample":
        """Rows evenly spaced in the outcome, so that the order of the frame plays no part.

        Small fixed effects, small clusters and stretches of a series are kept in one piece.
        """
        fit = self.fit
        if fit.nobs <= count:
            return self
        units, groups = fit.dependence.units(fit.nobs), fit.projection.groups
        if groups is not None and groups.count > np.sqrt(fit.nobs):
            units = groups.codes
        elif units is None or units.max() < np.sqrt(fit.nobs):
            units = np.arange(fit.nobs)
        outcomes, means = (
            np.bincount(units, one).astype(np.float32)  # so that rounding cannot break a tie
            for one in (self.model.outcome[self.rows], fit.mean)
        )
        order = order_by(outcomes, means)
        step = fit.nobs / count
        is_taken = np.zeros(len(order), dtype=bool)
        is_taken[order[np.arange(step / 2, len(order), step).astype(np.intp)]] = True
        return self.at(np.flatnonzero(is_taken[units]))

    def extended(self, columns: Array) -> tuple[ScannedFit, ...]:
        """The typed model with more columns. Predictions are also given a level and a slope."""
        fit = self.fit
        if self.model.endogenous is not None:
            projection = with_exogenous(self.model, columns, self.rows)
            residuals = projection.residuals(fit.residuals)
            return (replace(fit, projection=projection, residuals=residuals),)
        if fit.is_held_out and fit.index is not None:
            columns = np.column_stack([np.ones(fit.nobs), fit.index.values, columns])
        return tuple(one.extended(columns) for one in self.fits)


@dataclass(frozen=True)
class Rescanner:
    """Scans another model as `spe_test` would scan it, with the same seed and options."""

    problem: Problem
    estimated_weighting: bool
    workers: Workers

    def pvalue(self, fits: Sequence[ScannedFit]) -> float:
        """The scan's p-value for a model, given as a fit for each category of the outcome."""
        return scan_pvalue(*self.scanned(fits))

    def scanned(self, fits: Sequence[ScannedFit]) -> tuple[list[Scanner], list[Array]]:
        """Each fit's scanner, and its evidence as departures × draws."""
        if all(np.abs(one.residuals).max() <= 1e-9 * np.abs(one.mean).max() for one in fits):
            return [], []  # nothing is left to explain
        given = self.problem.settings.resampling
        assert given is not None
        resampling = Resampling(
            "wild", given.draws, "mammen" if given.law == "given" else given.law
        )
        scanners = [
            Scanner(one, self.workers, estimated_weighting=self.estimated_weighting) for one in fits
        ]
        draws = [
            np.hstack(list(one.draws(resampling, self.problem.streams, self.workers)))
            for one in scanners
        ]
        return scanners, draws
