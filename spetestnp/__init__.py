"""Nonparametric tests of the functional form of a regression."""

from . import datasets
from ._api import spe_test, spe_test_dist, spe_test_stat
from ._checks import SpeTestWarning
from ._nls.fitting import NLSResult, nls
from ._result import STNP

__version__ = "0.1.0"

__all__ = [
    "STNP",
    "NLSResult",
    "SpeTestWarning",
    "datasets",
    "nls",
    "spe_test",
    "spe_test_dist",
    "spe_test_stat",
]
