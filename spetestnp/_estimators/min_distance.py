"""The minimum-distance estimator (11) of Escanciano (2006)."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._checks import share, warn
from .._engine.cells import Cells
from .._engine.running import budget
from .._inputs.clusters import clusters_from, warn_if_few
from .._inputs.regressors import scaled
from .._inputs.rows import Rows
from .._inputs.variables import Conditioning, NamedColumns, matrix_of
from .._models import NullModel
from .._models.adapters.registry import adapts
from .._models.covariance import Covariance
from .._models.fitting.mean_function import MeanFunction
from .._models.noise import CONTINUOUS
from .._models.projections.projection import Projection
from .._options.running import Execution
from .._results.display import Summary, coefficient_table
from .._statistics.esca import exact_form
from .._types import Array, Standardize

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
        The conditioning variables.
    """

    def __init__(
        self, model: NullModel, params: pd.Series, covariance: Array, x_names: tuple[str, ...]
    ) -> None:
        self._model, self._covariance = model, covariance
        self.nobs, self.x_names, self.params = model.nobs, x_names, params
        self.bse = pd.Series(np.sqrt(np.diag(covariance)), params.index)
        self.tvalues = params / self.bse
        self.pvalues = 2 * special.ndtr(-np.abs(self.tvalues))
        self.resid = pd.Series(model.residuals, model.rows.used_labels, copy=True)
        self.fittedvalues = pd.Series(model.fitted, model.rows.used_labels)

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


@dataclass(frozen=True)
class _KeptVariables:
    """A formula's raw variables, as they were at the fit. Its terms cannot be pickled."""

    with_and_without_effects: tuple[Conditioning[NamedColumns], ...]

    @classmethod
    def of(cls, model: NullModel) -> "_KeptVariables | None":
        if model.variables is None:
            return None
        try:
            return cls(
                deepcopy(
                    tuple(
                        model.variables(model.rows, without_effects)
                        for without_effects in (False, True)
                    )
                )
            )
        except ValueError:  # the frame changed after the fit, so only the design is left
            return None

    def __call__(self, rows: Rows, without_effects: bool) -> Conditioning[NamedColumns]:
        return self.with_and_without_effects[without_effects]


def _unidentified() -> ValueError:
    return ValueError(
        "The parameters of the model are not identified: its columns are collinear, or x has too "
        "few distinct values. Drop the redundant columns, or add variables to x."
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


def _minimise(function: MeanFunction, outcome: Array, root: _Root) -> MeanFunction:
    """Moves a nonlinear mean to the parameters that minimise u′Wu."""
    if len(root.factor) < len(function.params):
        raise _unidentified()
    function = replace(function, whiten=root)
    params = function.solve(outcome)
    if params is None:
        raise ValueError("min_distance did not converge. Bound the parameters of the model.")
    function = function.moved_to(params, outcome)
    if function.at_bound.any():
        warn("An estimate is at one of its bounds, where the standard errors do not apply.")
    return function


def estimate(
    start: NullModel, x: Any, standardize: Standardize, execution: Execution
) -> MinDistanceResult:
    """Estimates the model of `start` by minimum distance, with its sandwich covariance."""
    if not start.traits.is_plain_least_squares:
        raise TypeError(
            f"The model is a {start.kind} fit, which min_distance does not support. "
            "Pass an OLS fit, a result of spetestnp.nls, or a formula with data."
        )
    if start.lags or start.covariance.is_multiway:
        warn(
            f"The model has a {start.covariance.kind} covariance, but the standard errors of "
            "min_distance do not allow for that dependence. Refit with one-way clusters."
        )
    if np.ndim(start.tangent.root_weights):
        warn("The weights of the model have no effect on min_distance, and are ignored.")
    matrix, names = (
        (start.regressors, start.regressor_names) if x is None else matrix_of(x, start.rows)
    )
    regressors = scaled(matrix, names, standardize)
    cells = regressors.cells
    function = start.estimator if isinstance(start.estimator, MeanFunction) else None
    form = exact_form(cells)
    way_out = "Use fewer rows, or round x so that equal rows merge."
    if function is not None:
        if cells.size > MOST_NONLINEAR_CELLS:
            raise ValueError(
                f"x has {cells.size:,} distinct rows, and a nonlinear model takes at most "
                f"{MOST_NONLINEAR_CELLS:,}. {way_out}"
            )
        budget.require_memory(64 * cells.size**2, way_out)
    seconds = form.seconds(2 * (start.tangent.rank if function is None else cells.size))
    budget.require_time(seconds, way_out)

    with execution.workers(seconds) as workers:

        def times_w(sums: Array) -> Array:
            return form.from_others(sums, workers) + form.diagonal[:, None] * sums

        if function is None:
            projection, influence = _linearised(start.regressors, cells, times_w)
            params = pd.Series(influence @ start.outcome, list(start.regressor_names))
            residuals = projection.residuals(start.residuals)
        else:
            weights = times_w(np.eye(cells.size))
            function = _minimise(function, start.outcome, _Root.of(cells, weights))
            projection, influence = _linearised(function.gradient, cells, weights.__matmul__)
            params = pd.Series(function.params, list(start.parameter_names), copy=True)
            residuals = start.outcome - function.fitted

    scores = (influence * residuals).T
    if start.groups is not None:
        clusters = clusters_from(start.groups, start.rows)
        warn_if_few(clusters)
        scores = pd.DataFrame(scores).groupby(clusters.codes).sum().to_numpy()
    # The result keeps copies, which no later change to the caller's objects reaches.
    fitted = replace(
        start,
        kind="minimum-distance",
        outcome=start.outcome.copy(),
        residuals=residuals,
        estimator=function or projection,
        regressors=matrix.copy(),
        regressor_names=names,
        rows=start.rows.owned(start.terms.factors if start.terms else ()),
        groups=None if start.groups is None else np.array(start.groups),
        terms=None,
        covariance=Covariance("robust"),
        curve=None,
        weights=None,
        noise=CONTINUOUS,
        index_fit=None,
        engine=None,
        coefficients=None,
        effects=start.effects if x is None else (),
        effect_columns=start.effect_columns if x is None else None,
        variables=_KeptVariables.of(start) if x is None else None,
    )
    return MinDistanceResult(fitted, params, scores.T @ scores, regressors.names)


@adapts("spetestnp", "MinDistanceResult")
def _from_result(fit: MinDistanceResult, kind: str) -> NullModel:
    model = fit._model
    return (
        replace(model, estimator=model.estimator.afresh())
        if isinstance(model.estimator, MeanFunction)
        else model
    )
