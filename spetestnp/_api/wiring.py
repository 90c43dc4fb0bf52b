"""The steps that the public tests share: resolve the options, run, and build the results."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._inference import pvalues
from .._inference.details import as_keywords
from .._inference.limits import NORMAL
from .._inference.problem import Inputs, Problem
from .._inference.procedure import Outcome, run
from .._inference.statistic import Definition, Statistic
from .._inference.verdict import screen
from .._options.conventions import R_PACKAGE
from .._options.drawing import Drawing
from .._options.running import Running
from .._options.settings import Calibrating, resolve
from .._results.stnp import STNP
from .._statistics.registry import TESTS, Tuning


@dataclass(frozen=True)
class Run:
    problem: Problem
    statistics: dict[str, Statistic]
    outcome: Outcome
    saturated: set[str]

    def result(self, name: str) -> STNP:
        model, settings, outcome = self.problem.model, self.problem.settings, self.outcome
        statistic, position = self.statistics[name], list(self.statistics).index(name)
        observed = outcome.observed[position]
        draws = None if outcome.draws is None else outcome.draws[position]
        limit = TESTS[name].limit or NORMAL
        pvalue = (
            1.0
            if name in self.saturated
            else pvalues.pvalue(observed, draws, settings.conventions, limit)
        )
        statistic.review(observed, pvalue)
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
            **as_keywords([*statistic.details(), *outcome.details]),
        )


def pose(
    tests: Sequence[Definition[Tuning]],
    inputs: Inputs,
    tuning: Tuning,
    drawing: Drawing,
    calibrating: Calibrating,
    running: Running,
    *,
    bootstrap: bool = True,
    asymptotic: bool = False,
) -> tuple[Problem, Tuning]:
    groups = {test.name: test.options for test in tests}
    settings, tuning = resolve(
        groups, tuning, drawing, calibrating, running, bootstrap=bootstrap, asymptotic=asymptotic
    )
    problem = Problem(inputs, settings)
    for test in tests:
        problem.require_sense("type", test.name)
    return problem, tuning


def _combined(tests: Sequence[Definition[Tuning]], outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    pools = np.array(
        [
            np.column_stack([one.observed] if one.draws is None else [one.observed, one.draws])
            for one in outcomes
        ]
    )
    values = np.array([test.combine(pools[:, position]) for position, test in enumerate(tests)])
    return Outcome(
        values[:, 0].tolist(), values[:, 1:] if values.shape[1] > 1 else None, outcomes[0].details
    )


def finish(
    problem: Problem, tests: Sequence[Definition[Tuning]], by_part: Sequence[Sequence[Statistic]]
) -> Run:
    """`by_part` has the tests' statistics for each category of the outcome."""
    outcome = _combined(tests, [run(one[0].problem, one) for one in by_part])
    leading = (
        max(by_part, key=lambda one: one[0].problem.model.residuals.var())
        if len(by_part) > 1
        else by_part[0]
    )
    statistics = {test.name: one for test, one in zip(tests, leading, strict=True)}
    return Run(problem, statistics, outcome, screen(leading[0].problem, statistics))


def run_tests(tests: Sequence[Definition[Tuning]], problem: Problem, tuning: Tuning) -> Run:
    by_part = [[test.build(part, tuning) for test in tests] for part in problem.parts()]
    return finish(problem, tests, by_part)
