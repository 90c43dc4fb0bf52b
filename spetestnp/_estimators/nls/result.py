"""The result of `nls`: its estimates, their covariance, and predictions with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import finite_array, share
from ..._models.adapters.registry import adapts
from ..._models.fitting.mean_function import MeanFunction
from ..._models.fitting.nonlinear import nonlinear_model
from ..._models.null_model import NullModel
from ..._results.display import Summary, coefficient_table
from ..._types import Array
from .means import Specification
from .variances import positive_weights


class NLSResult:
    """A nonlinear least-squares fit, made by `nls`. Its names mean what they do in statsmodels.

    Attributes
    ----------
    params, bse : pandas.Series
        The estimates, and their standard errors under the fit's `cov_type`.
    resid, fittedvalues : pandas.Series
        Indexed like the rows that were used. The residuals are not weighted.
    nobs, df_resid : int
    """

    _cautions: tuple[str, ...] = ()  # formats 1 to 5 lack them

    def __init__(self, specification: Specification, function: MeanFunction) -> None:
        self._specification = specification
        self._curve = function  # under the name that stored results have
        labels = specification.observed.rows.labels
        names = list(specification.mean.parameters)
        self.nobs = len(specification.observed.outcome)
        self.df_resid = self.nobs - len(names)
        self.params = pd.Series(function.params, names, copy=True)
        self.fittedvalues = pd.Series(function.fitted, labels, copy=True)
        self.resid = pd.Series(self._residuals, labels)
        self._sigma = np.sqrt(self.ssr / self.df_resid)
        self.bse = pd.Series(np.linalg.norm(self._covariance_root(), axis=1), names)

    @property
    def _residuals(self) -> Array:
        return self._specification.observed.outcome - self._curve.fitted

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(np.sum(self._curve.whiten(self._residuals) ** 2))

    @property
    def aic(self) -> float:
        """Akaike's criterion under normal errors, to compare curves for the same outcome."""
        weights = self._specification.weights
        deviance = self.nobs * (np.log(2 * np.pi * max(self.ssr, 1e-300) / self.nobs) + 1)
        of_weights = 0 if weights is None else np.log(weights).sum()
        return float(deviance - of_weights + 2 * len(self.params))

    @property
    def _freedom(self) -> int | None:
        """That of a t ratio. As in statsmodels, a robust one is taken to be normal."""
        return self.df_resid if self._specification.cov_type == "nonrobust" else None

    def _covariance_root(self) -> Array:
        """A matrix whose rows' inner products are the covariance. It keeps a weak fit's digits."""
        given, gradient = self._specification, self._curve.whiten(self._curve.gradient)
        lengths = np.linalg.norm(gradient, axis=0)
        basis, triangle = np.linalg.qr(gradient / lengths)
        inverse = np.linalg.pinv(triangle) / lengths[:, None]
        if given.cov_type == "nonrobust":
            return self._sigma * inverse
        from statsmodels.regression.linear_model import OLS

        linearised = OLS(self._curve.whiten(self._residuals), basis)
        inner = linearised.fit(cov_type=given.cov_type, cov_kwds=given.cov_kwds).cov_params()
        values, vectors = np.linalg.eigh(inner)
        return inverse @ (vectors * np.sqrt(values.clip(0)))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        root, names = self._covariance_root(), self.params.index
        return pd.DataFrame(root @ root.T, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's Wald interval, with its ends in the columns 0 and 1."""
        tail, freedom = share("alpha", alpha) / 2, self._freedom
        quantile = -(special.ndtri(tail) if freedom is None else special.stdtrit(freedom, tail))
        margins = quantile * self.bse
        return pd.DataFrame({0: self.params - margins, 1: self.params + margins})

    def _mean_on(self, data: Any) -> Any:
        self._curve.afresh()
        return self._specification.mean if data is None else self._specification.mean.on(data)

    def predict(self, data: Any = None) -> Array:
        """The fitted mean at `data`: a frame for a formula, an `x` for a function."""
        with np.errstate(all="ignore"):
            return finite_array("The mean at data", self._mean_on(data)(self._curve.params)).copy()

    def get_prediction(self, data: Any = None, weights: Any = None) -> Any:
        """The fitted mean at `data`, with intervals for it and for a new observation.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            As for `predict`.
        weights : float or array_like, optional
            Those of the new observations. If the fit has weights and these are not given, there is
            an interval only for the mean.

        Returns
        -------
        statsmodels' PredictionResults
            Its ``summary_frame()`` has the means and the intervals, by the delta method.
        """
        from .prediction import Prediction  # which imports statsmodels, and that is slow

        mean = np.atleast_1d(self.predict(data))
        gradient = finite_array("The slope at data", self._curve.gradient_of(self._mean_on(data)))
        variances = np.square(gradient @ self._covariance_root()).sum(axis=1)
        if weights is not None:
            weights = positive_weights(weights, len(mean))
        elif self._specification.weights is None:
            weights = 1.0
        elif data is None:
            weights = self._specification.weights
        labels = self.resid.index if data is None else getattr(data, "index", None)
        noise = None if weights is None else self._sigma**2 / weights
        return Prediction(mean, variances, noise, self._freedom, labels)

    def summary(self) -> Summary:
        """The estimates with their standard errors, as text and as HTML."""
        given = self._specification
        facts = [
            ("Model", given.text),
            ("Observations", str(self.nobs)),
            ("Residual standard error", f"{self._sigma:.6g} on {self.df_resid} degrees of freedom"),
        ]
        if given.cov_type != "nonrobust":
            facts.append(("Covariance", given.cov_type))
        notes = [
            f"{name} is at a bound, where standard errors do not apply."
            for name in self.params.index[self._curve.at_bound]
        ]
        title = "Nonlinear" if given.weights is None else "Weighted nonlinear"
        table = coefficient_table(self.params, self.bse, self._freedom)
        return Summary(f"{title} least squares", facts, table, [*notes, *self._cautions])

    def __repr__(self) -> str:
        return str(self.summary())


@adapts("spetestnp", "NLSResult")
def _from_result(fit: NLSResult, kind: str) -> NullModel:
    given = fit._specification
    return nonlinear_model(
        fit._curve.afresh(), given.observed, given.mean.parameters, given.weights, given.mean.at
    )
