"""The minimum-distance estimator (11) of Escanciano (2006)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from .. import _types
from .._checks import share, warn
from .._engine import budget
from .._engine.cells import Cells
from .._engine.progress import Progress
from .._engine.workers import Workers
from .._inputs.clusters import cluster_codes
from .._inputs.regressors import scaled, unscaled
from .._models import NullModel, null_model
from .._models.curves import Curve
from .._models.projection import Projection
from .._options import resolve as _options
from .._results.display import Summary, coefficient_table
from .._statistics.esca import exact_form
from .._types import Array

MOST_NONLINEAR_CELLS = 5000


class MinDistanceResult:
    """A minimum-distance fit, made by `min_distance`. `spe_test` accepts it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        The estimates, their sandwich standard errors, and normal tests of zero.
    resid, fittedvalues : pandas.Series
        Indexed like the rows that were used.
    nobs : int
    x_names : tuple of str
        The variables that W was built from.
    """

    def __init__(
        self, model: NullModel, params: pd.Series, covariance: Array, x_names: tuple[str, ...]
    ) -> None:
        self._model, self._covariance = model, covariance
        self.nobs, self.x_names, self.params = model.nobs, x_names, params
        self.bse = pd.Series(np.sqrt(np.diag(covariance)), params.index)
        self.tvalues = params / self.bse
        self.pvalues = 2 * special.ndtr(-np.abs(self.tvalues))
        self.resid = pd.Series(model.residuals, model.rows.labels, copy=True)
        self.fittedvalues = pd.Series(model.fitted, model.rows.labels)

    def cov_params(self) -> pd.DataFrame:
        """The sandwich covariance of the estimates."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals of level 1 − `alpha`, in columns 0 and 1 as in statsmodels."""
        margin = special.ndtri(1 - share("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def summary(self) -> Summary:
        """The estimates with their standard errors, as text and as HTML."""
        robust_to = "heteroskedasticity" if self._model.groups is None else "clusters"
        facts = [
            ("Outcome", self._model.outcome_name),
            ("Conditioning variables", ", ".join(self.x_names)),
            ("Observations", str(self.nobs)),
            ("Standard errors", f"sandwich, robust to {robust_to}; they assume a correct model"),
        ]
        table = coefficient_table(self.params, self.bse, None)
        return Summary("Escanciano (2006) minimum-distance estimator", facts, table)

    def __repr__(self) -> str:
        return str(self.summary())

    def _null_model(self) -> NullModel:
        return self._model


@dataclass(frozen=True)
class _Root:
    """Maps residuals u to a vector whose squared length is u′Wu."""

    cells: Cells
    factor: Array

    @classmethod
    def of(cls, cells: Cells, weights: Array) -> "_Root":
        upper, order, rank, _ = linalg.lapack.dpstrf(weights)  # near-ties make W nearly singular
        return cls(cells, np.triu(upper[:rank]).take(np.argsort(order), axis=1))

    def __call__(self, residuals: Array) -> Array:
        return self.factor @ self.cells.total(residuals)


def _unidentified() -> ValueError:
    return ValueError(
        "The parameters of model are not identified: its columns are collinear, or x has too few "
        "distinct values. Drop the redundant columns, or add variables to x."
    )


def _linearised(gradient: Array, cells: Cells, times_w: Any) -> tuple[Projection, Array]:
    """The map to residuals, and the influence (G′WG)⁻¹G′W of each error on the estimate."""
    basis = Projection.least_squares(gradient).basis
    if basis.shape[1] < gradient.shape[1]:
        raise _unidentified()
    weighted = times_w(cells.total(basis))[cells.index]
    curvature = basis.T @ weighted
    if np.linalg.cond(curvature) > 1e13:
        raise _unidentified()
    dual = np.linalg.solve(curvature, weighted.T).T
    return Projection(basis, dual), np.linalg.solve(basis.T @ gradient, dual.T).astype(float)


def _minimise(curve: Curve, outcome: Array, root: _Root) -> Curve:
    if len(root.factor) < len(curve.params):
        raise _unidentified()
    curve = replace(curve, whiten=root)
    params = curve.solve(outcome)
    if params is None:
        raise ValueError("min_distance did not converge. Bound the parameters of model.")
    curve = curve.moved_to(params, outcome)
    if curve.at_bound.any():
        warn("An estimate is at one of its bounds, where the standard errors do not apply.")
    return curve


def min_distance(
    model: Any,
    data: Any = None,
    *,
    x: str | list[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MinDistanceResult:
    """Estimate a model by minimising u′Wu, with the weights W of the esca test.

    Parameters
    ----------
    model : fit or str
        An OLS fit, a result of `nls`, or a formula. If the fit has a clustered covariance, so
        has the result.
    data, x, standardize, para, n_jobs, progress
        As for `spe_test`.

    Returns
    -------
    MinDistanceResult

    Examples
    --------
    >>> from spetestnp import datasets, min_distance
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> fit = min_distance("np.log(earnings) ~ age + education", cps)
    >>> round(float(fit.params["education"]), 1)
    0.1
    """
    execution = _options.resolve_execution(_options.Arguments(dict(locals())))
    start = null_model(model, data)
    if start.kind not in ("OLS", "WLS", "nonlinear least squares"):
        raise TypeError(
            f"model is a {start.kind} fit, which min_distance does not support. "
            "Pass an OLS fit, a result of spetestnp.nls, or a formula with data."
        )
    if np.ndim(start.tangent.root_weights):
        warn("The weights of model have no effect on min_distance, and are ignored.")
    matrix, names = unscaled(start, x)
    regressors = scaled(matrix, names, _options.resolve_standardize(standardize))
    cells, curve = regressors.cells, start.estimator if isinstance(start.estimator, Curve) else None
    form = exact_form(cells)
    way_out = "Use fewer rows, or round x so that equal rows merge."
    if curve is not None:
        if cells.size > MOST_NONLINEAR_CELLS:
            raise ValueError(
                f"x has {cells.size:,} distinct rows, and a nonlinear model takes at most "
                f"{MOST_NONLINEAR_CELLS:,}. {way_out}"
            )
        budget.require_memory(64 * cells.size**2, way_out)
    seconds = form.seconds(2 * (start.tangent.rank if curve is None else cells.size))
    budget.require_time(seconds, way_out)

    with Workers(execution.n_jobs, Progress(execution.progress, seconds)) as workers:

        def times_w(sums: Array) -> Array:
            return form.from_others(sums, workers) + form.diagonal[:, None] * sums

        if curve is None:
            projection, influence = _linearised(start.regressors, cells, times_w)
            params = pd.Series(influence @ start.outcome, list(start.regressor_names))
            residuals = projection.residuals(start.residuals)
        else:
            weights = times_w(np.eye(cells.size))
            curve = _minimise(curve, start.outcome, _Root.of(cells, weights))
            projection, influence = _linearised(curve.gradient, cells, weights.__matmul__)
            params = pd.Series(curve.params, list(start.parameter_names), copy=True)
            residuals = start.outcome - curve.fitted

    scores = (influence * residuals).T
    if start.groups is not None:
        scores = (
            pd.DataFrame(scores).groupby(cluster_codes(start.groups, start.rows)).sum().to_numpy()
        )
    fitted = replace(
        start,
        kind="minimum-distance",
        residuals=residuals,
        estimator=curve or projection,
        regressors=matrix,
        regressor_names=names,
        factors=start.factors if x is None else None,
    )
    return MinDistanceResult(fitted, params, scores.T @ scores, regressors.names)
