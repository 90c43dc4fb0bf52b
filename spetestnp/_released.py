"""The names in pickles of earlier releases, and where those classes are today."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from ._models.fitting.mean_function import MeanFunction
from ._results.subplots import Numbers, Subplot, Trace


class _StoredDeparture:
    """Reads a departure as formats 2 and 3 stored it, and gives it as a `Trace`."""

    def __new__(cls, label: str, is_discrete: bool, x: Numbers, *stored: Numbers) -> Any:
        mean, margin, *dots = stored
        low, high = (tuple(np.add(mean, np.multiply(margin, side)).tolist()) for side in (-1, 1))
        return Trace(
            label, x, mean, low, high, (0.0,) * len(x), (), () if is_discrete else (*dots,)
        )


_MOVED = {
    "_additivity": "_statistics.additivity",
    "_additivity.result": "_results.additivity",
    "_combined": "_results.combined",
    "_diagnosis.evaluate": "_diagnosis.search.evaluate",
    "_diagnosis.scales": "_diagnosis.search.scales",
    "_frozen": "_results.frozen",
    "_min_distance": "_estimators.min_distance",
    "_models.crossed": "_models.projections.crossed_effects",
    "_models.curves": "_models.fitting.mean_function",
    "_models.estimators": "_models.fitting",
    "_models.estimators.curves": "_models.fitting.mean_function",
    "_models.groups": "_models.projections.one_effect",
    "_models.nonlinear": "_models.adapters.statsmodels.nonlinear_ls",
    "_models.of_lmfit": "_models.adapters.lmfit.model_result",
    "_models.projection": "_models.projections.projection",
    "_nls": "_estimators.nls",
    "_nls.expression": "_estimators.nls.expression",
    "_nls.fitting": "_estimators.nls.fitting",
    "_nls.means": "_estimators.nls.means",
    "_result": "_results.stnp",
    "_results.diagnosis": "_diagnosis.result",
    "_results.panels": "_results.subplots",
}
# By today's module.
_RENAMED: dict[str, dict[str, type]] = {
    "_models.fitting.mean_function": {"Curve": MeanFunction},
    "_results.subplots": {"Curve": _StoredDeparture, "Panel": Subplot},
}


def keep_old_modules() -> None:
    """Let pickle find each class under its old name."""
    for old, new in _MOVED.items():
        module = sys.modules[f"{__package__}.{old}"] = ModuleType(f"{__package__}.{old}")
        names = vars(import_module(f".{new}", __package__)) | _RENAMED.get(new, {})
        vars(module).update({name: value for name, value in names.items() if name[:2] != "__"})
