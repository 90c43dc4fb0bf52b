"""The plots of the tests. matplotlib is optional, so it is imported only to make a figure."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from .._checks import share
from .._inference.limits import LimitDistribution
from .._inference.pvalues import critical_value
from .._types import Array
from .display import pvalue_text

# Okabe and Ito's colours, which the colour-blind can tell apart.
_SAFE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999933")
_NULL_OPACITY = 0.22
_SUBPLOT_WIDTH, _SUBPLOT_HEIGHT = 0.6, 0.8  # of the style's figure size, where there are several
AS_TEXT = {"parse_math": False, "usetex": False}  # a $ in a name is no mathematics


def ink() -> Any:
    """The style's colour for text, which is white on a dark background."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def palette() -> Sequence[Any]:
    """The style's colours, or safe ones in place of matplotlib's own red and green."""
    from matplotlib import rcParams, rcParamsDefault

    cycle = rcParams["axes.prop_cycle"]
    is_chosen = cycle != rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys
    return cycle.by_key()["color"] if is_chosen else _SAFE_COLOURS


def deliver(figure: Any, save: str | PathLike[str] | None, *, show: bool, is_own: bool) -> None:
    """Saves and shows a figure. One that was made here only to be saved is then closed."""
    from matplotlib import pyplot

    if save is not None:
        figure.savefig(save)
    if show:
        pyplot.show()
    elif save is not None and is_own:
        pyplot.close(figure)


def axes_for(count: int, ax: Any, *, sharey: bool = False) -> list[Any]:
    """The caller's axes, checked, or those of a new figure with `count` panels."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(hasattr(subplot, "fill_between") for subplot in axes):
            raise ValueError(
                f"ax does not hold {count} matplotlib axes. Pass one for each panel, or none."
            )
        return axes
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from None
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    width, height = pyplot.rcParams["figure.figsize"]
    size = (
        None if count == 1 else (_SUBPLOT_WIDTH * width * columns, _SUBPLOT_HEIGHT * height * rows)
    )
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", sharey=sharey)
    for spare in np.ravel(grid)[count:]:
        spare.remove()
    return list(np.ravel(grid)[:count])


def one_or_all(axes: list[Any]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


def plot_null_distribution(
    statistic: float,
    pvalue: float,
    draws: Array | None,
    limit: LimitDistribution,
    names: tuple[str, str],
    level: float,
    ax: Any,
) -> Any:
    """Draws a histogram of the draws, or the limiting density, with the statistic marked."""
    level = share("level", level)
    (ax,) = axes_for(1, ax)
    if draws is None:
        grid = np.linspace(limit.quantile(0.9999), limit.quantile(0.001), 401)
        critical = limit.quantile(level)
        density = -np.gradient(list(map(limit.survival, grid)), grid)
        ax.fill_between(grid, density, color=ink(), alpha=_NULL_OPACITY, label=limit.name)
    else:
        critical = critical_value(draws, level) or np.nan
        # Draws that are all tied differ by rounding alone, which cannot be cut into bins.
        has_spread = np.ptp(draws) > 1e-9 * np.abs(draws).max()
        bins = int(np.clip(np.sqrt(len(draws)), 5, 50)) if has_spread else 1
        label = f"{len(draws)} bootstrap draws"
        ax.hist(draws, bins, density=True, color=ink(), alpha=_NULL_OPACITY, label=label)
    if not np.isnan(critical):
        ax.axvline(critical, color=ink(), linestyle="--", label=f"{100 * level:g}% critical value")
    ax.axvline(
        statistic, color=palette()[0], linewidth=2, label=f"Statistic, p = {pvalue_text(pvalue)}"
    )
    ax.set(title=names[0], xlabel=names[1], ylabel="Density under the null hypothesis")
    ax.margins(y=0.3)  # room for the legend
    ax.set_ylim(bottom=0)
    ax.legend(framealpha=1)
    return ax


def plot_process(
    ax: Any, name: str, values: Array, process: Array, band: Array, level: float, pvalue: float
) -> None:
    """Draws the cumulated residuals along one variable, within their band."""
    label = f"{100 * (1 - level):g}% band"
    ax.fill_between(
        values, -band, band, step="post", color=ink(), alpha=_NULL_OPACITY, linewidth=0, label=label
    )
    ax.margins(y=0.18)  # room for the legend
    ax.axhline(0, color="gray", linewidth=0.6)
    path = np.append(values[0], values), np.append(0, process)
    ax.step(*path, where="post", color=palette()[0], label="Residuals")
    ax.set_title(f"p = {pvalue:.3g}" if band.any() else "Zero by construction", fontsize="medium")
    ax.set_xlabel(name, **AS_TEXT)
    ax.set_ylabel("Cumulated residuals / √n")


def plot_components(
    x: Mapping[str, Array], components: Mapping[str, Array], label: str, ax: Any
) -> Any:
    """Draws each additive component, in a panel of its own or all on one axes."""
    shared = hasattr(ax, "fill_between")
    axes = [ax] * len(x) if shared else axes_for(len(x), ax, sharey=True)
    lines = []
    for subplot, (name, values) in zip(axes, x.items(), strict=True):
        distinct, first = np.unique(values, return_index=True)
        along = (distinct - values.mean()) / values.std(ddof=1) if shared else distinct
        lines += subplot.plot(
            along, components[name][first], color=None if shared else palette()[0]
        )
        if not shared:
            rug = {"transform": subplot.get_xaxis_transform(), "color": "gray", "alpha": 0.4}
            subplot.plot(distinct, np.full(len(distinct), 0.02), "|", **rug)
        subplot.set_xlabel("Standard deviations from the mean" if shared else name, **AS_TEXT)
    axes[0].set_ylabel(label, **AS_TEXT)
    if not shared:
        return one_or_all(axes)
    legend(ax, lines, list(x))
    return ax


def legend(owner: Any, handles: list[Any], labels: list[str], **options: Any) -> Any:
    """Adds a legend whose labels stay plain text, even if one starts with an underscore."""
    drawn = owner.legend(handles, ["label"] * len(labels), **options)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)
    drawn.get_title().set(**AS_TEXT)
    return drawn
