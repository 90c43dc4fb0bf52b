"""Several tests on shared draws, with one verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _options, _types
from ._api import problem_of, result_of
from ._display import Summary, five_decimals, statistic_text
from ._frozen import FrozenResult
from ._procedure import run
from ._pvalues import at_least, monte_carlo_error
from ._result import STNP
from ._types import Array, Default


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CombinedResult(FrozenResult):
    """The result of `spe_test_all`.

    Attributes
    ----------
    stat : float
        The smallest of the tests' p-values.
    pval : float
        The overall p-value: how often the draws give a smallest p-value as small.
    results : dict of STNP
        Each test's own result, by type.
    adjusted : dict of float
        Each test's p-value, allowing for all the tests. The least is `pval`.
    nboot, nobs : int
    """

    stat: float
    pval: float
    results: Mapping[str, STNP]
    adjusted: Mapping[str, float]
    nboot: int
    nobs: int

    def to_frame(self) -> pd.DataFrame:
        """A row for each test, with ``stat``, ``pval``, ``adjusted_pval`` and ``algorithm``."""
        rows = [(r.stat, r.pval, self.adjusted[r.type], r.algorithm) for r in self.results.values()]
        index = pd.Index(list(self.results), name="type")
        return pd.DataFrame(rows, index, ["stat", "pval", "adjusted_pval", "algorithm"])

    def summary(self) -> Summary:
        """The verdict and the table, shown as text or, in a notebook, as HTML."""
        error = monte_carlo_error(self.pval, self.nboot)
        facts = [
            ("Overall p-value", f"{five_decimals(self.pval)} (Monte Carlo error {error:.2g})"),
            ("Observations", str(self.nobs)),
            ("Shared draws", str(self.nboot)),
        ]
        table = [["test", "statistic", "p-value", "adjusted p-value"]]
        notes = []
        for name, result in self.results.items():
            pvalues = map(five_decimals, (result.pval, self.adjusted[name]))
            table.append([name, statistic_text(result.stat), *pvalues])
            if result.approximation is not None:
                notes.append(f"For {name}, W was approximated by {result.approximation}.")
        return Summary("Combined specification test", facts, table, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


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
