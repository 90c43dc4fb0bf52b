"""The result of a test, and how it shows."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._inference.pvalues import monte_carlo_error, pvalue
from .._statistics.registry import TESTS
from .._types import Array
from .display import Facts, Summary, five_decimals, setting_text, statistic_text
from .frozen import FrozenResult
from .plots import plot_null_distribution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneTest(FrozenResult):
    """A statistic with its null distribution."""

    stat: float
    pval: float
    rejection: str
    critical_values: Mapping[float, float]
    null_distribution: Array | None
    nobs: int
    y_name: str
    x_names: tuple[str, ...]
    boot: str | None = None
    nboot: int | None = None
    multipliers: str | None = None

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @property
    @abstractmethod
    def _is_normalized(self) -> bool: ...

    @property
    def _labels(self) -> tuple[str, str]:
        return (
            "Normalized test statistic" if self._is_normalized else "Test statistic",
            "Bootstrap p-value" if self.rejection == "bootstrap" else "Asymptotic p-value",
        )

    def __repr__(self) -> str:
        statistic, verdict = self._labels
        return (
            f"  {self._title}\n\n"
            f"  {statistic} :  {statistic_text(self.stat)}\n"
            f"  {verdict} :  {five_decimals(self.pval)}"
        )

    def plot(self, ax: Any = None, level: float = 0.05) -> Any:
        """Draw the null distribution, the statistic and the critical value at `level`.

        Needs matplotlib. Draws on `ax` or on a new figure, and returns the axes.
        """
        names = (self._title, self._labels[0])
        return plot_null_distribution(
            self.stat, self.pval, self.null_distribution, names, level, ax
        )

    def _facts(self, null: str, alternative: str, options: Mapping[str, str]) -> Facts:
        verdict = statistic_text(self.pval)
        if self.nboot is not None:
            verdict += f" (Monte Carlo error {monte_carlo_error(self.pval, self.nboot):.2g})"
        critical = [f"{value:.5g} at {level:.0%}" for level, value in self.critical_values.items()]
        settings = {
            label if label.lower() == name.replace("_", " ") else f"{label} ({name})": getattr(
                self, name
            )
            for name, label in options.items()
        }
        return [
            (self._labels[0], statistic_text(self.stat)),
            (self._labels[1], verdict),
            ("Critical values", ", ".join(critical) or "too few draws"),
            ("Null hypothesis", null),
            ("Alternative", alternative),
            ("Conditioning variables", ", ".join(self.x_names)),
            ("Observations", str(self.nobs)),
            *((label, setting_text(v)) for label, v in settings.items() if v is not None),
        ]


BOOTSTRAP_LABELS = {"boot": "Bootstrap", "nboot": "Draws", "multipliers": "Multipliers"}
_LABELS = {
    **BOOTSTRAP_LABELS,
    "nclusters": "Clusters",
    "failed_refits": "Left out",
    "norma": "Normalization",
    "standardize": "Scaling",
    "ker": "Kernel",
    "knorm": "Kernel scale",
    "cch": "Bandwidth",
    "best_cch": "Winning bandwidth",
    "var_type": "Kinds",
    "cv": "Cross-validation",
    "smoothed_out": "Smoothed out",
    "reselect": "Selection in each draw",
    "hv": "Variance bandwidth",
    "nbeta": "Directions",
    "direct": "Favoured direction",
    "alphan": "Penalty",
    "beta_hat": "Chosen direction",
    "algorithm": "Computation",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class STNP(OneTest):
    """The result of `spe_test`, with the settings really used. What did not apply is None.

    Attributes
    ----------
    stat, pval : float
        The statistic and its p-value; also spelt ``statistic`` and ``pvalue``.
    null_distribution : ndarray or None
        The bootstrap statistics.
    critical_values : dict
        By level: 0.1, 0.05 and 0.01, as far as the number of draws allows.
    type, rejection, norma, boot, nboot, ker, knorm, cch, hv, nbeta, direct, alphan
        As the arguments of `spe_test`. ``cova`` is the variance estimator of a normalised
        statistic.
    nobs, x_names, y_name, model_kind
        What was tested.
    beta_hat : dict or None
        pala's chosen direction in z, by variable.
    best_cch : float or None
        The bandwidth of the adaptive test's grid, ``cch``, that gave the statistic.
    var_type, cv, smoothed_out, reselect
        For hlr, whose ``cch`` is a dict by variable: the kinds, the cross-validation criterion,
        the variables that the bandwidths ignore, and whether each draw chose its own.
    failed_refits : int or None
        Draws left out because their refit failed. ``nboot`` counts the others.
    algorithm, approximation, approximation_error
        ``"exact"`` or ``"approx"``; for the latter, the method in words and its relative error.
    """

    type: str
    model_kind: str
    compat: bool
    standardize: bool | str | None
    norma: str = "no"
    cova: str | None = None
    ker: str | None = None
    knorm: str | None = None
    cch: Any = None
    hv: float | None = None
    nbeta: int | None = None
    direct: tuple[float, ...] | None = None
    alphan: float | None = None
    beta_hat: Mapping[str, float] | None = None
    best_cch: float | None = None
    var_type: str | None = None
    cv: float | None = None
    smoothed_out: tuple[str, ...] | None = None
    reselect: bool | None = None
    nclusters: int | None = None
    failed_refits: int | None = None
    algorithm: str = "exact"
    approximation: str | None = None
    approximation_error: float | None = None

    @property
    def _title(self) -> str:
        return TESTS[self.type].title

    @property
    def _is_normalized(self) -> bool:
        return self.norma != "no"

    def _notes(self) -> list[str]:
        notes = []
        if self.approximation is not None:
            notes.append(
                f"W was approximated by {self.approximation}. The statistic and its draws share "
                "the same W."
            )
        if self.compat:
            notes.append("compat=True: these are the numbers of the R package SpeTestNP 1.1.0.")
        if self.rejection == "asymptotics" and self.compat:
            notes.append(
                "R's asymptotic p-value also rejects on a negative statistic, and so too often. "
                "Prefer rejection='bootstrap'."
            )
        elif self.rejection == "asymptotics":
            notes.append(
                "The asymptotic p-value is conservative in samples of usual size. Prefer "
                "rejection='bootstrap'."
            )
            if self.stat < 0:
                folded = five_decimals(pvalue(-self.stat, None))
                notes.append(f"For this statistic R's SpeTestNP would print p = {folded}.")
        return notes

    def summary(self) -> Summary:
        """The test in full, shown as text or, in a notebook, as HTML."""
        null = (
            f"The {self.model_kind} model is correctly specified: it gives the mean of "
            f"{self.y_name} at every value of the conditioning variables."
        )
        alternative = f"The mean of {self.y_name} is some other function of them."
        return Summary(self._title, self._facts(null, alternative, _LABELS), notes=self._notes())
