"""Which of patsy and formulaic read a fit's formula, and the names that it could see."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .scope import Scope


@dataclass(frozen=True)
class FormulaEngine:
    """The formula library of a fit, with the names that its formula could see."""

    name: Literal["patsy", "formulaic"]
    names: Mapping[str, Any] = field(default_factory=dict)  # what the fit's formula could see

    @classmethod
    def of(cls, spec: Any) -> "FormulaEngine":
        """The engine that made patsy's DesignInfo or formulaic's ModelSpec."""
        if not hasattr(spec, "factor_infos"):
            return cls("formulaic")
        states = (info.state for info in spec.factor_infos.values())
        names: dict[str, Any] = {}
        for state in states:
            # patsy keeps only the names that the factor uses, and offers no list of them.
            namespace = state["eval_env"].namespace if "eval_env" in state else {}
            used = re.findall(r"\w+", state.get("eval_code", ""))
            names |= {name: namespace[name] for name in used if name in namespace}
        return cls("patsy", names)

    def sees_numpy(self, scope: Scope) -> bool:
        """Whether a formula could use `np`.

        formulaic supplies `np` itself, and patsy knows it only if the user imported it.
        """
        return self.name == "formulaic" or "np" in self.names or scope.imports_numpy
