"""The names that the caller could see, for formulas to use."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_R_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Scope:
    names: Mapping[str, Any] = field(default_factory=_R_FUNCTIONS.copy)

    @classmethod
    def of_caller(cls) -> "Scope":
        """Call it in the body of a public function."""
        frame = sys._getframe(2)
        return cls(ChainMap(frame.f_locals, frame.f_globals, _R_FUNCTIONS))
