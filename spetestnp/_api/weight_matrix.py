"""The public function `weight_matrix`."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._checks import choice
from .._engine.running import budget
from .._inputs.scope import Scope
from .._statistics.given_weights import matrix_of
from .._statistics.registry import definition_of
from .._types import Array, Default
from .wiring import build_problem, run_tests

_WITH_MATRIX = ("icm", "zheng", "esca", "pala", "sicm", "adaptive", "hlr", "stute_cvm")
_MOST_ROWS = 5000  # whose matrix takes 200 MB


def weight_matrix(
    model: Any,
    type: _types.TestName = "icm",
    *,
    ker: _types.KernelChoice = "normal",
    knorm: _types.KernelNorm = "sd",
    cch: _types.Bandwidth | Default = None,
    nbeta: int | Default = None,
    direct: ArrayLike | Mapping[str, float] | Default = None,
    alphan: float | Default = None,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    rng: _types.Seed = None,
    compat: bool = False,
    var_type: str | None = None,
    calibration: _types.Calibration = "corrected",
) -> Array:
    """Return a test's matrix W, whose statistic is u′Wu / n for the residuals u.

    Pass it, or a matrix of your own, as the `type` of `spe_test`. Its diagonal is zero if the test
    leaves that out. The arguments that are not listed below are those of `spe_test`.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`, with at most 5,000 rows.
    type : {"icm", "zheng", "esca", "pala", "sicm", "adaptive", "hlr", "stute_cvm"}
        The test. For pala and adaptive, W is that of the direction or bandwidth that the residuals
        choose. While it is unchanged, `spe_test` makes that choice again in each draw.
        For hlr it is that of ``reselect=False``, and needs ``norma="naive"``.

    Returns
    -------
    ndarray of shape (n, n)
        In the order of the fit's rows. A row of weight zero is left out, and one with a frequency
        weight is repeated.

    Examples
    --------
    >>> from spetestnp import datasets, spe_test_stat, weight_matrix
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> weights = weight_matrix("earnings ~ age + education", data=cps)
    >>> round(spe_test_stat("earnings ~ age + education", weights, data=cps), 5)
    27.31333
    """
    arguments = locals() | {"algorithm": "exact"}
    test = definition_of(choice("type", type, _WITH_MATRIX))
    problem, tuning = build_problem([test], arguments, Scope.of_caller(), bootstrap=False)
    nobs = problem.model.nobs
    way_out = "Fit a sample of the rows, or pass the test's name to spe_test, which never stores W."
    if nobs > _MOST_ROWS:
        raise ValueError(
            f"model has {nobs:,} rows, and weight_matrix takes at most {_MOST_ROWS:,}. {way_out}"
        )
    budget.require_memory(32 * nobs**2, way_out)
    (statistic,) = run_tests([test], problem, tuning).statistics.values()
    return matrix_of(statistic)
