"""Nonparametric tests of the functional form of a regression."""

from . import datasets
from ._additivity.api import additivity_test
from ._additivity.result import AdditivityResult
from ._api import spe_test, spe_test_dist, spe_test_stat
from ._checks import SpeTestWarning
from ._combined import CombinedResult, spe_test_all
from ._min_distance import MinDistanceResult, min_distance
from ._nls.fitting import NLSResult, nls
from ._residual_process import plot_residual_process
from ._result import STNP

__version__ = "0.1.0"

__all__ = [
    "STNP",
    "AdditivityResult",
    "CombinedResult",
    "MinDistanceResult",
    "NLSResult",
    "SpeTestWarning",
    "additivity_test",
    "datasets",
    "min_distance",
    "nls",
    "plot_residual_process",
    "spe_test",
    "spe_test_all",
    "spe_test_dist",
    "spe_test_stat",
]
