"""The steps that the public tests share: resolve the options, run, and build the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from .. import _types
from .._checks import choice, warn
from .._dependence.declared import Stated
from .._engine.running.workers import Workers
from .._inference import pvalues
from .._inference.details import BootstrapDetails, as_keywords
from .._inference.problem import Inputs, Problem
from .._inference.procedure import StatisticValues, run
from .._inference.statistic import Statistic, StatisticDefinition
from .._inference.verdict import issue_warnings, warn_if_blind
from .._inputs.scope import Scope
from .._options.conventions import R_PACKAGE
from .._options.drawing import BootstrapOptions
from .._options.given import is_unset
from .._options.running import RunOptions
from .._options.settings import CalibrationOptions, resolve
from .._results.stnp import STNP
from .._statistics.registry import StatisticOptions

CHECKED_ROWS = 20_000  # beyond which only `diagnose` looks for undeclared dependence
_SMALL_PVALUE = 0.1  # the largest level in common use


@dataclass(frozen=True)
class Run:
    """The statistics of one call with their bootstrap draws, from which results are built."""

    problem: Problem
    statistics: dict[str, Statistic]
    outcome: StatisticValues
    saturated: set[str]

    def result(self, name: str) -> STNP:
        model, settings, outcome = self.problem.model, self.problem.settings, self.outcome
        statistic = self.statistics[name]
        position = list(self.statistics).index(name)
        observed = outcome.observed[position]
        draws = None if outcome.draws is None else outcome.draws[position]
        limit = statistic.limit
        pvalue = (
            1.0
            if name in self.saturated
            else pvalues.pvalue(observed, draws, settings.conventions, limit)
        )
        statistic.review(observed, pvalue)
        drawn = (
            statistic.as_drawn(detail) if isinstance(detail, BootstrapDetails) else detail
            for detail in outcome.details
        )
        return STNP(
            stat=observed,
            pval=pvalue,
            type=name,
            rejection="asymptotics" if draws is None else "bootstrap",
            critical_values=pvalues.critical_values(draws, limit),
            null_distribution=draws,
            nobs=model.nobs,
            y_name=model.outcome_name,
            model_kind=model.kind,
            claim=model.claim,
            compat=settings.conventions is R_PACKAGE,
            **as_keywords([*statistic.details(), *drawn]),
        )


def build_problem(
    tests: Sequence[StatisticDefinition[StatisticOptions]],
    arguments: Mapping[str, Any],
    scope: Scope,
    *,
    bootstrap: bool = True,
    asymptotic: bool = False,
) -> tuple[Problem, StatisticOptions]:
    """Checks the options and reads the model. Returns the problem, and the options in use.

    `arguments` are those of a public function, by name. One that it lacks has its default.
    """
    groups = {test.name: test.options for test in tests}
    settings, tuning = resolve(
        groups,
        StatisticOptions.among(arguments),
        BootstrapOptions.among(arguments),
        CalibrationOptions.among(arguments),
        RunOptions.among(arguments),
        bootstrap=bootstrap,
        asymptotic=asymptotic,
    )
    stated = Stated(*map(arguments.get, Stated._fields))
    model, data, x, rng = map(arguments.get, ("model", "data", "x", "rng"))
    inputs = Inputs(model, data, x, rng, scope, stated)
    problem = Problem.of(inputs, settings, is_scanned="scan" in groups)
    for test in tests:
        problem.require_supported("type", test.name)
    return problem, tuning


def is_asymptotic(rejection: object, test: StatisticDefinition[StatisticOptions]) -> bool:
    """Whether to use an asymptotic p-value. Warns if one is asked of a test that has none."""
    if (
        is_unset(rejection)
        or choice("rejection", rejection, get_args(_types.Rejection)) == "bootstrap"
    ):
        return False
    if not test.has_limit:
        warn(f"rejection='asymptotics' is not available for {test.name}, so the bootstrap is used.")
    return test.has_limit


def _combined(
    tests: Sequence[StatisticDefinition[StatisticOptions]], outcomes: list[StatisticValues]
) -> StatisticValues:
    """Pools each test's values over the outcome's categories, if it has several."""
    if len(outcomes) == 1:
        return outcomes[0]
    pools = np.array(
        [
            np.column_stack(
                [outcome.observed] if outcome.draws is None else [outcome.observed, outcome.draws]
            )
            for outcome in outcomes
        ]
    )
    values = np.array([test.combine(pools[:, position]) for position, test in enumerate(tests)])
    draws = values[:, 1:] if values.shape[1] > 1 else None
    drawn = [of_statistic for outcome in outcomes for of_statistic in outcome.drawn]
    return StatisticValues(values[:, 0].tolist(), draws, outcomes[0].details, drawn)


def complete_run(
    problem: Problem,
    tests: Sequence[StatisticDefinition[StatisticOptions]],
    by_part: Sequence[Sequence[Statistic]],
    workers: Workers | None = None,
) -> Run:
    """Turns the statistics and their draws into a run, and issues its warnings.

    `by_part` has the tests' statistics for each category of the outcome.
    """
    outcome = _combined(
        tests, [run(statistics[0].problem, statistics, workers) for statistics in by_part]
    )
    leading = (
        max(by_part, key=lambda statistics: statistics[0].problem.model.residuals.var())
        if len(by_part) > 1
        else by_part[0]
    )
    statistics = {test.name: statistic for test, statistic in zip(tests, leading, strict=True)}
    return Run(problem, statistics, outcome, issue_warnings(leading[0].problem, statistics))


def run_tests(
    tests: Sequence[StatisticDefinition[StatisticOptions]],
    problem: Problem,
    tuning: StatisticOptions,
) -> Run:
    """Builds each test's statistic, observes it and draws it."""
    by_part = [[test.build(part, tuning) for test in tests] for part in problem.parts()]
    return complete_run(problem, tests, by_part)


def warn_of_verdict(run: Run, results: Sequence[STNP], pvalue: float) -> None:
    """Gives the warnings that depend on the verdict, whose p-value is `pvalue`."""
    if len(run.saturated) < len(results):
        warn_if_blind(run.problem, [(result.boot, result.pval) for result in results])
    _warn_of_undeclared_dependence(run.problem, pvalue)


def _warn_of_undeclared_dependence(problem: Problem, pvalue: float) -> None:
    """Warns if correlated errors could explain a small p-value.

    The check is skipped on large data, where only `diagnose` makes it.
    """
    if (
        pvalue > _SMALL_PVALUE
        or not problem.settings.is_corrected
        or problem.model.nobs > CHECKED_ROWS
    ):
        return
    suspicion = problem.suspected_dependence()
    if suspicion is not None:
        warn(
            f"The errors seem correlated {suspicion.where}, which can make the test reject a true "
            f"model. Pass {suspicion.argument} to allow for that, or cluster=False if the rows are "
            "independent."
        )
