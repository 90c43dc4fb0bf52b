"""Runs statistics on the observed residuals and on shared bootstrap draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn
from .._engine import budget
from .._engine.progress import Progress
from .._engine.workers import Workers
from .._models.null_model import Estimator
from .._options.settings import Resampling
from .._types import Array
from . import bootstrap as _bootstrap
from .problem import Problem
from .statistic import Statistic
from .variance import LocalVariance

_NARROWEST_BATCH = 8
_FEW_CELLS = 4096  # up to here weights are kept or cheap, and wide batches gain nothing


@dataclass(frozen=True)
class Outcome:
    observed: list[float]
    draws: Array | None  # a row for each statistic
    fields: dict[str, Any]  # about the bootstrap, for the result


class _Resampler:
    def __init__(self, problem: Problem, resampling: Resampling, leading: Statistic) -> None:
        self._problem, self._resampling = problem, resampling
        model, scheme = problem.model, resampling.scheme
        if problem.clusters is not None and scheme != "wild":
            raise ValueError(
                f"boot={scheme!r} cannot keep the dependence within a cluster. Use boot='wild'."
            )
        _bootstrap.check_multipliers(resampling.multipliers, model.nobs, problem.clusters)
        self.estimator: Estimator = model.estimator
        self.variance: LocalVariance | None = None
        if scheme == "smooth":
            self.variance = problem.local_variance(leading.regressors, keep_own=leading.keeps_own)
        if scheme == "parametric":
            if model.binary_estimator is None:
                raise ValueError(
                    "boot='parametric' needs a binary outcome, fitted by Logit, Probit or a "
                    "binomial GLM. Use boot='wild'."
                )
            self.estimator = model.binary_estimator

    def seconds(self) -> float:
        each = _bootstrap.seconds_per_draw(self.estimator, self._problem.model.nobs)
        return self._resampling.draws * each + (self.variance.seconds(1, 1) if self.variance else 0)

    def errors(self, workers: Workers) -> _bootstrap.Errors:
        problem, scale = self._problem, self._problem.model.residuals
        if self._resampling.scheme == "parametric":
            return _bootstrap.bernoulli_errors(problem.model.fitted, problem.streams)
        if self.variance is not None:
            scale = np.sqrt(self.variance(scale[:, None], workers)[:, 0])
            if np.linalg.norm(scale) < 1e-6 * np.linalg.norm(problem.model.residuals):
                raise ValueError(
                    f"hv={self.variance.bandwidth:g} leaves no variance for boot='smooth' to draw "
                    "from. Use a larger hv."
                )
        multipliers = self._resampling.multipliers
        return _bootstrap.wild_errors(scale, multipliers, problem.streams, problem.clusters)

    def fields(self, used: int) -> dict[str, Any]:
        scheme, clusters = self._resampling.scheme, self._problem.clusters
        fields = {
            "boot": scheme,
            "nboot": used,
            "failed_refits": self._resampling.draws - used if self.estimator.refits else None,
            "nclusters": None if clusters is None else int(clusters.max()) + 1,
        }
        if scheme != "parametric":
            fields["multipliers"] = self._resampling.law
        if self.variance is not None:
            fields |= {"hv": self.variance.bandwidth, **self._problem.settings.kernel_fields}
        return fields


def _batch_width(statistics: Sequence[Statistic], nobs: int, draws: int) -> int:
    """Draws per batch: as many as memory allows when weights are recomputed for each batch."""
    column_bytes = 8 * nobs * max(statistic.copies for statistic in statistics)
    budget.require_memory(
        # Twice the batch, for the temporaries of drawing it; the draws are kept, and sorted.
        2 * column_bytes * min(draws + 1, _NARROWEST_BATCH) + 32 * draws * len(statistics),
        "Lower nboot, use fewer rows, or free some memory.",
    )
    width = min(draws, budget.BATCH_BYTES / column_bytes)
    if all(statistic.regressors.cells.size <= _FEW_CELLS for statistic in statistics):
        width = min(width, max(64, 2**22 / nobs))
    return max(_NARROWEST_BATCH, int(budget.affordable(width * column_bytes) / column_bytes))


def _report_failures(failed: int, draws: int) -> None:
    counted = f"{failed} of the {draws} bootstrap refits failed"
    if 2 * failed > draws:
        raise ValueError(
            f"{counted}, which leaves no sound p-value. The model is poorly identified on these "
            "data: simplify it, or bound its parameters."
        )
    if failed:
        warn(f"{counted} and are left out, so the null distribution has {draws - failed} draws.")


def _draw(
    problem: Problem,
    statistics: Sequence[Statistic],
    resampler: _Resampler,
    batches: list[slice],
    workers: Workers,
) -> Array:
    model, errors, parts = problem.model, resampler.errors(workers), []
    needs_outcomes = any(statistic.needs_outcomes for statistic in statistics)
    for batch in batches:
        residuals = _bootstrap.bootstrap_residuals(
            errors, resampler.estimator, batch, model.nobs, workers
        )
        usable = ~np.isnan(residuals[0])
        if usable.any():
            residuals = residuals if usable.all() else residuals[:, usable]
            outcomes = model.fitted[:, None] + errors(batch)[:, usable] if needs_outcomes else None
            parts.append([one.values(residuals, workers, outcomes) for one in statistics])
        del residuals  # or two batches would be in memory at once
    total = batches[-1].stop
    _report_failures(total - sum(len(part[0]) for part in parts), total)
    return np.concatenate(parts, axis=1)


def run(problem: Problem, statistics: Sequence[Statistic], *, observe: bool = True) -> Outcome:
    resampling, execution = problem.settings.resampling, problem.settings.execution
    draws = resampling.draws if resampling else 0
    resampler = None
    if resampling is not None:
        leading = min(statistics, key=lambda statistic: statistic.keeps_own)
        resampler = _Resampler(problem, resampling, leading)

    if execution.algorithm == "approx" and not any(one.is_approximate for one in statistics):
        warn("algorithm='approx' has no effect here: this test is computed exactly.")
    width = _batch_width(statistics, problem.model.nobs, draws)
    passes = observe + -(-draws // width)
    seconds = sum(statistic.seconds(observe + draws, passes) for statistic in statistics)
    seconds += resampler.seconds() if resampler else 0
    if execution.algorithm != "exact":
        budget.require_time(
            seconds,
            "Use fewer rows or draws, round x so that equal rows merge, or use icm, esca, sicm or "
            "pala with algorithm='approx', boot='wild' and a norma other than 'np'. "
            "algorithm='exact' lifts the limit.",
        )

    with Workers(execution.n_jobs, Progress(execution.progress, seconds)) as workers:
        for statistic in statistics:
            statistic.prepare(workers)
        # The observed column goes alone, so that its rounding doesn't depend on the draws.
        observed = [one.observe(problem.model, workers) for one in statistics] if observe else []
        outcome = Outcome(observed, None, {})
        if resampler is not None:
            values = _draw(problem, statistics, resampler, budget.slices(draws, width), workers)
            outcome = Outcome(observed, values, resampler.fields(values.shape[1]))
    if not np.isfinite(observed).all() or (resampler and not np.isfinite(values).all()):
        raise ValueError(
            "The statistic overflowed. Rescale the outcome, or use a larger cch or fewer columns."
        )
    return outcome


def is_saturated(problem: Problem, statistic: Statistic) -> bool:
    """Whether the model fits any function of x. Its cell sums are then rounding noise."""
    cells, tangent = statistic.regressors.cells, problem.model.tangent
    if cells.size > tangent.rank:
        return False
    arbitrary = np.sin(np.arange(1.0, cells.size + 1) ** 2)[cells.index]
    if np.abs(tangent.residuals(arbitrary)).max() > 1e-6:
        return False
    warn(
        f"model is saturated: it has a free mean for each of the {cells.size} distinct rows of x, "
        "so its form cannot be wrong and the p-value is 1. Add variables to x to test for them."
    )
    return True
