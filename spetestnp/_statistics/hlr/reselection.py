"""hlr's statistic for outcomes that each get bandwidths of their own."""

import numpy as np

from ..._engine.cells import CellSums
from ..._engine.exact.mixed_weights import rates_of
from ..._engine.row_weights import RowWeights
from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference.correction import Correction
from ..._inference.leverage import Leverage, RowLeverage
from ..._types import Array
from ..quadratic import probed, product, squares
from . import batch_search
from .bandwidths import form_at, in_reach
from .cell_pivots import cross_terms
from .cross_validation import CrossValidation


def seconds_per_draw(search: CrossValidation, *, is_corrected: bool) -> float:
    if not is_corrected:
        return search.seconds
    return batch_search.seconds_per_outcome(search) + 6 * search.evaluation_seconds


def reselected(
    search: CrossValidation,
    leverage: Leverage | None,
    studentises: bool,
    outcomes: Array,
    residuals: Array,
    variances: CellSums,
) -> Array:
    """The statistic of each draw at its own bandwidths, as 2 × draws.

    The first row is u′Wu or, with `leverage`, its cross terms. The second is their deviation.
    """
    cells = search.cells
    serial = Workers()
    parts = np.empty((2, outcomes.shape[1]))
    if leverage is None:  # the plain bootstrap repeats published draws, and so keeps their search
        found = np.array([search.select(outcome, serial) for outcome in outcomes.T])
    else:
        found = batch_search.select_all(search, outcomes)
        basis = leverage.projection.basis
        probes = cells.total(basis)
    parts[:] = np.nan
    if studentises and isinstance(leverage, RowLeverage) and leverage.projection.groups is None:
        rates = np.array([rates_of(bandwidths, search.kinds) for bandwidths in found])
        parts = cross_terms(search, leverage, rates, residuals)
    for draw in np.flatnonzero(np.isnan(parts[1])):
        bandwidths = found[draw]
        form = form_at(search, in_reach(search, bandwidths, serial))
        column = residuals[:, [draw]]
        cell_sums = cells.cell_sums(column, keep_diagonal=False)
        if leverage is None:
            parts[:1, draw] = product(form, cell_sums, serial)
        else:
            whole, from_others = probed(form, cell_sums, probes, serial)
            weights = RowWeights(form, cells, False)
            correction = Correction(leverage, 1, may_studentise=studentises)
            correction.add(weights, weights.times(basis, probes, from_others), serial)
            parts[:, draw] = np.ravel(correction.split(whole[None], column))
            if correction.is_studentised:
                continue
        own = variances.columns(np.array([draw]))
        parts[1:, draw] = np.sqrt(2 * np.maximum(squares(form, own, serial), 0))
    return parts


def in_tasks(
    search: CrossValidation,
    leverage: Leverage | None,
    studentises: bool,
    columns: tuple[Array, Array, CellSums],
    workers: Workers,
) -> Array:
    """Shares `reselected` out among the workers, in batches of draws."""
    (outcomes, residuals, variances), count = columns, columns[0].shape[1]
    each = seconds_per_draw(search, is_corrected=leverage is not None)
    # A shared screening must be shared by enough draws.
    width = max(1 if leverage is None else 256, budget.TASK_SECONDS / each)
    tasks = [
        (
            search,
            leverage,
            studentises,
            outcomes[:, batch],
            residuals[:, batch],
            variances.columns(batch),
        )
        for batch in (np.arange(count)[piece] for piece in budget.slices(count, width))
    ]
    return np.hstack(workers.map(reselected, tasks, count * each, holds_gil=True))
