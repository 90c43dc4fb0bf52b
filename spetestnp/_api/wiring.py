"""The steps that the public tests share: resolve the options, run, and build the results."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._inference import pvalues
from .._inference.details import as_keywords
from .._inference.problem import Inputs, Problem
from .._inference.procedure import Outcome, run
from .._inference.statistic import Definition, Statistic
from .._inference.verdict import screen
from .._options.conventions import R_PACKAGE
from .._options.drawing import Drawing
from .._options.running import Running
from .._options.settings import Calibrating, resolve
from .._results.stnp import STNP
from .._statistics.registry import Tuning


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
        pvalue = (
            1.0 if name in self.saturated else pvalues.pvalue(observed, draws, settings.conventions)
        )
        statistic.review(observed, pvalue)
        return STNP(
            stat=observed,
            pval=pvalue,
            type=name,
            rejection="asymptotics" if draws is None else "bootstrap",
            critical_values=pvalues.critical_values(draws),
            null_distribution=draws,
            nobs=model.nobs,
            y_name=model.outcome_name,
            model_kind=model.kind,
            compat=settings.conventions is R_PACKAGE,
            **as_keywords([*statistic.details(), *outcome.details]),
        )


def run_tests(
    tests: Sequence[Definition[Tuning]],
    inputs: Inputs,
    tuning: Tuning,
    drawing: Drawing,
    calibrating: Calibrating,
    running: Running,
    *,
    bootstrap: bool = True,
    asymptotic: bool = False,
) -> Run:
    groups = {test.name: test.options for test in tests}
    settings, tuning = resolve(
        groups, tuning, drawing, calibrating, running, bootstrap=bootstrap, asymptotic=asymptotic
    )
    problem = Problem(inputs, settings)
    statistics = {test.name: test.build(problem, tuning) for test in tests}
    outcome = run(problem, list(statistics.values()))
    return Run(problem, statistics, outcome, screen(problem, statistics))
