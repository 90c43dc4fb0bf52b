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
    standardize: _types.Standardize = True

    def checked_scaling(self) -> _types.Standardize:
        if isinstance(self.standardize, bool | np.bool_):
            return bool(self.standardize)
        choice("standardize", self.standardize, (True, False, "whiten"))
        return "whiten"


@dataclass(frozen=True, kw_only=True, eq=False)
class Normalizing(Options):
    norma: _types.Normalization = "no"


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelChoice(Scaling):
    ker: _types.KernelName = "normal"
    knorm: _types.KernelNorm = "sd"


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceSmoothing(KernelChoice):
    hv: float | Default = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Bandwidth(Options):
    cch: _types.Bandwidth | Default = None


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelTest(Normalizing, KernelChoice, Bandwidth):
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class Smoothing(VarianceSmoothing, KernelTest):
    def check_spelling(self) -> None:
        """A misspelt option is an error even where it would have no effect."""
        choice("norma", self.norma, get_args(_types.Normalization))
        choice("ker", self.ker, get_args(_types.KernelName))
        choice("knorm", self.knorm, get_args(_types.KernelNorm))
