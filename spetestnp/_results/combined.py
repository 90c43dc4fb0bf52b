"""The result of several tests on shared draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from .._inference.pvalues import monte_carlo_error
from .display import Summary, five_decimals, statistic_text
from .frozen import FrozenResult
from .stnp import STNP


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
    nboot : int or None
        The shared draws. None for asymptotic p-values, which Bonferroni's rule combines.
    nobs : int
    """

    stat: float
    pval: float
    results: Mapping[str, STNP]
    adjusted: Mapping[str, float]
    nboot: int | None
    nobs: int

    def to_frame(self) -> pd.DataFrame:
        """A row for each test, with ``stat``, ``pval``, ``adjusted_pval`` and ``algorithm``."""
        rows = [
            (result.stat, result.pval, self.adjusted[name], result.algorithm)
            for name, result in self.results.items()
        ]
        index = pd.Index(list(self.results), name="type")
        return pd.DataFrame(rows, index, ["stat", "pval", "adjusted_pval", "algorithm"])

    def summary(self) -> Summary:
        """The verdict and the table, shown as text or, in a notebook, as HTML."""
        overall = five_decimals(self.pval)
        if self.nboot is None:
            overall += " (by Bonferroni's rule)"
        else:
            overall += f" (Monte Carlo error {monte_carlo_error(self.pval, self.nboot):.2g})"
        facts = [("Overall p-value", overall), ("Observations", str(self.nobs))]
        if self.nboot is not None:
            facts.append(("Shared draws", str(self.nboot)))
        table = [["test", "statistic", "p-value", "adjusted p-value"]]
        notes = []
        for name, result in self.results.items():
            pvalues = map(five_decimals, (result.pval, self.adjusted[name]))
            table.append([name, statistic_text(result.stat), *pvalues])
            if result.approximation is not None:
                notes.append(
                    f"For {name}, the weight matrix was approximated by {result.approximation}."
                )
        return Summary("Combined specification test", facts, table, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
