"""From a set of features, projected off the model, to orthonormal ones and hypotheses on them.

A member is a normal prior on the features' t-ratios, and its evidence is its Bayes factor.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from .families import Features

SIGNAL = 20.0  # the prior's expected sum of squared t-ratios: about what can just be detected
_NESTED = {1: 0.55, 2: 0.15, 4: 0.12, 8: 0.1, 16: 0.08}
# A feature that the model has but for a smaller share is rounding, clipping or binning.
_LEAST_SHARE, _LEAST_EXACT_SHARE = 1e-3, 1e-13


@dataclass(frozen=True)
class Members:
    rotation: Array  # from the features to those of unit length that are tested
    variances: Array  # members × features
    weights: Array


def orthonormalising(gram: Array, floors: Array) -> Array:
    """Gram–Schmidt, which drops each feature that has too little left."""
    rotation, kept = np.eye(len(gram)), []
    for column in range(len(gram)):
        pull = gram @ rotation[:, column]
        left = rotation[:, column] @ pull
        if left > max(floors[column], 1e-9 * gram[column, column]):
            rotation[:, column + 1 :] -= np.outer(
                rotation[:, column], pull @ rotation[:, column + 1 :] / left
            )
            rotation[:, column] /= np.sqrt(left)
            kept.append(column)
    return rotation[:, kept]


def floors_of(features: Features, sizes: Array) -> Array:
    return sizes * (_LEAST_EXACT_SHARE if features.is_exact else _LEAST_SHARE) + 1e-300


def members_of(features: Features, gram: Array, sizes: Array, nobs: int) -> Members:
    """`sizes` has the features' squared lengths before they were projected."""
    floors = floors_of(features, sizes)
    if features.style == "each":
        kept = gram.diagonal() > floors
        count = int(kept.sum())
        rotation = np.eye(len(gram))[:, kept] / np.sqrt(gram.diagonal()[kept])
        return Members(
            rotation, SIGNAL * np.eye(count), np.full(count, features.weight / max(count, 1))
        )
    if features.style == "spectral":
        values, vectors = (one[..., ::-1] for one in np.linalg.eigh(gram))
        count = min(max(nobs // 4, 1), int(np.sum(values > 1e-7 * sizes.sum())))
        rotation = vectors[:, :count] / np.sqrt(values[:count])
        variances, weights = values[None, :count], np.ones(1)
    else:
        rotation = orthonormalising(gram, floors)
        firsts = _NESTED if features.style == "nested" else {len(gram): 1.0}
        variances = (np.arange(rotation.shape[1]) < np.array(list(firsts))[:, None]) * 1.0
        weights = np.array(list(firsts.values()))
    if not rotation.shape[1]:
        return Members(rotation, np.empty((0, 0)), np.empty(0))
    return Members(
        rotation,
        SIGNAL * variances / variances.sum(axis=1, keepdims=True),
        features.weight * weights,
    )
