"""The size of a finding: the root mean square of its departure, with the noise taken out."""

import numpy as np

from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices
from .ranking import RankedFinding


def projected_features(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> Array:
    """A finding's features, rows × features, projected off `fit` and in y's units."""
    features = finding.columns(rows) * fit.slopes[:, :1]
    if fit.is_held_out and finding.departure.kind != "level":
        return features - fit.slopes * (
            features.sum(axis=0) / np.broadcast_to(fit.slopes, (fit.nobs, 1)).sum()
        )
    return fit.projection.residuals(features)


def size_of(finding: RankedFinding, fit: ScannedFit, rows: Indices) -> float:
    """The root mean square of the departure, without the noise: in y's units, or in log hazard."""
    scanner, at = finding.scanner, finding.features.columns
    features = projected_features(finding, fit, rows)
    weights = fit.weights if scanner.parts.uses_block_variances else None
    if finding.departure.kind == "time":
        features = finding.columns(rows) - np.average(
            finding.columns(rows), axis=0, weights=fit.mean
        )
        weights = fit.mean
    elif fit.cox is not None:
        features = features / np.maximum(fit.slopes, 1e-300)
        weights = fit.mean
    spreads = np.average(features**2, axis=0, weights=weights)
    return float(np.sqrt(max((scanner.scores[at] ** 2 - scanner.variances[at]) @ spreads, 0)))
