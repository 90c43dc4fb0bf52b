"""Estimates the errors' autoregression, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._models.linearised_fit import LinearisedFit
from .._models.projections.projection import Projection
from .._types import Array, Indices
from .serial import Order, SerialFilter, innovation_table
from .tuning import PLAIN_BEND

MOST_LAGS = 4
_PERIODS_PER_LAG = 3
# The coefficients are estimated on at most so many units and rows, which fix them closely enough.
_MOST_UNITS, _MOST_ROWS = 50, 5000
_WIDEST = 3.8  # the inverse tanh of 0.999, so that a random walk is all but differenced


def _lagged_products(columns: Array, n_before: Indices) -> list[Array]:
    """Lags × lags × columns × columns, for the rows with each number of rows before them."""
    products = []
    for depth in range(MOST_LAGS + 1):
        places = np.flatnonzero(n_before.clip(None, MOST_LAGS) == depth)
        lagged = np.hstack([columns[places - lag] for lag in range(depth + 1)])
        blocks = (lagged.T @ lagged).reshape(depth + 1, columns.shape[1], depth + 1, -1)
        products.append(blocks.transpose(0, 2, 1, 3))
    return products


class _Likelihood:
    """That of an autoregression with so many lags. The last column has the residuals."""

    def __init__(self, products: list[Array], counts: Indices, lags: int) -> None:
        # Rows with at least `lags` rows before them share one filter.
        shared = np.sum([deeper[: lags + 1, : lags + 1] for deeper in products[lags:]], axis=0)
        merged = [*products[:lags], shared]
        self._counts = np.append(counts[:lags], counts[lags:].sum())
        # Each block is weighted by two entries of one row of the filter's table.
        entries = [
            (row, i, j)
            for row in range(lags + 1)
            for i, j in zip(*np.tril_indices(row + 1), strict=True)
        ]
        blocks = [merged[row][i, j] / (2 if i == j else 1) for row, i, j in entries]
        self._blocks = np.array([block + block.T for block in blocks])
        self._entries = np.array(entries).T

    def _logs(self, inverse_tanh: Array) -> tuple[Array, float]:
        """The logs of the filtered columns' Cholesky diagonal, and of the filter's determinant."""
        table, (rows, first, second) = innovation_table(np.tanh(inverse_tanh)), self._entries
        gram = np.einsum("e,eij->ij", table[rows, first] * table[rows, second], self._blocks)
        gram.flat[:: len(gram) + 1] *= 1 + 1e-10
        log_determinant = float(self._counts @ np.log(table[:, 0]))
        return np.log(np.linalg.cholesky(gram).diagonal()), log_determinant

    def restricted_deviance(self, inverse_tanh: Array) -> float:
        """Twice the negative log likelihood, at these transformed partial autocorrelations."""
        logs, log_determinant = self._logs(inverse_tanh)
        freedom = self._counts.sum() - len(logs) + 1
        return float(2 * (freedom * logs[-1] + logs[:-1].sum() - log_determinant))

    def deviance(self, inverse_tanh: Array) -> float:
        """The same for the full likelihood, which alone can compare two means."""
        logs, log_determinant = self._logs(inverse_tanh)
        return float(2 * (self._counts.sum() * logs[-1] - log_determinant))


class _Estimate(NamedTuple):
    """The partial autocorrelations with the best AIC, and that AIC by the full likelihood."""

    partials: tuple[float, ...]
    criterion: float


def _estimate(basis: Array, residuals: Array, n_before: Indices) -> _Estimate:
    """For white residuals and an orthonormal basis of the mean, in the order of time."""
    length = np.linalg.norm(residuals) + 1e-300
    products = _lagged_products(np.column_stack([basis, residuals / length]), n_before)
    counts = np.bincount(n_before.clip(None, MOST_LAGS), minlength=MOST_LAGS + 1)
    fits, start = [], np.empty(0)
    for lags in range(1, int(np.clip(n_before.max() // _PERIODS_PER_LAG, 1, MOST_LAGS)) + 1):
        likelihood = _Likelihood(products, counts, lags)
        optimum = optimize.minimize(
            likelihood.restricted_deviance,
            np.append(start, 0),
            method="L-BFGS-B",
            bounds=[(-_WIDEST, _WIDEST)] * lags,
            options={"ftol": 1e-7, "eps": 1e-6},
        )
        start = optimum.x
        fits.append((optimum.fun + 2 * lags, optimum.x, likelihood.deviance(optimum.x) + 2 * lags))
    _, best, criterion = min(fits, key=lambda fit: fit[0])
    # Rounding keeps the optimiser's last digits, which differ between machines, out of a p-value.
    partials = tuple(np.tanh(best.round(2)).tolist())
    return _Estimate(partials, criterion + 2 * len(residuals) * np.log(length))


def estimated_filter(order: Order, fit: LinearisedFit, bends: Array) -> SerialFilter:
    """The filter for what the fit leaves, once it has those `bends` that the data plainly show.

    A bend that is left in the residuals passes for persistence, and the filter then removes it.
    One that is taken out needlessly hides persistence, and true models are then rejected.
    """
    is_used = np.ones(fit.nobs, bool) if order.unit is None else order.unit.codes < _MOST_UNITS
    places = np.flatnonzero(is_used[order.rows])[:_MOST_ROWS]
    rows, n_before = order.rows[places], order.n_before[places]
    if len(rows) == fit.nobs:
        basis = fit.white_projection.dense().basis[rows]
    else:
        basis = fit.white_projection.reweighted(None, rows).dense().basis
    mean = Projection(basis, basis)
    residuals = mean.residuals(fit.white_residuals[rows])
    bends = (bends * fit.feature_scale[:, None])[rows]
    best, floors = _estimate(basis, residuals, n_before), 1e-9 * np.square(bends).sum(axis=0)
    for _ in range(bends.shape[1]):
        left = mean.residuals(bends)
        lengths = np.square(left).sum(axis=0)
        gains = (residuals @ left) ** 2 / np.where(lengths > floors, lengths, np.inf)
        mean = mean.extended(bends[:, [gains.argmax()]])
        residuals = mean.residuals(residuals)
        bent = _estimate(mean.basis, residuals, n_before)
        if not bent.criterion < best.criterion - PLAIN_BEND:
            break
        best = bent
    return SerialFilter(order, best.partials)
