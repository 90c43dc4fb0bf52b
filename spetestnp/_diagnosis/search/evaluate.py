"""Fits a chosen model, and measures how well it predicts rows that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from ..._inference.leverage import prediction_errors
from ..._inference.sandwich import jackknifed_clusters
from ..._inputs.clusters import FEW_CLUSTERS
from ..._models.fitting.cox import CoxFit
from ..._models.fitting.index_fit import IndexFit
from ..._models.noise import CONTINUOUS
from ..._statistics.scan.fixed_parts import pairs_within
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array, Indices
from ..added_terms import Addition, added_columns
from ..samples import Sample
from .scales import OWN_SCALE, Scale

_COVERAGE = 0.9  # of `misfit_interval`
_LARGEST_STEP = 3  # in log hazard, of a one-step deletion, which overshoots beyond that
_LARGEST_INFLATION = 2  # of a row's error by its deletion, over the median one


class Recipe(NamedTuple):
    """How to make a model from the typed one. It holds no data."""

    scale: Scale = OWN_SCALE
    dropped: tuple[int, ...] = ()  # among the typed columns
    additions: tuple[Addition, ...] = ()

    def fitted(self, sample: Sample) -> tuple[ScannedFit, ...] | None:
        """Its fit to a sample, for each category of the outcome. None if it has no maximum."""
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


def _left_out_clusters(fit: ScannedFit) -> Indices | None:
    """The clusters to leave out in turn, if enough others remain. None stands for single rows."""
    units = jackknifed_clusters(fit.dependence.units(fit.nobs))
    return None if units is None or units.max() + 1 < FEW_CLUSTERS else units


def _errors(fit: ScannedFit) -> Array:
    return prediction_errors(fit.projection, fit.residuals, _left_out_clusters(fit))


def _losses(errors: Array, fit: ScannedFit) -> Array:
    """Each row's loss from its prediction error: a weighted square, or a Cox model's deviance."""
    if fit.cox is None:
        return errors**2 * (1 if fit.weights is None else fit.weights)
    # A martingale residual is too skewed for its square to tell much.
    outcome, expected = fit.cox.outcome, np.maximum(fit.mean, 1e-12)
    mean = expected * np.exp(
        -((errors - fit.residuals) / expected).clip(-_LARGEST_STEP, _LARGEST_STEP)
    )
    return fit.cox.row_weights * (mean - outcome - xlogy(outcome, mean))


def _loss_per_event(fit: ScannedFit, cox: CoxFit) -> float:
    """exp(deviance / events), whose ratios are those of O'Quigley, Xu and Stare (2005).

    Leaving a row out moves its log hazard against its residual, by their change over its expected
    events. That is added to the partial likelihood's deviance.
    """
    steps = (_errors(fit) - fit.residuals) / np.maximum(fit.mean, 1e-12)
    optimism = cox.row_weights @ (steps.clip(-_LARGEST_STEP, _LARGEST_STEP) * fit.residuals)
    return float(np.exp((cox.deviance + 2 * optimism) / (cox.row_weights @ cox.outcome)))


def cross_validated_loss(fits: Sequence[ScannedFit], scale: Scale, typed_fit: ScannedFit) -> float:
    """The sum of squared errors in the typed outcome, each from a fit without its row."""
    fit, index_fit = fits[0], fits[0].index_fit
    if fit.cox is not None:
        return _loss_per_event(fit, fit.cox)
    if not isinstance(index_fit, IndexFit) or typed_fit.index_fit is None:
        return float(sum(_losses(_errors(category), category).sum() for category in fits))
    change = _errors(fit) - fit.residuals
    predicted = fit.mean - change
    if index_fit.family is not None:  # the same step in the index keeps a mean within its range
        slopes = fit.slopes[:, 0]
        step = np.divide(change, slopes, out=np.zeros(fit.nobs), where=slopes != 0)
        predicted = index_fit.family.mean(index_fit.predictor - step)
        predicted = np.where(np.isfinite(predicted), predicted, fit.mean)
        predicted = predicted.clip(None, max(index_fit.outcome.max(), fit.mean.max()))
    errors = typed_fit.index_fit.outcome - scale.on_typed_scale(
        predicted, index_fit, typed_fit.index_fit
    )
    # A row with a parameter to itself cannot be predicted by any of the models.
    errors = np.where(typed_fit.projection.inflation > 0, errors, 0)
    return float(_losses(errors, typed_fit).sum())


def _capped_losses(fit: ScannedFit) -> Array:
    """The loss of each cluster, or of each row with its prediction error capped."""
    errors, clusters = _errors(fit), _left_out_clusters(fit)
    if clusters is not None:
        return np.bincount(clusters, _losses(errors, fit)).astype(float)
    # Without the cap, one row far out in x would decide the comparison.
    cap = _LARGEST_INFLATION * np.median(fit.projection.inflation) * np.abs(fit.residuals)
    return _losses(np.clip(errors, -cap, cap), fit)


def misfit(
    before: Sequence[ScannedFit], after: Sequence[ScannedFit]
) -> tuple[float, tuple[float, float]]:
    """The share of the cross-validated loss that `after` removes, and its 90% interval."""
    old, new = (np.sum([_capped_losses(fit) for fit in fits], axis=0) for fits in (before, after))
    share = 1 - new.sum() / old.sum()
    # The standard error of a ratio of two sums, by the delta method.
    error = np.linalg.norm(new - (1 - share) * old) / old.sum() * np.sqrt(len(old) / (len(old) - 1))
    margin = ndtri((1 + _COVERAGE) / 2) * error
    # A small share is the square of something near normal, so its interval leans upward.
    lean = min(margin, margin**2 / (4 * share)) * (1 - share) if share > 0 else margin
    low = share - margin + lean if share > margin / 2 else 0
    high = max(share, 0) + margin + lean
    return float(max(share, 0)), (float(np.clip(low, 0, max(share, 0))), float(min(high, 1)))
