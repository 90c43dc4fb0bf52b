"""The subplots of a curve or a diagnosis, and how they are drawn."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import plots

_COLOURS = ("#1f5fa8", "#c2410c", "#3f8f4f", "#8a4fb0", "#a16207", "#0e7490", "#6b7280")
# Each model's line, its mark where points are not joined, and its colour in a subplot of one trace.
_MODELS = {"your model": ("--", "_", "#4b5563"), "advised": ("-", "+", _COLOURS[1])}
_CROWDED = 0.2  # of an axis: half of the points in so little of it are hard to tell apart
Numbers = tuple[float, ...]


class Trace(NamedTuple):
    """One level's means along a variable, with their band and what the models say."""

    label: str
    x: Numbers
    mean: Numbers
    low: Numbers
    high: Numbers
    model: Numbers
    advised: Numbers = ()
    dots: tuple[Numbers, ...] = ()  # x and y of the points, if `mean` is a smooth through them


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

    def on_axis(self, x: Sequence[float]) -> Any:
        if self.origin is None:
            return np.array(x)
        return (self.origin + pd.to_timedelta(np.array(x), unit="D")).round("s")


def _draw_model(ax: Any, name: str, x: Any, y: Any, colour: str | None, *, is_joined: bool) -> Any:
    line, mark, own = _MODELS[name]
    if is_joined:
        return ax.plot(x, y, color=colour or own, linestyle=line, linewidth=1.3)[0]
    return ax.plot(x, y, color=colour or own, linestyle="", marker=mark, markersize=12)[0]


def _draw(ax: Any, subplot: Subplot, trace: Trace, colour: str, offset: float) -> Any:
    """Draws one trace, and returns its points for the legend."""
    x, is_alone = subplot.on_axis(trace.x), len(subplot.traces) == 1
    is_joined = subplot.ticks is None and len(x) > 1
    if is_joined:
        ax.fill_between(x, trace.low, trace.high, color=colour, alpha=0.16, linewidth=0)
    else:
        x = x + offset if subplot.ticks else x
        ax.vlines(x, trace.low, trace.high, color=colour, alpha=0.25, linewidth=6)
    for name, heights in zip(_MODELS, (trace.model, trace.advised), strict=True):
        if heights:
            _draw_model(ax, name, x, heights, None if is_alone else colour, is_joined=is_joined)
    if trace.dots:
        ax.plot(x, trace.mean, color=colour)
    return ax.plot(*(trace.dots or (x, trace.mean)), "o", color=colour, markersize=4)[0]


def _is_better_in_logs(x: Any) -> bool:
    """Whether most points would crowd into a corner of a linear axis, and not of a log one."""
    if len(x) < 3 or x.min() <= 0:
        return False
    # The share of each axis that the lower half of the points takes.
    linear, logged = (np.ptp(one[: len(one) // 2 + 1]) / np.ptp(one) for one in (x, np.log(x)))
    return bool(linear < _CROWDED and logged > max(_CROWDED / 2, 1.5 * linear))


def _label_x(ax: Any, subplot: Subplot) -> None:
    from matplotlib import dates, ticker

    ax.set_xlabel(subplot.along, **plots.AS_TEXT)
    shown = [*(x for one in subplot.traces for x in one.x), *(x for x, _ in subplot.suspects)]
    if subplot.ticks is not None and len(subplot.ticks) <= 20:
        turn = 90 if sum(map(len, subplot.ticks)) > 36 else 0
        ax.set_xticks(range(len(subplot.ticks)), subplot.ticks, rotation=turn, **plots.AS_TEXT)
        ax.set_xlim(-0.6, len(subplot.ticks) - 0.4)
    elif subplot.origin is not None:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif subplot.ticks is None and _is_better_in_logs(np.unique(shown)):
        ax.set_xscale("log")
        steps = (1, 2, 5) if max(shown) < 60 * min(shown) else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:,.10g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        ax.set_xlabel(f"{subplot.along} (log scale)", **plots.AS_TEXT)
    else:
        ax.locator_params(axis="x", nbins=5)  # more would overlap when they are long


def _draw_subplot(ax: Any, subplot: Subplot, unit: str) -> None:
    middle, first = (len(subplot.traces) - 1) / 2, subplot.traces[0] if subplot.traces else None
    entries = [
        (_draw(ax, subplot, one, _COLOURS[i % len(_COLOURS)], 0.12 * (i - middle)), one.label)
        for i, one in enumerate(subplot.traces)
    ]
    entries = [(points, label or "data") for points, label in entries]
    colour = None if len(subplot.traces) == 1 else "black"
    for name in _MODELS if first and first.advised else ["your model"]:
        entries.append(
            (_draw_model(ax, name, [], [], colour, is_joined=subplot.ticks is None), name)
        )
    marks = [
        ax.axvline(x, color="black", linestyle=":", linewidth=1)
        if y is None
        else ax.plot([x], [y], "x", color="black")[0]
        for x, (_, y) in zip(
            subplot.on_axis([x for x, _ in subplot.suspects]), subplot.suspects, strict=True
        )
    ]
    entries += [(one, "suspect rows") for one in marks[:1]]
    ax.set_title(subplot.title, fontsize="medium", **plots.AS_TEXT)
    ax.set_ylabel(subplot.outcome or unit, **plots.AS_TEXT)
    _label_x(ax, subplot)
    ax.margins(y=0.15)  # room for the legend
    handles, labels = map(list, zip(*entries, strict=True))
    plots.legend(ax, handles, labels, fontsize="small", title=subplot.by, title_fontsize="small")


def draw_subplots(
    subplots: Sequence[Subplot], unit: str, ax: Any, save: str | PathLike[str] | None, show: bool
) -> Any:
    """Draws them side by side, or as many as there are axes. `unit` is the default label."""
    if ax is not None:
        subplots, ax = subplots[: np.size(ax)], np.ravel(ax)[: len(subplots)]
    axes = plots.axes_for(len(subplots), ax)
    for one, subplot in zip(axes, subplots, strict=True):
        _draw_subplot(one, subplot, unit)
    if save is not None:
        axes[0].figure.savefig(save, dpi=90)
    if show:
        from matplotlib import pyplot

        pyplot.show()
    return plots.one_or_all(axes)
