"""The scanned departures, strongest first, with their adjusted p-values and sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._engine.cached import cached_property
from ..._inference.pvalues import pvalue, pvalues_of
from ..._statistics.scan.evidence import ScanEvidence
from ..._statistics.scan.features import Departure
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._statistics.scan.scanner import Scanner, TestedSet
from ..._types import Array, Indices
from ..tuning import JOINT_HEAD_START, PAIR_HEAD_START, REPEATING_SHARE
from .table import sizes_and_bounds

_MOST_FINDINGS = 20  # a limit on work, far more than a report shows
_AIC_PRICE = 2  # of a feature, when the ones that describe a departure are chosen
_LEAST_EIGENVALUE = 1e-3  # of the scores' correlations, as a share of the largest: less is overlap
# Among equal p-values a joint kernel keeps this share of its log evidence, as it names no place.
_JOINT_SHARE = 0.5
# By a departure's kind and the number of its variables.
_HEAD_STARTS = {("joint", 0): JOINT_HEAD_START, ("interaction", 2): PAIR_HEAD_START}


def _strongest_features(scanner: Scanner, departure: Departure) -> TestedSet:
    """The features of one set that describe the departure best for their number."""
    choices = []
    for tested in scanner.sets_of(departure):
        squares = scanner.squared_ratios[tested.columns]
        if tested.bank.style == "each":
            gain = squares.max() - 2 * np.log(len(squares))
            chosen = np.array([np.argmax(squares)])
        else:
            gains = np.cumsum(squares - _AIC_PRICE)
            count = len(gains) if tested.bank.style == "together" else np.argmax(gains) + 1
            gain, chosen = gains[count - 1] + _AIC_PRICE, np.arange(count)
        choices.append(
            (gain, TestedSet(tested.bank, tested.rotation[chosen], tested.columns[chosen]))
        )
    return max(choices, key=lambda choice: choice[0])[1]


@dataclass(frozen=True, eq=False)
class RankedFinding:
    """A departure with its adjusted p-value, and the scanner that can describe it."""

    departure: Departure
    pval: float
    scanner: Scanner  # of the category that shows it best
    repeats_stronger: bool = False  # whether it only repeats stronger findings that name a place

    @cached_property
    def features(self) -> TestedSet:
        return _strongest_features(self.scanner, self.departure)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            self.scanner.fit.variables[variable].name for variable in self.departure.variables
        )

    def columns(self, rows: Indices | slice) -> Array:
        """Its features, rows × features, as terms of the index that are not yet projected."""
        (raw,) = self.features.bank.features(self.scanner.fit, rows)
        return (self.features.rotation @ raw).T


def _by_explained_variance(scanner: Scanner) -> Array:
    """A strength for each departure, which breaks ties between equal p-values."""
    explained = scanner.bayes_factors.at(scanner.pooled_ratios)
    is_joint = np.array([departure.kind == "joint" for departure in scanner.departures])
    handicaps = np.where(is_joint, np.abs(explained) * (1 - _JOINT_SHARE), 0)
    return explained + _head_starts(scanner.departures) - handicaps


def _head_starts(departures: Sequence[Departure]) -> Array:
    return np.array(
        [
            _HEAD_STARTS.get((departure.kind, len(departure.variables)), 0.0)
            for departure in departures
        ]
    )


def _adjusted(evidence: ScanEvidence) -> Array:
    """Each departure's p-value against the strongest one in each draw."""
    strengths = evidence.pooled + _head_starts(evidence.departures)[:, None]
    pvalues = pvalues_of(strengths[:, 0], strengths[:, 1:].max(axis=0))
    return np.minimum(pvalues / evidence.share, 1)


def along_variables(evidence: ScanEvidence) -> dict[int, tuple[float, float]]:
    """Each tested variable's p-value as if it had been named beforehand, and its adjusted one."""
    least: dict[int, tuple[float, float]] = {}
    for side in (side for side in evidence.sides if side.departures):
        rows = zip(side.departures, side.pooled, _adjusted(side).tolist(), strict=True)
        for departure, strengths, adjusted in rows:
            if departure.kind == "variable":
                alone = pvalue(strengths[0], strengths[1:]) / side.share
                known = least.get(departure.variables[0], (1.0, 1.0))
                least[departure.variables[0]] = min(known[0], alone), min(known[1], adjusted)
    return least


def _strongest_first(evidence: ScanEvidence, level: float) -> list[RankedFinding]:
    if not evidence.departures:
        return []
    strengths = np.full(len(evidence.departures), -np.inf)
    for scanner in evidence.scanners:
        rows = evidence.rows_of(scanner)
        strengths[rows] = np.maximum(strengths[rows], _by_explained_variance(scanner))
    pvalues = _adjusted(evidence)
    # The head starts enter the p-values and also break their ties, which are common at the floor.
    order = np.lexsort((-strengths, pvalues))[:_MOST_FINDINGS]
    clearest = evidence.by_category[:, :, 0].argmax(axis=0)
    return [
        RankedFinding(
            evidence.departures[row], float(pvalues[row]), evidence.scanners[clearest[row]]
        )
        for row in order
        if row == order[0] or pvalues[row] <= level
    ]


def _repeats_stronger(finding: RankedFinding, stronger: Sequence[RankedFinding]) -> bool:
    """Whether little of a finding is left once the scores of stronger ones are accounted for."""
    scanner, own = finding.scanner, finding.features.columns
    others = [other.features.columns for other in stronger if other.scanner is scanner]
    if not others:
        return bool(stronger)
    columns = np.concatenate([*others, own])
    parts = scanner.score_parts[columns].astype(float)
    parts /= np.linalg.norm(parts, axis=1, keepdims=True) + 1e-300
    correlations = parts @ parts.T
    ratios = np.sign(scanner.scores[columns]) * np.sqrt(scanner.squared_ratios[columns])

    def chi_square(features: slice) -> float:
        inverse = np.linalg.pinv(
            correlations[features, features], _LEAST_EIGENVALUE, hermitian=True
        )
        return float(ratios[features] @ inverse @ ratios[features])

    n_stronger = len(columns) - len(own)
    of_stronger, by_itself = chi_square(slice(n_stronger)), chi_square(slice(n_stronger, None))
    added = chi_square(slice(None)) - of_stronger
    is_chance = special.chdtrc(len(own), max(added, 0)) > finding.pval
    return is_chance or added < REPEATING_SHARE * by_itself


def ranked(evidence: ScanEvidence, level: float) -> list[RankedFinding]:
    """The strongest departure and the other significant ones, with any repeats marked."""
    findings = list[RankedFinding]()
    for finding in _strongest_first(evidence.sides[0], level):
        named = [other for other in findings if not other.repeats_stronger and other.names]
        is_vague = finding.departure.kind == "joint" and bool(findings)
        repeats = is_vague or _repeats_stronger(finding, named)
        findings.append(replace(finding, repeats_stronger=repeats))
    if not findings or findings[0].departure.kind != "time":
        return findings
    # A failure of proportional hazards is not to be blamed on a variable's form.
    first = findings[0]

    def is_distinct(finding: RankedFinding) -> bool:
        shares_a_variable = set(finding.names) & set(first.names)
        return not (finding.repeats_stronger or finding.pval > first.pval or shares_a_variable)

    return [other for other in findings if other.departure.kind == "time" or is_distinct(other)]


def _projected_features(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> Array:
    """A finding's features, rows × features, projected off `fit` and in y's units."""
    features = finding.columns(rows) * fit.slopes[:, :1]
    if fit.is_held_out and finding.departure.kind != "level":
        total = np.broadcast_to(fit.slopes, (fit.nobs, 1)).sum()
        return features - fit.slopes * (features.sum(axis=0) / total)
    return fit.projection.residuals(features)


def size_of(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> float:
    """The root mean square of the departure, without the noise: in y's units, or in log hazard."""
    scanner, tested = finding.scanner, finding.features.columns
    if fit.dependence.filter is not None or fit.dependence.is_pooled:
        # The scores are then those of the filtered model, or their variances include the misfit.
        return sizes_and_bounds(fit, [finding.columns(rows)])[0][0]
    features = _projected_features(finding, fit, rows)
    weights = fit.weights if scanner.parts.uses_block_variances else None
    if finding.departure.kind == "time":
        columns = finding.columns(rows)
        features, weights = columns - np.average(columns, axis=0, weights=fit.mean), fit.mean
    else:
        features, weights = fit.in_predictions(features, weights)
    spreads = np.average(features**2, axis=0, weights=weights)
    # A squared score less its variance is unbiased for the square of its mean.
    square = max(float((scanner.scores[tested] ** 2 - scanner.variances[tested]) @ spreads), 0)
    # One Newton step overshoots where a probability near 0 or 1 is far wrong.
    most = float(np.average(fit.residuals**2, weights=weights)) if fit.has_level else np.inf
    return float(np.sqrt(min(square, most)))
