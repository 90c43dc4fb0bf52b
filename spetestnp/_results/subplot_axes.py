"""The scales, ticks and limits of a subplot."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from .plots import AS_TEXT
from .subplots import Subplot

_CROWDED = 0.2  # of an axis: half of the points in so little of it are hard to tell apart
_FEW_DECADES = 60  # a log axis whose ends have a smaller ratio gets ticks at 2 and 5 too
_MOST_TICKS, _MOST_UPRIGHT_CHARACTERS = 20, 36
_LABEL_WIDTH = 34  # characters in a line of a title or a label
_MARGIN = 0.06  # of the data's range, above and below it
_ROOM_FOR_BAND = 0.35  # of that range: a band is cut off beyond it


def wrapped(text: str) -> str:
    """The text in short lines, none of which ends inside a statement such as "p = 0.3"."""
    text = re.sub(r"\bp ([=≤<]) ", "p\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", text)
    lines = (textwrap.fill(line, _LABEL_WIDTH) for line in text.splitlines())
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def _least_decade(x: Array) -> float:
    """The power of ten below which a log axis is straight, so that it can show a zero."""
    return float(10 ** np.floor(np.log10(max(x[x > 0].min(), x.max() / 1e4))))


def _is_better_in_logs(x: Array) -> bool:
    """Whether most points would crowd into a corner of a linear axis, and not of a log one."""
    if len(x) < 3 or x.min() < 0 or not np.ptp(x):
        return False
    x = x.clip(_least_decade(x))
    if not np.ptp(x):
        return False
    # The share of each axis that the lower half of the points takes.
    linear, logged = ((np.median(axis) - axis.min()) / np.ptp(axis) for axis in (x, np.log(x)))
    return bool(linear < _CROWDED / 2 and logged > max(_CROWDED / 2, 1.5 * linear))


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
    elif subplot.ticks is None and _is_better_in_logs(np.array(shown)):
        if min(shown) > 0:
            ax.set_xscale("log")
            steps = (1, 2, 5) if max(shown) < _FEW_DECADES * min(shown) else (1,)
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
        else:
            ax.set_xscale("symlog", linthresh=_least_decade(np.array(shown)), linscale=0.5)
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:,.10g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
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
