"""Looks for dependence that nobody declared, and that could explain a rejection.

A wrong form also makes residuals look correlated, so the evidence is what a flexible fit leaves.
docs/methods.md, "Undeclared dependence", has the rules.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._engine.codes import sums_by
from .._inference.dependence.panels import looks_like_time, neighbours_within
from .._inference.dependence.structure import Dependence
from .._inference.problem import Problem
from .._inputs import columns
from .._inputs.clusters import Grouping
from .._statistics.scan.features import smooth_table
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import Scanner
from .._statistics.scan.special_features import cycles_of, harmonics, phase_of
from .._statistics.scan.variables import Variable
from .._types import Array, Indices
from .ranking import RankedFinding, by_explained_variance

_LEVEL = 0.01  # for all the groupings and orders together
_FEWEST_GROUPS = 6
_MOST_COLUMNS = 100
_LEAST_INFLATION = 1.25  # of a score's variance, to matter
_BEYOND_GROUPS, _BEYOND_SERIES = 60.0, 400.0  # a deflated χ² that no such dependence explains


@dataclass(frozen=True)
class SuspectedDependence:
    """Dependence that the residuals show, with its description and the argument for it."""

    dependence: Dependence
    what: str  # in words
    argument: str  # to pass


@dataclass(frozen=True)
class _Pattern:
    """A way in which errors may be dependent: within groups, between neighbours, or both."""

    groups: Grouping | None
    pairs: tuple[Indices, Indices] | None = None
    time: Grouping | None = None  # for pairs with no groups, unless they follow the rows' order


def _frame_columns(
    problem: Problem, rows: Indices, kinds: str = ""
) -> Iterator[tuple[str, pd.Series]]:
    """The frame's complete columns that are not fractions, or those of these kinds of dtype."""
    source = problem.model.rows
    frames = [one for one in (source.data, source.frame) if one is not None]
    names = dict.fromkeys(name for one in frames for name in columns.column_names(one))
    for name in list(names)[:_MOST_COLUMNS]:
        try:
            raw = columns.raw_column(
                next(one for one in frames if name in columns.column_names(one)), name
            )
            head = np.asarray(raw[:30] if not hasattr(raw, "iloc") else raw.iloc[:30])
            is_fraction = head.dtype.kind == "f" and (head != np.rint(head)).any()
            if is_fraction or (kinds and getattr(raw.dtype, "kind", head.dtype.kind) not in kinds):
                continue
            series = source.column(name, "x").iloc[rows].reset_index(drop=True)
            series.nunique()
        except (
            ValueError,
            TypeError,
            AttributeError,
        ):  # it changed after the fit, or holds no labels
            continue
        if not series.isna().any():
            yield str(name), series


def _follows_outcome(order: Indices, outcome: Array) -> bool:
    steps = np.diff(outcome[order])
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.98)


def _is_identifier(grouping: Grouping, residuals: Array, outcome: Array) -> bool:
    """Whether its labels only name groups. An omitted measurement, or a class of y, is not one."""
    if (
        np.count_nonzero(np.diff(grouping.codes[np.lexsort((grouping.codes, outcome))]))
        < 2 * grouping.count
    ):
        return False
    if grouping.labels.dtype.kind not in "iuf" or looks_like_time(grouping.name, grouping.labels):
        return True
    sizes = np.sqrt(np.bincount(grouping.codes))
    means = np.bincount(grouping.codes, residuals) / sizes
    ranks = np.linspace(-1, 1, grouping.count)
    smooth = np.linalg.qr(np.vander(ranks, 3) * sizes[:, None])[0].T @ means
    return bool(smooth @ smooth < 0.75 * (means @ means))


def _patterns(problem: Problem, fit: ScannedFit, rows: Indices) -> Iterator[_Pattern]:
    """Every grouping and order of the rows that the frame and the fixed effects offer."""
    panel = problem.panel
    outcome = problem.model.outcome[rows]
    nobs = fit.nobs
    continuous = {one.name for one in fit.variables if one.is_continuous and not one.is_date}
    effects = {one.grouping.name: one.grouping.at(rows) for one in panel.effects}
    groups = dict(effects)
    time = None if panel.period is None else panel.period.grouping.at(rows)
    for name, series in _frame_columns(problem, rows):
        count = series.nunique()
        if (
            name in effects
            or count < _FEWEST_GROUPS
            or (series.dtype.kind == "O" and count > nobs / 2)
        ):
            continue
        grouping = Grouping.of(name, series.astype(str) if series.dtype == object else series)
        if looks_like_time(name, grouping.labels) and (time is None or count > time.count):
            time = grouping
        if (
            count <= nobs / 2
            and name not in continuous
            and _is_identifier(grouping, fit.white_residuals, outcome)
        ):
            groups[name] = grouping
    order = np.arange(nobs) if time is None else time.codes
    is_ordered = not _follows_outcome(np.argsort(order, kind="stable"), outcome)
    for grouping in groups.values():
        if _FEWEST_GROUPS <= grouping.count <= nobs / 2:
            yield _Pattern(grouping)
            # Within a fixed effect the residuals add up to zero, so only their order can tell.
            if (
                grouping.name in effects
                and is_ordered
                and (time is None or time.name != grouping.name)
            ):
                yield _Pattern(grouping, neighbours_within(grouping, order))
    if not fit.dependence.is_independent:
        return
    if time is not None and time.count > nobs / 2 and is_ordered and (np.diff(order) < 0).any():
        by_time = np.argsort(order, kind="stable")
        yield _Pattern(None, (by_time[:-1], by_time[1:]), time)
    elif not _follows_outcome(np.arange(nobs), outcome):
        yield _Pattern(None, (np.arange(nobs - 1), np.arange(1, nobs)))


def _serial_sums(structure: _Pattern, fit: ScannedFit, residuals: Array) -> tuple[float, float]:
    """The sum of neighbours' products, corrected for fitting, and its deviation."""
    assert structure.pairs is not None
    (before, after), projection = structure.pairs, fit.white_projection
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


def _pvalue(structure: _Pattern, fit: ScannedFit) -> float:
    """The p-value of no dependence along this structure, whatever the errors' variances."""
    bound = 3.5 * fit.white_residuals.std()
    residuals = fit.white_residuals.clip(-bound, bound)
    if structure.pairs is not None:
        total, deviation = _serial_sums(structure, fit, residuals - residuals.mean())
        return float(special.ndtr(-total / deviation))
    assert structure.groups is not None
    sums, squares = (
        np.bincount(structure.groups.codes, one)
        for one in (fit.white_residuals, fit.white_residuals**2)
    )
    squares += 0.1 * np.bincount(structure.groups.codes) * np.mean(fit.white_residuals**2)
    return float(special.chdtrc(len(sums), 1.1 * np.sum(sums**2 / (squares + 1e-300))))


def _flexible_fit(
    fit: ScannedFit, findings: Sequence[RankedFinding], rows: Indices, patterns: Sequence[_Pattern]
) -> ScannedFit:
    """The fit with the features of the strongest departures added."""
    added = [np.empty((fit.nobs, 0))]
    room = (fit.nobs - fit.projection.rank) // 4
    for finding in findings:
        own = [fit.variables[position] for position in finding.departure.variables]
        made = finding.columns(rows)[:, : 4 if finding.departure.kind == "joint" else None]
        if finding.departure.kind == "variable" and own[0].is_continuous:
            made = np.hstack([smooth_table(own[0]).T[own[0].bins.codes], made])
        # A variable that is constant within groups could otherwise fit each group's mean.
        counts = [
            one.groups.count
            for one in patterns
            if one.groups
            and own
            and all(one.groups.lies_within(Grouping.of("", v.values)) for v in own)
        ]
        added.append(made[:, : min(counts, default=400) // 4])
    for date in (one for one in fit.variables if one.is_date):
        added[1:1] = [harmonics(phase_of(date.dates, cycle), 3).T for cycle in cycles_of(date)]
    return fit.stepped(np.hstack(added)[:, :room])


def _inflation(structure: _Pattern, flexible: ScannedFit, features: Array) -> tuple[float, float]:
    """The factor by which the dependence inflates the scores' variance, and its correlation."""
    residuals = flexible.white_residuals
    lengths = np.square(features).sum(axis=0) + 1e-300
    variance = float(residuals @ residuals) / max(flexible.nobs - flexible.projection.rank, 1)
    if structure.pairs is not None:
        before, after = structure.pairs
        correlation = min(
            _serial_sums(structure, flexible, residuals)[0] / len(before) / variance, 0.98
        )
        shared = correlation * np.mean((features[before] * features[after]).sum(axis=0) / lengths)
        return float((1 + shared) / (1 - shared)), correlation
    assert structure.groups is not None
    codes = structure.groups.codes
    sizes = np.bincount(structure.groups.codes)
    pairs = np.sum(np.bincount(codes, residuals) ** 2) - residuals @ residuals
    correlation = float(np.clip(pairs / (sizes @ (sizes - 1)) / variance, 0, 1))
    together = np.mean(
        np.square(sums_by(codes, np.ones(len(codes))) @ features).sum(axis=0) / lengths
    )
    return float(1 + correlation * (together - 1)), correlation


def _as_suspected_dependence(
    problem: Problem, fit: ScannedFit, structure: _Pattern, correlation: float
) -> SuspectedDependence:
    """The clusters or lags that allow for a pattern, beside any that are in use already."""
    groups, present = structure.groups, fit.dependence.ways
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
    time = structure.time
    lags = int(np.clip(rule, 2, (fit.nobs if time is None else time.count) // 5))
    if time is None:
        return SuspectedDependence(Dependence((), lags), "from one row to the next", f"lags={lags}")
    return SuspectedDependence(
        Dependence((time,), lags), f"along {time.name}", f"cluster={time.name!r}, lags={lags}"
    )


def _candidates(problem: Problem, fit: ScannedFit, rows: Indices) -> tuple[list[_Pattern], float]:
    """The structures that the residuals point to, and the p-value that each must reach."""
    dependence = problem.dependence
    is_open = dependence.is_default or (dependence.is_independent and problem.model.lags is None)
    if problem.is_dependence_stated or not is_open or fit.nobs < 30:
        return [], 0.0
    if problem.model.rows.are_repeated:  # the copies of a row look as dependent as rows can
        return [], 0.0
    every = [
        one
        for one in _patterns(problem, fit, rows)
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

    def could_explain(structure: _Pattern, inflation: float) -> bool:
        beyond = _BEYOND_GROUPS if structure.pairs is None else _BEYOND_SERIES
        return inflation >= _LEAST_INFLATION and evidence / inflation <= beyond

    # The model's own residuals overstate the dependence, so they can rule it out cheaply.
    patterns = [one for one in patterns if could_explain(one, _inflation(one, fit, features)[0])]
    if not patterns:
        return None
    flexible = _flexible_fit(fit, findings, rows, patterns)
    found = [
        (*_inflation(one, flexible, features), one)
        for one in patterns
        if _pvalue(one, flexible) < threshold
    ]
    if not found:
        return None
    # Clusters allow for any dependence within them, and so are preferred to lags.
    inflation, correlation, structure = max(
        found,
        key=lambda one: (
            one[0]
            * (
                1
                + bool(
                    one[2].groups and not looks_like_time(one[2].groups.name, one[2].groups.labels)
                )
            )
        ),
    )
    return (
        _as_suspected_dependence(problem, fit, structure, correlation)
        if could_explain(structure, inflation)
        else None
    )


def omitted_season(problem: Problem, fit: ScannedFit, rows: Indices) -> Variable | None:
    """A date in the frame that is not scanned, along which the residuals plainly cycle."""
    scanned = {one.name for one in fit.variables} | {
        one.grouping.name for one in problem.panel.effects
    }
    if problem.x is not None or fit.cox is not None:
        return None
    for name, series in _frame_columns(problem, rows, kinds="M"):
        date = Variable.of(name, series)
        for cycle in cycles_of(date) if name not in scanned and date.is_continuous else ():
            waves = harmonics(phase_of(date.dates, cycle), 1).T * fit.slopes[:, :1]
            waves = fit.projection.residuals(waves) * fit.root_weights[:, None]
            left = (
                fit.white_residuals
                - waves @ np.linalg.lstsq(waves, fit.white_residuals, rcond=1e-8)[0]
            )
            # Stretches of a quarter cycle stand for whatever else makes the errors persist.
            stretches = np.unique(
                date.values // ({"year": 365.25, "week": 7, "day": 1}[cycle] / 4),
                return_inverse=True,
            )[1]
            parts = sums_by(stretches, left) @ waves
            scores = fit.white_residuals @ waves
            chi_square = scores @ np.linalg.pinv(parts.T @ parts) @ scores
            count = len(parts)
            if (
                count > 4
                and special.fdtrc(2, count - 3, chi_square * (count - 3) / count / 2) < 0.002
            ):
                return date
    return None
