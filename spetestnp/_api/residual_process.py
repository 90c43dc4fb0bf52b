"""The public function `plot_residual_process`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._checks import share, warn
from .._dependence.declared import Stated
from .._inference.problem import Inputs, Problem
from .._inference.procedure import run
from .._inference.pvalues import critical_value, pvalue
from .._inputs.scope import Scope
from .._options.drawing import BootstrapOptions
from .._options.running import RunOptions
from .._options.settings import CalibrationOptions, resolve
from .._options.smoothing import Smoothing
from .._results import plots
from .._statistics.process.orderings import orderings
from .._statistics.process.peak import ProcessPeak


def plot_residual_process(
    model: Any,
    along: str | Mapping[str, float] | ArrayLike | None = None,
    *,
    ax: Any = None,
    level: float = 0.05,
    boot: _types.Boot = "wild",
    nboot: int | None = None,
    data: Any = None,
    x: str | list[str] | ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> Any:
    """Plot the cumulated residuals, with a band that a correct model stays within.

    Where the curve rises the model predicts too little, and where it falls, too much. Needs
    matplotlib.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    along : str, list of str, dict or array_like, optional
        What to order the residuals by: a regressor or column, ``"fitted"``, a list of those, a
        direction as coefficients on the regressors, or one value for each observation. By default
        there is a panel for each regressor and one for the fitted values, but none for
        a dummy, or anything else along which the process is zero by construction.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    level : float
        The chance that a correct model leaves the band anywhere in one panel.
    boot, nboot, data, x, multipliers, cluster, rng, para, n_jobs, progress, calibration
        As for `spe_test`.
    lags, residuals, prewhiten, time
        As for `spe_test`.

    Returns
    -------
    Axes, or an array of them if there are several panels

    Examples
    --------
    >>> from spetestnp import datasets, plot_residual_process
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> axes = plot_residual_process("earnings ~ age + education", data=cps, rng=0)
    >>> [ax.get_xlabel() for ax in axes]
    ['age', 'education', 'Fitted values']
    """
    level = share("level", level)
    settings, _ = resolve(
        {},
        Smoothing(),
        BootstrapOptions(boot=boot, nboot=nboot, multipliers=multipliers),
        CalibrationOptions(calibration=calibration, residuals=residuals),
        RunOptions(para=para, n_jobs=n_jobs, progress=progress),
    )
    inputs = Inputs(model, data, x, rng, Scope.of_caller(), Stated(cluster, lags, prewhiten, time))
    problem = Problem.of(inputs, settings, is_scanned=False)
    problem.require_supported("along", "the residual process")
    parts = problem.parts()
    grid = [[ProcessPeak(part, *index) for index in orderings(part, along)] for part in parts]
    # A caller who made an axes for every panel still gets them all.
    if along is None and (ax is None or np.size(ax) != len(grid[0])):
        is_zero = np.all([[peak.is_zero for peak in row] for row in grid], axis=0)
        # If every process is zero, the last one is drawn to show that.
        shown = [len(is_zero) - 1] if is_zero.all() else np.flatnonzero(~is_zero).tolist()
        grid = [[row[place] for place in shown] for row in grid]
    outcomes = [run(part, row) for part, row in zip(parts, grid, strict=True)]
    # Of several categories, a panel shows the one that strays furthest, in a band for them all.
    peaks = np.array([outcome.observed for outcome in outcomes])
    draws = np.max([outcome.draws for outcome in outcomes if outcome.draws is not None], axis=0)
    shown_peaks = [grid[part][subplot] for subplot, part in enumerate(peaks.argmax(axis=0))]
    widths = [critical_value(row, level) for row in draws]
    if None in widths:
        raise ValueError(f"nboot is too small for level={level:g}. Use {1 / level:.0f} or more.")
    for message in shown_peaks[0].cautions():
        warn(message)
    axes = plots.axes_for(len(shown_peaks), ax, sharey=True)
    pvalues = map(pvalue, peaks.max(axis=0), draws)
    for subplot, peak, width, chance in zip(axes, shown_peaks, widths, pvalues, strict=True):
        band = peak.shape * (width or 0)
        plots.plot_process(subplot, peak.label, peak.steps, peak.process, band, level, chance)
    axes[0].legend(fontsize="small", loc="upper left", ncols=2)
    return plots.one_or_all(axes)
