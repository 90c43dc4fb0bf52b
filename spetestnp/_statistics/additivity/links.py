"""The link G, under which the mean is additive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._types import Array


def _logit(mean: Array) -> Array:
    return np.log(mean / (1 - mean))  # several times faster than SciPy's


def _logit_slope(mean: Array) -> Array:
    return 1 / (mean * (1 - mean))


def _probit_slope(mean: Array) -> Array:
    return np.sqrt(2 * np.pi) * np.exp(special.ndtri(mean) ** 2 / 2)


_LINKS: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "identity": (np.asarray, np.asarray, np.ones_like),
    "log": (np.log, np.exp, np.reciprocal),
    "logit": (_logit, special.expit, _logit_slope),
    "probit": (special.ndtri, special.ndtr, _probit_slope),
}


@dataclass(frozen=True)
class Link:
    """A local mean can reach the edge of G's domain, so it is first clipped to [low, high]."""

    name: str
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def around(cls, name: str, mean: Array) -> "Link":
        """A link other than the identity, with limits that suit a first estimate of the mean."""
        half_an_observation = 0.5 / len(mean)
        if name == "log":
            # Wild draws of y can be negative. Under a lower limit their logs drown all else.
            return cls(name, max(np.quantile(mean, 0.05) / 4, half_an_observation**2 * mean.mean()))
        return cls(name, half_an_observation, 1 - half_an_observation)

    def clip(self, mean: Array) -> Array:
        return np.clip(mean, self.low, self.high)

    def __call__(self, mean: Array) -> Array:
        return _LINKS[self.name][0](self.clip(mean))

    def inverse(self, index: Array) -> Array:
        return _LINKS[self.name][1](index)

    def slope(self, mean: Array) -> Array:
        return _LINKS[self.name][2](self.clip(mean))


def check_range(link: str, outcome: Array) -> None:
    if link != "identity" and (outcome.min() < 0 or (link != "log" and outcome.max() > 1)):
        wanted = "0 or more" if link == "log" else "from 0 to 1"
        raise ValueError(f"link={link!r} needs an outcome {wanted}. Use another link.")
