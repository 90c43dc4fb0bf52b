"""The names that the caller could see, for formulas to use."""

import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_R_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Scope:
    """The variables and functions that a formula string may refer to."""

    names: Mapping[str, Any] = field(default_factory=_R_FUNCTIONS.copy)

    @classmethod
    def of_caller(cls) -> "Scope":
        """The scope of the user's code. Call it directly in the body of a public function."""
        frame = sys._getframe(2)
        return cls(ChainMap(frame.f_locals, frame.f_globals, _R_FUNCTIONS))

    @property
    def imports_numpy(self) -> bool:
        return any(names.get("np") is np for names in getattr(self.names, "maps", [])[:2])

    def for_statsmodels(self, formula: str) -> str:
        """The formula with NumPy's names for the R functions that only this library supplies."""
        own = getattr(self.names, "maps", [{}, {}])[:2]

        def spelt(call: re.Match[str]) -> str:
            return call[0] if any(call[1] in names for names in own) else f"np.{call[0]}"

        return re.sub(r"(?<![\w.])(log|exp|sqrt)\(", spelt, formula)
