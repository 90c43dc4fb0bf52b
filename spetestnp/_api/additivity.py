"""The public function `additivity_test`."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from .. import _types
from .._engine.random_streams import RandomStreams
from .._inference import bootstrap, pvalues
from .._inputs.scope import Scope
from .._options.running import RunOptions
from .._results.additivity import AdditivityResult
from .._statistics.additivity import options
from .._statistics.additivity.inputs import sample_of
from .._statistics.additivity.procedure import AdditivityRun, accept_cost


def additivity_test(
    model: str | ArrayLike | None = None,
    data: Any = None,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    link: options.LinkName = "identity",
    statistic: options.StatisticName = "distance",
    scale: options.Scale = "response",
    normalize: bool = True,
    rejection: _types.Rejection = "bootstrap",
    boot: options.Boot | None = None,
    nboot: int | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    pilot: options.Pilot | None = None,
    h: float | None = None,
    h0: float | None = None,
    h0_star: float | None = None,
    order: Literal[2, 4] = 2,
    trim: float = 0.05,
    rng: _types.Seed = None,
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> AdditivityResult:
    """Test whether a regression is a sum of functions of one regressor each.

    This is the test of Gozalo and Linton (1997), for at most 5,000 distinct rows of x. Bandwidths
    are in standard deviations of the regressors.

    Parameters
    ----------
    model, data
        A formula such as ``"y ~ x1 + x2 + x3"`` and its data, or the arrays y and x.
    x, y : array_like
        The arrays, by keyword.
    link : {"identity", "log", "logit", "probit"}
        The function of the mean that is additive under the null hypothesis.
    statistic : {"distance", "cross", "quadratic", "rss", "deviance"}
        How the additive fit is compared with the unrestricted one: the paper's (13) to (17).
        The last is for a binary outcome.
    scale : {"response", "link"}
        The scale of the distance.
    normalize : bool
        Centre and scale the statistic, as in the paper's (23).
    rejection : {"bootstrap", "asymptotics"}
        The asymptotic p-value needs three regressors or more, and is unreliable.
    boot : {"wild", "bernoulli"}, optional
        By default Bernoulli for an outcome of zeros and ones, and otherwise wild.
    nboot, multipliers, rng, para, n_jobs, progress
        As for `spe_test`.
    pilot : {"spline", "kernel"}, optional
        The additive fit that the draws are centred on. The default, splines, holds the level.
        The paper's is marginal integration at `h0_star`, and giving `h0_star` selects it.
    h, h0, h0_star : float, optional
        The bandwidths of the unrestricted fit, the additive fit and the kernel pilot. The
        defaults are a·n^(−1/(4+d)), a·n^(−1/5) and 1.1·h0, with a = 1.25, or 2 for order 4.
    order : {2, 4}
        The order of the Gaussian kernel.
    trim : float
        The share of points, those of lowest density, that the statistic leaves out.

    Returns
    -------
    AdditivityResult

    Examples
    --------
    >>> import numpy as np
    >>> from spetestnp import additivity_test
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-2, 2, (200, 3))
    >>> y = x[:, 0] * x[:, 1] + rng.normal(size=200)
    >>> additivity_test(y=y, x=x, rng=0).pval < 0.01
    True
    """
    given = options.AdditivityOptions(
        link=link,
        statistic=statistic,
        scale=scale,
        normalize=normalize,
        rejection=rejection,
        boot=boot,
        nboot=nboot,
        multipliers=multipliers,
        pilot=pilot,
        h=h,
        h0=h0,
        h0_star=h0_star,
        order=order,
        trim=trim,
    )
    sample = sample_of(model, data, x, y, Scope.of_caller())
    settings = options.resolve(given, sample)
    execution = RunOptions(para=para, n_jobs=n_jobs, progress=progress).checked()
    streams = RandomStreams(rng)
    resampling = settings.resampling
    if resampling is not None:
        bootstrap.check_multipliers(resampling.multipliers, len(sample.outcome), None)
    seconds = accept_cost(sample, settings)
    with execution.workers(seconds) as workers:
        test = AdditivityRun(sample, settings, workers)
        draws = None if resampling is None else test.draws(resampling, streams)
    means = test.marginals.mean(axis=1)
    centred_on = "kernel" if settings.pilot_bandwidth else "spline"
    return AdditivityResult(
        stat=test.statistic,
        pval=pvalues.pvalue(test.statistic, draws),
        rejection="asymptotics" if draws is None else "bootstrap",
        critical_values=pvalues.critical_values(draws),
        null_distribution=draws,
        nobs=len(sample.outcome),
        y_name=sample.outcome_name,
        x_names=sample.names,
        type=settings.statistic,
        link=settings.link,
        scale=settings.scale,
        normalize=settings.normalize,
        order=settings.order,
        trim=settings.trim,
        h=settings.free_bandwidth,
        h0=settings.additive_bandwidth,
        constant=float(means.mean()),
        components=dict(zip(sample.names, test.marginals - means[:, None], strict=True)),
        fittedvalues=test.fitted,
        x=dict(zip(sample.names, sample.x.T, strict=True)),
        boot=resampling.scheme if resampling else None,
        nboot=resampling.draws if resampling else None,
        multipliers=resampling.law if resampling and resampling.scheme == "wild" else None,
        pilot=centred_on if resampling else None,
        h0_star=settings.pilot_bandwidth,
    )
