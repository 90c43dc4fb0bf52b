"""The scanned departures, strongest first, with adjusted p-values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._engine.cached import cached_property
from .._inference.pvalues import at_least
from .._statistics.scan.features import Departure
from .._statistics.scan.scanner import Scanner, TestedSet, log_total
from .._types import Array, Indices

MOST_FINDINGS = 20
# Added to the log evidence of the data and of the draws alike, when departures are compared. The
# joint kernels gather the evidence of every departure, and explain none. A product of two
# variables is large in few rows, so a real one inflates its own variance.
_HEAD_STARTS = {("joint", 0): -2.0, ("interaction", 2): 0.75}


def strongest_features(scanner: Scanner, departure: Departure) -> TestedSet:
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
        return strongest_features(self.scanner, self.departure)

    @property
    def chi_square(self) -> float:
        """The sum of its features' squared t-ratios, under one error variance."""
        return float(self.scanner.pooled_ratios[self.features.columns].sum())

    def columns(self, rows: Indices | slice) -> Array:
        """Its features, rows × features, as terms of the index that are not yet projected."""
        made = self.features.bank.features(self.scanner.fit, rows)[0]
        return (self.features.rotation @ made).T


def by_explained_variance(scanner: Scanner) -> Array:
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
        strengths[at] = np.maximum(strengths[at], by_explained_variance(scanner))
    evidence = _over_scanners(pools) + _head_starts(departures)[:, None]
    pvalues = (1 + at_least(evidence[:, 0], evidence[:, 1:].max(axis=0))) / evidence.shape[1]
    # The head starts enter the p-values and also break their ties, which are common at the floor.
    order = np.lexsort((-strengths, pvalues))[:MOST_FINDINGS]
    return [
        RankedFinding(
            departures[row], float(pvalues[row]), scanners[int(np.argmax(pools[:, row, 0]))]
        )
        for row in order
        if row == order[0] or pvalues[row] <= level
    ]


def repeats_stronger(finding: RankedFinding, stronger: Sequence[RankedFinding]) -> bool:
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
    return left < max(9 + 2 * len(own), 0.2 * chi_square(slice(-len(own), None)))
