"""The additivity test's run: its cost, its fits and its draws."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import BSpline

from ..._engine.cached import cached_property
from ..._engine.random_streams import RandomStreams
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference import bootstrap
from ..._models.fitting.likelihood import quasi_likelihood_mean
from ..._models.noise import BERNOULLI
from ..._models.projections.projection import Projection
from ..._options.drawing import Resampling
from ..._types import Array
from . import options
from .inputs import AdditivityData
from .links import Link
from .smoothers import MarginalIntegration, integration_seconds
from .statistics import Discrepancy

MOST_ROWS = 5000
_BATCH_ELEMENTS = 2**20
_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17)  # columns per regressor


def _spline(values: Array, size: int) -> Array:
    degree = min(size, 3)
    inner = np.quantile(values, np.linspace(0, 1, size - degree + 2))
    edges = np.unique(inner)
    knots = np.concatenate([[edges[0]] * degree, edges, [edges[-1]] * degree])
    return BSpline.design_matrix(values, knots, degree).toarray()


def _fit(z: Array, sizes: list[int], outcome: Array, link: str) -> tuple[float, Array, Array]:
    """The information criterion, the fitted mean and the leverages."""
    columns = np.hstack([_spline(values, size) for values, size in zip(z.T, sizes, strict=True)])
    basis = Projection.least_squares(columns, tolerance=1e-10).basis
    nobs, rank = basis.shape
    if 3 * rank > nobs and max(sizes) > 1:
        return np.inf, outcome, outcome
    if link == "identity":
        mean = basis @ (basis.T @ outcome)
        deviance = float(np.sum((outcome - mean) ** 2))
    else:
        mean, deviance = quasi_likelihood_mean(outcome, basis, link)
    binary = link != "identity" and np.isin(outcome, (0, 1)).all()
    if binary and max(sizes) > 1 and (np.abs(outcome - mean) < 0.5).all():
        return np.inf, outcome, outcome  # splines that separate the outcomes have no estimate
    misfit = deviance if binary else nobs * np.log(deviance + 1e-300)
    return misfit + 2 * rank * nobs / (nobs - rank - 1), mean, np.sum(basis**2, axis=1)


def _alternatives(sizes: list[int], column: int) -> Iterator[list[int]]:
    return ([*sizes[:column], size, *sizes[column + 1 :]] for size in _SIZES)


def spline_pilot(z: Array, outcome: Array, link: str) -> tuple[Array, Array]:
    """The fitted mean, and residuals corrected for leverage. Each size is chosen by AICc."""
    nobs, dimension = z.shape
    sizes = [max(1, min(5, (nobs // 3 - 1) // dimension))] * dimension
    for column in range(dimension):
        sizes = min(
            _alternatives(sizes, column),
            key=lambda trial: _fit(z, trial, outcome, link)[0],
        )
    _, mean, leverages = _fit(z, sizes, outcome, link)
    return mean, (outcome - mean) / np.sqrt(np.maximum(1 - leverages, 1e-3))


def accept_cost(sample: AdditivityData, settings: options.AdditivitySettings) -> float:
    """The estimated seconds, if the work is within the limits."""
    nobs, dimension = sample.cells.points.shape
    if nobs > MOST_ROWS:
        raise ValueError(
            f"The regressors have {nobs:,} distinct rows, and additivity_test takes at most "
            f"{MOST_ROWS:,}, as its cost grows with their cube. Round them so that equal rows "
            f"merge, or test a random sample, such as data.sample({MOST_ROWS})."
        )
    way_out = "Use fewer rows or draws, or link='identity'."
    draws = settings.resampling.draws if settings.resampling else 0
    kept = (
        1
        if settings.link == "identity"
        else 3 * settings.order // 2 * (2 if settings.pilot_bandwidth else 1)
    )
    budget.require_memory(
        8 * nobs**2 * (kept * dimension + 5 * settings.order) + 32 * draws, way_out
    )
    seconds = integration_seconds(
        sample.cells.points, settings.order, Link(settings.link), draws + 1
    )
    seconds += 10 * len(sample.x) * draws * budget.PASS_SECONDS
    budget.require_time(seconds, way_out)
    return seconds


class AdditivityRun:
    """The additive fit and the statistic of the data, and the means to draw that statistic."""

    def __init__(
        self, sample: AdditivityData, settings: options.AdditivitySettings, workers: Workers
    ) -> None:
        self._sample, self._settings, self._workers = sample, settings, workers
        # The identity link has no limits, and so needs no first estimate of the mean.
        identity = settings.link == "identity"
        self._link = (
            Link(settings.link) if identity else Link.around(settings.link, self._spline[0])
        )
        scale = self._link if settings.scale == "link" else Link("identity")
        self._discrepancy = Discrepancy(
            settings.statistic,
            sample.cells,
            settings.free_bandwidth,
            settings.order,
            settings.trim,
            scale,
        )
        self._integration = self._integration_at(settings.additive_bandwidth)
        observed = sample.outcome[:, None]
        sums, rows = sample.cells.total(observed), sample.cells.index
        marginals = self._integration.marginals(sums, workers)
        additive = self._integration.combine(marginals)
        self.marginals, self.fitted = marginals[:, rows, 0], additive[rows, 0]
        self.statistic = float(self._values(observed, sums, additive)[0])

    @cached_property
    def _spline(self) -> tuple[Array, Array]:
        fit = spline_pilot(self._sample.z, self._sample.outcome, self._settings.link)
        self._sample.require_noise(fit[1])
        return fit

    def _integration_at(self, bandwidth: float) -> MarginalIntegration:
        cells, order = self._sample.cells, self._settings.order
        return MarginalIntegration(cells, bandwidth, order, self._link, self._workers)

    def _values(self, outcomes: Array, sums: Array, additive: Array) -> Array:
        values = self._discrepancy(outcomes, sums, additive, normalize=self._settings.normalize)
        if not np.isfinite(values).all():
            raise ValueError("The statistic overflowed. Use larger bandwidths h and h0.")
        return values

    def _pilot(self) -> tuple[Array, Array]:
        """The additive mean that draws are centred on, and the residuals that they multiply."""
        if self._settings.pilot_bandwidth is None:
            return self._spline
        outcome = self._sample.outcome
        smoother = self._integration_at(self._settings.pilot_bandwidth)
        cells = self._sample.cells
        return smoother(cells.total(outcome[:, None]), self._workers)[
            cells.index, 0
        ], outcome - self.fitted

    def draws(self, resampling: Resampling, streams: RandomStreams) -> Array:
        centre, residuals = self._pilot()
        bernoulli = resampling.scheme == "bernoulli"
        if bernoulli:
            errors: bootstrap.Errors = bootstrap.ParametricErrors(BERNOULLI, centre, None, streams)
        else:
            errors = bootstrap.wild_errors(residuals, resampling.multipliers, streams)
        parts = []
        for batch in budget.slices(resampling.draws, _BATCH_ELEMENTS / len(centre)):
            outcomes = centre[:, None] + errors(batch)
            outcomes = np.rint(outcomes) if bernoulli else outcomes
            sums = self._sample.cells.total(outcomes)
            parts.append(self._values(outcomes, sums, self._integration(sums, self._workers)))
        return np.concatenate(parts)
