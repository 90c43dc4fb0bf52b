"""Runs statistics on the observed residuals and on shared bootstrap draws."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from .._checks import warn
from .._dependence.serial import Prewhitened
from .._dependence.two_way import two_way_share
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._models.null_model import Estimator
from .._options.settings import Resampling
from .._types import Array
from . import bootstrap
from .details import BootstrapDetails, Details
from .leverage import leverage_of
from .local_variance import LocalVariance
from .nonlinear_refits import LINEARISED, bounded_refits
from .problem import Problem
from .pvalues import with_exact_ties
from .statistic import Statistic

_NARROWEST_BATCH = 8


@dataclass(frozen=True)
class StatisticValues:
    """The statistics of the data, and their bootstrap draws."""

    observed: list[float]
    draws: Array | None  # a row for each statistic
    details: list[Details]  # about the bootstrap
    drawn: Sequence[Array] = ()  # what each statistic drew, before it was totalled


@dataclass(frozen=True)
class _Refiltering:
    """Turns drawn innovations into what a statistic takes for the residuals of a filtered model."""

    white: Prewhitened
    refits = False

    @property
    def seconds_per_draw(self) -> float:
        return 3 * self.white.projection.seconds_per_draw

    def residuals(self, errors: Array) -> Array:
        return np.asarray(self.white.whitening.T @ self.white.projection.residuals(errors))


class _Resampler:
    """Checks that a bootstrap scheme suits the model, and makes its errors."""

    def __init__(
        self, problem: Problem, resampling: Resampling, statistics: Sequence[Statistic]
    ) -> None:
        leading = min(statistics, key=lambda statistic: statistic.keeps_own)
        self._weighted, problem = leading.problem, problem.unweighted
        self._problem, self._resampling = problem, resampling
        model, scheme = problem.model, resampling.scheme
        if problem.clusters is not None and scheme != "wild":
            raise ValueError(
                f"boot={scheme!r} cannot keep the dependence within a cluster. Use boot='wild'."
            )
        self._multipliers = resampling.multipliers
        if not isinstance(self._multipliers, str):
            self._multipliers = model.rows.without_weightless(self._multipliers)
        bootstrap.check_multipliers(self._multipliers, model.nobs, problem.clusters)
        self.estimator: Estimator = model.estimator
        self._refits = LINEARISED if model.is_nonlinear else None
        self.variance: LocalVariance | None = None
        if problem.prewhitened is not None:
            self.estimator = _Refiltering(problem.prewhitened)
        elif not all(statistic.draws_alone for statistic in statistics):
            self.estimator, self._refits = bounded_refits(model, resampling.draws)
        if scheme == "smooth":
            self.variance = self._weighted.local_variance(
                leading.regressors, keep_own=leading.keeps_own
            )
        self._parametric: bootstrap.Errors | None = None
        if scheme == "parametric":
            self._parametric, self.estimator = bootstrap.parametric_draws(
                model, self.estimator, problem.streams
            )

    def seconds(self) -> float:
        each = bootstrap.seconds_per_draw(self.estimator, self._problem.model.nobs)
        return self._resampling.draws * each + (self.variance.seconds(1, 1) if self.variance else 0)

    def errors(self, workers: Workers) -> bootstrap.Errors:
        if self._parametric is not None:
            return self._parametric
        problem, scale = self._problem, self._problem.errors
        if (white := problem.prewhitened) is not None:
            residuals = white.residuals(problem.model.residuals)
            scale = leverage_of(white.projection, residuals, problem.dependence).restored
        if self.variance is not None:
            scale = np.sqrt(self.variance(self._weighted.errors[:, None], workers)[:, 0])
            if self._weighted.residual_scale is not None:
                scale /= self._weighted.residual_scale
            if np.linalg.norm(scale) < 1e-6 * np.linalg.norm(problem.model.residuals):
                raise ValueError(
                    f"hv={self.variance.bandwidth:g} leaves no variance for boot='smooth' to draw "
                    "from. Use a larger hv."
                )
        return bootstrap.wild_errors(scale, self._multipliers, problem.streams, problem.dependence)

    def details(self, used: int) -> list[Details]:
        problem, resampling = self._problem, self._resampling
        serial = problem.dependence.filter
        details = BootstrapDetails(
            boot=resampling.scheme,
            nboot=used,
            multipliers=None if resampling.scheme == "parametric" else resampling.law,
            calibration="corrected" if problem.settings.is_corrected else "plain",
            lags=problem.lags,
            time=problem.dependence.time_name,
            prewhitened=serial.coefficients if serial else None,
            prewhitened_along=serial.order.words if serial else None,
            refits=self._refits,
            failed_refits=resampling.draws - used if self.estimator.refits else None,
            nclusters=min((way.count for way in problem.dependence.ways), default=None),
            clustered_by=tuple((way.name, way.count) for way in problem.dependence.ways),
        )
        return [details, problem.variance_details(self.variance)] if self.variance else [details]


def _batch_width(statistics: Sequence[Statistic], nobs: int, draws: int) -> int:
    """Draws per batch: as many as memory allows when weights are recomputed for each batch."""
    column_bytes = 8 * nobs * max(statistic.copies for statistic in statistics)
    budget.require_memory(
        # Twice the batch, for the temporaries of drawing it; the draws are kept, and sorted.
        2 * column_bytes * min(draws + 1, _NARROWEST_BATCH) + 32 * draws * len(statistics),
        "Lower nboot, use fewer rows, or free some memory.",
    )
    width = min(draws, budget.BATCH_BYTES / column_bytes)
    if not any(statistic.recomputes_weights for statistic in statistics):
        width = min(width, max(64, 2**22 / nobs))
    return max(_NARROWEST_BATCH, int(budget.affordable(width * column_bytes) / column_bytes))


def report_failures(failed: int, draws: int) -> None:
    """Warns if some bootstrap refits failed, and raises if most did."""
    counted = f"{failed} of the {draws} bootstrap refits failed"
    if 2 * failed > draws:
        raise ValueError(
            f"{counted}, which leaves no sound p-value. The model is poorly identified on these "
            "data: simplify it, or bound its parameters."
        )
    if failed:
        warn(f"{counted} and are left out, so the null distribution has {draws - failed} draws.")


def _as_seen_by(statistic: Statistic, residuals: Array) -> Array:
    scale = statistic.problem.residual_scale
    return residuals if scale is None else residuals * scale[:, None]


def _on_two_way_scale(statistic: Statistic, draws: Array) -> Array:
    problem, z = statistic.problem, statistic.regressors.z
    share = two_way_share(
        z / z.std(axis=0), problem.model.linearised, problem.errors, problem.dependence
    )
    return statistic.on_two_way_scale(draws, share)


def _outcomes(problem: Problem, errors: Array) -> Array:
    white = problem.prewhitened
    return problem.model.fitted[:, None] + (errors if white is None else white.errors_of(errors))


def _draw(
    problem: Problem,
    statistics: Sequence[Statistic],
    resampler: _Resampler,
    batches: list[slice],
    workers: Workers,
) -> list[Array]:
    """What each statistic makes of the shared bootstrap residuals. The last axis has the draws."""
    model = problem.unweighted.model
    errors = resampler.errors(workers)
    parts = []
    needs_outcomes = any(statistic.needs_outcomes for statistic in statistics)
    for batch in batches:
        residuals = bootstrap.bootstrap_residuals(
            errors, resampler.estimator, batch, model.nobs, workers
        )
        usable = ~np.isnan(residuals[0])
        if usable.any():
            residuals = residuals if usable.all() else residuals[:, usable]
            outcomes = _outcomes(problem, errors(batch)[:, usable]) if needs_outcomes else None
            parts.append(
                [
                    statistic.draw(_as_seen_by(statistic, residuals), workers, outcomes)
                    for statistic in statistics
                ]
            )
        del residuals  # or two batches would be in memory at once
    total = batches[-1].stop
    report_failures(total - sum(part[0].shape[-1] for part in parts), total)
    draws = [np.hstack(of_statistic) for of_statistic in zip(*parts, strict=True)]
    if not problem.dependence.is_two_way:
        return draws
    return list(map(_on_two_way_scale, statistics, draws))


def _require_finite(values: Sequence[float] | Array) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            "The statistic overflowed. Rescale the outcome, or use a larger cch or fewer columns."
        )


def run(
    problem: Problem, statistics: Sequence[Statistic], workers: Workers | None = None
) -> StatisticValues:
    """Observes the statistics and draws them. It does not close `workers` that were passed in."""
    resampling, execution = problem.settings.resampling, problem.settings.execution
    draws = resampling.draws if resampling else 0
    resampler = None if resampling is None else _Resampler(problem, resampling, statistics)

    is_approximate = any(statistic.is_approximate for statistic in statistics)
    if execution.algorithm == "approx" and not is_approximate:
        warn("algorithm='approx' has no effect here: this test is computed exactly.")
    sharing = [statistic for statistic in statistics if not statistic.draws_alone]
    width = _batch_width(sharing, problem.model.nobs, draws) if sharing else max(draws, 1)
    passes = 1 + math.ceil(draws / width)
    costs = [statistic.seconds(1 + draws, passes) for statistic in statistics]
    seconds = sum(costs) + (resampler.seconds() if resampler and sharing else 0)
    if execution.algorithm != "exact":
        budget.require_time(seconds, statistics[costs.index(max(costs))].ways_to_save_time)

    with execution.workers(seconds) if workers is None else nullcontext(workers) as workers:
        # The observed column goes alone, so that its rounding doesn't depend on the draws.
        observed = [statistic.observe(workers) for statistic in statistics]
        _require_finite(observed)
        if resampler is None or resampling is None:
            return StatisticValues(observed, None, [])
        batches = budget.slices(draws, width)
        shared = iter(_draw(problem, sharing, resampler, batches, workers) if sharing else ())
        drawn = [
            statistic.draw_alone(resampling, workers) if statistic.draws_alone else next(shared)
            for statistic in statistics
        ]
    rows = [statistic.total(part) for statistic, part in zip(statistics, drawn, strict=True)]
    n_used = min(map(len, rows))  # some refits may have failed
    values = np.array(list(map(with_exact_ties, observed, (row[:n_used] for row in rows))))
    _require_finite(values)
    return StatisticValues(observed, values, resampler.details(n_used), drawn)
