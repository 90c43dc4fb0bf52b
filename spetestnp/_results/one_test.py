"""What the results of all single tests share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from .._inference.details import Details
from .._inference.limits import NORMAL, LimitDistribution
from .._inference.pvalues import monte_carlo_error
from .._types import Array
from .display import Facts, pvalue_text, setting_text, statistic_text
from .frozen import FrozenResult
from .plots import deliver, plot_null_distribution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneTest(FrozenResult, Details):
    """A statistic with its null distribution."""

    stat: float
    pval: float
    rejection: str
    critical_values: Mapping[float, float]
    null_distribution: Array | None
    nobs: int
    y_name: str

    if TYPE_CHECKING:  # fields of the details that each subclass inherits
        x_names: tuple[str, ...] = ()
        nboot: int | None = None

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

    @property
    def _limit(self) -> LimitDistribution:
        return NORMAL

    def _text(self, value: float) -> str:
        return statistic_text(value)

    @property
    def _printed_pvalue(self) -> str:
        is_at_floor = self.nboot is not None and 0 < self.pval * (self.nboot + 1) < 1.5
        return f"≤ {pvalue_text(self.pval)}" if is_at_floor else pvalue_text(self.pval)

    def __repr__(self) -> str:
        statistic, verdict = self._labels
        return (
            f"  {self._title}\n\n"
            f"  {statistic} :  {self._text(self.stat)}\n"
            f"  {verdict} :  {self._printed_pvalue}"
        )

    def plot(
        self,
        ax: Any = None,
        level: float = 0.05,
        *,
        save: str | PathLike[str] | None = None,
        show: bool = False,
    ) -> Any:
        """Draw the null distribution, the statistic and the critical value at `level`.

        Needs matplotlib. Draws on `ax` or on a new figure, and returns the axes. `save` is a file
        to write the figure to, and `show` opens it.
        """
        names = (self._title, self._labels[0])
        drawn = plot_null_distribution(
            self.stat, self.pval, self.null_distribution, self._limit, names, level, ax
        )
        deliver(drawn.figure, save, show=show, is_own=ax is None)
        return drawn

    def _facts(self, null: str, alternative: str) -> Facts:
        """The labelled lines of the summary."""
        verdict = self._printed_pvalue
        if self.nboot is not None:
            verdict += f" (Monte Carlo error {monte_carlo_error(self.pval, self.nboot):.2g})"
        critical = [f"{value:.5g} at {level:.0%}" for level, value in self.critical_values.items()]
        return [
            (self._labels[0], self._text(self.stat)),
            (self._labels[1], verdict),
            ("Critical values", ", ".join(critical) or "too few draws"),
            ("Null hypothesis", null),
            ("Alternative", alternative),
            ("Conditioning variables", ", ".join(self.x_names)),
            ("Observations", str(self.nobs)),
            *((label, setting_text(setting)) for label, setting in self._lines()),
        ]
