"""The options of the bootstrap."""

from dataclasses import dataclass, replace
from typing import get_args

from numpy.typing import ArrayLike

from .. import _types
from .._checks import choice, count, finite_array, warn
from .._types import Array, Default
from .given import Options, ignoring, optional


@dataclass(frozen=True)
class Resampling:
    """The bootstrap's checked settings."""

    scheme: str
    draws: int
    multipliers: str | Array

    @property
    def law(self) -> str:
        return self.multipliers if isinstance(self.multipliers, str) else "given"


@dataclass(frozen=True, kw_only=True, eq=False)
class DrawOptions(Options):
    """The arguments that say how many draws to make, and with which multipliers."""

    nboot: int | Default = None
    multipliers: _types.Multipliers | ArrayLike = "mammen"

    def resampling(self, scheme: str, default_draws: int) -> Resampling:
        draws = optional(count, "nboot", self.nboot)
        if isinstance(self.multipliers, str):
            law = choice("multipliers", self.multipliers, get_args(_types.Multipliers))
            return Resampling(scheme, draws or default_draws, law)
        given = finite_array("multipliers", self.multipliers)
        if given.ndim != 2 or not given.size:
            raise ValueError(
                f"multipliers has shape {given.shape}. Pass an array of shape (nboot, n)."
            )
        if not given.any(axis=1).all():
            raise ValueError(
                "multipliers has a row of zeros, which leaves no residuals. Remove it."
            )
        if draws not in (None, len(given)):
            warn(
                f"nboot has no effect beside an array of multipliers, which has {len(given)} rows."
            )
        return Resampling(scheme, len(given), given)


@dataclass(frozen=True, kw_only=True, eq=False)
class BootstrapOptions(DrawOptions):
    """The arguments of the bootstrap, as the caller gave them."""

    boot: _types.Boot = "wild"

    def checked(self, default_draws: int) -> Resampling:
        scheme, used = choice("boot", self.boot, get_args(_types.Boot)), self
        if scheme == "parametric":
            used = ignoring(self, replace(self, multipliers="mammen"), "with boot='parametric'")
        return used.resampling(scheme, default_draws)
