"""What the plot of a finding shows, as plain numbers that a result can keep."""

from dataclasses import dataclass, replace

import numpy as np

from .._inference.sandwich import cluster_sums
from .._models.projections.projection import Projection
from .._results.display import number_text
from .._results.panels import Curve, Panel
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.variables import Variable
from .._types import Array, Indices, Mask
from .findings import RankedFinding, projected_features
from .terms import natural_spline

_MOST_POINTS = 12  # a variable with no more values, and no more than the bins, gets a mean for each
_MOST_GROUPS = 5


@dataclass(frozen=True)
class _Points:
    """What a curve is fitted to. The weighted mean of `residuals` is zero under a true model."""

    x: Array
    residuals: Array
    weights: Array
    units: Indices | None

    def at(self, rows: Mask) -> "_Points":
        units = None if self.units is None else self.units[rows]
        return _Points(self.x[rows], self.residuals[rows], self.weights[rows], units)

    def means(self, codes: Indices, values: Array) -> Array:
        return np.bincount(codes, values * self.weights) / np.bincount(codes, self.weights)


def _smoothed(points: _Points, grid: Array) -> tuple[Array, Array]:
    """The best natural spline by BIC, on the grid, with its standard error."""
    x, root = np.append(points.x, grid), np.sqrt(points.weights)
    count, residuals, fits = len(points.x), points.residuals * root, []
    x = (x - x.mean()) / (x.std() or 1)
    for size in (one for one in (3, 4, 6, 9, 14) if one == 3 or 8 * one < count):
        ranks = np.linspace(0.025, 0.975, size)
        knots = np.unique(np.quantile(x[:count], ranks))
        if len(knots) < 3:  # most rows share a value, and two knots would leave a line
            knots = np.unique(np.quantile(x[:count][x[:count] != np.median(x[:count])], ranks))
        basis = np.column_stack([np.ones(len(x)), x, natural_spline(x, tuple(knots))])
        projection = Projection.least_squares(basis[:count] * root[:, None], None, 1e-9)
        left = projection.residuals(residuals)
        criterion = count * np.log(left @ left + 1e-300) + projection.rank * np.log(count)
        fits.append((criterion, basis, projection.basis, left))
    _, basis, orthonormal, left = min(fits, key=lambda one: one[0])
    on_grid = basis[count:] @ np.linalg.pinv(orthonormal.T @ (basis[:count] * root[:, None]))
    sums = cluster_sums(orthonormal * left[:, None], points.units)
    variances = np.einsum("ij,ij->i", on_grid @ (sums.T @ sums), on_grid)
    return on_grid @ (residuals @ orthonormal), np.sqrt(variances.clip(0))


def _curve(label: str, points: _Points, bins: int, *, is_categorical: bool) -> Curve:
    """The residuals' mean along x with its 95% margin: by level, or smoothed and binned."""
    x, residuals, units = points.x, points.residuals, points.units
    distinct, codes = np.unique(x, return_inverse=True)
    if is_categorical or len(distinct) <= min(_MOST_POINTS, bins):
        grid = distinct
        estimate = points.means(codes, residuals)
        counts = np.bincount(codes)
        cells = (
            np.arange(len(x))
            if units is None
            else np.unique(units * len(grid) + codes, return_inverse=True)[1]
        )
        owners = np.empty(cells.max() + 1, dtype=np.intp)
        owners[cells] = codes
        scores = np.bincount(cells, (residuals - estimate[codes]) * points.weights)
        error = np.sqrt(np.bincount(owners, scores**2)) / np.bincount(codes, points.weights)
        spread = np.sqrt(np.average(residuals**2, weights=points.weights))
        error = np.maximum(error, spread * (counts < 5) / np.sqrt(counts))
    else:
        # The last few rows at each end would set the scale, and say little.
        ends = np.quantile(x, [0.01, 0.99])
        low, high = ends if ends[0] < ends[1] else distinct[[0, -1]]
        grid = np.linspace(low, high, 80)
        estimate, error = _smoothed(points, grid)
        after = np.searchsorted(distinct, grid).clip(1, len(distinct) - 1)
        is_empty = np.minimum(
            np.abs(distinct[after] - grid), np.abs(grid - distinct[after - 1])
        ) > 0.12 * (high - low)
        grid, estimate, error = grid[~is_empty], estimate[~is_empty], error[~is_empty]
        edges = np.quantile(x, np.linspace(0, 1, max(2, min(bins, len(x) // 10)) + 1)[1:-1])
        codes = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    arrays = grid, estimate, 1.96 * error, points.means(codes, x), points.means(codes, residuals)
    return Curve(label, grid is distinct, *(tuple(one.tolist()) for one in arrays))


def _span(values: Array) -> str:
    return " to ".join(number_text(one, 4) for one in np.unique([values.min(), values.max()]))


def _groups(variable: Variable, parts: int, points: _Points) -> list[tuple[str, Mask]]:
    """Splits the rows by the second variable of an interaction. Each group has a legend label."""
    name, values = variable.name, variable.values
    if variable.labels is None and variable.n_distinct > parts:
        codes = np.searchsorted(np.quantile(values, np.arange(1, parts) / parts), values)
        spans = ((values[codes == code], codes == code) for code in np.unique(codes))
        return [(f"{name}: {_span(some)}", rows) for some, rows in spans]
    levels, codes = np.unique(values, return_inverse=True)
    # The levels to show are those in which the residuals move most with the other variable.
    x = points.x - points.means(codes, points.x)[codes]
    moves = np.bincount(codes, x * points.residuals * points.weights) ** 2 / (
        np.bincount(codes, x**2 * points.weights) + 1e-12 * (x @ x) + 1e-300
    )
    shown = np.sort(levels[np.argsort(-moves, kind="stable")[:_MOST_GROUPS]])
    texts = [f"{one:g}" if variable.labels is None else variable.labels[int(one)] for one in shown]
    return [(f"{name} = {text}", values == one) for text, one in zip(texts, shown, strict=True)]


def _joint_score(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> Variable:
    """Each row's departure as the other rows predict it, so that its own noise plays no part."""
    scanned = finding.scanner.fit
    features = projected_features(finding, fit, rows)
    own = (
        np.square(features).sum(axis=1)
        * np.broadcast_to(scanned.root_weights, scanned.nobs)[rows] ** 2
    )
    predicted = features @ finding.scanner.scores[finding.features.columns]
    predicted -= own * fit.residuals
    if fit.cox is not None:  # a row's expected events depend on its own time, and so on its outcome
        predicted /= np.maximum(fit.slopes[:, 0], 1e-300)
    return Variable("Departure predicted from all variables", predicted)


def _along_time(fit: ScannedFit, variable: Variable, title: str) -> Panel:
    """Scaled Schoenfeld residuals: how the variable's coefficient departs from a constant."""
    cox = fit.cox
    assert cox is not None
    events, values = cox.risk_sets.events, variable.coded(1).T
    values = values / (values.std() if variable.is_continuous else np.ptp(values))
    residuals = (values[events] - cox.risk_set_means(values))[:, 0]
    points = _Points(
        cox.risk_sets.time[events], residuals / np.mean(residuals**2), cox.row_weights[events], None
    )
    unit = "per standard deviation" if variable.is_continuous else "between its levels"
    return Panel(
        title, f"time (effect {unit})", None, (_curve("", points, 12, is_categorical=False),)
    )


def panel_of(
    finding: RankedFinding, fit: ScannedFit, rows: Indices, title: str, suspects: Indices
) -> Panel:
    """What the plot of one finding shows.

    `fit` is the typed model on `rows`, for the category that shows the finding best. The
    `suspects` among those rows are marked, and take no part in the curves.
    """
    kind = finding.departure.kind
    variables = [fit.variables[position] for position in finding.departure.variables]
    if kind == "time":
        return _along_time(fit, variables[0], title)
    if fit.is_held_out and kind in ("level", "slope", "link"):
        variables = [Variable("Predicted", fit.mean)]
    elif not variables:
        variables = [
            fit.index if kind == "link" and fit.index else _joint_score(finding, fit, rows)
        ]
    along, *others = sorted(
        variables, key=lambda one: (one.labels is not None, -min(one.n_distinct, 20))
    )
    weights = np.ones(fit.nobs) if fit.weights is None else fit.weights
    points = _Points(along.values, fit.residuals, weights, fit.dependence.units(fit.nobs))
    if fit.cox is not None:  # events over expected events, less one, is the change in log hazard
        expected = np.maximum(fit.mean, 1e-9)
        points = replace(
            points, residuals=fit.residuals / expected, weights=expected * fit.cox.row_weights
        )
    label = f"{along.name} (days)" if along.is_date else along.name
    if along is fit.index:
        label += " (linear predictor)"
    shown = np.ones(fit.nobs, dtype=bool)
    shown[suspects] = False
    groups = [("", shown if along.missing is None else shown & ~along.missing)]
    for other in others:
        split = _groups(other, 3 if len(others) == 1 else 2, points)
        groups = [
            (f"{a}, {b}" if a else b, these & those) for a, these in groups for b, those in split
        ]
    if along.missing is not None and not others:
        groups.append((f"{along.name} is missing", along.missing))
    curves = (
        _curve(name, points.at(some), 8 if others else 20, is_categorical=along.labels is not None)
        for name, some in groups
        if some.sum() > (min(5, fit.nobs / 20) if others else 1)
    )
    ticks = None if along.labels is None else tuple(map(str, along.labels))
    marks = zip(along.values[suspects].tolist(), points.residuals[suspects].tolist(), strict=True)
    return Panel(title, label, ticks, tuple(curves), tuple(marks))


def direction_in(panel: Panel) -> str:
    """Where held-out predictions are most plainly too high or too low."""
    if not panel.curves:
        return ""
    beyond = [np.abs(one.estimate) - np.array(one.margin) for one in panel.curves]
    curve, own = max(zip(panel.curves, beyond, strict=True), key=lambda one: one[1].max())
    peak, estimate = int(np.argmax(own)), np.array(curve.estimate)
    is_alike = estimate / (estimate[peak] or 1) > 0.5
    breaks = np.flatnonzero(~is_alike)
    first = breaks[breaks < peak].max(initial=-1) + 1
    last = breaks[breaks > peak].min(initial=len(own)) - 1
    name = panel.along.partition("\n")[0]
    if panel.ticks is not None:
        first = last = peak
        where = f"{name} = {panel.ticks[int(curve.x[peak])]}"
    else:
        where = (
            f"{name} = {curve.x[first]:.3g}"
            if first == last
            else f"{name} is {curve.x[first]:.3g} to {curve.x[last]:.3g}"
        )
    where = (
        curve.label
        if curve.label.endswith("is missing")
        else f"{where}, {curve.label}"
        if curve.label
        else where
    )
    gap = estimate[first : last + 1].mean()
    return f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} where {where}"
