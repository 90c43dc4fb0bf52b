"""From a run to p-values, with the warnings that go with them."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._checks import warn
from .._types import Array
from . import cautions
from .problem import Problem
from .pvalues import at_least
from .statistic import Statistic


def issue_warnings(problem: Problem, statistics: Mapping[str, Statistic]) -> set[str]:
    """Gives each warning once, and returns the tests for which the model is saturated."""
    saturated = {name for name, statistic in statistics.items() if statistic.is_saturated()}
    if saturated and not (problem.model.absorbed or problem.model.effects):
        warn(
            "The model is saturated: it has a free mean for each distinct row of x, so its form "
            "cannot be wrong and the p-value is 1. Add variables to x to test for them."
        )
    elif saturated:
        warn(
            "There is nothing to test, and the p-value is 1: the model fits any function of the "
            "conditioning variables. That leaves open whether they interact with its fixed "
            "effects. Name those effects, or other variables, in x."
        )
    if not problem.settings.gives_verdict:
        return saturated
    shared = [*cautions.plain_bootstrap_fails(problem), *cautions.lags_are_too_few(problem)]
    raised: dict[str, list[str]] = {}
    for name, statistic in statistics.items():
        if name not in saturated:
            weak = cautions.weak_after_filter(problem, filters_features=statistic.draws_alone)
            for message in [*statistic.cautions(), *shared, *weak]:
                raised.setdefault(message, []).append(name)
    for message, names in raised.items():
        warn(message if len(statistics) == 1 else f"{', '.join(names)}: {message}")
    return saturated


def warn_if_blind(problem: Problem, results: Sequence[tuple[str | None, float]]) -> None:
    """Warns if the draws or the design left almost no chance to reject.

    `results` has the bootstrap and the p-value of each test.
    """
    messages = cautions.too_few_draws(problem)
    if all(boot in ("wild", "smooth") for boot, _ in results):
        messages += cautions.too_few_rows(problem, min(pvalue for _, pvalue in results))
    for message in messages:
        warn(message)


def adjusted_pvalues(values: Array) -> Array:
    """Each test's p-value, adjusted for having run them all.

    `values` has a row for each test: its statistic, then its draws.

    The data and the draws are ranked in one pool, so that all are treated alike.
    """
    ranks = np.array([at_least(row, row) for row in values])
    return np.mean(ranks.min(axis=0) <= ranks[:, :1], axis=1)
