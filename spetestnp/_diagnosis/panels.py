"""What a plot of a finding shows, as plain numbers that a result can keep."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import BSpline

from .._results.panels import Curve, Panel
from .._statistics.scan.subject import Subject
from .._statistics.scan.variables import Variable
from .._types import Array, Indices, Mask
from .ranking import Ranked

_MOST_POINTS = 12  # a variable with no more values gets a mean for each
_MOST_GROUPS = 5
_MOST_ROWS = 200_000  # beyond them a band is thinner than its line


def _means(codes: Indices, values: Array) -> Array:
    return np.bincount(codes, values) / np.bincount(codes)


def _splines(x: Array, grid: Array) -> Iterator[tuple[Array, Array]]:
    for degree, pieces in ((1, 1), (2, 1), (3, 1), (3, 3), (3, 6), (3, 12)):
        if degree == 1 or 8 * (degree + pieces) < len(x):
            edges = np.unique(np.quantile(x, np.linspace(0, 1, pieces + 1)))
            knots = np.concatenate([[edges[0]] * degree, edges, [edges[-1]] * degree])
            yield (
                BSpline.design_matrix(x, knots, degree).toarray(),
                BSpline.design_matrix(grid, knots, degree).toarray(),
            )


def _smoothed(
    bases: list[tuple[Array, Array]], residuals: Array, units: Indices | None
) -> tuple[Array, Array]:
    """The best fit by an information criterion, on the grid, with its standard error."""

    def fitted(basis: Array, on_grid: Array) -> tuple[float, Array, Array, Array]:
        inverse = np.linalg.pinv(basis.T @ basis, 1e-10, hermitian=True)
        coefficients = inverse @ (residuals @ basis)
        left = residuals - basis @ coefficients
        criterion = len(left) * np.log(left @ left + 1e-300) + 4 * basis.shape[1]
        return criterion, on_grid @ coefficients, basis * left[:, None], on_grid @ inverse

    _, estimate, scores, loadings = min((fitted(*one) for one in bases), key=lambda fit: fit[0])
    if units is not None:
        scores = np.column_stack([np.bincount(units, column) for column in scores.T])
    return estimate, np.sqrt(
        np.einsum("ij,ij->i", loadings @ (scores.T @ scores), loadings).clip(0)
    )


def _curve(label: str, along: Variable, rows: Mask, subject: Subject, bins: int) -> Curve:
    x, residuals = along.values[rows], subject.residuals[rows]
    units = None if subject.units is None else subject.units[rows]
    distinct, codes = np.unique(x, return_inverse=True)
    if along.labels is not None or len(distinct) <= _MOST_POINTS:
        grid, estimate = distinct, _means(codes, residuals)
        cells = (
            np.arange(len(x))
            if units is None
            else np.unique(units * len(grid) + codes, return_inverse=True)[1]
        )
        owners = np.empty(cells.max() + 1, dtype=np.intp)
        owners[cells] = codes
        scores = np.bincount(cells, residuals - estimate[codes])
        error = np.sqrt(np.bincount(owners, scores**2)) / np.bincount(codes)
        error = np.maximum(
            error, residuals.std() * (np.bincount(codes) < 5) / np.sqrt(np.bincount(codes))
        )
    else:
        # The last few rows at each end would set the scale, and say little.
        ends = np.quantile(x, [0.01, 0.99])
        low, high = ends if ends[0] < ends[1] else distinct[[0, -1]]
        grid = np.linspace(low, high, 80)
        estimate, error = _smoothed(list(_splines(x, grid)), residuals, units)
        edges = np.quantile(x, np.linspace(0, 1, max(2, min(bins, len(x) // 10)) + 1)[1:-1])
        codes = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    arrays = grid, estimate, 1.96 * error, _means(codes, x), _means(codes, residuals)
    return Curve(
        label,
        grid is distinct,
        *(tuple(one.tolist()) for one in arrays),
    )


def _groups(variable: Variable, parts: int) -> list[tuple[str, Mask]]:
    name, values = variable.name, variable.values
    if variable.labels is not None or variable.count <= parts:
        levels, counts = np.unique(values, return_counts=True)
        shown = np.sort(levels[np.argsort(-counts, kind="stable")[:_MOST_GROUPS]])
        texts = [
            f"{one:g}" if variable.labels is None else variable.labels[int(one)] for one in shown
        ]
        return [(f"{name} = {text}", values == one) for text, one in zip(texts, shown, strict=True)]
    codes = np.searchsorted(np.quantile(values, np.arange(1, parts) / parts), values)
    spans = ((values[codes == code], codes == code) for code in np.unique(codes))
    return [(f"{name}: {some.min():.4g} to {some.max():.4g}", rows) for some, rows in spans]


def _joint_score(finding: Ranked) -> Variable:
    """Each row's departure as the other rows predict it, so that its own noise plays no part."""
    (scored, chosen), scanner = finding.best_features(), finding.scanner
    features, subject = scanner.remade(scored)[:, chosen], scanner.subject
    own = np.square(features * subject.root_weights).sum(axis=1)
    predicted = features @ scanner.scores[scored.columns][chosen]
    return Variable("Departure predicted from all variables", predicted - own * subject.residuals)


def panel_of(finding: Ranked, title: str) -> Panel:
    subject, place = finding.scanner.subject, finding.place
    variables = [subject.variables[position] for position in place.variables]
    if not variables:
        variables = [
            subject.index if place.kind == "link" and subject.index else _joint_score(finding)
        ]
    along, *others = sorted(
        variables, key=lambda one: (one.labels is not None, -min(one.count, 20))
    )
    groups = [("", np.random.default_rng(0).random(subject.nobs) < _MOST_ROWS / subject.nobs)]
    for other in others:
        split = _groups(other, 3 if len(others) == 1 else 2)
        groups = [
            (f"{a}, {b}" if a else b, these & those) for a, these in groups for b, those in split
        ]
    curves = (
        _curve(label, along, rows, subject, 8 if others else 20)
        for label, rows in groups
        if rows.sum() > 1
    )
    ticks = None if along.labels is None else tuple(map(str, along.labels))
    return Panel(
        title, f"{along.name} (days)" if along.is_date else along.name, ticks, tuple(curves)
    )
