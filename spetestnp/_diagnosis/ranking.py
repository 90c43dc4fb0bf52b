"""The scanned places, strongest first, with adjusted p-values and sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._inference.pvalues import at_least
from .._statistics.scan.families import Place
from .._statistics.scan.scanner import Scanner, Scored, log_total
from .._types import Array, Indices

MOST_FINDINGS = 20
# Added to the log evidence of the data and of the draws alike, when places are compared. The joint
# kernels gather the evidence of every departure, and explain none. A product of two variables is
# large in few rows, so a real one inflates its own variance.
_HEAD_STARTS = {("joint", 0): -2.0, ("interaction", 2): 0.75}


@dataclass(frozen=True)
class Ranked:
    place: Place
    pval: float
    scanner: Scanner  # of the category that shows it best

    def best_features(self) -> tuple[Scored, Indices]:
        """The set, and the features in it, that describe the departure best for their number."""
        scanner, choices = self.scanner, []
        for one in scanner.by_place[self.place]:
            squares = scanner.squared_ratios[one.columns]
            if one.features.style == "each":
                gain, chosen = (
                    squares.max() - 2 * np.log(len(squares)),
                    np.array([np.argmax(squares)]),
                )
            else:
                gains = np.cumsum(squares - 2)
                count = len(gains) if one.features.style == "together" else np.argmax(gains) + 1
                gain, chosen = gains[count - 1] + 2, np.arange(count)
            choices.append((gain, one, chosen))
        return max(choices, key=lambda choice: choice[0])[1:]

    @property
    def size(self) -> float:
        """The root mean square of the departure in the outcome's units, without the noise."""
        (one, chosen), scanner = self.best_features(), self.scanner
        at = one.columns.start + chosen
        square = (scanner.scores[at] ** 2 - scanner.variances[at]) @ scanner.spreads[at]
        return float(np.sqrt(max(square, 0)))


def ranked(
    scanners: Sequence[Scanner], draws: Sequence[Array], level: float
) -> tuple[float, list[Ranked]]:
    """The scan's p-value; the strongest place, and the others that are significant.

    `draws` has each scanner's evidence by place. A place is judged against the strongest place
    in each draw, which adjusts for all of them.
    """
    places = list(dict.fromkeys(place for one in scanners for place in one.places))
    if not places:
        return 1.0, []
    rows = {place: row for row, place in enumerate(places)}
    pools = np.full((len(scanners), len(places), 1 + draws[0].shape[1]), -np.inf)
    for pool, one, drawn in zip(pools, scanners, draws, strict=True):
        pool[[rows[place] for place in one.places]] = np.column_stack([one.observed, drawn])
    evidence = pools[0] if len(pools) == 1 else log_total(pools)
    total = log_total(evidence)
    starts = np.array([_HEAD_STARTS.get((one.kind, len(one.variables)), 0.0) for one in places])
    evidence = evidence + starts[:, None]
    pvalues = (1 + at_least(evidence[:, 0], evidence[:, 1:].max(axis=0))) / len(total)
    # Among equal p-values, what explains most comes first.
    explained = np.full(len(places), -np.inf)
    for one in scanners:
        at = [rows[place] for place in one.places]
        explained[at] = np.maximum(explained[at], one.at_pooled_variance())
    is_joint = np.array([place.kind == "joint" for place in places])
    strengths = explained + starts - is_joint * np.abs(explained) / 2
    order = np.lexsort((-strengths, pvalues))[:MOST_FINDINGS]
    return float((1 + at_least(total[0], total[1:])) / len(total)), [
        Ranked(places[row], float(pvalues[row]), scanners[int(np.argmax(pools[:, row, 0]))])
        for row in order
        if row == order[0] or pvalues[row] <= level
    ]
