"""The data on which a p-value may mislead. The thresholds come from the level grid."""

import numpy as np

from .._engine.cells import Cells
from .._types import Array
from .problem import Problem

_CORRECT_IT = "Use calibration='corrected', without compat."


def _share_of_largest(parts: Array, count: int) -> float:
    return (
        np.partition(parts, -count)[-count:].sum() / parts.sum() if count and parts.any() else 0.0
    )


def of_blindness(neighbours: float) -> list[str]:
    if neighbours >= 1:
        return []
    return [
        "This test can see almost nothing here: a typical row's weights on all the other rows add "
        "up to less than its own, so a large p-value is no evidence for the model. Use "
        "diagnose(model), or name a few variables in x."
    ]


def _few_hold(parts: Array, few: int, share: float) -> bool:
    return _share_of_largest(parts, min(few, len(parts) // 15)) > share


def of_concentration(problem: Problem, by_row: Array | None = None) -> list[str]:
    """`by_row` splits the statistic's variance. Without it, squared errors stand in."""
    if by_row is None and problem.clusters is not None:
        squares = np.bincount(problem.clusters, problem.model.residuals**2).astype(float)
        units, is_concentrated = "clusters", _few_hold(squares, 3, 0.5)
    else:
        few = int(np.clip(problem.model.nobs // 100, 3, 30))
        units, is_concentrated = "rows", _few_hold(problem.squared_prediction_errors, few, 0.5)
    if by_row is not None:
        # One close pair of ordinary errors can carry half, by chance and with no harm.
        is_concentrated = _few_hold(by_row, 3, 0.5 if is_concentrated else 0.8)
    if not is_concentrated:
        return []
    return [
        f"A few {units} carry most of the statistic's variance, so the test sees little else and "
        "may not hold its level. Look for outliers, take logs of skewed variables, or use "
        "diagnose(model)."
    ]


def _is_plain_bootstrap(problem: Problem) -> bool:
    return problem.settings.resampling is not None and not problem.settings.is_corrected


def of_the_diagonal(
    problem: Problem, cells: Cells, neighbours: float, keeps_own: bool
) -> list[str]:
    resampling = problem.settings.resampling
    if resampling is None or not _is_plain_bootstrap(problem) or not keeps_own:
        return []
    reach, is_crowded = neighbours / cells.nobs, 50 * problem.model.tangent.rank > cells.nobs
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
        "The plain bootstrap fails here: with so many conditioning variables the diagonal of W "
        f"dominates, and the test rejects far too often or never. {_CORRECT_IT}"
    ]


def of_the_plain_bootstrap(problem: Problem) -> list[str]:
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
    return [
        f"The plain bootstrap fails here: {cause}, and the test may not hold its level. "
        f"{_CORRECT_IT}"
    ]
