"""The numbers behind the subplots of a curve or a diagnosis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array

Numbers = tuple[float, ...]
ROOM_FOR_ZERO = 0.5  # on a log axis, in decades


class Smooth(NamedTuple):
    """The smooth of the data on a grid, beside the model and the reference band around that."""

    x: Numbers
    smooth: Numbers
    model: Numbers
    low: Numbers
    high: Numbers
    advised: Numbers = ()
    is_supported: tuple[bool, ...] = ()  # whether rows lie near each point; format 5 lacks it


@dataclass(frozen=True)
class PlottedRows:
    """The rows as partial residuals. They are the user's data, so a pickle leaves them out."""

    x: Array = field(default_factory=lambda: np.empty(0), compare=False)
    y: Array = field(default_factory=lambda: np.empty(0), compare=False)
    residuals: Array = field(default_factory=lambda: np.empty(0), compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return PlottedRows, ()

    def __deepcopy__(self, memo: Any) -> "PlottedRows":
        return self


class Trace(NamedTuple):
    """One level's bins along a variable, with their band and the model's means, and its smooth."""

    label: str
    x: Numbers
    mean: Numbers
    low: Numbers
    high: Numbers
    model: Numbers
    advised: Numbers = ()  # in the bins, which only format 4 has
    dots: tuple[Numbers, ...] = ()  # x and y at which to draw the bins, if not their own
    smooth: Smooth | None = None  # which formats 2 to 4 lack
    rows: PlottedRows = PlottedRows()

    def less_model(self) -> "Trace":
        def less(numbers: Sequence[Numbers], model: Numbers) -> list[Any]:
            return [tuple(np.subtract(values, model).tolist()) for values in numbers]

        smooth, rows = self.smooth, self.rows
        assert smooth is not None
        lines = less([smooth.smooth, smooth.model, smooth.low, smooth.high], smooth.model)
        bins = less([self.mean, self.low, self.high, self.model], self.model)
        if len(rows.x):
            rows = PlottedRows(rows.x, rows.residuals)
        return Trace(self.label, self.x, *bins)._replace(smooth=Smooth(smooth.x, *lines), rows=rows)


class Subplot(NamedTuple):
    """One plot. `ticks` has the levels' names if it is along a categorical."""

    title: str
    along: str
    ticks: tuple[str, ...] | None
    traces: tuple[Trace, ...]
    suspects: tuple[tuple[float, float | None], ...] = ()  # each row's x, and y if it has one
    outcome: str = ""
    by: str = ""
    origin: Any = None  # the date from which x counts days
    possible: tuple[float, float] = (-np.inf, np.inf)  # the outcome's range
    is_adjusted: bool = False  # whether other terms are held
    is_difference: bool = False  # between levels, so that zero matters
    log_from: float | None = None  # where the x axis turns logarithmic; formats 2 to 5 lack it

    def residuals(self) -> "Subplot":
        """The same plot, less the model's curve."""
        traces = tuple(trace.less_model() for trace in self.traces)
        plot = self._replace(title="Residuals", traces=traces, suspects=(), is_adjusted=False)
        return plot._replace(outcome=f"{self.outcome} less the curve", possible=(-np.inf, np.inf))

    def on_axis(self, x: Sequence[float] | Array) -> Any:
        if self.origin is None:
            return np.array(x)
        return (self.origin + pd.to_timedelta(np.array(x), unit="D")).round("s")
