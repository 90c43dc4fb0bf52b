"""hlr's bandwidths for many outcomes at once: the best of some shared starts, then a descent.

A "place" is a point of the search, with one coordinate for each variable's bandwidth.
"""

import numpy as np

from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._types import Array
from .cross_validation import CrossValidation, relative_weights

_SCREENED = ((-2.5, 3.5), (0.0, 1.0))  # for a continuous variable, and a discrete one
_PLACES_PER_VARIABLE, _MOST_PLACES = 32, 256
_MOST_STEPS = 60
_FIRST_REACH = 4.0  # about the inverse curvature of the log criterion
_NEGLIGIBLE = 2e-3  # a gain in n times the log criterion, which is on the scale of a χ²


def _place_count(search: CrossValidation) -> int:
    return min(_MOST_PLACES, _PLACES_PER_VARIABLE * len(search.kinds))


def seconds_per_outcome(search: CrossValidation) -> float:
    screening = 2 * _place_count(search) * search.cells.size**2 * budget.FLOP_SECONDS
    return screening + (6 + 2 * len(search.kinds)) * search.evaluation_seconds


def shared_places(search: CrossValidation) -> Array:
    from scipy.stats import qmc  # slow to import, and few calls need it

    low, high = search.by_kind(_SCREENED).T
    spread = qmc.Halton(len(low), seed=0).random(_place_count(search))
    return np.vstack([search.starts, low + spread * (high - low)])


def screened(search: CrossValidation, places: Array, cell_data: Array) -> Array:
    """The criterion as places × outcomes. The weights at each place serve every outcome."""
    counts, sums, scatter = search.cells.counts, *cell_data[:, :, 1:].T.copy()
    criteria = np.zeros((len(places), len(cell_data)))
    rates = search.rates_at(places)[0]
    for stack, rows in search.stacks():
        others = counts[rows] - 1
        for criterion, rate in zip(criteria, rates, strict=True):
            weights = relative_weights(stack, rows, rate, counts[rows])
            total = weights @ counts + others
            weights /= -total[:, None]
            np.fill_diagonal(weights[:, rows], (1 - others / total) / counts[rows])
            errors = weights @ sums
            criterion += counts[rows] @ np.square(errors, out=errors)
            criterion += (1 + 1 / total) ** 2 @ scatter[rows]
    return criteria / search.cells.nobs


def _log_criteria(search: CrossValidation, places: Array, cell_data: Array) -> tuple[Array, Array]:
    (rates, slopes), serial = search.rates_at(places), Workers()
    values = np.array(
        [search.evaluate(*pair, serial) for pair in zip(rates, cell_data, strict=True)]
    )
    sizes = values[:, :1] + 1e-300
    return np.log(sizes[:, 0]), values[:, 1:] * slopes / sizes


def _updated(inverses: Array, moves: Array, changes: Array) -> Array:
    """The BFGS update of each inverse Hessian. It grows instead where the slope has not risen."""
    curvatures = np.einsum("bi,bi->b", moves, changes)[:, None, None]
    is_convex = curvatures > 1e-12
    scaled = moves[:, :, None] / np.where(is_convex, curvatures, 1)
    shear = np.eye(moves.shape[1]) - scaled * changes[:, None]
    updated = shear @ inverses @ shear.transpose(0, 2, 1) + scaled * moves[:, None]
    return np.where(is_convex, updated, 3 * inverses)


def _descended(search: CrossValidation, places: Array, cell_data: Array) -> Array:
    """Runs BFGS from each outcome's place, all in step, which SciPy's optimiser cannot do."""
    (low, high), (count, width) = search.bounds.T, places.shape
    values, slopes = _log_criteria(search, places, cell_data)
    inverses = np.tile(_FIRST_REACH * np.eye(width), (count, 1, 1))
    strides = np.ones(count)
    for _ in range(_MOST_STEPS):
        is_free = np.where(slopes > 0, places > low, places < high)
        free_slopes = np.where(is_free, slopes, 0)
        moves = np.where(is_free, -np.einsum("bij,bj->bi", inverses, free_slopes), 0)
        moves *= (strides / np.abs(moves).max(axis=1).clip(1))[:, None]
        promised = -np.einsum("bi,bi->b", moves, slopes)
        some = np.flatnonzero(search.cells.nobs * promised > _NEGLIGIBLE)
        if not len(some):
            break
        tried = np.clip(places[some] + moves[some], low, high)
        found, tilts = _log_criteria(search, tried, cell_data[some])
        changes = (tilts - slopes[some]) * is_free[some]
        inverses[some] = _updated(inverses[some], tried - places[some], changes)
        is_lower = found < values[some]
        strides[some] = np.where(is_lower, 1, strides[some] / 3)
        moved = some[is_lower]
        places[moved], values[moved] = tried[is_lower], found[is_lower]
        slopes[moved] = tilts[is_lower]
    return places


def select_all(search: CrossValidation, outcomes: Array) -> Array:
    """The bandwidths, outcomes × variables, for outcomes that are rows × outcomes."""
    cell_data = np.array([search.cell_data(column / (column.std() or 1)) for column in outcomes.T])
    places = shared_places(search)
    best = places[np.argmin(screened(search, places, cell_data), axis=0)]
    return search.bandwidths_at(_descended(search, best, cell_data))
