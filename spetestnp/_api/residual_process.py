"""Escanciano's cumulated residuals, which show where a model fails."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._checks import share
from .._engine.workers import Workers
from .._inference.problem import Problem
from .._inference.procedure import run
from .._inference.pvalues import critical_value
from .._inputs.regressors import scaled, unscaled, varies
from .._inputs.variables import matrix_of
from .._models import NullModel
from .._options import resolve as _options
from .._results import plots as _plots
from .._statistics.directions import per_variable
from .._statistics.registry import TESTS
from .._statistics.stute import IndicatorProcess
from .._types import Array
from .spe_test import problem_of

Index = tuple[str, Array]

# At its ends the process rests on a few rows, whose tails the bootstrap cannot know.
_NARROWEST = 0.3


def _regressors(problem: Problem) -> list[Index]:
    matrix, names = unscaled(problem.model, problem.x)
    columns = zip(names, matrix.T, varies(matrix), strict=True)
    return [(name, values) for name, values, kept in columns if kept]


def _direction(problem: Problem, along: Any) -> Index:
    names, columns = zip(*_regressors(problem), strict=True)
    weights = per_variable("along", along, names, fill=0)
    terms = [f"{weight:g}·{name}" for weight, name in zip(weights, names, strict=True) if weight]
    return " + ".join(terms).replace("+ -", "− "), weights @ np.array(columns)


def _indexes(problem: Problem, along: Any) -> list[Index]:
    """The name and values of what each panel is ordered by."""
    model = problem.model
    if along is None:
        fitted = [("Fitted values", model.fitted)] if _is_varying(model.fitted) else []
        return _regressors(problem) + fitted
    if isinstance(along, str) and along == "fitted":
        return [("Fitted values", model.fitted)]
    if isinstance(along, list | tuple) and along and all(isinstance(one, str) for one in along):
        return [index for one in along for index in _indexes(problem, one)]
    if isinstance(along, str):
        known = [index for index in _regressors(problem) if index[0] == along]
        if known:
            return known
    elif isinstance(along, Mapping) or np.ndim(along) == 0 or len(along) < model.nobs:
        return [_direction(problem, along)]
    try:
        matrix, names = matrix_of(along, model.rows)
    except ValueError as error:
        raise ValueError(f"along is read like x, or is 'fitted'. {error}") from None
    return [
        (name, values) for name, values in zip(names, matrix.T, strict=True) if name != "Intercept"
    ]


def _is_varying(values: Array) -> bool:
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def _with_ties(values: Array) -> Array:
    """Equal rows get fitted values that differ by rounding, and must still be one step."""
    distinct, place = np.unique(values, return_inverse=True)
    starts = np.append(True, np.diff(distinct) > 1e-11 * np.ptp(distinct))
    return distinct[starts][np.cumsum(starts) - 1][place]


class _Excursion(IndicatorProcess):
    """The largest ratio of the cumulated residuals to the shape of their band."""

    def __init__(self, model: NullModel, name: str, values: Array) -> None:
        super().__init__(scaled(values[:, None], (name,), True), supremum=True)
        tangent, squares = model.tangent, model.residuals[:, None] ** 2
        # The variance of the process under the wild bootstrap, allowing for estimation.
        spent = self._cumulated(tangent.basis)
        covariance = spent @ (tangent.dual.T @ (squares * tangent.dual))
        covariance -= 2 * self._cumulated(squares * tangent.dual)
        variance = self._cumulated(squares)[:, 0] + np.sum(spent * covariance, axis=1)
        deviation = np.sqrt(np.maximum(variance, 0) / model.nobs)
        self.shape = np.maximum(deviation, _NARROWEST * deviation.max())
        self.process = self._cumulated(model.residuals[:, None])[:, 0] / np.sqrt(model.nobs)
        if deviation.max() < 1e-5 * model.residuals.std():  # the model has a mean for each value
            self.shape = self.process = np.zeros_like(deviation)

    def _cumulated(self, values: Array) -> Array:
        return np.cumsum(self.regressors.cells.total(values), axis=0)

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        scale = np.where(self.shape > 0, self.shape, np.inf) * np.sqrt(len(residuals))
        return np.abs(self._cumulated(residuals) / scale[:, None]).max(axis=0)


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
    cluster: str | ArrayLike | None = None,
    rng: _types.Seed = None,
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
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
        there is a panel for each regressor and one for the fitted values.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    level : float
        The chance that a correct model leaves the band anywhere in one panel.
    boot, nboot, data, x, multipliers, cluster, rng, para, n_jobs, progress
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
    given = dict(locals())
    level = share("level", level)
    settings = _options.resolve(_options.Arguments(given), [TESTS["stute_ks"]], bootstrap=True)
    problem = problem_of(given, settings)
    indexes = [(name, _with_ties(values)) for name, values in _indexes(problem, along)]
    if not indexes or not all(_is_varying(values) for _, values in indexes):
        raise ValueError(
            "along is constant, so it puts the rows in no order. Pass one that varies."
        )
    excursions = [_Excursion(problem.model, name, values) for name, values in indexes]
    draws = run(problem, excursions, observe=False).draws
    assert draws is not None
    widths = [critical_value(row, level) for row in draws]
    if None in widths:
        raise ValueError(f"nboot is too small for level={level:g}. Use {1 / level:.0f} or more.")
    axes = _plots.panels(len(indexes), ax, sharey=True)
    for one, (name, values), excursion, width in zip(
        axes, indexes, excursions, widths, strict=True
    ):
        band = excursion.shape * (width or 0)
        _plots.plot_process(one, name, np.unique(values), excursion.process, band, level)
    axes[0].legend(fontsize="small", loc="upper left", ncols=2)
    return _plots.one_or_all(axes)
