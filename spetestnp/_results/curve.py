"""The result of `curve`."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .display import Summary, number_text, pvalue_statement
from .findings import NoiseNote
from .noise_text import assumptions, misfit_or_overdispersion, only_family_rejects
from .subplot_drawing import Band, draw_subplots
from .subplots import Subplot, Trace

LEVEL = 0.05
_WIDTH = 96
_SHAPES = {
    (True, True): "both a rise and a fall",
    (True, False): "a rise, and no clear fall",
    (False, True): "a fall, and no clear rise",
    (False, False): "no clear rise or fall from bin to bin",
}


class TurningPoint(NamedTuple):
    """Where the fit's own curve turns."""

    x: float
    is_peak: bool
    share_beyond: float  # of the rows


class Difference(NamedTuple):
    """A later level less the first, in one bin."""

    cell: int  # the later level's row of `Curve.bins`
    x: float
    mean: float
    low: float
    high: float
    model: float


class Bin(NamedTuple):
    """Where a cell lies, and how many rows it has."""

    level: Any
    left: float
    right: float
    n: int


@dataclass(frozen=True, repr=False, kw_only=True)
class Curve:
    """The result of `curve`: the outcome along one variable, with the others at their means.

    Attributes
    ----------
    pval : float
        The p-value of the fit's form along this variable, as if it had been named beforehand. With
        `by`, it also tests the form of the interaction. It is 1 if the fit allows any form.
    variable, by, y_name, nobs, nboot
        What was drawn, on how many rows, and the number of draws behind `pval`.
    """

    pval: float
    variable: str
    by: str | None
    y_name: str
    nobs: int
    nboot: int
    _subplot: Subplot
    _bins: tuple[Bin, ...]
    _differences: tuple[Difference, ...]
    _directions: tuple[tuple[bool, bool], ...]  # whether each level rises, and whether it falls
    _turn: TurningPoint | None
    _is_tested: bool
    _notes: tuple[str, ...]
    _noise: NoiseNote | None = None  # format 5 lacks it, and those below
    _is_nonlinear: bool = False
    _misses: str = ""  # where a rejected nonlinear curve is too high or too low

    @property
    def rises(self) -> bool:
        """Whether the bins' means trend upward, or one is above an earlier one, at 5% in all."""
        return any(rises for rises, _ in self._directions)

    @property
    def falls(self) -> bool:
        """Whether the bins' means trend downward, or one is below an earlier one, at 5% in all."""
        return any(falls for _, falls in self._directions)

    def _with_labels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Turns positions into dates or the names of categories."""
        subplot, columns = self._subplot, frame.columns.intersection(["left", "right", "x"])
        if subplot.ticks is not None:
            names = [subplot.ticks[round(position)] for position in frame.x]
            return frame.assign(**dict.fromkeys(columns, names))
        return frame.assign(**{name: subplot.on_axis(frame[name]) for name in columns})

    @property
    def bins(self) -> pd.DataFrame:
        """A row for each bin, as a new frame.

        A bin runs from ``left`` to ``right``, and has ``n`` rows whose mean position is ``x``.
        ``mean`` is the outcome's there, and ``low`` and ``high`` are a 95% band for all bins at
        once. ``model`` is what the fit says that mean is. With `by`, ``level`` comes first.
        """
        names = ("x", "mean", "low", "high", "model")
        traces = self._subplot.traces
        frame = pd.DataFrame(list(self._bins)).assign(
            **{name: np.concatenate([getattr(trace, name) for trace in traces]) for name in names}
        )
        columns = ["left", "right", "x", "n", "mean", "low", "high", "model"]
        return self._with_labels(frame[["level", *columns] if len(traces) > 1 else columns])

    @property
    def smooth(self) -> pd.DataFrame:
        """The lines of the default figure, as a new frame with a row for each point ``x``.

        ``smooth`` follows the data, and ``model`` is the fit. If the fit is right, the smooth stays
        between ``low`` and ``high`` at all points in 95% of samples. With `by`, ``level`` comes
        first. It is empty if the curve was stored without a smooth.
        """
        columns, traces = ["x", "smooth", "model", "low", "high"], self._subplot.traces
        levels = dict.fromkeys(cell.level for cell in self._bins)
        rows = [
            (level, *point)
            for level, trace in zip(levels, traces, strict=True)
            for point in zip(*(trace.smooth or ())[: len(columns)], strict=True)
        ]
        frame = pd.DataFrame(rows, columns=["level", *columns])
        return self._with_labels(frame if len(traces) > 1 else frame[columns])

    @property
    def difference(self) -> pd.DataFrame | None:
        """Each later level of `by` less the first, with the columns of `bins`. None without `by`.

        It has the bins that hold both levels, and ``n`` counts the rows of the later one.
        """
        if self.by is None:
            return None
        rows = [self._bins[difference.cell] + difference[1:] for difference in self._differences]
        frame = pd.DataFrame(rows, columns=[*Bin._fields, *Difference._fields[1:]])
        return self._with_labels(frame[list(self.bins.columns)])

    def _verdict(self) -> str:
        where = self.variable if self.by is None else f"{self.variable}, by {self.by},"
        if not self._is_tested:
            return f"Your model can take any form along {where} so there is nothing to test."
        if self._noise is not None and only_family_rejects(self._noise, self.pval, LEVEL):
            readings = misfit_or_overdispersion(self._noise, self.pval, self.nboot)
            return f"The form of your model along {where} is in doubt. {readings}"
        word = "not rejected" if self.pval > LEVEL else "rejected"
        result = f"{word} ({pvalue_statement(self.pval, self.nboot)}"
        return f"The form of your model along {where} is {result}, {self.nobs:,} rows)."

    def _shape(self) -> Iterator[str]:
        subplot, turn = self._subplot, self._turn
        if self._is_nonlinear:
            yield self._misses and f"The curve is {self._misses}."
            return
        shapes = [_SHAPES[direction] for direction in self._directions]
        if self.by is not None and subplot.ticks is None:
            by_level = zip(subplot.traces, shapes, strict=True)
            yield " ".join(
                f"For {self.by} = {trace.label} the data show {shape}." for trace, shape in by_level
            )
        elif subplot.ticks is None:
            yield f"The data show {shapes[0]}."
        if turn is not None:
            at = subplot.on_axis([turn.x])[0]
            share = min(turn.share_beyond, 1 - turn.share_beyond)
            yield (
                f"Your fit has a {'peak' if turn.is_peak else 'trough'} at {self.variable} = "
                f"{number_text(at, 3) if subplot.origin is None else at.date()}, with "
                f"{number_text(100 * share, 2)}% of the rows "
                f"{'above' if share == turn.share_beyond else 'below'} that."
            )
            if not (self.rises and self.falls):
                yield "That turning point is not supported: the curve may only flatten."
        if self._differences:
            apart = sum(
                difference.low > 0 or difference.high < 0 for difference in self._differences
            )
            missed = sum(
                not difference.low <= difference.model <= difference.high
                for difference in self._differences
            )
            yield (
                f"The difference from {self.by} = {subplot.traces[0].label} is clear of zero in "
                f"{apart} of {len(self._differences)} bins, and your model's is outside its band "
                f"in {missed}."
            )

    def _remarks(self) -> tuple[str, ...]:
        if self._noise is None:
            return self._notes
        return " ".join(assumptions(self._noise, LEVEL, self.nboot)), *self._notes

    def summary(self) -> Summary:
        """The verdict and the bins, shown as text or, in a notebook, as HTML."""
        bins = self.bins
        cells = [
            [number_text(cell, 4) if isinstance(cell, float) else str(cell) for cell in row]
            for row in bins.itertuples(index=False)
        ]
        facts = [("Verdict", self._verdict()), ("Shape", " ".join(self._shape()))]
        title = f"{self._subplot.outcome} along {self.variable}"
        return Summary(
            title, [fact for fact in facts if fact[1]], [list(bins), *cells], self._remarks()
        )

    def __repr__(self) -> str:
        paragraphs = (self._verdict(), " ".join(self._shape()), *self._remarks())
        return "\n".join(textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs if paragraph)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(
        self,
        ax: Any = None,
        *,
        save: str | PathLike[str] | None = None,
        show: bool = False,
        band: Band = "reference",
    ) -> Any:
        """Draw the data along the variable, with your model and a band. Needs matplotlib.

        A second panel has a nonlinear fit's residuals or, with `by`, the levels' difference.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for the curves, or two to draw the second panel too.
        save : str or path, optional
            A file to write the figure to.
        show : bool
            Open the figure in a window, or show it in a notebook.
        band : {"reference", "bins"}
            "reference" draws a smooth of the data, and the band around your model in which it
            would stay if the model were right. "bins" draws the bins' means in their own band.

        Returns
        -------
        Axes, or an array of them if there are two panels
        """
        subplot, by_level = self._subplot, dict[str, list[tuple[float, ...]]]()
        if self._is_nonlinear:
            return draw_subplots([subplot, subplot.residuals()], "", ax, save, show, band)
        for cell, *numbers in self._differences:
            by_level.setdefault(str(self._bins[cell].level), []).append(tuple(numbers))
        columns: dict[str, Any] = {
            level: zip(*rows, strict=True) for level, rows in by_level.items()
        }
        traces = tuple(Trace(level, *numbers) for level, numbers in columns.items())
        gaps = subplot._replace(
            title=f"Difference from {subplot.by} = {subplot.traces[0].label}",
            traces=traces,
            outcome=f"Gap in {subplot.outcome}",
            possible=(-np.inf, np.inf),
            is_difference=True,
        )
        return draw_subplots([subplot, gaps] if traces else [subplot], "", ax, save, show, band)
