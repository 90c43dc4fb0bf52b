"""`additivity_test`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._engine import budget
from .._engine.progress import Progress
from .._engine.workers import Workers
from .._inference import bootstrap as _bootstrap
from .._inference import pvalues as _pvalues
from .._options import resolve as _options
from .._options.settings import Resampling
from .._results.additivity import AdditivityResult
from .._statistics.additivity import options
from .._statistics.additivity.inputs import Sample, sample_of
from .._statistics.additivity.links import Link
from .._statistics.additivity.pilot import spline_pilot
from .._statistics.additivity.smoothers import MarginalIntegration, integration_seconds
from .._statistics.additivity.statistics import Discrepancy
from .._types import Array

MOST_ROWS = 5000
_BATCH_ELEMENTS = 2**20


def _accept_cost(sample: Sample, plan: options.Plan) -> float:
    """The estimated seconds, if the work is within the limits."""
    nobs, dimension = sample.x.shape
    if nobs > MOST_ROWS:
        raise ValueError(
            f"The data have {nobs:,} rows, and additivity_test takes at most {MOST_ROWS:,}, as its "
            f"cost grows with n³. Test a random sample, such as data.sample({MOST_ROWS})."
        )
    way_out = "Use fewer rows or draws, or link='identity'."
    draws = plan.resampling.draws if plan.resampling else 0
    kept = (
        1 if plan.link == "identity" else 3 * plan.order // 2 * (2 if plan.pilot_bandwidth else 1)
    )
    budget.require_memory(8 * nobs**2 * (kept * dimension + 5 * plan.order) + 32 * draws, way_out)
    seconds = integration_seconds(sample.x, plan.order, Link(plan.link), draws + 1)
    budget.require_time(seconds, way_out)
    return seconds


class _Test:
    def __init__(self, sample: Sample, plan: options.Plan, workers: Workers) -> None:
        self._sample, self._plan, self._workers = sample, plan, workers
        self._spline = spline_pilot(sample.z, sample.outcome, plan.link)
        if np.linalg.norm(self._spline[1]) <= 1e-6 * np.linalg.norm(
            sample.outcome - sample.outcome.mean()
        ):
            raise ValueError(
                "An additive model is a perfect fit to these data, so there is nothing to test. "
                "Check that the outcome is not among the regressors."
            )
        self._link = Link.around(plan.link, self._spline[0])
        scale = self._link if plan.scale == "link" else Link("identity")
        self._discrepancy = Discrepancy(
            plan.statistic, sample.z, plan.free_bandwidth, plan.order, plan.trim, scale
        )
        self._integration = self._integration_at(plan.additive_bandwidth)
        observed = sample.outcome[:, None]
        marginals = self._integration.marginals(observed, workers)
        self.marginals, self.fitted = marginals[..., 0], self._integration.combine(marginals)[:, 0]
        self.statistic = float(self._values(observed, self.fitted[:, None])[0])

    def _integration_at(self, bandwidth: float) -> MarginalIntegration:
        z, order = self._sample.z, self._plan.order
        return MarginalIntegration(z, bandwidth, order, self._link, self._workers)

    def _values(self, outcomes: Array, additive: Array) -> Array:
        values = self._discrepancy(outcomes, additive, normalize=self._plan.normalize)
        if not np.isfinite(values).all():
            raise ValueError("The statistic overflowed. Use larger bandwidths h and h0.")
        return values

    def _pilot(self) -> tuple[Array, Array]:
        if self._plan.pilot_bandwidth is None:
            return self._spline
        outcome, smoother = self._sample.outcome, self._integration_at(self._plan.pilot_bandwidth)
        return smoother(outcome[:, None], self._workers)[:, 0], outcome - self.fitted

    def draws(self, resampling: Resampling, streams: _bootstrap.Streams) -> Array:
        centre, residuals = self._pilot()
        bernoulli = resampling.scheme == "bernoulli"
        if bernoulli:
            errors = _bootstrap.bernoulli_errors(centre, streams)
        else:
            errors = _bootstrap.wild_errors(residuals, resampling.multipliers, streams)
        parts = []
        for batch in budget.slices(resampling.draws, _BATCH_ELEMENTS / len(centre)):
            outcomes = centre[:, None] + errors(batch)
            outcomes = np.rint(outcomes) if bernoulli else outcomes
            parts.append(self._values(outcomes, self._integration(outcomes, self._workers)))
        return np.concatenate(parts)


def _bootstrap_fields(plan: options.Plan) -> dict[str, Any]:
    if plan.resampling is None:
        return {}
    scheme = plan.resampling.scheme
    return {
        "boot": scheme,
        "nboot": plan.resampling.draws,
        "multipliers": plan.resampling.law if scheme == "wild" else None,
        "pilot": "spline" if plan.pilot_bandwidth is None else "kernel",
        "h0_star": plan.pilot_bandwidth,
    }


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

    This is the test of Gozalo and Linton (1997), for at most 5,000 rows. Bandwidths are in
    standard deviations of the regressors.

    Parameters
    ----------
    model, data
        A formula such as ``"y ~ x1 + x2 + x3"`` and its data, or the arrays y and x.
    x, y : array_like
        The arrays, by keyword.
    link : {"identity", "log", "logit", "probit"}
        The function of the mean that is additive under the null hypothesis.
    statistic : {"distance", "cross", "quadratic", "rss", "deviance"}
        The paper's (13) to (17). The last is for a binary outcome.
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
    arguments = _options.Arguments(dict(locals()))
    sample = sample_of(model, data, x, y)
    plan, execution = options.resolve(arguments, sample), _options.resolve_execution(arguments)
    streams, resampling = _bootstrap.Streams(rng), plan.resampling
    if resampling is not None:
        _bootstrap.check_multipliers(resampling.multipliers, len(sample.outcome), None)
    seconds = _accept_cost(sample, plan)
    with Workers(execution.n_jobs, Progress(execution.progress, seconds)) as workers:
        test = _Test(sample, plan, workers)
        draws = None if resampling is None else test.draws(resampling, streams)
    means = test.marginals.mean(axis=1)
    return AdditivityResult(
        stat=test.statistic,
        pval=_pvalues.pvalue(test.statistic, draws),
        rejection="asymptotics" if draws is None else "bootstrap",
        critical_values=_pvalues.critical_values(draws),
        null_distribution=draws,
        nobs=len(sample.outcome),
        y_name=sample.outcome_name,
        x_names=sample.names,
        type=plan.statistic,
        link=plan.link,
        scale=plan.scale,
        normalize=plan.normalize,
        order=plan.order,
        trim=plan.trim,
        h=plan.free_bandwidth,
        h0=plan.additive_bandwidth,
        constant=float(means.mean()),
        components=dict(zip(sample.names, test.marginals - means[:, None], strict=True)),
        fittedvalues=test.fitted,
        x=dict(zip(sample.names, sample.x.T, strict=True)),
        **_bootstrap_fields(plan),
    )
