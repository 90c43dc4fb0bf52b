"""The public functions `spe_test`, `spe_test_stat` and `spe_test_dist`."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._checks import warn
from .._inference.details import AlgorithmDetails
from .._inference.statistic import StatisticDefinition
from .._inputs.scope import Scope
from .._options.given import is_unset
from .._results.stnp import STNP
from .._statistics import given_weights
from .._statistics.registry import StatisticOptions, definition_of
from .._types import Array, Default
from .wiring import Run, build_problem, is_asymptotic, run_tests, warn_of_verdict


def _test_for(choice: Any) -> StatisticDefinition[StatisticOptions]:
    is_matrix = hasattr(choice, "shape") or (
        isinstance(choice, list | tuple) and not any(isinstance(item, str) for item in choice)
    )
    if callable(choice) or (is_matrix and not isinstance(choice, str)):
        return given_weights.definition_for(choice)
    return definition_of("icm" if is_unset(choice) else choice)


def _disclose_approximation(run: Run) -> None:
    """Warns that a statistic was approximated, as a bare number cannot say so itself."""
    (statistic,) = run.statistics.values()
    if statistic.is_approximate and run.problem.settings.execution.algorithm == "auto":
        (how,) = (detail for detail in statistic.details() if isinstance(detail, AlgorithmDetails))
        warn(
            f"To save time, the test's weight matrix was approximated by {how.approximation}. "
            "Pass algorithm='approx' to accept that, or algorithm='exact'."
        )


def spe_test(
    model: Any,
    type: _types.TestChoice = "icm",
    rejection: _types.Rejection = "bootstrap",
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelChoice = "normal",
    knorm: _types.KernelNorm = "sd",
    cch: _types.Bandwidth | Default = None,
    hv: float | Default = None,
    nbeta: int | Default = None,
    direct: ArrayLike | Mapping[str, float] | Default = None,
    alphan: float | Default = None,
    *,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    weighting: _types.Weighting = "estimated",
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> STNP:
    """Test whether a regression has the right functional form.

    The null hypothesis is that the model gives the mean of the outcome at every value of the
    conditioning variables, which are by default its regressors. A small p-value says that it does
    not. Below, x is those variables, z is x once it is scaled, k is their number, and n is the
    number of rows.

    Parameters
    ----------
    model : fit or str
        A supported fit of statsmodels, pyfixest, linearmodels, lmfit or lifelines, a result of
        `nls`, `min_distance` or `held_out`, or a formula to fit to `data` by OLS.
    type : {"icm", "zheng", "esca", "pala", "sicm", "hlr", ...}, array_like or callable
        The test. The first five are those of SpeTestNP, and hlr is for mixed data. The others
        are "scan", which keeps its power with many columns, "adaptive", "stute_cvm", "stute_ks",
        "stute_zhu" and "lof", the lack-of-fit test against one mean for each distinct row.
        For a test of your own, pass a symmetric n × n matrix W, or a function that makes it from
        z. The statistic is then u′Wu / n for the residuals u. See `weight_matrix`.
    rejection : {"bootstrap", "asymptotics"}
        Where the p-value comes from. Only zheng, pala, sicm, hlr and stute_zhu have an asymptotic
        one, and the bootstrap is more accurate. For lof it is the pure-error F test, or a GLM's
        deviance test.
    norma : {"no", "naive", "np"}
        Divide the statistic by its standard deviation, estimated from the squared residuals
        (``"naive"``) or from a kernel estimate of their variance (``"np"``).
    boot : {"wild", "smooth", "parametric"}
        The bootstrap. The parametric one draws from the fit's own noise: normal errors whose
        precisions are the weights, or binomial or Poisson outcomes. Use it on few rows.
    nboot : int, default 999
        The number of draws.
    para : bool
        Use every core. The numbers are the same.
    ker : {"normal", "triangle", "logistic", "laplace", "sinc"} or callable
        The kernel. A function gets an array of differences over the bandwidth, and returns the
        kernel at each. It is used as it is, with a product over the variables.
    knorm : {"sd", "sq"}
        Scale the kernel to unit variance, or to a unit integral of its square.
    cch : float, array_like, dict or "rule", optional
        The bandwidth, in units of z; by default a rule of thumb. For adaptive, a grid of them.
        For hlr, one for each variable in its own units, or ``"rule"``; by default they are
        cross-validated.
    hv : float, optional
        The bandwidth of the variance estimate, for ``norma="np"`` and ``boot="smooth"``.
    nbeta : int, optional
        The number of random directions of pala and sicm; by default 20·floor(√k).
    direct : array_like or dict, optional
        For pala, the favoured direction as coefficients on x. For sicm, a sign (1, -1 or 0) for
        each variable.
    alphan : float, optional
        pala's penalty for leaving the favoured direction; by default 0.4·log n.
    data : DataFrame, optional
        The data of a formula, and the first place where `x` and `cluster` are looked up.
    x : str, list of str, array_like or DataFrame, optional
        The conditioning variables; by default the columns of the design that vary, without
        fixed effects of over ten levels. A variable that the model omits may be among them.
    standardize : bool or "whiten"
        Whether z is x over its standard deviation, x itself, or x decorrelated.
    betas : array_like of shape (nbeta, k), optional
        Directions in z, in place of random ones.
    multipliers : {"mammen", "rademacher"} or array_like of shape (nboot, n)
        The multipliers of the wild and smooth bootstraps.
    cluster : str, array_like, pair of them, or False, optional
        Labels of groups of rows whose errors may be dependent; two for two-way clusters. By
        default those of the fit's covariance, or else a fixed effect of 20 or more levels. False
        treats the rows as independent.
    rng : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        The number of joblib workers. It wins over `para`.
    progress : bool, optional
        Show a progress bar; by default only for long work in a terminal or notebook.
    algorithm : {"auto", "exact", "approx"}
        ``"auto"`` approximates the test where the exact one would take over about a minute.
        ``"exact"`` never does, and lifts the limit on time.
    compat : bool
        Reproduce the R package SpeTestNP, where it departs from the papers.
    var_type : str, optional
        For hlr, a letter for each variable: c (continuous), u (unordered) or o (ordered). By
        default they follow from the dtypes.
    reselect : bool, optional
        For hlr, whether to cross-validate again in each draw. By default it does, where that is
        estimated at under 30 seconds. False is the paper's procedure.
    calibration : {"corrected", "plain"}
        The corrected bootstrap stays accurate on models with many columns. The plain one is that
        of the papers. `compat` implies it.
    lags : int, optional
        Errors up to so many rows apart may be correlated; by default the bandwidth of the fit's
        HAC covariance. Beside `time` it counts periods, and beside `cluster` the sorted clusters.
    residuals : {"weighted", "raw"}
        Whether residuals are multiplied by the fit's weights. Raw ones are wrong for sampling
        weights. The scan always uses the weights.
    weighting : {"estimated", "model"}
        Whether the scan also weights rows by an estimate of their error variance. ``"model"``
        uses the fit's own weights alone.
    prewhiten : bool, optional
        Whether serial correlation is filtered out of a series, or out of each unit of a panel. By
        default it is where time is declared, the errors persist, and no regressor is a lagged
        outcome. True without a declared time follows the rows' order. The filter assumes strictly
        exogenous regressors.
    time : str or array_like, optional
        Each row's time, as a column's name or as values: dates, periods or numbers. By default it
        is that of a date index, a panel's index, two-way fixed effects or a HAC covariance.

    Returns
    -------
    STNP

    Examples
    --------
    >>> from spetestnp import datasets, spe_test
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> result = spe_test("earnings ~ age + education", data=cps, rng=0)
    >>> round(result.stat, 5), result.pval < 0.01
    (27.31333, True)
    """
    arguments, test = locals(), _test_for(type)
    asymptotic = is_asymptotic(rejection, test)
    run = run_tests(
        [test], *build_problem([test], arguments, Scope.of_caller(), asymptotic=asymptotic)
    )
    result = run.result(test.name)
    warn_of_verdict(run, [result], result.pval)
    return result


def spe_test_stat(
    model: Any,
    type: _types.TestChoice = "icm",
    norma: _types.Normalization = "no",
    ker: _types.KernelChoice = "normal",
    knorm: _types.KernelNorm = "sd",
    cch: _types.Bandwidth | Default = None,
    hv: float | Default = None,
    nbeta: int | Default = None,
    direct: ArrayLike | Mapping[str, float] | Default = None,
    alphan: float | Default = None,
    *,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    weighting: _types.Weighting = "estimated",
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> float:
    """Compute the statistic of `spe_test` alone.

    The arguments are those of `spe_test`. Those that only concern the draws are accepted, so
    that one set of keywords serves all three functions. `calibration` bears on the statistic by
    leaving fixed effects out of the default `x`, and by weighting the residuals.

    Returns
    -------
    float

    Examples
    --------
    >>> from spetestnp import datasets, spe_test_stat
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> round(spe_test_stat("earnings ~ age + education", "zheng", "naive", data=cps), 5)
    1.47353
    """
    arguments, test = locals(), _test_for(type)
    run = run_tests([test], *build_problem([test], arguments, Scope.of_caller(), bootstrap=False))
    _disclose_approximation(run)
    return run.outcome.observed[0]


def spe_test_dist(
    model: Any,
    type: _types.TestChoice = "icm",
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelChoice = "normal",
    knorm: _types.KernelNorm = "sd",
    cch: _types.Bandwidth | Default = None,
    hv: float | Default = None,
    nbeta: int | Default = None,
    direct: ArrayLike | Mapping[str, float] | Default = None,
    alphan: float | Default = None,
    *,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    weighting: _types.Weighting = "estimated",
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> Array:
    """Draw the statistic of `spe_test` from its bootstrap null distribution.

    The arguments are those of `spe_test`, and one seed gives the same draws in both.

    Returns
    -------
    ndarray of shape (nboot,)
        Shorter, with a warning, if some refits fail.

    Examples
    --------
    >>> from spetestnp import datasets, spe_test_dist
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> spe_test_dist("earnings ~ age + education", nboot=199, data=cps, rng=0).shape
    (199,)
    """
    arguments, test = locals(), _test_for(type)
    run = run_tests([test], *build_problem([test], arguments, Scope.of_caller()))
    _disclose_approximation(run)
    assert run.outcome.draws is not None
    return run.outcome.draws[0]
