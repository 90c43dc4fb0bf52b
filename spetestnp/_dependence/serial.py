"""Filters autoregressive errors out of a series, or out of each unit of a panel.

The filter is Prais and Winsten's. See docs/methods.md, "Prewhitening".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._engine.cached import cached_property
from .._engine.running import budget
from .._inputs.clusters import Grouping
from .._models.projections.one_effect import Groups
from .._models.projections.projection import Projection
from .._types import Array, Indices

_DENSE_ELEMENTS = 2e7  # the most that fixed effects may take as columns, for a filter unasked for


@dataclass(frozen=True)
class Order:
    """The order of the rows in time, within each unit if there are units.

    The rows on either side of a missing period count as neighbours.
    """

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


def innovation_table(partials: Array) -> Array:
    """Row j turns an error and the j before it into an innovation (Durbin and Levinson)."""
    table = np.zeros((len(partials) + 1,) * 2)
    table[:, 0] = 1
    for lag, partial in enumerate(partials, 1):
        table[lag, 1 : lag + 1] = table[lag - 1, 1 : lag + 1] - partial * table[lag - 1, :lag][::-1]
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
        return tuple((-innovation_table(np.array(self.partials))[-1, 1:]).tolist())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        table, rows = innovation_table(np.array(self.partials)), self.order.rows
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
