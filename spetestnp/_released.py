"""The module names in pickles of earlier releases, and where their classes are today."""

import sys
from importlib import import_module

_MOVED = {
    "_additivity": "_statistics.additivity",
    "_additivity.result": "_results.additivity",
    "_combined": "_results.combined",
    "_frozen": "_results.frozen",
    "_min_distance": "_estimators.min_distance",
    "_models.crossed": "_models.projections.crossed_effects",
    "_models.curves": "_models.estimators.curves",
    "_models.groups": "_models.projections.one_effect",
    "_models.nonlinear": "_models.adapters.statsmodels.nonlinear_ls",
    "_models.of_lmfit": "_models.adapters.lmfit.model_result",
    "_models.projection": "_models.projections.projection",
    "_nls": "_estimators.nls",
    "_nls.expression": "_estimators.nls.expression",
    "_nls.fitting": "_estimators.nls.fitting",
    "_nls.means": "_estimators.nls.means",
    "_result": "_results.stnp",
}


def keep_old_modules() -> None:
    """Let pickle find each class under its old name."""
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
