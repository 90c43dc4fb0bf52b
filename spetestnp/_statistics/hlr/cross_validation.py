"""Bandwidths that minimise the leave-one-out criterion (2.6) of Hsiao, Li and Racine (2007)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from ..._engine.cached import cached_property
from ..._engine.cells import Cells
from ..._engine.exact import native
from ..._engine.exact.mixed_weights import distances
from ..._engine.running import budget
from ..._engine.running.workers import ReportsSize, Workers
from ..._types import Array

BLOCK_PAIRS = 2**15  # a block's distances stay in the processor's cache
COMPILE_FROM_CELLS = 40

# A continuous variable is searched as log(h / its rule of thumb), a discrete one as λ per step.
_STARTS = ((0.0, 0.25), (-1.6, 0.1), (1.2, 0.6))
_BOUNDS = ((-7.0, 12.0), (1e-10, 1.0))
_PROBES = ((-3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 3.0), (1e-3, 0.3, 1.0))


def relative_weights(stack: Array, rows: slice, rates: Array, counts: Array) -> Array:
    """The weights of the cells in `rows`, which hold `counts` observations, on all others."""
    weights = (-rates @ stack.reshape(len(rates), -1)).reshape(stack.shape[1:])
    np.fill_diagonal(weights[:, rows], -np.inf)
    # A point alone in its cell sees relative weights only. Scaled so, they never all vanish:
    # with no neighbour in reach, it is predicted by the nearest.
    weights -= np.where(counts > 1, 0, weights.max(axis=1))[:, None]
    return np.exp(np.maximum(weights, -500, out=weights), out=weights)  # underflow is slow


def _block_criterion(
    stack: Array, rows: slice, rates: Array, cell_data: Array, slopes: bool = True
) -> Array:
    """The squared errors of the observations in these cells, then their slopes in the rates."""
    if len(cell_data) >= COMPILE_FROM_CELLS and native.is_available():
        return native.call(
            lambda loops: loops.leave_one_out, stack, rows.start, rates, cell_data, slopes
        )
    counts, sums, scatter = cell_data[rows].T
    weights = relative_weights(stack, rows, rates, counts)
    weighted_count, weighted_sum = (weights @ cell_data[:, :2]).T
    total, means = weighted_count + (counts - 1), sums / counts
    predicted = (weighted_sum + (counts - 1) * means) / total
    errors, stretch = means - predicted, 1 + 1 / total
    criterion = counts @ errors**2 + scatter @ stretch**2

    by_sum = -2 * counts * errors / total
    by_count = -by_sum * predicted - 2 * scatter * stretch / total**2
    weights *= np.column_stack([by_count, by_sum]) @ cell_data[:, :2].T
    return np.append(criterion, -(stack.reshape(len(rates), -1) @ weights.ravel()))


def _span_criterion(
    points: Array, kinds: str, blocks: list[slice], rates: Array, cell_data: Array
) -> Array:
    stacks = ((distances(points[rows], points, kinds), rows) for rows in blocks)
    return np.sum([_block_criterion(*stack, rates, cell_data) for stack in stacks], axis=0)


class CrossValidation(ReportsSize):
    """The leave-one-out criterion of a local mean, as a function of the bandwidths.

    `points` holds the variables' values in each of the cells.
    """

    def __init__(self, cells: Cells, points: Array, kinds: str) -> None:
        self.cells, self.points, self.kinds = cells, points, kinds
        self._continuous = np.array([kind == "c" for kind in kinds])
        self._blocks = budget.slices(cells.size, max(8, BLOCK_PAIRS / cells.size))
        self.evaluation_seconds = 1e-4 + cells.size**2 * (2 + len(kinds)) * budget.PASS_SECONDS / 4
        self.seconds = (50 + 2 * len(kinds) ** 2) * self.evaluation_seconds  # of one search

    def by_kind(self, values: tuple[tuple[float, ...], ...]) -> Array:
        """The first of the values for each continuous variable, and the second for the others."""
        return np.array(values)[np.where(self._continuous, 0, 1)]

    @property
    def starts(self) -> Array:
        return self.by_kind(tuple(zip(*_STARTS, strict=True))).T

    @property
    def bounds(self) -> Array:
        return self.by_kind(_BOUNDS)

    def stacks(self) -> Iterator[tuple[Array, slice]]:
        """Each block's distances to all the cells, and its rows."""
        made = (distances(self.points[rows], self.points, self.kinds) for rows in self._blocks)
        return zip(self._kept or made, self._blocks, strict=True)

    @cached_property
    def _kept(self) -> list[Array] | None:
        if 8 * self.points.size * self.cells.size > budget.CACHE_BYTES / 4:
            return None
        return [distances(self.points[rows], self.points, self.kinds) for rows in self._blocks]

    def __getstate__(self) -> dict[str, object]:
        # A worker rebuilds the distances sooner than it receives them.
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    @cached_property
    def _units(self) -> Array:
        """The rule of thumb of a continuous variable, and the usual step of an ordered one."""
        shrink = self.cells.nobs ** (-1 / (4 + self._continuous.sum()))
        spreads = self.points[self.cells.index].std(axis=0)
        steps = [np.median(np.diff(np.unique(values))) for values in self.points.T]
        return np.where(self._continuous, spreads * shrink, steps)

    def cell_data(self, outcome: Array) -> Array:
        """An outcome as cells × 3: each cell's count, sum and sum of squared deviations."""
        cells, centred = self.cells, outcome - outcome.mean()
        sums = np.bincount(cells.index, centred)
        scatter = np.bincount(cells.index, (centred - (sums / cells.counts)[cells.index]) ** 2)
        return np.column_stack([cells.counts, sums, scatter])

    def evaluate(
        self, rates: Array, cell_data: Array, workers: Workers, slopes: bool = True
    ) -> Array:
        """The criterion at these rates and then, if `slopes`, its derivative in each."""
        if self._kept is not None:
            parts = [_block_criterion(*stack, rates, cell_data, slopes) for stack in self.stacks()]
            workers.advance(self.evaluation_seconds)
        else:
            share = min(1 / 4, budget.TASK_SECONDS / self.evaluation_seconds)
            spans = budget.slices(len(self._blocks), np.ceil(len(self._blocks) * share))
            tasks = [
                (self.points, self.kinds, self._blocks[span], rates, cell_data) for span in spans
            ]
            parts = workers.map(_span_criterion, tasks, self.evaluation_seconds)
        return sum(parts[1:], parts[0]) / self.cells.nobs

    def criterion(self, rates: Array, outcome: Array, workers: Workers) -> tuple[float, Array]:
        """The criterion and its gradient in the rates."""
        values = self.evaluate(rates, self.cell_data(outcome), workers)
        return float(values[0]), values[1:]

    def rates_at(self, places: Array) -> tuple[Array, Array]:
        """The rates at places of the search, and their derivatives."""
        smooth = 0.5 * np.exp(-2 * places) / self._units**2
        steps = np.where(self._continuous, 1, places)
        rates = np.where(self._continuous, smooth, -np.log(steps) / self._units)
        return rates, np.where(self._continuous, -2 * smooth, -1 / (steps * self._units))

    def bandwidths_at(self, places: Array) -> Array:
        """The bandwidths at a point of the search, in the variables' own units."""
        discrete = np.exp(-self.rates_at(places)[0])
        return np.where(self._continuous, np.exp(places) * self._units, discrete)

    def select(self, outcome: Array, workers: Workers) -> Array:
        """The bandwidths for one outcome, by a thorough search."""
        cell_data = self.cell_data(outcome / (outcome.std() or 1))
        kind_indices = np.where(self._continuous, 0, 1)

        def objective(place: Array, descends: bool = True) -> tuple[float, Array]:
            rates, slopes = self.rates_at(place)
            values = self.evaluate(rates, cell_data, workers, descends)
            # On the log scale the tolerances are relative, however well y is explained.
            size = values[0] + 1e-300
            return math.log(size), values[1:] * slopes / size

        def descend(place: Array) -> tuple[float, Array]:
            bounds, stopping = self.bounds, {"ftol": 1e-8, "gtol": 1e-6}
            found = minimize(
                objective, place, (), "L-BFGS-B", True, bounds=bounds, options=stopping
            )
            return found.fun, found.x

        def lowest(candidates: list[tuple[float, Array]]) -> tuple[float, Array]:
            return min(candidates, key=lambda candidate: candidate[0])

        best, place = lowest([descend(start) for start in self.starts])
        # The criterion has plateaus and several valleys, so look along each axis for a lower one.
        for _ in kind_indices:
            probes = [
                np.where(np.arange(len(kind_indices)) == axis, value, place)
                for axis, kind_index in enumerate(kind_indices)
                for value in _PROBES[kind_index]
            ]
            probed, start = lowest([(objective(probe, False)[0], probe) for probe in probes])
            if probed >= best - 1e-8:
                break
            best, place = descend(start)
        return self.bandwidths_at(place)
