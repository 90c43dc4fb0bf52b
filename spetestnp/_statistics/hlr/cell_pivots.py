"""The studentised cross terms of many draws, each at its own bandwidths, on the merged cells.

It gives what `Correction` does without a rows × rows matrix. In docs/methods.md, "The corrected
bootstrap", B is M′AM for A = W − diag c. That is A − LJL′, where L has twice the model's columns
and J swaps its halves, so the sum of sᵢsⱼB²ᵢⱼ needs only products of W with a few columns.
"""

import numpy as np

from ..._engine.running import budget
from ..._inference.leverage import RowLeverage
from ..._types import Array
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
