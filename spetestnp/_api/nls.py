"""The public function `nls`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._checks import count
from .._estimators.nls.fitting import fit_mean
from .._estimators.nls.means import from_formula, from_function
from .._estimators.nls.result import NLSResult
from .._estimators.nls.variances import with_covariance, with_weights
from .._options.given import optional


def nls(
    model: str | Callable[..., Any],
    data: Any = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    bounds: Any = None,
    max_nfev: int | None = None,
    weights: str | ArrayLike | None = None,
    cov_type: str = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    p0: Mapping[str, float] | Sequence[float] | None = None,
) -> NLSResult:
    """Fit a nonlinear regression by least squares.

    Parameters
    ----------
    model : str or callable
        A formula such as ``"y ~ a * exp(b * x)"``, in which ``^`` and ``**`` are powers, or a
        function ``f(x, *params)`` as for `scipy.optimize.curve_fit`.
    data : DataFrame or dict
        The columns of a formula. Rows with missing values are dropped, with a warning. Dates count
        in days since 1970.
    start : dict or sequence
        Starting values, by name or in the order in which the parameters appear. For a function
        they are ones by default.
    x, y : array_like
        The data of a function.
    bounds : dict or pair, optional
        ``{"b": (0, None)}``, or ``(lows, highs)`` as for SciPy.
    max_nfev : int, optional
        The optimiser's limit on evaluations of the mean.
    weights : str or array_like, optional
        A column's name or a value for each row, inversely proportional to the errors' variances.
        For the `sigma` of `curve_fit`, pass ``1 / sigma**2``.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}
        The covariance of the estimates, as in statsmodels.
    cov_kwds : dict, optional
        For clusters, ``{"groups": ...}`` with a column's name or labels. Tests of the fit then
        use those clusters too.
    p0 : sequence, optional
        The name that `curve_fit` has for `start`.

    Returns
    -------
    NLSResult
        A fit that `spe_test` accepts.

    Raises
    ------
    ValueError
        If the fit does not converge.

    Warns
    -----
    SpeTestWarning
        If the curve is worse than a constant, or the data do not determine a parameter.

    Examples
    --------
    >>> from spetestnp import datasets, nls
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> fit = nls("earnings ~ a * exp(b * education)", cps, start={"a": 5, "b": 0.1})
    >>> round(float(fit.params["b"]), 2)
    0.1
    """
    if start is not None and p0 is not None:
        raise TypeError("start and p0 are two names for the starting values. Pass only one.")
    start = p0 if start is None else start
    if isinstance(model, str) and data is not None and x is None and y is None:
        specification = from_formula(model, data, start)
    elif callable(model) and data is None and x is not None and y is not None:
        specification = from_function(model, x, y, start)
    else:
        raise TypeError(
            "model must be a formula with data=, or a function with x= and y=. "
            "Call nls('y ~ a * exp(b * x)', data, start=...) or nls(f, x=x, y=y, start=...)."
        )
    specification = with_covariance(with_weights(specification, weights), cov_type, cov_kwds)
    return fit_mean(specification, bounds, optional(count, "max_nfev", max_nfev))
