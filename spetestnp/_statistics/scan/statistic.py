"""The scan as a test: the log of the weighted mean of its priors' Bayes factors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ... import _types
from ..._checks import choice
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference.details import BootstrapDetails, Details, VariableDetails, shown_as
from ..._inference.problem import Problem
from ..._inference.statistic import Statistic, StatisticDefinition
from ..._inputs.regressors import Regressors
from ..._inputs.weights import depend_on_errors
from ..._models.projections.projection import Projection
from ..._options.drawing import Resampling
from ..._options.given import Options
from ..._types import Array
from .bayes_factors import log_total, total_of
from .conventions import ESTIMATED, MODEL
from .evidence import ScanEvidence, either_scan, scanner_for, unfiltered_fit
from .parametric import KnownVarianceScanner
from .parts import BLOCKS, MOST_UNBLOCKED_ROWS
from .scanned_fit import ScannedFit
from .scanner import Scanner, estimated_width, seconds_to_scan
from .spread import MOST_FITTED_ROWS


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanOptions(Options):
    weighting: _types.Weighting = "estimated"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanDetails(Details):
    weighting: str | None = shown_as("Weighting")
    nfeatures: int | None = shown_as("Features scanned")
    nblocks: int | None = shown_as("Blocks drawn")
    unscanned: tuple[str, ...] = ()
    too_few_clusters: tuple[str, ...] = ()


def _bytes_to_scan(fit: ScannedFit) -> float:
    """For each variable: its scores' parts, the shapes of its spread, and copies of its values."""
    n_parts = BLOCKS if fit.nobs > MOST_UNBLOCKED_ROWS else fit.nobs
    return len(fit.variables) * (
        480 * n_parts + 100 * min(fit.nobs, MOST_FITTED_ROWS) + 48 * fit.nobs
    )


class Scan(Statistic):
    """The scan's statistic. With `keeps_evidence`, its draws have a row for each departure."""

    ways_to_save_time = "Use a smaller nboot, fewer rows, or fewer variables in x."

    def __init__(
        self, problem: Problem, options: ScanOptions, *, keeps_evidence: bool = False
    ) -> None:
        self.problem = problem = problem.unweighted
        settings = problem.settings
        budget.require_few_variables(len(problem.variables.raw.kept), "Name fewer of them in x.")
        weighting = choice("weighting", options.weighting, get_args(_types.Weighting))
        is_default = weighting == "estimated" and settings.is_corrected
        self.conventions = ESTIMATED if is_default else MODEL
        self.fit = ScannedFit.of(problem, self.conventions)
        is_large = self.fit.nobs > MOST_UNBLOCKED_ROWS
        if not self.fit.has_row_scores and not settings.allows_own_draws:
            raise ValueError(
                "multipliers cannot be an array for a Cox model. Pass 'mammen' or 'rademacher'."
            )
        is_exact = settings.execution.algorithm == "exact"
        is_linear = isinstance(problem.model.estimator, Projection)
        # Otherwise it takes the residuals that the run draws, with their refits.
        self.draws_alone = settings.allows_own_draws and (
            (is_large and not is_exact)
            or (self.conventions.draws_quickly and is_linear and not is_large)
            or problem.dependence.is_two_way
            or problem.prewhitened is not None
            or not self.fit.has_row_scores
        )
        self.draws_alone |= problem.dependence.is_pooled
        if self.draws_alone and not problem.dependence.is_pooled:
            budget.require_memory(_bytes_to_scan(self.fit), "Name fewer variables in x.")
        else:
            budget.require_memory(
                24 * self.fit.nobs * estimated_width(self.fit),
                "Leave boot, multipliers and algorithm at their defaults.",
            )
        self._scanner: Scanner | None = None
        self.unfiltered: ScanEvidence | None = None  # once drawn, if clusters have a filter too
        self._keeps_evidence = keeps_evidence
        self._rng = problem.streams.directions()

    def seconds(self, columns: int, passes: int) -> float:
        n_scans = 1 if self.fit.dependence.without_filter is None else 2
        return n_scans * seconds_to_scan(self.fit, columns)

    @property
    def regressors(self) -> Regressors:
        """The coded variables, in which the smooth bootstrap's variances are local."""
        return self.problem.regressors

    @property
    def recomputes_weights(self) -> bool:
        return False

    def scored(self, workers: Workers) -> Scanner:
        """The scored features. This is the slow step, and is taken once."""
        if self._scanner is None:
            needs_rows = not self.draws_alone
            scanner = scanner_for(self.fit, self.conventions, workers, needs_rows=needs_rows)
            is_family_noise = (
                self.problem.settings.is_parametric and self.fit.noise.has_known_variance
            )
            if is_family_noise and self.fit.dependence.is_pooled:
                scanner = scanner.recast(KnownVarianceScanner)
            self._scanner = scanner
        return self._scanner

    @property
    def scanner(self) -> Scanner:
        return self.scored(Workers())

    def observe(self, workers: Workers) -> float:
        return float(total_of(self.scored(workers).observed[:, None])[0])

    def _joined(self, batches: Iterable[Array]) -> Array:
        return np.hstack(list(batches if self._keeps_evidence else map(total_of, batches)))

    def total(self, drawn: Array) -> Array:
        totals = total_of(drawn) if self._keeps_evidence else drawn
        if self.unfiltered is None:
            return totals
        return either_scan(np.append(self.observe(Workers()), totals), self.unfiltered.totals)[1:]

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        if self.is_saturated():
            return self._joined([np.empty((0, residuals.shape[1]))])
        pieces = budget.slices(residuals.shape[1], max(64, 2**20 / len(self.scanner.scores)))
        return self._joined(
            self.scanner.of_residuals(residuals[:, piece], self._rng) for piece in pieces
        )

    def draw_alone(self, resampling: Resampling, workers: Workers) -> Array:
        if plain := unfiltered_fit(self.fit):
            self.unfiltered = ScanEvidence.of([plain], self.conventions, self.problem, workers)
        return self._joined(self.scanner.draws(resampling, self.problem.streams, workers))

    def is_saturated(self) -> bool:
        return not self.scanner.departures

    def cautions(self) -> list[str]:
        """Warns of weights that stress the rarer outcome, which make the scan over-reject."""
        fit = self.scanner.fit
        if not fit.noise.is_binary or fit.weights is None:
            return []
        if not depend_on_errors(fit.weights, fit.residuals):
            return []
        rarer = fit.residuals > 0 if np.mean(fit.residuals > 0) < 0.5 else fit.residuals < 0
        if fit.weights[rarer].mean() < 2 * fit.weights[~rarer].mean():
            return []
        return [
            "The model's weights are much larger for the rarer outcome, and the scan then "
            "rejects true models too often. Test the same model without weights, or use "
            "type='icm'."
        ]

    def details(self) -> list[Details]:
        names = tuple(variable.name for variable in self.fit.variables)
        scanner = self.scanner
        is_blocked = bool(scanner.parts.blocks) and self.fit.nobs > MOST_UNBLOCKED_ROWS
        return [
            VariableDetails(x_names=names, fixed_effects=self.problem.variables.raw.left_out),
            ScanDetails(
                weighting=self.conventions.name,
                nfeatures=len(scanner.scores),
                nblocks=sum(scanner.parts.counts) if is_blocked else None,
                unscanned=scanner.unscanned,
                too_few_clusters=scanner.too_few_clusters,
            ),
        ]

    def as_drawn(self, details: BootstrapDetails) -> BootstrapDetails:
        if self.scanner.draws_outcomes:
            return replace(details, boot="parametric", multipliers=None)
        return replace(details, multipliers="rademacher") if self.scanner.draws_signs else details


def _pooled_over_categories(values: Array) -> Array:
    return log_total(values) - np.log(len(values))


TEST = StatisticDefinition("scan", "Scan test", ScanOptions, Scan, combine=_pooled_over_categories)
