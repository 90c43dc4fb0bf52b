"""Options that several tests take. A test's own options inherit the groups that it uses."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from .. import _types
from .._checks import choice
from .._types import Default
from .given import Options


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaling(Options):
    """The option that says how the conditioning variables are scaled."""

    standardize: _types.Standardize = True

    def checked_scaling(self) -> _types.Standardize:
        if isinstance(self.standardize, bool | np.bool_):
            return bool(self.standardize)
        choice("standardize", self.standardize, (True, False, "whiten"))
        return "whiten"


@dataclass(frozen=True, kw_only=True, eq=False)
class Normalizing(Options):
    """The option that divides a statistic by its standard deviation."""

    norma: _types.Normalization = "no"


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelChoice(Scaling):
    """The options that choose a kernel and its scale."""

    ker: _types.KernelChoice = "normal"
    knorm: _types.KernelNorm = "sd"


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceSmoothing(KernelChoice):
    """The options of the kernel estimate of the errors' variance."""

    hv: float | Default = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Bandwidth(Options):
    """The option that sets a test's bandwidth."""

    cch: _types.Bandwidth | Default = None


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelTest(Normalizing, KernelChoice, Bandwidth):
    """The options of a test that weights pairs of rows by a kernel."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Smoothing(VarianceSmoothing, KernelTest):
    """All the options that several tests share."""

    def check_spelling(self) -> None:
        """Refuses a misspelt option, even where it would have no effect."""
        choice("norma", self.norma, get_args(_types.Normalization))
        if not callable(self.ker):
            choice("ker", self.ker, get_args(_types.KernelName))
        choice("knorm", self.knorm, get_args(_types.KernelNorm))
