"""From a bank's projected features to orthonormal ones, and to normal priors on their t-ratios.

Each prior is one alternative hypothesis, and its evidence is its Bayes factor.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Array, Mask
from .features import FeatureBank

SIGNAL = 20.0  # a prior's expected sum of squared t-ratios: about what can just be detected
# The prior's shares for the first so many smooth features. A square alone is the likeliest.
_NESTED = {1: 0.55, 2: 0.15, 4: 0.12, 8: 0.1, 16: 0.08}
# A feature that the model has but for a smaller share is rounding, clipping or binning.
_LEAST_SHARE, LEAST_EXACT_SHARE = 1e-3, 1e-13


@dataclass(frozen=True)
class Priors:
    """A bank's orthonormal features, and the normal priors on their t-ratios."""

    rotation: Array  # sets × width × width: each row makes a tested feature, or is zero
    variances: Array  # sets × priors × width, on the tested features
    weights: Array  # sets × priors, and zero where there is nothing to test

    @property
    def is_tested(self) -> Mask:
        """Which features are left to test, as sets × width."""
        return np.asarray(self.rotation.any(axis=2))


def orthonormalising(gram: Array, floors: Array) -> Array:
    """Gram–Schmidt on a stack of Gram matrices. A feature with too little left gets a zero row."""
    width, left = gram.shape[1], gram.copy()
    rotation = np.tile(np.eye(width), (len(gram), 1, 1))
    floors = np.maximum(floors, 1e-9 * np.einsum("sii->si", gram))
    for j in range(width):
        inverse = 1 / np.where(left[:, j, j] > floors[:, j], left[:, j, j], np.inf)
        ratios = (left[:, j + 1 :, j] * inverse[:, None])[:, :, None]
        rotation[:, j + 1 :] -= ratios * rotation[:, j, None]
        left[:, j + 1 :, j + 1 :] -= ratios * left[:, None, j, j + 1 :]
        rotation[:, j] *= np.sqrt(inverse)[:, None]
    return rotation


def priors_of(
    bank: FeatureBank, gram: Array, sizes: Array, nobs: int, least_exact: float = LEAST_EXACT_SHARE
) -> Priors:
    """The orthonormal features of a bank, and the priors on their t-ratios.

    `sizes`, sets × width, has the features' squared lengths before they were projected.
    """
    floors = sizes * (least_exact if bank.is_exact else _LEAST_SHARE) + 1e-300
    identity = np.eye(bank.width)
    if bank.style == "each":  # a prior for each feature alone
        lengths = np.einsum("sii->si", gram)
        kept = lengths > floors
        rotation = identity / np.sqrt(np.where(kept, lengths, np.inf))[:, :, None]
        variances = identity * kept[:, :, None]
        weights = kept / kept.sum(axis=1, keepdims=True).clip(1)
    elif bank.style == "spectral":  # one prior, with the eigenvalues as its variances
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
        kept = values > 1e-7 * sizes.sum(axis=1, keepdims=True) + 1e-300
        kept &= np.arange(bank.width) < max(nobs // 4, 1)
        rotation = vectors.transpose(0, 2, 1) / np.sqrt(np.where(kept, values, np.inf))[:, :, None]
        variances, weights = (values * kept)[:, None], np.ones(1)
    else:  # a prior for the first so many features, or for all
        rotation = orthonormalising(gram, floors)
        kept = np.asarray(rotation.any(axis=2))
        shares_by_count = _NESTED if bank.style == "nested" else {bank.width: 1.0}
        among_first = np.cumsum(kept, axis=1)[:, None] <= np.array(list(shares_by_count))[:, None]
        variances = (among_first & kept[:, None]).astype(float)
        weights = np.array(list(shares_by_count.values()))
    totals = variances.sum(axis=2)
    set_weights = np.array([feature_set.weight for feature_set in bank.sets])[:, None]
    return Priors(
        rotation,
        SIGNAL * variances / np.where(totals > 0, totals, 1)[:, :, None],
        np.where(totals > 0, set_weights * weights, 0),
    )
