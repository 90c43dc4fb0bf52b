"""Projects a bank's features off the model, makes them orthonormal, and scores them."""

from dataclasses import dataclass

import numpy as np

from ..._engine.running import budget
from ..._types import Array
from .features import FeatureBank
from .parts import STREAMED_ROWS, ScoreParts
from .priors import Priors, priors_of
from .scanned_fit import ScannedFit
from .special_features import LEVEL


@dataclass(frozen=True)
class ScoredBank:
    """A bank of features with their scores.

    Its arrays have a row for each feature that is tested.
    """

    bank: FeatureBank
    priors: Priors
    scores: Array
    variances: Array  # of each score, from its own rows or clusters
    parts: Array  # features × rows or blocks
    design_effects: Array  # each score's variance under the working covariance, over the pooled one


def _gram(features: Array) -> Array:
    return features @ features.transpose(0, 2, 1)


def _rotated(priors: Priors, values: Array) -> Array:
    """Turns sets × width × anything into tested features × anything."""
    values = priors.rotation * values if values.shape[1] == 1 else priors.rotation @ values
    flat = values.reshape(-1, values.shape[2])
    is_tested = priors.is_tested.ravel()
    return flat if is_tested.all() else flat[is_tested]


def _basis_for(bank: FeatureBank, fit: ScannedFit) -> Array:
    """The orthonormal columns that a bank's features are projected off.

    rows × columns. Held-out predictions fit no level, so it is kept out of other findings.
    """
    basis = fit.white_projection.basis
    if not fit.is_held_out or basis.shape[1] or bank.sets[0].departure == LEVEL:
        return basis
    constant = np.broadcast_to(fit.feature_scale, fit.nobs)
    return (constant / np.linalg.norm(constant))[:, None]


def projected(bank: FeatureBank, fit: ScannedFit) -> tuple[Array, Array]:
    """The projected features, sets × width × rows, and their squared lengths before."""
    features, projection = bank.features(fit), fit.white_projection
    if fit.feature_scale.size > 1:
        features *= fit.feature_scale
    if fit.whitening is not None:
        features = (features.reshape(-1, fit.nobs) @ fit.whitening.T).reshape(features.shape)
    sizes = np.einsum("swn,swn->sw", features, features)
    flat = features.reshape(-1, fit.nobs)
    basis = _basis_for(bank, fit)
    explained = (flat @ basis) @ (projection.dual if basis is projection.basis else basis).T
    if projection.groups is not None:
        flat = np.ascontiguousarray(projection.groups.transposed.residuals(flat.T.copy()).T)
    flat -= explained
    return flat.reshape(features.shape), sizes


def _scored_whole(bank: FeatureBank, parts: ScoreParts) -> ScoredBank:
    features, sizes = projected(bank, parts.fit)
    priors = priors_of(bank, _gram(features), sizes, parts.fit.nobs)
    tested = _rotated(priors, features)
    score_parts, variances = parts.split(tested)
    scores = tested @ parts.fit.white_residuals
    return ScoredBank(bank, priors, scores, variances, score_parts, parts.design_effects(tested))


def _scored_in_stream(bank: FeatureBank, parts: ScoreParts) -> ScoredBank:
    """Scores a bank in one pass over the rows, and projects the sums at the end."""
    fit, shape = parts.fit, (len(bank.sets), bank.width)
    basis, count = _basis_for(bank, fit), shape[0] * shape[1]
    gram, scores = np.zeros((*shape, bank.width)), np.zeros(count)
    loadings = np.zeros((count, basis.shape[1]))
    sums = np.zeros((count, parts.streamed_summing.shape[0]))
    for rows in budget.slices(fit.nobs, STREAMED_ROWS):
        features = bank.features(fit, rows)
        if fit.feature_scale.size > 1:
            features *= fit.feature_scale[rows]
        flat = features.reshape(count, -1)
        gram += _gram(features)
        scores += flat @ fit.white_residuals[rows]
        loadings += flat @ basis[rows]
        sums += parts.sums_in_span(flat, rows)
    # Scores are linear in the features, so projecting takes away those of the model's columns.
    if basis is fit.white_projection.basis:
        basis_scores, basis_sums = parts.basis_sums
    else:
        basis_scores, basis_sums = fit.white_residuals @ basis, parts.streamed_summing @ basis
    scores -= loadings @ basis_scores
    sums -= loadings @ basis_sums.T
    sizes = np.einsum("sii->si", gram)
    # A difference of squares keeps fewer digits than the square of a difference.
    priors = priors_of(bank, gram - _gram(loadings.reshape(*shape, -1)), sizes, fit.nobs, 1e-11)
    score_parts, totals = np.hsplit(_rotated(priors, sums.reshape(*shape, -1)), parts.counts)
    variances = parts.block_variances(score_parts, np.ones((score_parts.shape[1], 1)))[:, 0]
    design_effects = np.ones(len(score_parts))
    if parts.working is not None:  # the features have unit length
        design_effects = parts.working.variances(design_effects, [totals]) / parts.residual_share
    scores = _rotated(priors, scores.reshape(*shape, 1))[:, 0]
    return ScoredBank(bank, priors, scores, variances, score_parts, design_effects)


def time_function(fit: ScannedFit, name: str | None) -> Array:
    """The standardised rank or log of each event's time, or ones."""
    assert fit.cox is not None
    times = fit.cox.risk_sets.time[fit.cox.risk_sets.events]
    if name is None:
        return np.ones(len(times))
    ordered = np.sort(times)
    values = np.add(np.searchsorted(ordered, times), np.searchsorted(ordered, times, "right"))
    if name == "log":  # shifted, so that no time is zero
        values = np.log(times - min(ordered[0], 0) + 0.01 * (np.median(np.abs(times)) or 1))
    return (values - values.mean()) / (values.std() or 1)


def _scored_in_risk_sets(bank: FeatureBank, parts: ScoreParts) -> ScoredBank:
    """Each feature against its mean in the risk set, projected off the model's own scores."""
    fit, cox = parts.fit, parts.fit.cox
    assert cox is not None
    by_event = time_function(fit, bank.in_time)
    (model_means, inverse), of_events = cox.basis_moments, fit.dependence.is_independent
    model_parts = cox.score_parts(
        cox.basis, model_means, np.ones_like(by_event), of_events=of_events
    )
    features = bank.features(fit)
    columns = features.reshape(-1, fit.nobs).T.copy()
    shape = features.shape[:2]
    means = cox.risk_set_means(columns)  # events × features
    # The information is a sum over events of covariances in the risk set: second moments less
    # products of means. `cross` is the same between the features and the model's columns.
    second_moments = _gram(features * np.sqrt(cox.row_weights * cox.expected(by_event**2).clip(0)))
    of_means = _gram((means.T * (by_event * np.sqrt(cox.event_weights))).reshape(*shape, -1))
    cross = columns.T @ (cox.basis * (cox.row_weights * cox.expected(by_event))[:, None])
    cross -= means.T @ (model_means * (by_event * cox.event_weights)[:, None])
    loadings = cross @ inverse  # features × parameters
    explained = loadings.reshape(*shape, -1) @ cross.reshape(*shape, -1).transpose(0, 2, 1)
    events = len(means)
    priors = priors_of(
        bank,
        second_moments - of_means - explained,
        np.einsum("sii->si", second_moments),
        events,
        1e-9,
    )
    by_row = cox.score_parts(columns, means, by_event, of_events=of_events)
    tested = _rotated(priors, (by_row.T - loadings @ model_parts.T).reshape(*shape, -1))
    sums, variances = parts.split(tested)
    return ScoredBank(bank, priors, tested.sum(axis=1), variances, sums, np.ones(len(tested)))


def scored(bank: FeatureBank, parts: ScoreParts) -> ScoredBank:
    if not parts.fit.has_row_scores:
        return _scored_in_risk_sets(bank, parts)
    return (_scored_in_stream if parts.is_streamed else _scored_whole)(bank, parts)
