"""The panels of a diagnosis, and how they are drawn."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import plots

_COLOURS = ("#1f5fa8", "#c2410c", "#3f8f4f", "#8a4fb0", "#6b7280")
Numbers = tuple[float, ...]


class Curve(NamedTuple):
    """One curve of a panel: the estimated departure, its 95% margin, and binned residuals."""

    label: str
    is_discrete: bool
    x: Numbers
    estimate: Numbers
    margin: Numbers
    bin_x: Numbers
    bin_mean: Numbers


class Panel(NamedTuple):
    """The plot of one finding. `ticks` has the levels' names if it is along a categorical."""

    title: str
    along: str
    ticks: tuple[str, ...] | None
    curves: tuple[Curve, ...]
    suspects: tuple[tuple[float, float], ...] = ()  # each suspect row's x and residual


def _draw(ax: Any, curve: Curve, colour: str, offset: float, *, joined: bool) -> Any:
    """Draws one curve with its band, and returns its line for the legend."""
    estimate, margin = np.array(curve.estimate), np.array(curve.margin)
    if curve.is_discrete:
        x = np.add(curve.x, offset * min(np.diff(curve.x), default=1))
        ax.vlines(x, estimate - margin, estimate + margin, color=colour, alpha=0.35, linewidth=5)
        return ax.plot(x, estimate, "o-" if joined else "o", color=colour, markersize=4)[0]
    # A curve has no points where there are no data, and is not drawn across such a gap.
    steps = np.diff(curve.x)
    gaps = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
    x, estimate, margin = (
        np.insert(np.array(one), gaps, np.nan) for one in (curve.x, estimate, margin)
    )
    ax.fill_between(x, estimate - margin, estimate + margin, color=colour, alpha=0.18, linewidth=0)
    ax.plot(curve.bin_x, curve.bin_mean, "o", color=colour, markersize=3.5, alpha=0.7)
    return ax.plot(x, estimate, color=colour)[0]


def plot_panels(panels: Sequence[Panel], label: str, ax: Any) -> Any:
    """Draws the panels side by side, with `label` on the shared vertical axis."""
    axes = plots.panels(len(panels), ax, sharey=True)
    for one, panel in zip(axes, panels, strict=True):
        one.axhline(0, color="gray", linewidth=0.6)
        middle = (len(panel.curves) - 1) / 2
        lines = [
            _draw(
                one,
                curve,
                _COLOURS[i % len(_COLOURS)],
                0.08 * (i - middle),
                joined=panel.ticks is None,
            )
            for i, curve in enumerate(panel.curves)
        ]
        if panel.suspects:
            one.plot(*zip(*panel.suspects, strict=True), "x", color="black")
            one.annotate("suspect", panel.suspects[0], (4, 4), textcoords="offset points")
        one.set_title(panel.title, fontsize="medium", **plots.AS_TEXT)
        one.set_xlabel(panel.along, **plots.AS_TEXT)
        if panel.ticks is not None and len(panel.ticks) <= 20:
            turn = 90 if sum(map(len, panel.ticks)) > 36 else 0
            one.set_xticks(range(len(panel.ticks)), panel.ticks, rotation=turn, **plots.AS_TEXT)
        elif panel.ticks is None:
            one.locator_params(axis="x", nbins=5)  # more would overlap when they are long
        if len(lines) > 1:
            one.margins(y=0.2)  # room for the legend
            plots.legend(
                one,
                lines,
                [curve.label or "other rows" for curve in panel.curves],
                fontsize="small",
            )
    axes[0].set_ylabel(label, **plots.AS_TEXT)
    return plots.one_or_all(axes)
