"""The public function `spe_test_all`: several tests on shared draws, with one verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._inference.statistic import StatisticDefinition
from .._inference.verdict import adjusted_pvalues
from .._inputs.scope import Scope
from .._options.smoothing import Bandwidth
from .._results.combined import CombinedResult
from .._statistics.registry import StatisticOptions, definition_of
from .._types import Default
from .wiring import build_problem, is_asymptotic, run_tests, warn_of_verdict

_DEFAULT_DRAWS = dict.fromkeys(["boot", "nboot", "multipliers"])


def _without_bandwidth(
    test: StatisticDefinition[StatisticOptions],
) -> StatisticDefinition[StatisticOptions]:
    """icm has no bandwidth, and would warn of one that is meant for the other tests."""
    return replace(test, build=lambda problem, given: test.build(problem, replace(given, cch=None)))


def spe_test_all(
    model: Any,
    types: Sequence[_types.TestName] = ("icm", "zheng", "esca", "pala", "sicm"),
    *,
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelChoice = "normal",
    knorm: _types.KernelNorm = "sd",
    hv: float | Default = None,
    nbeta: int | Default = None,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    var_type: str | None = None,
    reselect: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    weighting: _types.Weighting = "estimated",
    prewhiten: bool | None = None,
    time: _types.Time = None,
    rejection: _types.Rejection = "bootstrap",
    cch: _types.Bandwidth | Default = None,
    direct: ArrayLike | Mapping[str, float] | Default = None,
    alphan: float | Default = None,
    compat: bool = False,
) -> CombinedResult:
    """Run several tests on the same draws, and combine them into one p-value.

    The arguments that are not listed below are those of `spe_test`, and go to each test that takes
    them.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    types : sequence of str
        The tests; by default the five of SpeTestNP.
    rejection : {"bootstrap", "asymptotics"}
        Asymptotic p-values share no draws, so they are combined by Bonferroni's rule.

    Returns
    -------
    CombinedResult

    Examples
    --------
    >>> from spetestnp import datasets, spe_test_all
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> spe_test_all("earnings ~ age + education", data=cps, rng=0).pval < 0.01
    True
    """
    arguments, scope = dict(locals()), Scope.of_caller()
    names: list[Any] = []
    if np.iterable(types):
        names = [types] if isinstance(types, str) else list(types)
    tests = [definition_of(name, "types") for name in names]
    if not tests or len(set(names)) < len(names):
        raise ValueError(f"types={types!r} is empty or repeats a test. Name each test once.")
    if any(test.name != "icm" and issubclass(test.options, Bandwidth) for test in tests):
        tests = [_without_bandwidth(test) if test.name == "icm" else test for test in tests]
    by_limit = [test for test in tests if is_asymptotic(rejection, test)]
    by_draws = [test for test in tests if test not in by_limit]
    runs = []
    for group in filter(None, (by_draws, by_limit)):
        is_limit = group is by_limit
        own = arguments | (_DEFAULT_DRAWS if is_limit and by_draws else {})
        # Every test is named, so that no option is called idle which the other group takes.
        runs.append(run_tests(group, *build_problem(tests, own, scope, asymptotic=is_limit)))
    found = {name: run.result(name) for run in runs for name in run.statistics}
    results = {name: found[name] for name in names}
    unadjusted, outcome = np.array([result.pval for result in results.values()]), runs[0].outcome
    adjusted = np.minimum(len(tests) * unadjusted, 1)
    if outcome.draws is not None and not by_limit:
        values = np.column_stack([outcome.observed, outcome.draws])
        adjusted = np.maximum(
            adjusted_pvalues(values), unadjusted
        )  # a saturated model's stays at one
    warn_of_verdict(runs[0], list(results.values()), adjusted.min())
    return CombinedResult(
        stat=float(unadjusted.min()),
        pval=float(adjusted.min()),
        results=results,
        adjusted=dict(zip(results, adjusted.tolist(), strict=True)),
        nboot=None if outcome.draws is None or by_limit else outcome.draws.shape[1],
        nobs=runs[0].problem.model.nobs,
    )
