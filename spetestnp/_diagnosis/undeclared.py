"""Looks for dependence that nobody declared, and that could explain a rejection.

A wrong form also makes residuals look correlated, so the evidence is what a flexible fit leaves.
docs/methods.md, "Undeclared dependence", has the rules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._engine.codes import sums_by
from .._inference.dependence.structure import Dependence
from .._inference.problem import Problem
from .._inputs.clusters import Grouping
from .._statistics.scan.features import smooth_table
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import Scanner
from .._statistics.scan.special_features import cycles_of, harmonics, phase_of
from .._statistics.scan.variables import Variable
from .._types import Array, Indices
from .patterns import Pattern, patterns_in
from .ranking import RankedFinding, by_explained_variance

_LEVEL = 0.01  # for all the groupings and orders together
_LEAST_INFLATION = 1.25  # of a score's variance, to matter
_BEYOND_GROUPS, _BEYOND_SERIES = 60.0, 400.0  # a deflated χ² that no such dependence explains


@dataclass(frozen=True)
class SuspectedDependence:
    """Dependence that the residuals show, with its description and the argument for it."""

    dependence: Dependence
    what: str  # in words
    argument: str  # to pass


def _serial_sums(pattern: Pattern, fit: ScannedFit, residuals: Array) -> tuple[float, float]:
    """The sum of neighbours' products, corrected for fitting, and its deviation."""
    assert pattern.pairs is not None
    (before, after), projection = pattern.pairs, fit.white_projection
    products = residuals[before] * residuals[after]
    taken = np.einsum("ij,ij->", projection.basis[before], projection.dual[after])
    if (groups := projection.groups) is not None:
        taken += np.sum(
            groups.basis[before]
            * groups.dual[after]
            * (groups.codes[before] == groups.codes[after])
        )
    variance = residuals @ residuals / max(fit.nobs - fit.projection.rank, 1)
    return float(products.sum() + taken * variance), float(np.linalg.norm(products)) + 1e-300


def _shares_left(groups: Grouping, fit: ScannedFit) -> Array:
    """The share of each group's mean error that the fit leaves in its residuals.

    They add up to the degrees of freedom between groups, as in an analysis of variance.
    """
    projection, adding = fit.white_projection, sums_by(groups.codes, np.ones(fit.nobs))
    taken = np.einsum("ij,ij->i", adding @ projection.basis, adding @ projection.dual)
    return (1 - taken / np.bincount(groups.codes)).clip(0, 1)


def _correlation_within(groups: Grouping, fit: ScannedFit) -> float:
    """The errors' correlation within groups, by the method of moments."""
    residuals, sizes = fit.white_residuals, np.bincount(groups.codes)
    squared_sums, left = np.bincount(groups.codes, residuals) ** 2, _shares_left(groups, fit)
    freedom = max(fit.nobs - fit.projection.rank - left.sum(), 1)
    within = max(float(residuals @ residuals - squared_sums @ (1 / sizes)), 0) / freedom
    between = max(squared_sums.sum() - within * (sizes @ left), 0) / (sizes**2 @ left + 1e-9)
    return float(between / (between + within + 1e-300))


def _pvalue(pattern: Pattern, fit: ScannedFit) -> float:
    """The p-value of no dependence along this pattern, whatever the errors' variances."""
    bound = 3.5 * fit.white_residuals.std()
    residuals = fit.white_residuals.clip(-bound, bound)
    if pattern.pairs is not None:
        total, deviation = _serial_sums(pattern, fit, residuals - residuals.mean())
        return float(special.ndtr(-total / deviation))
    assert pattern.groups is not None
    sums, squares = (
        np.bincount(pattern.groups.codes, one)
        for one in (fit.white_residuals, fit.white_residuals**2)
    )
    squares += 0.1 * np.bincount(pattern.groups.codes) * np.mean(fit.white_residuals**2)
    chi_square = 1.1 * np.sum(sums**2 / (squares + 1e-300))
    # The rows' own squares are smaller for the fitting too.
    freedom = _shares_left(pattern.groups, fit).sum() / (1 - fit.projection.rank / fit.nobs)
    return float(special.chdtrc(np.clip(freedom, 1, len(sums)), chi_square))


def _fewest_groups(variables: Sequence[Variable], patterns: Sequence[Pattern]) -> int | None:
    """The size of the coarsest grouping within which all these variables are constant, if any."""
    return min(
        (
            one.groups.count
            for one in patterns
            if one.groups
            and all(one.groups.lies_within(Grouping.of("", v.values)) for v in variables)
        ),
        default=None,
    )


def _flexible_fit(
    fit: ScannedFit, findings: Sequence[RankedFinding], rows: Indices, patterns: Sequence[Pattern]
) -> ScannedFit:
    """The fit with the features of the strongest departures added.

    Features that are constant within groups could fit every group's mean, and so hide the groups.
    Each such finding gets columns for a quarter of the groups, and all together for half.
    """
    added = [np.empty((fit.nobs, 0))]
    room = (fit.nobs - fit.projection.rank) // 4
    variables = [[fit.variables[i] for i in one.departure.variables] for one in findings]
    counts = [_fewest_groups(own or fit.variables, patterns) for own in variables]
    n_sharing = sum(count is not None for count in counts)
    for finding, own, count in zip(findings, variables, counts, strict=True):
        made = finding.columns(rows)[:, : 4 if finding.departure.kind == "joint" else None]
        if finding.departure.kind == "variable" and own[0].is_continuous:
            made = np.hstack([smooth_table(own[0]).T[own[0].bins.codes], made])
        added.append(made[:, : 100 if count is None else max(1, count // max(4, 2 * n_sharing))])
    for date in (one for one in fit.variables if one.is_date):
        added[1:1] = [harmonics(phase_of(date.dates, cycle), 3).T for cycle in cycles_of(date)]
    return fit.stepped(np.hstack(added)[:, :room])


def _inflation(pattern: Pattern, flexible: ScannedFit, features: Array) -> tuple[float, float]:
    """The factor by which the dependence inflates the scores' variance, and its correlation."""
    residuals = flexible.white_residuals
    lengths = np.square(features).sum(axis=0) + 1e-300
    if pattern.pairs is not None:
        variance = float(residuals @ residuals) / max(flexible.nobs - flexible.projection.rank, 1)
        before, after = pattern.pairs
        correlation = min(
            _serial_sums(pattern, flexible, residuals)[0] / len(before) / variance, 0.98
        )
        shared = correlation * np.mean((features[before] * features[after]).sum(axis=0) / lengths)
        return float((1 + shared) / (1 - shared)), correlation
    assert pattern.groups is not None
    codes = pattern.groups.codes
    correlation = _correlation_within(pattern.groups, flexible)
    together = np.mean(
        np.square(sums_by(codes, np.ones(len(codes))) @ features).sum(axis=0) / lengths
    )
    return float(1 + correlation * (together - 1)), correlation


def _as_suspected_dependence(
    problem: Problem, fit: ScannedFit, pattern: Pattern, correlation: float
) -> SuspectedDependence:
    """The clusters or lags that allow for a pattern, beside any that are in use already."""
    groups, present = pattern.groups, fit.dependence.ways
    if groups is not None:
        what = f"within {groups.name}"
        is_period = (
            problem.panel.period is not None
            and present
            and present[0].name == problem.panel.period.grouping.name
        )
        if present and not is_period and not present[0].lies_within(groups):
            return SuspectedDependence(
                Dependence((present[0], groups)),
                what,
                f"cluster={[present[0].name, groups.name]!r}",
            )
        return SuspectedDependence(Dependence((groups,)), what, f"cluster={groups.name!r}")
    # Andrews' bandwidth for an AR(1), widened because a test needs less bias than an estimate.
    rule = 1.7 * (4 * correlation**2 / (1 - correlation**2) ** 2 * fit.nobs) ** (1 / 3)
    time = pattern.time
    lags = int(np.clip(rule, 2, (fit.nobs if time is None else time.count) // 5))
    if time is None:
        return SuspectedDependence(Dependence((), lags), "from one row to the next", f"lags={lags}")
    return SuspectedDependence(
        Dependence((time,), lags), f"along {time.name}", f"cluster={time.name!r}, lags={lags}"
    )


def _candidates(problem: Problem, fit: ScannedFit, rows: Indices) -> tuple[list[Pattern], float]:
    """The structures that the residuals point to, and the p-value that each must reach."""
    dependence = problem.dependence
    is_open = dependence.is_default or (dependence.is_independent and problem.model.lags is None)
    if problem.is_dependence_stated or not is_open or fit.nobs < 30:
        return [], 0.0
    if problem.model.rows.are_repeated:  # the copies of a row look as dependent as rows can
        return [], 0.0
    every = [
        one
        for one in patterns_in(problem, fit, rows)
        if not (one.groups and dependence.ways and one.groups.lies_within(fit.dependence.ways[0]))
    ]
    threshold = _LEVEL / max(len(every), 1)
    return [one for one in every if _pvalue(one, fit) < 10 * threshold], threshold


def undeclared_dependence(
    problem: Problem, fit: ScannedFit, rows: Indices, scanner: Callable[[], Scanner]
) -> SuspectedDependence | None:
    """The dependence that could explain a rejection, if there is one.

    `fit` is on `rows` of the model. `scanner` gives the scan of all rows, and is called late.
    """
    patterns, threshold = _candidates(problem, fit, rows)
    if not patterns or not (scanned := scanner()).departures:
        return None
    order = np.argsort(-by_explained_variance(scanned))[:6]
    findings = [
        RankedFinding(scanned.departures[one], 0.0, scanned)
        for one in order
        if scanned.departures[one].kind != "time"
    ]
    findings = findings[:1] + [
        one for one in findings[1:] if one.chi_square > 8 + 2 * len(one.features.columns)
    ]
    if not findings:
        return None
    named = [one for one in findings if one.departure.kind != "joint"] or findings
    features = np.hstack([one.columns(rows)[:, :4] for one in named[:3]]) * fit.slopes[:, :1]
    features = fit.projection.residuals(features) * fit.root_weights[:, None]
    evidence = findings[0].chi_square * fit.nobs / scanned.fit.nobs

    def could_explain(pattern: Pattern, inflation: float) -> bool:
        beyond = _BEYOND_GROUPS if pattern.pairs is None else _BEYOND_SERIES
        return inflation >= _LEAST_INFLATION and evidence / inflation <= beyond

    # The model's own residuals overstate the dependence, so they can rule it out cheaply.
    possible = [one for one in patterns if could_explain(one, _inflation(one, fit, features)[0])]
    if not possible:
        return None
    flexible = _flexible_fit(fit, findings, rows, possible)
    found = [
        (*_inflation(one, flexible, features), one)
        for one in possible
        if _pvalue(one, flexible) < threshold
    ]
    # A column with a handful of levels is more often an omitted regressor than a cluster.
    many = [one for one in found if one[2].has_many_units and could_explain(one[2], one[0])]
    found = many + [one for one in found if not (many and one[2].is_of_units)]
    if not found:
        return None
    # Clusters allow for any dependence within them, and so are preferred to lags.
    inflation, correlation, pattern = max(found, key=lambda one: one[0] * (1 + one[2].is_of_units))
    if not could_explain(pattern, inflation):
        return None
    if pattern.groups is None and pattern.time is None:
        # In a panel sorted by unit, neighbouring rows are correlated because they share a unit.
        units = (one for one in patterns if one.has_many_units and one.has_unbroken_groups)
        pattern = next((one for one in units if _pvalue(one, flexible) < threshold), pattern)
    return _as_suspected_dependence(problem, fit, pattern, correlation)
