"""`spe_test` and its two halves."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._checks import warn
from .._inference import pvalues as _pvalues
from .._inference.problem import Problem
from .._inference.procedure import Outcome, is_saturated, run
from .._inference.statistic import Definition, Statistic
from .._models import null_model
from .._options import resolve as _options
from .._options.conventions import R_PACKAGE
from .._options.settings import Settings
from .._results.stnp import STNP
from .._types import Array, Default


def problem_of(arguments: Mapping[str, Any], settings: Settings) -> Problem:
    model = null_model(arguments["model"], arguments["data"])
    return Problem(model, settings, arguments["x"], arguments["cluster"], arguments["rng"])


def result_of(
    problem: Problem, test: Definition, statistic: Statistic, outcome: Outcome, position: int = 0
) -> STNP:
    settings, observed = problem.settings, outcome.observed[position]
    draws = None if outcome.draws is None else outcome.draws[position]
    saturated = is_saturated(problem, statistic)
    pvalue = 1.0 if saturated else _pvalues.pvalue(observed, draws, settings.conventions)
    statistic.review(observed, pvalue)
    fields = {"standardize": settings.standardize, **statistic.fields(), **outcome.fields}
    return STNP(
        stat=observed,
        pval=pvalue,
        type=test.name,
        rejection="asymptotics" if draws is None else "bootstrap",
        cova=None if fields.get("norma", "no") == "no" else fields["norma"],
        critical_values=_pvalues.critical_values(draws),
        null_distribution=draws,
        nobs=problem.model.nobs,
        y_name=problem.model.outcome_name,
        model_kind=problem.model.kind,
        compat=settings.conventions is R_PACKAGE,
        **fields,
    )


def spe_test(
    model: Any,
    type: _types.TestName = "icm",
    rejection: _types.Rejection = "bootstrap",
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelName = "normal",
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
    cluster: str | ArrayLike | None = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool = False,
) -> STNP:
    """Test whether a regression has the right functional form.

    The null hypothesis is that the model gives the mean of the outcome at every value of the
    conditioning variables. A small p-value says that it does not.

    Parameters
    ----------
    model : fit or str
        A statsmodels OLS, WLS, GLM, Logit, Probit or Poisson fit, a result of `nls`, or a
        formula to fit to `data` by OLS.
    type : {"icm", "zheng", "esca", "pala", "sicm", "hlr", "adaptive", "stute_cvm", "stute_ks"}
        The test. The first five are those of SpeTestNP; hlr is for mixed data.
    rejection : {"bootstrap", "asymptotics"}
        Where the p-value comes from. The asymptotic one is conservative.
    norma : {"no", "naive", "np"}
        Divide the statistic by its standard deviation, estimated from the squared residuals
        (``"naive"``) or from a kernel estimate of their variance (``"np"``).
    boot : {"wild", "smooth", "parametric"}
        The bootstrap. The parametric one is for binary outcomes.
    nboot : int, default 999
        The number of draws.
    para : bool
        Use every core. The numbers are the same.
    ker : {"normal", "triangle", "logistic", "laplace", "sinc"}
        The kernel.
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
        The conditioning variables; by default the columns of the design that vary. A variable
        that the model omits may be among them.
    standardize : bool or "whiten"
        Whether z is x over its standard deviation, x itself, or x decorrelated.
    betas : array_like of shape (nbeta, k), optional
        Directions in z, in place of random ones.
    multipliers : {"mammen", "rademacher"} or array_like of shape (nboot, n)
        The multipliers of the wild and smooth bootstraps.
    cluster : str or array_like, optional
        Labels of clusters, which share a multiplier; by default those of the fit's covariance.
    rng : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        The number of joblib workers. It wins over `para`.
    progress : bool, optional
        Show a progress bar; by default only for long work in a terminal or notebook.
    algorithm : {"auto", "exact", "approx"}
        ``"auto"`` approximates W where the exact test would take over about a minute.
        ``"exact"`` never does, and lifts the limit on time.
    compat : bool
        Reproduce the R package SpeTestNP, where it departs from the papers.
    var_type : str, optional
        For hlr, a letter for each variable: c (continuous), u (unordered) or o (ordered). By
        default they follow from the dtypes.
    reselect : bool
        For hlr, cross-validate again in each draw.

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
    given = dict(locals())
    arguments = _options.Arguments(given)
    test = _options.definition_of(arguments["type"])
    asymptotic = _options.uses_asymptotics(arguments, test)
    settings = _options.resolve(arguments, [test], bootstrap=not asymptotic, asymptotic=asymptotic)
    problem = problem_of(given, settings)
    if asymptotic and problem.clusters is not None:
        raise ValueError(
            "rejection='asymptotics' does not allow for clusters, which come from cluster= or "
            "from the fit's cov_type. Use rejection='bootstrap'."
        )
    statistic = test.build(problem)
    return result_of(problem, test, statistic, run(problem, [statistic]))


def _run_half(given: Mapping[str, Any], *, bootstrap: bool) -> Outcome:
    arguments = _options.Arguments(given)
    test = _options.definition_of(arguments["type"])
    problem = problem_of(given, _options.resolve(arguments, [test], bootstrap=bootstrap))
    statistic = test.build(problem)
    is_saturated(problem, statistic)
    outcome = run(problem, [statistic], observe=not bootstrap)
    if statistic.is_approximate and problem.settings.execution.algorithm == "auto":
        # A bare number has nowhere else to say so.
        warn(
            f"W was approximated by {statistic.fields()['approximation']}. Pass "
            "algorithm='approx' to accept that, or algorithm='exact'."
        )
    return outcome


def spe_test_stat(
    model: Any,
    type: _types.TestName = "icm",
    norma: _types.Normalization = "no",
    ker: _types.KernelName = "normal",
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
    cluster: str | ArrayLike | None = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool = False,
) -> float:
    """Compute the statistic of `spe_test` alone.

    The arguments are those of `spe_test`. `multipliers`, `cluster` and `reselect` do not
    change the statistic, and are accepted so that one set of keywords serves all three functions.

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
    return _run_half(dict(locals()), bootstrap=False).observed[0]


def spe_test_dist(
    model: Any,
    type: _types.TestName = "icm",
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelName = "normal",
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
    cluster: str | ArrayLike | None = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    compat: bool = False,
    var_type: str | None = None,
    reselect: bool = False,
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
    draws = _run_half(dict(locals()), bootstrap=True).draws
    assert draws is not None
    return draws[0]
