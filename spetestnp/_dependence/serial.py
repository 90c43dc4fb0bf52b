"""Filters autoregressive errors out of a series, or out of each unit of a panel.

The filter is Prais and Winsten's, and its coefficients maximise the restricted likelihood. See
docs/methods.md, "Prewhitening".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from .._engine.cached import cached_property
from .._engine.running import budget
from .._inputs.clusters import Grouping
from .._models.projections.one_effect import Groups
from .._models.projections.projection import Projection
from .._types import Array, Indices

MOST_LAGS = 4
# The coefficients are estimated on at most so many units and rows, which fix them closely enough.
_MOST_UNITS, _MOST_ROWS = 50, 5000
_DENSE_ELEMENTS = 2e7  # the most that fixed effects may take as columns, for a filter unasked for
_WIDEST = 3.8  # the inverse tanh of 0.999, so that a random walk is all but differenced


@dataclass(frozen=True)
class Order:
    """The order of the rows in time, within each unit if there are units. A gap is closed up."""

    time: Indices
    name: str = ""  # of the time, or empty for the order of the rows
    unit: Grouping | None = None

    def at(self, rows: Indices) -> "Order":
        return Order(self.time[rows], self.name, self.unit and self.unit.at(rows))

    @cached_property
    def rows(self) -> Indices:
        units = () if self.unit is None else (self.unit.codes,)
        return np.lexsort((self.time, *units))

    @cached_property
    def n_before(self) -> Indices:
        """For each of `rows`, how many earlier rows its unit has."""
        places = np.arange(len(self.time))
        if self.unit is None:
            return places
        codes = self.unit.codes[self.rows]
        return places - np.searchsorted(codes, codes)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """Each row that has a successor, and that successor."""
        later = np.flatnonzero(self.n_before)
        return self.rows[later - 1], self.rows[later]

    @property
    def words(self) -> str:
        along = f"along {self.name}" if self.name else "from one row to the next"
        return along if self.unit is None else f"{along} within {self.unit.name}"


def _filters(partials: Array) -> Array:
    """Row m turns an error and the m before it into an innovation (Durbin and Levinson)."""
    table = np.zeros((len(partials) + 1,) * 2)
    table[:, 0] = 1
    for m, partial in enumerate(partials, 1):
        table[m, 1 : m + 1] = table[m - 1, 1 : m + 1] - partial * table[m - 1, :m][::-1]
    # A row with fewer rows before it has a larger variance.
    return table * np.sqrt(np.append(np.cumprod(1 - partials[::-1] ** 2)[::-1], 1))[:, None]


def _keeps_groups_apart(order: Order, projection: Projection) -> bool:
    """Whether the filter mixes no two levels of the fixed effect, which can then stay sparse."""
    groups, (before, after) = projection.groups, order.pairs
    if type(groups) is not Groups:
        return False
    codes = np.where(groups.basis == 0, -1, groups.codes)  # −1 for the level that has no dummy
    return bool((codes[before] == codes[after]).all())


def is_affordable(order: Order, projection: Projection) -> bool:
    if projection.groups is None or _keeps_groups_apart(order, projection):
        return True
    return len(order.time) * projection.rank <= _DENSE_ELEMENTS


class Prewhitened(NamedTuple):
    """A linear model after the filter, whose errors are independent."""

    whitening: sparse.csr_array  # from errors in the outcome's units
    projection: Projection

    def residuals(self, errors: Array) -> Array:
        return self.projection.residuals(self.whitening @ errors)

    def errors_of(self, innovations: Array) -> Array:
        return np.asarray(splu(sparse.csc_matrix(self.whitening)).solve(innovations))

    def on_innovations(self, influence: Array) -> Array:
        """Turns each error's effect on some estimates, rows × estimates, into each innovation's."""
        return np.asarray(splu(sparse.csc_matrix(self.whitening.T)).solve(influence))


@dataclass(frozen=True)
class SerialFilter:
    """An autoregression of the errors, given by its partial autocorrelations."""

    order: Order
    partials: tuple[float, ...]

    def at(self, rows: Indices) -> "SerialFilter":
        return replace(self, order=self.order.at(rows))

    @property
    def coefficients(self) -> tuple[float, ...]:
        return tuple((-_filters(np.array(self.partials))[-1, 1:]).tolist())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        table, rows = _filters(np.array(self.partials)), self.order.rows
        used = self.order.n_before.clip(None, len(self.partials))
        places, lags = np.nonzero(np.arange(len(table)) <= used[:, None])
        entries = table[used[places], lags], (rows[places], rows[places - lags])
        return sparse.csr_array(entries, shape=(len(rows),) * 2)

    def applied(self, projection: Projection) -> Prewhitened:
        """The generalised least squares fit of the columns that `projection` takes out."""
        nobs = len(self.order.time)
        root = np.broadcast_to(projection.root_weights, nobs)
        whitening = sparse.csr_array(self.matrix.multiply(root[None]))
        groups = projection.groups
        if groups is not None and _keeps_groups_apart(self.order, projection):
            groups = Groups.least_squares(groups.codes, whitening @ groups.basis, None)
        else:
            budget.require_memory(
                48 * nobs * projection.rank, "With so many fixed effects, pass prewhiten=False."
            )
            projection, groups = projection.dense(), None
        filtered = Projection.least_squares(whitening @ projection.basis, None, 1e-10, groups)
        return Prewhitened(whitening, filtered)


def _lagged_products(columns: Array, n_before: Indices) -> Array:
    """Lags × lags × columns × columns, for the rows with each number of rows before them."""
    size, width = MOST_LAGS + 1, columns.shape[1]
    products = np.zeros((size, size, size, width, width))
    for m in range(size):
        places = np.flatnonzero(n_before.clip(None, MOST_LAGS) == m)
        lagged = np.hstack([columns[places - lag] for lag in range(m + 1)])
        blocks = (lagged.T @ lagged).reshape(m + 1, width, m + 1, width)
        products[m, : m + 1, : m + 1] = blocks.transpose(0, 2, 1, 3)
    return products


def _restricted_deviance(inverse_tanh: Array, products: Array, counts: Array) -> float:
    """Twice the negative restricted log likelihood. The last column has the residuals."""
    table = _filters(np.tanh(np.pad(inverse_tanh, (0, MOST_LAGS - len(inverse_tanh)))))
    gram = np.tensordot(table[:, :, None] * table[:, None], products, 3)
    gram[np.diag_indices_from(gram)] *= 1 + 1e-10
    logs = np.log(np.diag(np.linalg.cholesky(gram)))
    freedom = counts.sum() - len(gram) + 1
    return float(2 * (freedom * logs[-1] + logs[:-1].sum() - counts @ np.log(table[:, 0])))


def estimated_filter(order: Order, projection: Projection, residuals: Array) -> SerialFilter:
    """The autoregression with the best AIC."""
    is_used = (
        np.ones(len(residuals), bool) if order.unit is None else order.unit.codes < _MOST_UNITS
    )
    places = np.flatnonzero(is_used[order.rows])[:_MOST_ROWS]
    rows, n_before = order.rows[places], order.n_before[places]
    own = projection.reweighted(None, rows).dense()
    root = np.reshape(own.root_weights, (-1, 1))
    basis = Projection.least_squares(own.basis * root, None, 1e-9).basis
    white = own.residuals(residuals[rows])[:, None] * root
    products = _lagged_products(np.hstack([basis, white / np.linalg.norm(white)]), n_before)
    counts = np.bincount(n_before.clip(None, MOST_LAGS), minlength=MOST_LAGS + 1)
    fits, start = [], np.empty(0)
    for lags in range(1, int(np.clip(n_before.max() // 3, 1, MOST_LAGS)) + 1):
        found = optimize.minimize(
            _restricted_deviance,
            np.append(start, 0),
            (products, counts),
            "L-BFGS-B",
            bounds=[(-_WIDEST, _WIDEST)] * lags,
            options={"ftol": 1e-7, "eps": 1e-6},
        )
        fits.append((found.fun + 2 * lags, start := found.x))
    # Rounding keeps the optimiser's last digits, which differ between machines, out of a p-value.
    best = min(fits, key=lambda one: one[0])[1]
    return SerialFilter(order, tuple(np.tanh(best.round(2)).tolist()))
