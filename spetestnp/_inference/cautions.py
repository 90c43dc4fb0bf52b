"""Warnings for data on which a p-value may mislead. The thresholds come from the level grid.

Each function returns its warning in a list, which is empty if it does not apply.
"""

import numpy as np

from .._dependence.correlation import autocorrelation
from .._engine.cells import Cells
from .._engine.codes import cluster_sums
from .._inputs.weights import depend_on_errors
from .._types import Array
from .few_rows import BLINDING_ROWS, has_fewer_rows_than
from .problem import Problem

_CHECKED_COLUMNS = 50
_USUAL_LEVEL = 0.05
_HARMLESS_SHARE = 0.08  # of the long-run variance, that the lags may miss
_CORRECT_IT = "Use the default calibration='corrected', without compat=True."


def _share_of_largest(parts: Array, count: int) -> float:
    if not count or not parts.any():
        return 0.0
    return np.partition(parts, -count)[-count:].sum() / parts.sum()


def too_few_neighbours(neighbours: float, dimension: int) -> list[str]:
    """Warns if a typical row's weights on all other rows add up to less than its own."""
    if neighbours >= 1:
        return []
    return [
        f"This test can see almost nothing here: in {dimension} conditioning variables the rows "
        "are too far apart to be compared, so a large p-value is no evidence for the model. Use "
        "diagnose(model), or name a few variables in x."
    ]


def too_few_draws(problem: Problem) -> list[str]:
    """Warns if no p-value can reach the usual level."""
    settings, needed = problem.settings, round(1 / _USUAL_LEVEL) - 1
    if settings.resampling is None or settings.resampling.law == "given":
        return []
    draws = settings.resampling.draws
    if draws >= needed or not settings.conventions.counts_observed:
        return []
    return [
        f"With nboot={draws} this test can see almost nothing: its p-value cannot fall below "
        f"{1 / (draws + 1):.2g}, however wrong the model is. Use nboot={needed} or more to reject "
        f"at {_USUAL_LEVEL:.0%}, or the default of {settings.conventions.draws}."
    ]


def too_few_rows(problem: Problem, pvalue: float) -> list[str]:
    """Warns that a pass means little, where multipliers take a misfit for noise."""
    model = problem.model
    if pvalue <= _USUAL_LEVEL or not has_fewer_rows_than(model, BLINDING_ROWS):
        return []
    remedy = "Collect more rows, or test a smaller model."
    if model.noise.can_draw and problem.dependence.is_independent:
        remedy = "Pass boot='parametric', which trusts the variances that the fit assumes."
    return [
        f"This test can see almost nothing in {model.nobs} rows with {model.tangent.rank} "
        "parameters: the bootstrap learns each row's variance from its own residual, and so takes "
        f"a misfit for noise. A large p-value is no evidence for the model. {remedy}"
    ]


def _few_hold(parts: Array, few: int, share: float) -> bool:
    """Whether the `few` largest parts, and at most one in fifteen, hold over this share."""
    return _share_of_largest(parts, min(few, len(parts) // 15)) > share


def few_units_dominate(problem: Problem, by_row: Array | None = None) -> list[str]:
    """A caution if a few rows or clusters carry most of the statistic's variance.

    `by_row` splits the statistic's variance. Without it, squared errors stand in.
    """
    if by_row is None and problem.clusters is not None:
        squares = np.bincount(problem.clusters, problem.model.residuals**2).astype(float)
        units, is_concentrated = "clusters", _few_hold(squares, 3, 0.5)
    else:
        few = min(max(problem.model.nobs // 100, 3), 30)
        units = "rows"
        is_concentrated = _few_hold(problem.squared_prediction_errors, few, 0.5)
    if by_row is not None:
        # One close pair of ordinary errors can carry half, by chance and with no harm.
        is_concentrated = _few_hold(by_row, 3, 0.5 if is_concentrated else 0.8)
    if not is_concentrated:
        return []
    return [
        f"A few {units} carry most of the statistic's variance, so the test sees little else and "
        "its p-value may be wrong. Look for outliers, take logs of skewed variables, or use "
        "diagnose(model)."
    ]


def _is_plain_bootstrap(problem: Problem) -> bool:
    settings, is_pooled = problem.settings, problem.dependence.is_pooled
    return settings.resampling is not None and not settings.is_corrected and not is_pooled


def diagonal_dominates(
    problem: Problem, cells: Cells, neighbours: float, keeps_own: bool
) -> list[str]:
    """Warns if W's diagonal swamps the rest, which the plain bootstrap cannot imitate."""
    resampling = problem.settings.resampling
    if resampling is None or not _is_plain_bootstrap(problem) or not keeps_own:
        return []
    reach = neighbours / cells.nobs  # the share of all rows that a typical row is compared with
    is_crowded = 50 * problem.model.tangent.rank > cells.nobs
    if problem.settings.normalization != "no":
        fails = reach < 0.14 or cells.dimension >= 10 or (is_crowded and cells.dimension >= 4)
    else:
        # Mammen's multipliers add noise to the squares, which offsets their loss in the fit.
        fails = reach < 0.07 and neighbours < (10 if resampling.law == "mammen" else 30)
        fails |= cells.dimension >= 10 and cells.nobs < 50 * cells.dimension
    fails |= resampling.law == "rademacher" and is_crowded and cells.dimension >= 3
    if not fails:
        return []
    return [
        "The plain bootstrap fails here: with so many conditioning variables each row is "
        "compared mostly with itself, and the test rejects true models far too often, or never "
        f"rejects. {_CORRECT_IT}"
    ]


def plain_bootstrap_fails(problem: Problem) -> list[str]:
    """Warns if the plain bootstrap meets many parameters, or very unequal residuals."""
    if not _is_plain_bootstrap(problem):
        return []
    parameters, rows = problem.model.tangent.rank, problem.model.nobs
    many = parameters >= 8 and 12 * parameters > rows
    if problem.clusters is not None:
        many |= parameters >= 5 and 4 * parameters > problem.clusters.max() + 1
    if many:
        cause = f"{parameters} parameters are too many for these {rows} rows"
    elif rows < 5000 and _share_of_largest(problem.squared_prediction_errors, rows // 10) > 0.7:
        cause = "the residuals are very unequal in size"
    else:
        return []
    return [f"The plain bootstrap fails here: {cause}, so the p-value may be wrong. {_CORRECT_IT}"]


def weights_are_ignored(problem: Problem) -> list[str]:
    """Warns if residuals are unweighted beside what look like sampling weights."""
    model = problem.model
    if model.weights is None or problem.settings.weighs_residuals:
        return []
    if not depend_on_errors(model.weights, model.residuals):
        return []
    return [
        "The weights of the model seem to depend on its outcome, as sampling weights do. With "
        "unweighted residuals the test then rejects true models. Use the default calibration and "
        "residuals."
    ]


def weak_after_filter(problem: Problem, *, filters_features: bool) -> list[str]:
    """Warns that a test of the residuals alone loses most of its power to prewhitening."""
    if problem.prewhitened is None or filters_features:
        return []
    return [
        "The errors persist and were prewhitened, after which this test has little power: a large "
        "p-value is no evidence for the model. Use type='scan' or diagnose(model)."
    ]


def lags_are_too_few(problem: Problem) -> list[str]:
    """Warns if the errors and x persist for so long that Bartlett's weights miss much of it."""
    lags, model = problem.lags, problem.model
    if not lags or problem.prewhitened:
        return []
    periods = problem.dependence.periods(model.nobs)
    n_periods = periods.max() + 1
    columns = problem.variables.columns.kept[0][:, :_CHECKED_COLUMNS]
    neighbours = np.arange(n_periods - 1), np.arange(1, n_periods)

    def highest(series: Array) -> float:
        return max(autocorrelation(column, neighbours) for column in series.T)

    if problem.dependence.ways:
        correlation = highest(cluster_sums(columns * model.residuals[:, None], periods))
    else:
        # Fitting takes some persistence out of the residuals.
        bias = (2 + model.tangent.rank / 2) / n_periods
        of_errors = autocorrelation(model.residuals, neighbours) + bias
        correlation = of_errors * highest(np.hstack([columns, columns**2]))
    correlation = min(correlation, 0.97)
    # The share of an AR(1)'s long-run variance that Bartlett's weights miss.
    missed = 2 * correlation / (1 - correlation**2) / (lags + 1)
    if missed < _HARMLESS_SHARE and (n_periods >= 15 * (lags + 1) or correlation < 0.2):
        return []
    wanted = int(np.ceil((lags + 1) * missed / _HARMLESS_SHARE))
    remedy = f"Pass lags={wanted}, or add" if lags < wanted < n_periods / 15 else "Add"
    return [
        f"The series is too short or too persistent for {lags} lags, so a true model may be "
        f"rejected too often. {remedy} lags of the outcome to the model, or fit it in differences."
    ]
