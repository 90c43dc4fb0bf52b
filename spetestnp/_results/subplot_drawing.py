"""Draws the subplots of a curve or a diagnosis, in the user's matplotlib style."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from .._checks import choice
from .._types import Array
from . import plots
from .subplot_axes import label_x, limit_y, wrapped
from .subplots import Numbers, PlottedRows, Smooth, Subplot, Trace

Band = Literal["reference", "bins"]
_BAND_LABELS = {
    "reference": "95% band if your model is right",
    "bins": "95% band for the bins' means",
}

_MARKERS = "osD^vP*"
_LEVEL_SPACING, _JITTER = 0.13, 0.25  # along a categorical, whose levels are 1 apart
_BAR_HEIGHT = 0.025  # as a share of the axes
_FEW_ROWS = 100  # with more, the rows are drawn faintly


class _ModelStyle(NamedTuple):
    """A model's line and mark. They differ in shape, so that a figure can be read in grey."""

    label: str
    line: str
    width: float
    mark: str


_TYPED = _ModelStyle("your model", "--", 1.3, "_")
_BENT_LINE = "your model, a line that the log axis bends"
_ADVISED = _ModelStyle("advised model", ":", 2.4, "+")


class _Look(NamedTuple):
    """How one level is drawn. Its rows and its band have the quiet colour."""

    label: str
    colour: Any
    marker: str
    quiet_colour: Any

    @property
    def points(self) -> dict[str, Any]:
        return {"linestyle": "", "marker": self.marker, "color": self.colour}


def _is_sloping_line(x: Numbers, y: Numbers) -> bool:
    rise = abs(y[-1] - y[0])
    chord = np.interp(x, [x[0], x[-1]], [y[0], y[-1]])
    return bool(rise > 1e-9 * np.abs(y).max() and np.abs(chord - y).max() < 1e-6 * rise)


class _Figure:
    """What the subplots of one figure share: a colour for each meaning, and one legend."""

    def __init__(self, band: Band) -> None:
        self.band, self.ink, self._palette = band, plots.ink(), plots.palette()
        self._meanings: list[str] = []
        self.entries: dict[str, Any] = {}

    def place_of(self, meaning: str) -> int:
        if meaning not in self._meanings:
            self._meanings.append(meaning)
        return self._meanings.index(meaning)

    def colour_of(self, meaning: str) -> Any:
        return self._palette[self.place_of(meaning) % len(self._palette)]


class _Drawing:
    """One subplot while it is drawn."""

    def __init__(self, ax: Any, subplot: Subplot, figure: _Figure) -> None:
        self.ax, self.subplot, self.figure = ax, subplot, figure
        self.heights: list[Array] = []  # of everything that the axis must show
        self.bands: list[Array] = []
        self.is_alone = len(subplot.traces) == 1 and not subplot.traces[0].label

    def _x(self, values: Any, offset: Any) -> Any:
        return np.add(values, offset) if self.subplot.ticks else self.subplot.on_axis(values)

    def _is_joined(self, x: Any) -> bool:
        return self.subplot.ticks is None and len(x) > 1

    def _plot(self, label: str, x: Any, y: Any, *, names_level: bool = False, **style: Any) -> None:
        """Draws a line or points, and enters them in the legend: in ink, if levels share them."""
        from matplotlib.lines import Line2D

        self.ax.plot(x, y, **style)
        self.heights.append(np.asarray(y))
        is_shared = not self.is_alone and not names_level
        key = style | {"color": self.figure.ink} if is_shared else style
        self.figure.entries.setdefault(label, Line2D([], [], **key))

    def _band(self, kind: Band, x: Any, low: Any, high: Any, inside: Any, colour: Any) -> None:
        """Cuts the band at the outcome's range, unless the lines `inside` it are beyond that."""
        from matplotlib.patches import Patch

        least, most = self.subplot.possible
        low = np.maximum(low, np.minimum(least, np.min(inside, axis=0)))
        high = np.minimum(high, np.maximum(most, np.max(inside, axis=0)))
        if self._is_joined(x):
            self.ax.fill_between(x, low, high, color=colour, alpha=0.17, linewidth=0)
        else:
            self.ax.vlines(x, low, high, color=colour, alpha=0.2, linewidth=9)
        self.bands += [low, high]
        key = Patch(color=self.figure.ink, alpha=0.17, linewidth=0)
        self.figure.entries.setdefault(_BAND_LABELS[kind], key)

    def _where_outside(self, x: Any, smooth: Smooth, colour: Any, offset: float) -> None:
        """Fills the gap where the smooth leaves its band, and marks that stretch of the axis."""
        from matplotlib.lines import Line2D

        within = np.clip(smooth.smooth, smooth.low, smooth.high)
        if not (is_outside := within != smooth.smooth).any():
            return
        self.ax.fill_between(x, within, smooth.smooth, color=colour, alpha=0.5, linewidth=0)
        heights = np.where(is_outside, _BAR_HEIGHT * (1 + offset / _LEVEL_SPACING / 3), np.nan)
        style: dict[str, Any] = {"linewidth": 5, "solid_capstyle": "projecting", "color": colour}
        self.ax.plot(x, heights, transform=self.ax.get_xaxis_transform(), **style)
        key = style if self.is_alone else style | {"color": self.figure.ink}
        self.figure.entries.setdefault("where the smooth is outside", Line2D([], [], **key))

    def _models(self, x: Any, lines: Smooth | Trace, level_colour: Any) -> None:
        typed, advised = _TYPED, np.array(lines.advised)
        if self.subplot.log_from is not None and _is_sloping_line(lines.x, lines.model):
            typed = typed._replace(label=_BENT_LINE)
        if isinstance(lines, Smooth) and lines.is_supported and advised.size:
            advised[np.logical_not(lines.is_supported)] = np.nan
        for model, heights in ((typed, np.array(lines.model)), (_ADVISED, advised)):
            if not heights.size:
                continue
            colour = level_colour
            if self.is_alone:
                colour = self.figure.ink if model is typed else self.figure.colour_of(model.label)
            style: dict[str, Any] = {"linestyle": "", "marker": model.mark, "markersize": 13}
            if self._is_joined(x):
                style = {"linestyle": model.line, "linewidth": model.width}
            self._plot(model.label, x, heights, color=colour, zorder=4, **style)
            if model is _ADVISED:  # it may plunge where rows are few, and must not set the axis
                self.bands.append(self.heights.pop()[~np.isnan(heights)])

    def _look_of(self, trace: Trace) -> _Look:
        if self.is_alone:
            label = "smooth of the data"
            return _Look(label, self.figure.colour_of(label), _MARKERS[0], self.figure.ink)
        label = f"{self.subplot.by} = {trace.label}"
        colour = self.figure.colour_of(label)
        return _Look(label, colour, _MARKERS[self.figure.place_of(label) % len(_MARKERS)], colour)

    def _rows(self, rows: PlottedRows, look: _Look, offset: float) -> None:
        # The golden ratio spreads a category's rows evenly, and the same way each time.
        jitter = _JITTER * ((np.arange(len(rows.x)) * 0.618) % 1 - 0.5) / len(self.subplot.traces)
        size, alpha = (4, 0.6) if len(rows.x) <= _FEW_ROWS else (3, 0.3)
        style: dict[str, Any] = {
            "color": look.quiet_colour,
            "markersize": size,
            "markeredgewidth": 0,
        }
        style = look.points | style
        self._plot("rows", self._x(rows.x, offset + jitter), rows.y, alpha=alpha, **style)

    def _bin_means(self, trace: Trace, look: _Look, offset: float, *, names_level: bool) -> None:
        x, y = trace.dots or (trace.x, trace.mean)
        label = look.label if names_level else "means of bins"
        style: dict[str, Any] = look.points | {"markersize": 4.5, "zorder": 3}
        self._plot(label, self._x(x, offset), y, names_level=names_level, **style)

    def _with_band_of_bins(self, trace: Trace, look: _Look, offset: float) -> None:
        self._bin_means(trace, look, offset, names_level=not self.is_alone)
        x = self._x(trace.dots[0] if trace.dots and trace.smooth else trace.x, offset)
        self._band("bins", x, trace.low, trace.high, [trace.mean], look.colour)
        if (smooth := trace.smooth) is not None:
            self._models(self._x(smooth.x, offset), smooth, look.colour)
        else:
            self._models(x, trace, look.colour)
        if trace.dots and smooth is None:
            self._plot(look.label, x, trace.mean, names_level=True, color=look.colour)

    def trace(self, trace: Trace, offset: float) -> None:
        """Draws one level. Along a categorical, `offset` sets it apart from the other levels."""
        look, smooth = self._look_of(trace), trace.smooth
        if smooth is None or self.figure.band == "bins":
            self._with_band_of_bins(trace, look, offset)
            return
        if len(trace.rows.x):
            self._rows(trace.rows, look, offset)
        rows_show_mean = len(np.unique(trace.rows.y)) > 2  # zeros and ones do not
        if not rows_show_mean and not self.subplot.ticks:
            self._bin_means(trace, look, offset, names_level=False)
        x, lines = self._x(smooth.x, offset), [smooth.smooth, smooth.model]
        self._band("reference", x, smooth.low, smooth.high, lines, look.quiet_colour)
        label, style = "means" if self.is_alone else look.label, look.points
        if self._is_joined(x):
            self._where_outside(x, smooth, look.colour, offset)
            label, style = look.label, {"color": look.colour, "linewidth": 2}
            if not self.is_alone:
                style |= {"marker": look.marker, "markevery": 0.25, "markersize": 5}
        self._plot(label, x, smooth.smooth, names_level=True, zorder=3, **style)
        self._models(x, smooth, look.colour)

    def finish(self, unit: str) -> None:
        ax, subplot, ink = self.ax, self.subplot, self.figure.ink
        for x, y in subplot.suspects:
            (place,) = subplot.on_axis([x])
            if y is None:
                mark = ax.axvline(place, color=ink, linestyle="-.", linewidth=0.8)
                self.figure.entries.setdefault("suspect rows", mark)
            else:
                self._plot("suspect rows", [place], [y], color=ink, marker="x", ms=9, linestyle="")
        ax.set_title(wrapped(subplot.title), fontsize="medium", **plots.AS_TEXT)
        if subplot.is_difference:
            ax.axhline(0, color=ink, linewidth=0.5)
            self.heights.append(np.zeros(1))
        note = "\n(adjusted for the other terms)" if subplot.is_adjusted else ""
        ax.set_ylabel(wrapped((subplot.outcome or unit) + note), **plots.AS_TEXT)
        label_x(ax, subplot)
        limit_y(ax, self.heights, self.bands)


def _legend(axes: Sequence[Any], entries: dict[str, Any], *, is_own_figure: bool) -> None:
    """Below a new figure, where it hides nothing. On the caller's axes, wherever there is room."""
    handles, labels = list(entries.values()), list(entries)
    if not is_own_figure:
        plots.legend(axes[0], handles, labels, fontsize="x-small")
        return
    figure, options = axes[0].figure, dict[str, Any](frameon=False, fontsize="small")
    if len(axes) > 1:
        owner, options["loc"] = figure, "outside lower center"
    else:
        owner = axes[0]
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15)}
    for n_columns in range(min(len(labels), len(axes) + 2), 0, -1):  # as many as there is room for
        legend = plots.legend(owner, handles, labels, ncols=n_columns, **options)
        if n_columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def draw_subplots(
    subplots: Sequence[Subplot],
    unit: str,
    ax: Any,
    save: str | PathLike[str] | None,
    show: bool,
    band: Band,
) -> Any:
    """Draws them side by side, or as many as there are axes. `unit` is the default label."""
    choice("band", band, get_args(Band))
    if ax is not None:
        subplots, ax = subplots[: np.size(ax)], np.ravel(ax)[: len(subplots)]
    axes, figure = plots.axes_for(len(subplots), ax), _Figure(band)
    for its_axes, subplot in zip(axes, subplots, strict=True):
        drawing, middle = _Drawing(its_axes, subplot, figure), (len(subplot.traces) - 1) / 2
        for place, trace in enumerate(subplot.traces):
            drawing.trace(trace, _LEVEL_SPACING * (place - middle))
        drawing.finish(unit)
    if _BENT_LINE in figure.entries:  # one entry is enough for one style of line
        figure.entries.pop(_TYPED.label, None)
    _legend(axes, figure.entries, is_own_figure=ax is None)
    plots.deliver(axes[0].figure, save, show=show, is_own=ax is None)
    return plots.one_or_all(axes)
