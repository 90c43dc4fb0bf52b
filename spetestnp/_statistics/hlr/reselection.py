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
from .cross_validation import CrossValidation

_FAINTEST = 1e-100  # with only smaller weights, their squares would underflow


def cross_terms(
    search: CrossValidation, leverage: RowLeverage, rates: Array, residuals: Array
) -> Array:
    """2 × draws: the cross terms and their deviation, or NaN where every weight vanishes.

    `rates` is draws × variables, and `residuals` rows × draws.
    """
    cells, basis, dual = search.cells, leverage.projection.basis, leverage.projection.dual
    distances = np.concatenate([stack for stack, _ in search.stacks()], axis=1).reshape(
        rates.shape[1], -1
    )
    size = cells.size
    width = basis.shape[1]
    found = np.empty((2, len(rates)))
    swap = np.roll(np.arange(2 * width), width)
    for batch in budget.slices(len(rates), 2**18 / size**2):
        weights = -rates[batch] @ distances
        np.exp(np.maximum(weights, -500, out=weights), out=weights)
        weights[:, :: size + 1] = 0
        weights = weights.reshape(-1, size, size)  # draws × cells × cells

        def times_w(values: Array, weights: Array = weights) -> Array:
            """draws × rows × columns. A row has weight one on the other rows of its cell."""
            stacked = values.transpose(1, 0, 2).reshape(cells.nobs, -1)
            sums = cells.total(stacked).reshape(size, len(values), -1).transpose(1, 0, 2)
            between = (weights @ sums).take(cells.index, axis=1)
            return (
                between + (sums.take(cells.index, axis=1) - values) if cells.has_ties else between
            )

        u = residuals[:, batch].T[:, :, None]
        each = np.broadcast_to(basis, (len(u), *basis.shape))
        w_basis, w_u = np.split(times_w(np.concatenate([each, u], axis=2)), [width], axis=2)
        own = np.sum((dual @ (basis.T @ w_basis) - 2 * w_basis) * dual, axis=2, keepdims=True)
        own *= leverage.inflation[:, None]
        found[0, batch] = np.sum(u * (w_u - own * u), axis=(1, 2))
        a_basis = w_basis - own * basis
        halves = [np.broadcast_to(dual, each.shape), a_basis - dual @ (basis.T @ a_basis) / 2]
        low_rank = np.concatenate(halves, axis=2)
        variances = (u * leverage.inflation[:, None]) ** 2
        scaled = variances * low_rank
        mixed = np.sum(scaled[:, :, swap] * (times_w(scaled) - own * scaled), axis=(1, 2))
        inner = (low_rank.transpose(0, 2, 1) @ scaled)[:, swap]
        is_faint = (not cells.has_ties) & (weights.max(axis=(1, 2)) < _FAINTEST)
        np.square(weights, out=weights)
        whole = np.sum(variances * (times_w(variances) + own**2 * variances), axis=(1, 2))
        squares = whole - 2 * mixed + np.einsum("bij,bji->b", inner, inner)
        found[1, batch] = np.where(
            is_faint | (squares < 1e-9 * whole), np.nan, np.sqrt(squares.clip(0))
        )
    return found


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
