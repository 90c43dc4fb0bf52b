"""Nonparametric tests of the functional form of a regression."""

from . import datasets
from ._api.additivity import additivity_test
from ._api.combined import spe_test_all
from ._api.compare import compare
from ._api.curve import curve
from ._api.diagnose import diagnose
from ._api.held_out import held_out
from ._api.min_distance import min_distance
from ._api.nls import nls
from ._api.residual_process import plot_residual_process
from ._api.simulate import simulate
from ._api.spe_test import spe_test, spe_test_dist, spe_test_stat
from ._api.weight_matrix import weight_matrix
from ._checks import SpeTestWarning
from ._diagnosis.result import Diagnosis
from ._estimators.min_distance import MinDistanceResult
from ._estimators.nls.result import NLSResult
from ._released import keep_old_modules as _keep_old_modules
from ._results.additivity import AdditivityResult
from ._results.combined import CombinedResult
from ._results.curve import Curve
from ._results.simulation import Simulation
from ._results.stnp import STNP

_keep_old_modules()
del _keep_old_modules

__version__ = "0.6.0"

__all__ = [
    "STNP",
    "AdditivityResult",
    "CombinedResult",
    "Curve",
    "Diagnosis",
    "MinDistanceResult",
    "NLSResult",
    "Simulation",
    "SpeTestWarning",
    "additivity_test",
    "compare",
    "curve",
    "datasets",
    "diagnose",
    "held_out",
    "min_distance",
    "nls",
    "plot_residual_process",
    "simulate",
    "spe_test",
    "spe_test_all",
    "spe_test_dist",
    "spe_test_stat",
    "weight_matrix",
]
