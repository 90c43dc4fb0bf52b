"""The result of `simulate`: its p-values, their rates of rejection, and their plots."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.cached import cached_property
from .._types import Array
from . import plots
from .comparison import Comparison
from .display import Summary, shortened

_LINE_STYLES = ("-", "--", "-.", ":")
_PLOTTED_LEVELS = 4  # times the study's level, which is as far as the plots run
_LISTED_MESSAGES = 3


class Outcome(NamedTuple):
    design: Hashable
    test: Hashable
    replication: int
    pval: float


class Incident(NamedTuple):
    design: Hashable
    test: Hashable  # None if it arose while the sample was made and fitted
    replication: int
    kind: str  # "warning" or "error"
    message: str


def _shares_below(pvalues: Array, levels: Any) -> Any:
    return np.searchsorted(np.sort(pvalues), levels, side="right") / len(pvalues)


def _size_and_power(under_null: Array, pvalues: Array) -> tuple[Array, Array]:
    """The curve of Davidson and MacKinnon (1998). Between two of its points, ties are split."""
    levels = np.append(-1, np.unique(under_null))
    return _shares_below(under_null, levels), _shares_below(pvalues, levels)


def _error_of(rate: float, count: int) -> float:
    return float(np.sqrt(rate * (1 - rate) / count))


@dataclass(frozen=True, repr=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    nrep, level, null
        As the arguments of `simulate`.
    """

    nrep: int
    level: float
    null: Hashable
    _designs: tuple[Hashable, ...]
    _tests: tuple[Hashable, ...]
    _outcomes: tuple[Outcome, ...]
    _incidents: tuple[Incident, ...]

    @property
    def pvalues(self) -> pd.DataFrame:
        """A new frame with ``design``, ``test``, ``replication`` and ``pval``, without failures."""
        return pd.DataFrame(list(self._outcomes), columns=Outcome._fields)

    @property
    def incidents(self) -> pd.DataFrame:
        """Every warning and error, as a new frame.

        Its columns are ``design``; ``test``, which is None where the design itself raised it;
        ``replication``; ``kind``, which is "warning" or "error"; and ``message``.
        """
        frame = pd.DataFrame(list(self._incidents), columns=Incident._fields, dtype=object)
        return frame.astype({"replication": int})

    @cached_property
    def _by_cell(self) -> dict[tuple[Hashable, Hashable], Array]:
        """The p-values of each design and test that has any."""
        cells: dict[tuple[Hashable, Hashable], list[float]] = {}
        for design, test, _, pval in self._outcomes:
            cells.setdefault((design, test), []).append(pval)
        return {cell: np.array(pvalues) for cell, pvalues in cells.items()}

    def _rates(self, design: Hashable, test: Hashable) -> dict[str, float]:
        if (pvalues := self._by_cell.get((design, test))) is None:
            return {}
        rate = float(_shares_below(pvalues, self.level))
        rates = {"rate": rate, "se": _error_of(rate, len(pvalues))}
        if (under_null := self._by_cell.get((self.null, test))) is None:
            return rates
        # The critical value is estimated too, and its error moves the power along the curve.
        sizes = self.level + _error_of(self.level, len(under_null)) * np.array([-1, 0, 1])
        low, power, high = np.interp(sizes, *_size_and_power(under_null, pvalues))
        error = float(np.hypot(_error_of(power, len(pvalues)), (high - low) / 2))
        return rates | {"adjusted": power, "adjusted_se": 0.0 if design == self.null else error}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each design and test, as a new frame.

        ``rate`` is the share rejected, and ``se`` its Monte Carlo error. With `null`, ``adjusted``
        and ``adjusted_se`` are those at the cut-off which gives that design exactly `level`.
        ``failed`` and ``warned`` count replications. A rate is missing if they all failed.
        """
        cells = [(design, test) for design in self._designs for test in self._tests]
        warned: dict[tuple[Hashable, Hashable], set[int]] = {cell: set() for cell in cells}
        for design, test, replication, kind, _ in self._incidents:
            for name in (self._tests if test is None else [test]) if kind == "warning" else ():
                warned[design, name].add(replication)
        rows = [
            self._rates(*cell)
            | {"failed": self.nrep - len(self._by_cell.get(cell, ())), "warned": len(warned[cell])}
            for cell in cells
        ]
        adjusted = [] if self.null is None else ["adjusted", "adjusted_se"]
        index = pd.MultiIndex.from_tuples(cells, names=["design", "test"])
        return pd.DataFrame(rows, index, ["rate", "se", *adjusted, "failed", "warned"])

    def _in_percent(self) -> list[list[str]]:
        """A row for each design, then one for each adjusted design, and a column for each test."""

        def row(design: Hashable, label: str, rate: str, error: str) -> list[str]:
            cells = (self._rates(design, test) for test in self._tests)
            texts = (
                f"{100 * cell[rate]:.1f} ({100 * cell[error]:.1f})" if rate in cell else "failed"
                for cell in cells
            )
            return [label, *texts]

        rows = [row(design, str(design), "rate", "se") for design in self._designs]
        for design in self._designs if self.null is not None else ():
            if design != self.null:
                rows.append(row(design, f"{design}, adjusted", "adjusted", "adjusted_se"))
        return [["", *map(str, self._tests)], *rows]

    def _notes(self) -> list[str]:
        counts = Counter((incident.kind, incident.message) for incident in self._incidents)
        errors_first = sorted(counts, key=lambda key: (key[0], -counts[key]))
        notes = [
            f"{counts[kind, message]:,} × {kind}: {shortened(message, 120)}"
            for kind, message in errors_first[:_LISTED_MESSAGES]
        ]
        if len(counts) > _LISTED_MESSAGES:
            notes.append(f"See incidents for {len(counts) - _LISTED_MESSAGES:,} other messages.")
        return notes

    def summary(self) -> Summary:
        """The rates with their errors, and the commonest incidents, as text or as HTML."""
        facts = [("Replications", f"{self.nrep:,}")]
        if self.null is not None:
            facts.append(("Size adjusted on", str(self.null)))
        title = f"Percent rejected at the {100 * self.level:g}% level (Monte Carlo error)"
        return Summary(title, facts, self._in_percent(), self._notes())

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def to_latex(self) -> str:
        """The printed table as a LaTeX tabular, for the booktabs package, with names escaped."""
        (_, *header), *rows = self._in_percent()
        cells, labels = [row[1:] for row in rows], [row[0] for row in rows]
        failed = int(self.table.failed.sum())
        remark = (
            f"% {failed:,} p-values could not be computed, and are left out.\n" if failed else ""
        )
        return remark + str(Comparison(cells, labels, header).to_latex())

    def _draw(self, ax: Any, design: Hashable) -> dict[str, Any]:
        """Draws one design, and returns its lines by the tests' names."""
        is_power = self.null is not None and design != self.null
        end, palette, lines = min(1, _PLOTTED_LEVELS * self.level), plots.palette(), {}
        for place, test in enumerate(self._tests):
            pvalues, under_null = (self._by_cell.get((name, test)) for name in (design, self.null))
            if pvalues is None or (is_power and under_null is None):
                continue
            x = np.linspace(0, end, 201)
            y = _shares_below(pvalues, x)
            if is_power and under_null is not None:
                y = np.interp(x, *_size_and_power(under_null, pvalues))
            colour, style = palette[place % len(palette)], _LINE_STYLES[place % len(_LINE_STYLES)]
            (lines[str(test)],) = ax.plot(x, y, color=colour, linestyle=style)
        ax.plot([0, end], [0, end], color=plots.ink(), linewidth=0.6)
        ax.set_title(str(design), fontsize="medium", **plots.AS_TEXT)
        labels = ("True size", "Power") if is_power else ("Nominal level", "Share rejected")
        ax.set(xlabel=labels[0], ylabel=labels[1], xlim=(0, end), ylim=(0, 1 if is_power else None))
        return lines

    def plot(
        self, ax: Any = None, *, save: str | PathLike[str] | None = None, show: bool = False
    ) -> Any:
        """Draw a panel for each design, as Davidson and MacKinnon (1998) do. Needs matplotlib.

        With `null`, that design has a p-value plot, in which an exact test follows the diagonal,
        and the others have power against true size. Without it, all have p-value plots.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each design.
        save : str or path, optional
            A file to write the figure to.
        show : bool
            Open the figure in a window, or show it in a notebook.

        Returns
        -------
        Axes, or an array of them if there are several designs
        """
        axes, lines = plots.axes_for(len(self._designs), ax), dict[str, Any]()
        for its_axes, design in zip(axes, self._designs, strict=True):
            lines |= self._draw(its_axes, design)
        plots.legend(axes[0], list(lines.values()), list(lines), fontsize="small")
        plots.deliver(axes[0].figure, save, show=show, is_own=ax is None)
        return plots.one_or_all(axes)
