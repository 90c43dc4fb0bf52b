"""Looks for dependence that nobody declared.

A wrong form also makes residuals look correlated, so the evidence is what a flexible fit leaves.
Dependence counts if it is significant, and its Moulton (1986) factor is large enough to matter.
See docs/methods.md, "Undeclared dependence".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .._dependence.structure import Dependence
from .._engine.codes import cluster_sums
from .._inference.problem import Problem
from .._inputs.clusters import Grouping
from .._inputs.raw_variable import Variable, smooth_table
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import Scanner
from .._statistics.scan.special_features import cycles_of, harmonics, phase_of
from .._types import Array, Indices
from .findings.ranking import RankedFinding, strongest_departures
from .patterns import Pattern, patterns_in
from .tuning import DEPENDENCE_LEVEL, LAG_FACTOR, LEAST_INFLATION


@dataclass(frozen=True)
class SuspectedDependence:
    """Dependence that the residuals show, with its description and the argument for it."""

    dependence: Dependence
    what: str  # in words
    argument: str  # to pass


def _shares_left(groups: Grouping, fit: ScannedFit) -> Array:
    """The share of each group's mean error that the fit leaves in its residuals."""
    projection = fit.white_projection
    basis, dual = (cluster_sums(one, groups.codes) for one in (projection.basis, projection.dual))
    return (1 - np.einsum("ij,ij->i", basis, dual) / np.bincount(groups.codes)).clip(0, 1)


def between_groups(groups: Grouping, fit: ScannedFit) -> tuple[float, float]:
    """The errors' correlation within groups, and the p-value of an analysis of variance.

    Its χ² is matched to the rows' own variances, as by Brown and Forsythe (1974).
    """
    residuals, sizes, left = (
        fit.white_residuals,
        np.bincount(groups.codes),
        _shares_left(groups, fit),
    )
    errors = residuals**2 * fit.projection.inflation
    sums, squares, fourths = (
        np.bincount(groups.codes, one) for one in (residuals, errors, errors**2)
    )
    observed, expected = sums**2 @ (1 / sizes), squares @ (left / sizes)
    scale = (squares**2 - fourths) @ (left / sizes**2) / (expected + 1e-300)
    if not scale > 0:
        return 0.0, 1.0
    within: Any = max(residuals @ residuals - observed, 0)
    within /= max(fit.nobs - fit.projection.rank - left.sum(), 1)
    between = max(np.sum(sums**2) - within * (sizes @ left), 0) / (sizes**2 @ left)
    return between / (between + within), special.chdtrc(expected / scale, observed / scale)


def between_neighbours(pairs: tuple[Indices, Indices], fit: ScannedFit) -> tuple[float, float]:
    """The correlation of neighbours' errors, corrected for fitting, and its robust p-value."""
    (before, after), projection, residuals = pairs, fit.white_projection, fit.white_residuals
    products = residuals[before] * residuals[after]
    taken = np.einsum("ij,ij->", projection.basis.take(before, 0), projection.dual.take(after, 0))
    if (groups := projection.groups) is not None:
        is_shared = groups.codes[before] == groups.codes[after]
        taken += np.sum(groups.basis[before] * groups.dual[after] * is_shared)
    variance = float(residuals @ residuals) / max(fit.nobs - projection.rank, 1) + 1e-300
    total = products.sum() + taken * variance
    correlation = min(float(total / len(before) / variance), 1 - 1 / len(before))
    return correlation, special.ndtr(-total / (np.linalg.norm(products) + 1e-300))


def _tested(pattern: Pattern, fit: ScannedFit) -> tuple[float, float]:
    if pattern.pairs is not None:
        return between_neighbours(pattern.pairs, fit)
    assert pattern.groups is not None
    return between_groups(pattern.groups, fit)


def _moulton_factor(pattern: Pattern, correlation: float, features: Array) -> float:
    """How much the dependence multiplies the variance of the features' scores, on average."""
    lengths = np.square(features).sum(axis=0) + 1e-300
    if pattern.pairs is not None:
        before, after = pattern.pairs
        shared = correlation * np.mean((features[before] * features[after]).sum(axis=0) / lengths)
        return float((1 + shared) / (1 - shared))
    assert pattern.groups is not None
    together = np.square(cluster_sums(features, pattern.groups.codes)).sum(axis=0) / lengths
    return float(1 + correlation * (together.mean() - 1))


def _flexible_columns(
    fit: ScannedFit, findings: Sequence[RankedFinding], rows: Indices, dates: Sequence[Variable]
) -> Array:
    """The seasons of any dates, and the features of the findings, the likeliest first."""
    columns = [
        harmonics(phase_of(one.dates, cycle), 3).T for one in dates for cycle in cycles_of(one)
    ]
    for finding in findings:
        own = [fit.variables[position] for position in finding.departure.variables]
        columns.append(finding.columns(rows))
        if finding.departure.kind == "variable" and own[0].is_continuous:
            columns.append(smooth_table(own[0]).T[own[0].bins.codes])
    return np.hstack(columns)


def _within_room(columns: Array, pattern: Pattern, fit: ScannedFit) -> tuple[int, ...]:
    """The positions of the first columns that leave the test three quarters of its freedom.

    Columns that hardly vary within groups could fit every group's mean, and so hide the groups.
    """
    columns = columns[:, : (fit.nobs - fit.projection.rank) // 4]
    if pattern.groups is None or pattern.pairs is not None:
        return tuple(range(columns.shape[1]))
    centred, codes = columns - columns.mean(axis=0), pattern.groups.codes
    between = (1 / np.bincount(codes)) @ np.square(cluster_sums(centred, codes))
    shares = between / (np.square(centred).sum(axis=0) + 1e-300)
    is_taken = (shares < 0.5) | (np.cumsum(shares >= 0.5) <= pattern.groups.count / 4)
    return tuple(np.flatnonzero(is_taken).tolist())


def _allowing_for(pattern: Pattern, correlation: float, problem: Problem) -> SuspectedDependence:
    """The clusters or lags that allow for a pattern, beside any that are in use already."""
    groups, present, period = pattern.groups, problem.dependence.ways, problem.panel.period
    nobs = problem.model.nobs
    if groups is not None:
        is_by_period = present and period is not None and present[0].name == period.grouping.name
        is_second = present and not is_by_period and not present[0].lies_within(groups)
        ways = (present[0], groups) if is_second else (groups,)
        names = [way.name for way in ways] if is_second else groups.name
        return SuspectedDependence(Dependence(ways), f"within {groups.name}", f"cluster={names!r}")
    time = pattern.time
    rule = LAG_FACTOR * (4 * correlation**2 / (1 - correlation**2) ** 2 * nobs) ** (1 / 3)
    lags = int(np.clip(rule, 2, (nobs if time is None else time.count) // 5))
    if time is None:
        return SuspectedDependence(Dependence((), lags), "from one row to the next", f"lags={lags}")
    argument = f"cluster={time.name!r}, lags={lags}"
    return SuspectedDependence(Dependence((time,), lags), f"along {time.name}", argument)


def _open_patterns(problem: Problem) -> list[Pattern]:
    """The ways in which the rows could be dependent, beyond those that are allowed for."""
    dependence = problem.dependence
    is_open = dependence.is_default or (dependence.is_independent and problem.model.lags is None)
    is_open &= dependence.filter is None
    # The copies of a row with a frequency weight look as dependent as rows can.
    if problem.is_dependence_stated or not is_open or problem.model.rows.are_repeated:
        return []
    return [
        one
        for one in patterns_in(problem)
        if not (one.groups and dependence.ways and one.groups.lies_within(dependence.ways[0]))
    ]


def undeclared_dependence(
    problem: Problem,
    fit: ScannedFit,
    rows: Indices,
    scanner: Callable[[], Scanner],
    dates: Sequence[Variable] = (),
) -> SuspectedDependence | None:
    """The dependence that the errors show, if it is enough to matter.

    `fit` is on `rows` of the model, and the result is for all rows. `scanner` gives the scan of all
    rows, and is called late. `dates` are unscanned variables whose seasons belong to the mean.
    """
    patterns = _open_patterns(problem)
    level = DEPENDENCE_LEVEL / max(len(patterns), 1)
    # The model's own residuals overstate the dependence, so they can rule it out cheaply.
    patterns = [one for one in patterns if _tested(one.at(rows), fit)[1] < level]
    findings = strongest_departures(scanner()) if patterns else []
    if not findings:
        return None
    features = np.hstack([one.columns(rows) for one in findings]) * fit.slopes[:, :1]
    features = fit.projection.residuals(features) * fit.root_weights[:, None]
    dates = [*dates, *(one for one in fit.variables if one.is_date)]
    columns, found = _flexible_columns(fit, findings, rows, dates), []
    # Most patterns take the same columns, and so share one fit.
    flexible = cache(lambda taken: fit.stepped(columns[:, taken]))
    for pattern in patterns:
        own = pattern.at(rows)
        correlation, pval = _tested(own, flexible(_within_room(columns, own, fit)))
        if pval < level:
            found.append((pattern, correlation, _moulton_factor(own, correlation, features)))
    if not any(factor >= LEAST_INFLATION for *_, factor in found):
        return None
    # Clusters allow for any dependence within them, and so many of them are preferred to lags.
    pattern, correlation, _ = max(found, key=lambda one: (one[0].has_many_units, one[2]))
    return _allowing_for(pattern, correlation, problem)
