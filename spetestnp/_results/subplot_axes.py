"""The scales, ticks and limits of a subplot."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from .plots import AS_TEXT
from .subplots import ROOM_FOR_ZERO, Subplot

_AXIS_WIDTH = 36  # in characters of tick labels, on the narrowest panel
_MOST_TICKS, _MOST_UPRIGHT_CHARACTERS = 20, 36
_LABEL_WIDTH = 34  # characters in a line of a title or a label
_MARGIN = 0.06  # of the data's range, above and below it
_ROOM_FOR_BAND = 0.35  # of that range: a band is cut off beyond it


def wrapped(text: str) -> str:
    """The text in short lines, none of which ends inside a statement such as "p = 0.3"."""
    text = re.sub(r"\bp ([=≤<]) ", "p\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", text)
    lines = (textwrap.fill(line, _LABEL_WIDTH) for line in text.splitlines())
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def _tick_text(value: float, _: Any = None) -> str:
    return f"{value:,.10g}"


def _log_ticks(low: float, high: float, decades_shown: float) -> Array:
    """The densest round values, from `low` to `high`, whose labels do not touch."""
    from matplotlib import ticker

    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    choices = [np.outer(powers, steps).ravel() for steps in ((1, 2, 5), (1, 3), (1,))]
    choices += [powers[1::step] for step in range(2, len(powers))]
    if high < 10 * low:
        evenly = (ticker.MaxNLocator(count, steps=[1, 2, 5, 10]) for count in (7, 5, 4, 3, 2))
        choices = [np.array(locator.tick_values(low, high)) for locator in evenly]
    for ticks in choices:
        ticks = ticks[(ticks >= 0.9 * low) & (ticks <= 1.1 * high)]
        widths = np.array([len(_tick_text(tick)) + 1 for tick in ticks])
        room = np.diff(np.log10(ticks)) / decades_shown * _AXIS_WIDTH
        if (room >= (widths[1:] + widths[:-1]) / 2).all():
            break
    return ticks


def _make_logarithmic(ax: Any, log_from: float, low: float, high: float) -> None:
    decades = float(np.log10(high / log_from))
    if low >= log_from:
        ax.set_xscale("log")
        ticks = _log_ticks(log_from, high, decades)
    else:
        # matplotlib stretches the straight part by 10/9.
        ax.set_xscale("symlog", linthresh=log_from, linscale=0.9 * ROOM_FOR_ZERO)
        ticks = np.append(0, _log_ticks(log_from, high, decades + ROOM_FOR_ZERO))
    margin = 0.04 * decades
    ax.set_xticks(ticks)
    ax.set_xlim(low / 10**margin if low else -log_from * margin / ROOM_FOR_ZERO, high * 10**margin)
    ax.xaxis.set_major_formatter(_tick_text)
    ax.set_xticks([], minor=True)


def label_x(ax: Any, subplot: Subplot) -> None:
    from matplotlib import dates, ticker

    ax.set_xlabel(wrapped(subplot.along), **AS_TEXT)
    # The bins stand for the rows, and the ends of the grid for their range.
    shown = [x for trace in subplot.traces for x in trace.x]
    shown += [trace.smooth.x[end] for trace in subplot.traces if trace.smooth for end in (0, -1)]
    if subplot.ticks is not None and len(subplot.ticks) <= _MOST_TICKS:
        turn = 90 if sum(map(len, subplot.ticks)) > _MOST_UPRIGHT_CHARACTERS else 0
        ax.set_xticks(range(len(subplot.ticks)), subplot.ticks, rotation=turn, **AS_TEXT)
        ax.set_xlim(-0.6, len(subplot.ticks) - 0.4)
    elif subplot.origin is not None:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif subplot.log_from is not None:
        _make_logarithmic(ax, subplot.log_from, min(shown), max(shown))
        ax.set_xlabel(wrapped(f"{subplot.along} (log scale)"), **AS_TEXT)
    else:
        # More ticks would overlap when they are long, and these steps put none at half a year.
        are_whole = all(float(x).is_integer() for x in shown[-2:]) and np.ptp(shown or 0) > 1
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=are_whole))


def limit_y(ax: Any, shown: Sequence[Array], bands: Sequence[Array]) -> None:
    """Fits the axis to the points and the lines, with some room for the bands."""
    heights, ends = np.concatenate([[], *shown]), np.concatenate([[], *bands])
    if not heights.size or not (span := np.ptp(heights)):
        return
    room = _ROOM_FOR_BAND * span
    low = max(ends.min(initial=heights.min()), heights.min() - room)
    high = min(ends.max(initial=heights.max()), heights.max() + room)
    ax.set_ylim(low - _MARGIN * span, high + _MARGIN * span)
