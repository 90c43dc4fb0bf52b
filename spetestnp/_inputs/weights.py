"""What a fit's weights mean for its rows."""

import numpy as np

from .._engine.running import budget
from .._types import Array, Indices


def rows_taken(
    weights: Array | None, counts: Array | None = None, width: int = 1
) -> Indices | None:
    """The rows to test: each as often as it was observed, and none of weight zero.

    None stands for every row once.
    """
    if weights is None:
        return None
    if (weights < 0).any():
        raise ValueError("The model has negative weights. Refit with weights of zero or more.")
    times = np.where(weights > 0, 1 if counts is None else counts, 0)
    if (times == 1).all():
        return None
    budget.require_memory(
        64 * width * float(times.sum()),
        "The model's freq_weights stand for too many rows. Test a random sample of them.",
    )
    return np.repeat(np.arange(len(times)), times.astype(np.intp))


def is_function_of(weights: Array, outcome: Array) -> bool:
    """Whether the weights step with the outcome alone, as class and case-control weights do."""
    if not np.ptp(weights):
        return False
    order = np.argsort(outcome, kind="stable")
    steps = np.diff(weights[order]) != 0
    n_steps = np.count_nonzero(steps)
    return bool(n_steps <= len(weights) / 10 and np.diff(outcome[order])[steps].all())


def depend_on_errors(weights: Array, residuals: Array) -> bool:
    """Whether the weights plainly differ between high and low residuals."""
    if not np.ptp(weights):
        return False
    ranks = np.argsort(np.argsort(residuals))
    correlation = np.corrcoef(np.log(weights), ranks)[0, 1]
    return bool(abs(correlation) * np.sqrt(len(weights)) > 4)


def are_sampling_weights(
    counts: Array, outcome: Array, design: Array | None, residuals: Array
) -> bool:
    """Whether frequency weights cannot be counts of independent rows.

    Where no row of x recurs, as with a continuous regressor, true counts say nothing of y.
    """
    used = counts > 0
    counts = counts[used]
    outcome = outcome[used]
    residuals = residuals[used]
    if is_function_of(counts, outcome):
        return True
    if design is None or not depend_on_errors(counts, residuals):
        return False
    return len(np.unique(design[used], axis=0)) > 0.9 * len(counts)
