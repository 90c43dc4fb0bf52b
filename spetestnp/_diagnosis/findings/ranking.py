"""The scanned departures, strongest first, with their adjusted p-values and sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._engine.cached import cached_property
from ..._inference.pvalues import at_least
from ..._statistics.scan.features import Departure
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._statistics.scan.scanner import Scanner, TestedSet, log_total
from ..._types import Array, Indices
from ..tuning import JOINT_HEAD_START, MOSTLY, PAIR_HEAD_START

_MOST_FINDINGS = 20
_HEAD_STARTS = {("joint", 0): JOINT_HEAD_START, ("interaction", 2): PAIR_HEAD_START}


def _strongest_features(scanner: Scanner, departure: Departure) -> TestedSet:
    """The features of one set that describe the departure best for their number."""
    choices = []
    for one in scanner.sets_of(departure):
        squares = scanner.squared_ratios[one.columns]
        if one.bank.style == "each":
            gain = squares.max() - 2 * np.log(len(squares))
            chosen = np.array([np.argmax(squares)])
        else:
            gains = np.cumsum(squares - 2)
            count = len(gains) if one.bank.style == "together" else np.argmax(gains) + 1
            gain, chosen = gains[count - 1] + 2, np.arange(count)
        choices.append((gain, TestedSet(one.bank, one.rotation[chosen], one.columns[chosen])))
    return max(choices, key=lambda choice: choice[0])[1]


@dataclass(frozen=True, eq=False)
class RankedFinding:
    """A departure with its adjusted p-value, and the scanner that can describe it."""

    departure: Departure
    pval: float
    scanner: Scanner  # of the category that shows it best

    @cached_property
    def features(self) -> TestedSet:
        return _strongest_features(self.scanner, self.departure)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.scanner.fit.variables[one].name for one in self.departure.variables)

    def columns(self, rows: Indices | slice) -> Array:
        """Its features, rows × features, as terms of the index that are not yet projected."""
        made = self.features.bank.features(self.scanner.fit, rows)[0]
        return (self.features.rotation @ made).T


def _by_explained_variance(scanner: Scanner) -> Array:
    """A strength for each departure, which breaks ties between equal p-values."""
    explained = scanner.evidence_at(scanner.pooled_ratios)
    is_joint = np.array([one.kind == "joint" for one in scanner.departures])
    return explained + _head_starts(scanner.departures) - is_joint * np.abs(explained) / 2


def _head_starts(departures: Sequence[Departure]) -> Array:
    return np.array([_HEAD_STARTS.get((one.kind, len(one.variables)), 0.0) for one in departures])


def _stacked_evidence(
    scanners: Sequence[Scanner], draws: Sequence[Array]
) -> tuple[dict[Departure, int], Array]:
    """Each departure's row, and the evidence as scanners × departures × (data, then draws)."""
    departures = dict.fromkeys(one for scanner in scanners for one in scanner.departures)
    rows = {one: row for row, one in enumerate(departures)}
    pools = np.full((len(scanners), len(rows), 1 + draws[0].shape[1]), -np.inf)
    for pool, scanner, drawn in zip(pools, scanners, draws, strict=True):
        pool[[rows[one] for one in scanner.departures]] = np.column_stack([scanner.observed, drawn])
    return rows, pools


def _over_scanners(pools: Array) -> Array:
    return pools[0] if len(pools) == 1 else log_total(pools)


def scan_pvalue(scanners: Sequence[Scanner], draws: Sequence[Array]) -> float:
    """The p-value of the whole scan. `draws` has each scanner's evidence, departures × draws."""
    if not any(scanner.departures for scanner in scanners):
        return 1.0
    total = log_total(_over_scanners(_stacked_evidence(scanners, draws)[1]))
    return float((1 + at_least(total[0], total[1:])) / len(total))


def _adjusted(departures: Sequence[Departure], pools: Array) -> Array:
    """Each departure's p-value against the strongest one in each draw."""
    evidence = _over_scanners(pools) + _head_starts(departures)[:, None]
    return (1 + at_least(evidence[:, 0], evidence[:, 1:].max(axis=0))) / evidence.shape[1]


def along_variables(
    scanners: Sequence[Scanner], draws: Sequence[Array]
) -> dict[int, tuple[float, float]]:
    """Each tested variable's p-value as if it had been named beforehand, and its adjusted one."""
    if not any(scanner.departures for scanner in scanners):
        return {}
    rows, pools = _stacked_evidence(scanners, draws)
    evidence, adjusted = _over_scanners(pools), _adjusted(list(rows), pools)
    return {
        one.variables[0]: (
            float((1 + at_least(evidence[row, 0], evidence[row, 1:])) / evidence.shape[1]),
            float(adjusted[row]),
        )
        for one, row in rows.items()
        if one.kind == "variable"
    }


def ranked(
    scanners: Sequence[Scanner], draws: Sequence[Array], level: float
) -> list[RankedFinding]:
    """The strongest departure, and the others that are significant.

    `draws` has each scanner's evidence, departures × draws. A departure is judged against the
    strongest one in each draw, which adjusts for all of them.
    """
    if not any(scanner.departures for scanner in scanners):
        return []
    rows, pools = _stacked_evidence(scanners, draws)
    departures, strengths = list(rows), np.full(len(rows), -np.inf)
    for scanner in scanners:
        at = [rows[one] for one in scanner.departures]
        strengths[at] = np.maximum(strengths[at], _by_explained_variance(scanner))
    pvalues = _adjusted(departures, pools)
    # The head starts enter the p-values and also break their ties, which are common at the floor.
    order = np.lexsort((-strengths, pvalues))[:_MOST_FINDINGS]
    return [
        RankedFinding(
            departures[row], float(pvalues[row]), scanners[int(np.argmax(pools[:, row, 0]))]
        )
        for row in order
        if row == order[0] or pvalues[row] <= level
    ]


def _repeats_stronger(finding: RankedFinding, stronger: Sequence[RankedFinding]) -> bool:
    """Whether little of a finding is left once the scores of stronger ones are accounted for."""
    scanner, own = finding.scanner, finding.features.columns
    others = [one.features.columns for one in stronger if one.scanner is scanner]
    if not others:
        return bool(stronger)
    columns = np.concatenate([*others, own])
    parts = scanner.score_parts[columns].astype(float)
    parts /= np.linalg.norm(parts, axis=1, keepdims=True) + 1e-300
    correlations = parts @ parts.T
    ratios = np.sign(scanner.scores[columns]) * np.sqrt(scanner.squared_ratios[columns])

    def chi_square(some: slice) -> float:
        inverse = np.linalg.pinv(correlations[some, some], 1e-3, hermitian=True)
        return float(ratios[some] @ inverse @ ratios[some])

    left = chi_square(slice(None)) - chi_square(slice(-len(own)))
    is_chance = special.chdtrc(len(own), max(left, 0)) > finding.pval
    return is_chance or left < (1 - MOSTLY) * chi_square(slice(-len(own), None))


def with_repeats_marked(findings: Sequence[RankedFinding]) -> list[tuple[RankedFinding, bool]]:
    """Each finding, and whether it only repeats stronger ones that name a place."""
    marked = list[tuple[RankedFinding, bool]]()
    for one in findings:
        named = [other for other, repeats in marked if not repeats and other.names]
        is_vague = one.departure.kind == "joint" and bool(marked)
        marked.append((one, is_vague or _repeats_stronger(one, named)))
    if not findings or findings[0].departure.kind != "time":
        return marked
    # A failure of proportional hazards is not to be blamed on a variable's form.
    first = findings[0]
    return [
        (one, repeats)
        for one, repeats in marked
        if one.departure.kind == "time"
        or not (repeats or one.pval > first.pval or set(one.names) & set(first.names))
    ]


def strongest_departures(scanner: Scanner) -> list[RankedFinding]:
    """The three that explain most, whatever their p-values. Those that name no place go last."""
    strengths = _by_explained_variance(scanner) if scanner.departures else np.empty(0)
    found = (scanner.departures[one] for one in np.argsort(-strengths, kind="stable"))
    in_mean = sorted(
        (one for one in found if one.kind != "time"), key=lambda one: one.kind == "joint"
    )
    return [RankedFinding(one, 0.0, scanner) for one in in_mean[:3]]


def _projected_features(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> Array:
    """A finding's features, rows × features, projected off `fit` and in y's units."""
    features = finding.columns(rows) * fit.slopes[:, :1]
    if fit.is_held_out and finding.departure.kind != "level":
        total = np.broadcast_to(fit.slopes, (fit.nobs, 1)).sum()
        return features - fit.slopes * (features.sum(axis=0) / total)
    return fit.projection.residuals(features)


def size_of(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> float:
    """The root mean square of the departure, without the noise: in y's units, or in log hazard."""
    scanner, at = finding.scanner, finding.features.columns
    features = _projected_features(finding, fit, rows)
    weights = fit.weights if scanner.parts.uses_block_variances else None
    if finding.departure.kind == "time":
        columns = finding.columns(rows)
        features, weights = columns - np.average(columns, axis=0, weights=fit.mean), fit.mean
    elif fit.cox is not None:
        features, weights = features / np.maximum(fit.slopes, 1e-300), fit.mean
    spreads = np.average(features**2, axis=0, weights=weights)
    square = max((scanner.scores[at] ** 2 - scanner.variances[at]) @ spreads, 0)
    # One Newton step overshoots where a probability near 0 or 1 is far wrong.
    most = np.inf if fit.cox else np.average(fit.residuals**2, weights=weights)
    return float(np.sqrt(min(square, most)))
