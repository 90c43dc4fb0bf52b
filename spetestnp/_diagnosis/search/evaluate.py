"""The recipe for a proposed model, and the one loss by which models are compared.

The loss is the deviance of a left-out prediction of the typed outcome's mean, which for least
squares is its squared error. See docs/methods.md, "The recommended model".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._engine.cached import cached_property
from ..._inference.leverage import prediction_errors
from ..._inference.sandwich import jackknifed_clusters
from ..._inputs.clusters import FEW_CLUSTERS
from ..._models.fitting.index_fit import IndexFit
from ..._models.noise import CONTINUOUS
from ..._statistics.scan.fixed_parts import pairs_within
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array, Indices
from ..added_terms import Addition, added_columns
from ..samples import Sample
from .scales import OWN_SCALE, Scale, least_elsewhere

_COVERAGE = 0.9  # of `misfit_interval`
_LARGEST_LOSS = 1e150  # stands for a prediction that overflowed


class Recipe(NamedTuple):
    """How to make a model from the typed one. It holds no data."""

    scale: Scale = OWN_SCALE
    dropped: tuple[int, ...] = ()  # among the typed columns
    additions: tuple[Addition, ...] = ()

    def fitted(self, sample: Sample) -> tuple[ScannedFit, ...] | None:
        """Its fit to a sample, for each category of the outcome. None if it has no maximum."""
        if self == Recipe():
            return sample.recalibrated()
        added, typed_fit = added_columns(self.additions, sample.source), sample.fit.index_fit
        if typed_fit is None:
            return sample.extended(added) if self.scale == OWN_SCALE and not self.dropped else None
        design = np.hstack([np.delete(sample.design, self.dropped, axis=1), added])
        fit = self.scale.fitted(typed_fit, design)
        noise = None if self.scale.transform is None else CONTINUOUS
        if fit is None:
            return None
        crossed = pairs_within({factor.variable for factor in term} for term, _ in self.additions)
        return (replace(sample.fit.of_refit(fit, noise), crossed=sample.fit.crossed | crossed),)


@dataclass(frozen=True)
class CrossValidation:
    """Leaves out each row, or each cluster or stretch of a series, and scores its prediction."""

    typed: ScannedFit
    # The typed outcome with its means on a far better scale, and the family that this implies.
    # Every model is then judged under that family's variance, in place of the user's.
    reference: IndexFit | None = None

    @cached_property
    def clusters(self) -> Indices | None:
        """The clusters to leave out in turn, if enough others remain. None stands for rows."""
        units = jackknifed_clusters(self.typed.dependence.units(self.typed.nobs))
        return None if units is None or units.max() + 1 < FEW_CLUSTERS else units

    @property
    def folds(self) -> Indices:
        return np.arange(self.typed.nobs) if self.clusters is None else self.clusters

    def _errors(self, fit: ScannedFit) -> tuple[Array, Array]:
        """A fit's residuals and its left-out errors. After a filter, both are innovations."""
        serial = self.typed.dependence.filter
        if serial is None:
            return fit.residuals, prediction_errors(fit.projection, fit.residuals, self.clusters)
        white, root = serial.applied(fit.projection), fit.root_weights
        residuals = white.residuals(fit.residuals)
        errors = prediction_errors(white.projection, residuals, self.clusters)
        return residuals / root, errors / root

    def _row_losses(self, fit: ScannedFit, scale: Scale) -> Array:
        typed_fit, index_fit, reference = self.typed.index_fit, fit.index_fit, self.reference
        weights = np.ones(1) if self.typed.weights is None else self.typed.weights
        if reference is not None and scale == OWN_SCALE:
            # Fitted without those variances, a true mean could lose merely by its noisier estimate.
            fit = fit.reweighted(1 / reference.variance)
        residuals, errors = self._errors(fit)
        if fit.cox is not None:
            return fit.cox.left_out_deviances(errors)
        if not isinstance(index_fit, IndexFit) or not isinstance(typed_fit, IndexFit):
            return weights * errors**2
        predicted = index_fit.means_with_errors(errors)
        predicted = scale.typed_means(predicted, residuals, typed_fit, self.folds)
        if reference is not None:  # a line may dip below zero, where that variance has no meaning
            floor = least_elsewhere(typed_fit.outcome, self.folds)
            predicted = np.maximum(predicted, floor)
        deviances = (reference or typed_fit).unit_deviances(predicted)
        # A row with a parameter to itself cannot be predicted by any of the models.
        return weights * deviances * (self.typed.projection.inflation > 0)

    def losses(self, fits: Sequence[ScannedFit], scale: Scale = OWN_SCALE) -> Array:
        """Each fold's loss, summed over the categories of the outcome."""
        with np.errstate(all="ignore"):
            losses = np.sum([self._row_losses(fit, scale) for fit in fits], axis=0)
        return np.bincount(self.folds, np.fmin(losses, _LARGEST_LOSS)).astype(float)

    def log_ratio(self, losses: Array, others: Array) -> tuple[float, float]:
        """The log of one model's error over another's, and its paired standard error.

        A Cox model's error is exp(deviance / events), as for O'Quigley, Xu and Stare (2005).
        """
        if (cox := self.typed.cox) is not None:
            parts = (losses - others) / (cox.row_weights @ cox.outcome)
            log_ratio = parts.sum()
        else:  # by the delta method, under which one huge loss cannot give an error above √2
            ours, theirs = losses.sum() + 1e-300, others.sum() + 1e-300
            parts, log_ratio = losses / ours - others / theirs, np.log(ours) - np.log(theirs)
        return float(log_ratio), float(np.sqrt(len(parts)) * parts.std(ddof=1))


def misfit(
    before: Sequence[ScannedFit], after: Sequence[ScannedFit]
) -> tuple[float, tuple[float, float]]:
    """The share of the user's own cross-validated loss that `after` removes, and its interval."""
    typed = before[0]
    validation = CrossValidation(replace(typed, dependence=replace(typed.dependence, filter=None)))
    log_ratio, error = validation.log_ratio(validation.losses(after), validation.losses(before))
    gain, margin = -log_ratio, ndtri((1 + _COVERAGE) / 2) * error
    # A small gain is the square of something near normal, so its interval leans upward.
    lean = min(margin, margin**2 / (4 * gain)) if gain > 0 else margin
    low = min(gain - margin + lean, gain) if gain > margin / 2 else 0
    high = max(gain, 0) + margin + lean
    share, low, high = (float(-np.expm1(-max(end, 0))) + 0.0 for end in (gain, low, high))
    return share, (low, high)
