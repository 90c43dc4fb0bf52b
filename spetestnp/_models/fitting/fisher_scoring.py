"""Fisher scoring for many outcomes at once.

statsmodels fits one outcome at a time, and reports separation by warnings, which cannot be muted
for one thread alone.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array, Mask

_MOST_STEPS = 100
_TINY = np.finfo(float).eps


def family_of(name: str, link: str) -> Any:
    """A new statsmodels family. Some links warn of their domain when they are given to one."""
    from statsmodels.genmod import families

    family = getattr(families, name)()
    family.link = getattr(families.links, link)()
    return family


def _binomial_variance(mean: Array) -> Array:
    return mean * (1 - mean)


@dataclass(frozen=True)
class Family:
    """A private copy of a statsmodels family, as statsmodels changes the caller's at each fit."""

    link: Any
    variance: Callable[[Array], Array]
    is_logit: bool = False
    original: Any = None  # a copy of the statsmodels family

    @classmethod
    def of(cls, family: Any) -> "Family":
        own, name = deepcopy(family), type(family).__name__
        if name == "Binomial":
            own.n = 1  # a fit to two columns leaves its numbers of trials here
            is_logit = type(own.link).__name__.lower() == "logit"
            return cls(own.link, _binomial_variance, is_logit, own)
        return cls(own.link, own.variance, False, own)

    @property
    def name(self) -> str:
        return type(self.original).__name__

    @property
    def is_binomial(self) -> bool:
        return self.name == "Binomial"

    @property
    def link_name(self) -> str:
        return type(self.link).__name__.lower()

    def deviance(self, outcome: Array, mean: Array, weights: Array | float) -> float:
        with np.errstate(all="ignore"):
            return float(self.original.deviance(outcome, mean, var_weights=weights))

    def mean(self, predictor: Array) -> Array:
        with np.errstate(all="ignore"):
            return 1 / (1 + np.exp(-predictor)) if self.is_logit else self.link.inverse(predictor)

    def slope(self, predictor: Array) -> Array:
        with np.errstate(
            all="ignore"
        ):  # far in a link's tail, a slope of zero comes out as inf/inf
            return np.nan_to_num(self.link.inverse_deriv(predictor))

    def working(self, outcomes: Array, predictor: Array) -> tuple[Array, Array]:
        """Each row's score and information in its predictor."""
        mean = self.mean(predictor)
        if self.is_logit:
            return outcomes - mean, mean * (1 - mean)
        slope = self.slope(predictor)
        with np.errstate(all="ignore"):
            ratio = slope / np.maximum(self.variance(mean), _TINY * np.abs(slope) + 1e-300)
            return (outcomes - mean) * ratio, slope * ratio


def _information(basis: Array, pairs: Array | None, weights: Array) -> Array:
    if pairs is None:
        return np.array([basis.T @ (basis * row[:, None]) for row in weights])
    return (weights @ pairs).reshape(len(weights), *basis.shape[1:] * 2)


def maximise(
    family: Family, basis: Array, start: Array, outcomes: Array, weights: Array
) -> tuple[Array, Mask]:
    """Fits each outcome, draws × rows. Returns the predictors, and which of them converged.

    A predictor is `start` + basis·θ, where `basis` is rows × parameters.
    """
    rank, pairs = basis.shape[1], None
    if len(outcomes) > 1 and basis.size * rank <= 2**22:
        pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    predictors = np.tile(start, (len(outcomes), 1))
    converged = np.zeros(len(outcomes), dtype=bool)
    active, current, scale = np.arange(len(outcomes)), start[None], None
    for _ in range(_MOST_STEPS):
        scores, information = family.working(outcomes[active], current)
        scores *= weights
        gradient = scores @ basis
        curvature = _information(basis, pairs, information * weights)
        if scale is None:  # the dispersion, which frees the tolerance from the outcome's units
            scale = np.mean(scores**2) / np.mean(information * weights)
        sound = np.isfinite(gradient).all(axis=1) & np.isfinite(curvature).all(axis=(1, 2))
        # Separated rows leave directions with no information, in which the mean no longer moves.
        ridge = 1e-14 * np.trace(curvature, axis1=1, axis2=2)[:, None, None] + 1e-300
        step = np.linalg.solve(curvature + ridge * np.eye(rank), gradient[..., None])[..., 0]
        current = current + step @ basis.T
        done = sound & (
            np.einsum("ij,ij->i", step, gradient) < (1e-9 if family.is_logit else 1e-12) * scale
        )
        if done.any() or not sound.all():
            predictors[active[done]] = current[done]
            converged[active[done]] = True
            active, current = active[sound & ~done], current[sound & ~done]
        if not len(active):
            break
    return predictors, converged
