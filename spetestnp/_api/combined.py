"""Several tests on shared draws, with one verdict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._inference.procedure import run
from .._inference.pvalues import at_least
from .._options import resolve as _options
from .._results.combined import CombinedResult
from .._types import Array, Default
from .spe_test import problem_of, result_of


def _adjusted_pvalues(values: Array) -> Array:
    """`values` has a row for each test: its statistic, then its draws.

    The data and the draws are ranked in one pool, so that all are treated alike.
    """
    ranks = np.array([at_least(row, row) for row in values])
    return np.mean(ranks.min(axis=0) <= ranks[:, :1], axis=1)


def spe_test_all(
    model: Any,
    types: Sequence[_types.TestName] = ("icm", "zheng", "esca", "pala", "sicm"),
    *,
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelName = "normal",
    knorm: _types.KernelNorm = "sd",
    hv: float | Default = None,
    nbeta: int | Default = None,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: str | ArrayLike | None = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    var_type: str | None = None,
    reselect: bool = False,
) -> CombinedResult:
    """Run several tests on the same draws, and combine them into one p-value.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    types : sequence of str
        The tests; by default the five of SpeTestNP.

    The other arguments are those of `spe_test`, and go to each test that takes them. Bandwidths
    and favoured directions stay at their defaults, as they mean different things to each test.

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
    given = dict(locals())
    arguments = _options.Arguments(given)
    names = [types] if isinstance(types, str) else list(types) if np.iterable(types) else []
    tests = [_options.definition_of(name, "types") for name in names]
    if not tests or len(set(names)) < len(names):
        raise ValueError(f"types={types!r} is empty or repeats a test. Name each test once.")
    problem = problem_of(given, _options.resolve(arguments, tests, bootstrap=True))
    statistics = [test.build(problem) for test in tests]
    outcome = run(problem, statistics)
    assert outcome.draws is not None
    results = {
        test.name: result_of(problem, test, statistic, outcome, position)
        for position, (test, statistic) in enumerate(zip(tests, statistics, strict=True))
    }
    values = np.column_stack([outcome.observed, outcome.draws])
    own = np.array([result.pval for result in results.values()])
    adjusted = np.maximum(_adjusted_pvalues(values), own)  # a saturated model's stays at one
    return CombinedResult(
        stat=float(own.min()),
        pval=float(adjusted.min()),
        results=results,
        adjusted=dict(zip(results, adjusted.tolist(), strict=True)),
        nboot=outcome.draws.shape[1],
        nobs=problem.model.nobs,
    )
