"""A log-linear model of the errors' spread, whose inverse square weights the scan's rows.

docs/methods.md, "Estimated weights", has the method. The weights need not be right: any function
of the variables leaves the null hypothesis as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._engine.codes import sums_by
from ..._inputs.raw_variable import Variable
from ..._types import Array, Indices, Selection
from .features import INDEX, variable_at
from .scanned_fit import ScannedFit

MOST_FITTED_ROWS = 20_000  # the model is fitted on so many, and applied to all
_FEWEST_SPARE_ROWS = 30  # beyond the model's parameters
_MOST_TERMS = 8  # rough weights give nearly all the power of exact ones
_ROWS_PER_TERM = 25  # with fewer, the weights would follow the noise
LEAST_GAIN = 5.0  # the χ² that a shape must reach, beyond its cost
_COMMONEST_LEVELS = 12  # the commonest of a categorical
_WIDEST_RATIO = 8.0  # of a row's standard deviation to the typical one
_LARGEST_SIZE = 5.0  # of a residual, in units of the expected one


class SpreadShape(NamedTuple):
    """A function of one variable that the log of the spread may follow."""

    position: int
    name: str
    table: Array  # by bin
    cost: float  # on the scale of a χ², for how unlikely it is beforehand


def _shapes_of(variable: Variable, position: int, cost: float) -> Iterator[SpreadShape]:
    """One variable's shapes: a dummy for each level, or a line, its normal score and a U."""
    _, z, ranks, n_distinct = variable.bins
    if variable.labels is not None and n_distinct > 2:
        commonest = np.argsort(-np.bincount(variable.bins.codes))[:_COMMONEST_LEVELS]
        cost += 2 * np.log(len(commonest))
        yield from (
            SpreadShape(position, "level", (np.arange(len(z)) == level).astype(float), cost)
            for level in commonest
        )
    elif n_distinct > 1:
        yield SpreadShape(position, "linear", z, cost)
        if n_distinct > 3:
            scores = ndtri(ranks).clip(-2.5, 2.5)
            yield SpreadShape(position, "rank", scores, cost + 1)
            yield SpreadShape(position, "U", np.abs(scores), cost + 2)


def shapes_of(fit: ScannedFit) -> list[SpreadShape]:
    """The shapes of the index, and those of each variable, which pay for its being one of many."""
    shapes = [] if fit.index is None else list(_shapes_of(fit.index, INDEX, 0))
    for position, variable in enumerate(fit.variables):
        shapes += _shapes_of(variable, position, 2 * np.log(len(fit.variables)))
    return shapes


def columns_of(fit: ScannedFit, shapes: list[SpreadShape], rows: Selection) -> Array:
    """The shapes' values, as shapes × rows."""
    return np.array(
        [shape.table[variable_at(fit, shape.position).bins.codes[rows]] for shape in shapes]
    )


def power_for(fit: ScannedFit) -> int:
    """The power of the residuals that measures their size: 1, or 2 for counts.

    Absolute residuals resist heavy tails, but only a count's squares follow its variance.
    """
    return 1 if fit.noise.is_continuous else 2


def sampled_rows(fit: ScannedFit) -> Indices:
    """Rows that have a residual, or a fixed random sample of them."""
    rows = np.flatnonzero(fit.projection.inflation > 0)
    if len(rows) <= MOST_FITTED_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, MOST_FITTED_ROWS, replace=False))


@dataclass
class SpreadFit:
    """A Gamma regression of the residuals' sizes, with a log link."""

    sizes: Array
    weights: Array  # with a mean of one
    design: Array  # columns × rows, the first of them constant
    coefficients: Array
    cap: float  # on a size over its fitted value

    @property
    def relative_residuals(self) -> Array:
        """Each size over its fitted value, capped, less one."""
        ratios = self.sizes / np.exp(self.coefficients @ self.design)
        return np.minimum(ratios, self.cap) - 1

    @property
    def inverse(self) -> Any:
        return np.linalg.pinv((self.design * self.weights) @ self.design.T, 1e-10, hermitian=True)

    def fit(self) -> None:
        """Updates the coefficients in place, by Fisher scoring."""
        solving = self.inverse @ (self.design * self.weights)
        for _ in range(12):
            step = solving @ self.relative_residuals
            largest = np.abs(step @ self.design).max()
            self.coefficients = self.coefficients + step / max(1, largest)
            if largest < 0.02:
                break


def _selected_shapes(
    spread: SpreadFit, candidates: Array, costs: Array, units: Indices | None
) -> list[int]:
    """Forward selection by score tests. It leaves `spread` fitted with the chosen shapes."""
    chosen: list[int] = []
    root = np.sqrt(spread.weights)
    limit = min(_MOST_TERMS, len(spread.sizes) // _ROWS_PER_TERM)
    left = (candidates - (candidates @ spread.weights / len(root))[:, None]) * root
    floors = 1e-3 * np.einsum("ij,ij->i", left, left) + 1e-300
    while len(chosen) < limit:
        parts = spread.relative_residuals
        parts = (parts - spread.weights @ parts / len(parts)) * root
        lengths = np.einsum("ij,ij->i", left, left)
        variances = lengths * (spread.weights @ parts**2 / len(parts))
        if units is not None:
            clustered = np.square(sums_by(units, parts) @ left.T).sum(axis=0)
            variances = np.maximum(variances, clustered / 2)
        gains = np.where(lengths > floors, (left @ parts) ** 2 / (variances + 1e-300), 0) - costs
        best = int(np.argmax(gains))
        if gains[best] < LEAST_GAIN:
            break
        chosen.append(best)
        left = left - np.outer(left @ left[best] / lengths[best], left[best])
        spread.design = np.vstack([spread.design, candidates[best]])
        spread.coefficients = np.append(spread.coefficients, 0)
        spread.fit()
    return chosen


def spread_of(fit: ScannedFit, residuals: Array, rows: Indices) -> SpreadFit:
    """A model of constant spread. `residuals` are weighted, and at the size of the errors."""
    sizes = np.abs(residuals[rows] / (np.abs(residuals[rows]).max() or 1)) ** power_for(fit)
    weights = (
        np.ones(len(rows)) if fit.weights is None else fit.weights[rows] / fit.weights[rows].mean()
    )
    start = np.log([weights @ sizes / len(rows) + 1e-300])
    cap = _LARGEST_SIZE
    if power_for(fit) == 2:  # a rare event's squares are tiny, but for a few that must not be cut
        cap = max(25, 2 * np.quantile(sizes, 0.995) / sizes.mean())
    return SpreadFit(sizes, weights, np.ones((1, len(rows))), start, cap)


def _own_contributions(spread: SpreadFit, units: Indices | None) -> Array:
    """What each row, or its cluster, adds to its own fitted log spread."""
    design = spread.design
    parts = spread.relative_residuals * spread.weights
    sums = (design * parts).T if units is None else (sums_by(units, parts) @ design.T)[units]
    return np.einsum("ij,ji->i", sums @ spread.inverse, design)


def variance_factors(fit: ScannedFit) -> Array | None:
    """What the fit's weights should be multiplied by, or None if nothing plainly departs."""
    is_set_by_model = fit.noise.is_set_by_model or fit.is_bernoulli
    if is_set_by_model or fit.nobs - fit.projection.rank < _FEWEST_SPARE_ROWS:
        return None
    rows, shapes = sampled_rows(fit), shapes_of(fit)
    if not shapes:
        return None
    units = fit.dependence.units(fit.nobs)
    units = None if units is None else np.unique(units[rows], return_inverse=True)[1]
    spread = spread_of(fit, fit.white_residuals * np.sqrt(fit.projection.inflation), rows)
    costs = np.array([shape.cost for shape in shapes])
    places = _selected_shapes(spread, columns_of(fit, shapes, rows), costs, units)
    chosen = [shapes[place] for place in places]
    if not chosen:
        return None

    def factors() -> Array:
        logs = spread.coefficients[1:] @ columns_of(fit, chosen, slice(None))
        # A weight that knew its own row's error would bias the scores, if errors are skewed.
        logs[rows] -= _own_contributions(spread, units).clip(-1, 1)
        logs = (logs - np.median(logs[rows])) / power_for(fit)
        # Among many zeros, a region may look quiet only because it has no events by chance. Its
        # residuals then all have one sign, and a large weight would make a departure of them.
        widest = np.log(_WIDEST_RATIO)
        return np.exp(-2 * logs.clip(-widest * (1 - fit.share_at_extreme), widest))

    if fit.nobs < 200 * fit.projection.rank:
        # The noisy rows' errors leak into the quiet rows' residuals, less so once weighted.
        weighted = fit.reweighted(factors())
        errors = weighted.residuals * fit.root_weights * np.sqrt(weighted.projection.inflation)
        reweighted_spread = spread_of(fit, errors, rows)
        spread.coefficients[0] += np.log(reweighted_spread.sizes.mean() / spread.sizes.mean())
        spread.sizes = reweighted_spread.sizes
        spread.fit()
    return factors()
