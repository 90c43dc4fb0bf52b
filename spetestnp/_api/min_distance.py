"""The public function `min_distance`."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._estimators.min_distance import MinDistanceResult, estimate
from .._inputs.scope import Scope
from .._models import null_model
from .._options.running import RunOptions
from .._options.smoothing import Scaling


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
    """Estimate a model by the parameters that make the esca test's statistic smallest.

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
    execution = RunOptions(para=para, n_jobs=n_jobs, progress=progress).checked()
    scaling = Scaling(standardize=standardize).checked_scaling()
    return estimate(null_model(model, data, Scope.of_caller()), x, scaling, execution)
