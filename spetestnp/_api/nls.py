"""The public function `nls`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._checks import count
from .._estimators.nls.fitting import NLSResult, fit_curve
from .._estimators.nls.means import from_formula, from_function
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
        Starting values, by name for a formula.
    x, y : array_like
        The data of a function.
    bounds : dict or pair, optional
        ``{"b": (0, None)}``, or ``(lows, highs)`` as for SciPy.
    max_nfev : int, optional
        The optimiser's limit on evaluations of the mean.

    Returns
    -------
    NLSResult
        A fit that `spe_test` accepts.

    Raises
    ------
    ValueError
        If the fit does not converge.

    Examples
    --------
    >>> from spetestnp import datasets, nls
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> fit = nls("earnings ~ a * exp(b * education)", cps, start={"a": 5, "b": 0.1})
    >>> round(float(fit.params["b"]), 2)
    0.1
    """
    if start is None:
        raise ValueError("start is missing. Give a starting value for each parameter.")
    if isinstance(model, str) and data is not None and x is None and y is None:
        specification = from_formula(model, data, start)
    elif callable(model) and data is None and x is not None and y is not None:
        specification = from_function(model, x, y, start)
    else:
        raise TypeError(
            "model must be a formula with data=, or a function with x= and y=. "
            "Call nls('y ~ a * exp(b * x)', data, start=...) or nls(f, x=x, y=y, start=...)."
        )
    return fit_curve(specification, bounds, optional(count, "max_nfev", max_nfev))
