"""The list of tests, and the classes that unite their options and their reported fields."""

from dataclasses import dataclass
from typing import Any

from .._checks import choice
from .._inference.statistic import StatisticDefinition
from .._options.smoothing import Smoothing
from . import adaptive, esca, given_weights, icm, lof, pala, sicm, stute, stute_zhu, zheng
from .hlr import statistic as hlr
from .scan import statistic as scan


@dataclass(frozen=True, kw_only=True, eq=False)
class StatisticOptions(
    stute_zhu.StuteZhuOptions,
    Smoothing,
    pala.PalaOptions,
    hlr.HlrOptions,
    esca.EscaOptions,
    given_weights.GivenOptions,
    scan.ScanOptions,
):
    """The options of every test together, as the public functions pass them on."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OwnDetails(
    pala.PalaDetails, hlr.HlrDetails, adaptive.AdaptiveDetails, scan.ScanDetails, lof.LofDetails
):
    """The result fields that belong to one test alone."""


_DEFINITIONS: list[StatisticDefinition[StatisticOptions]] = [
    icm.TEST,
    zheng.TEST,
    esca.TEST,
    pala.TEST,
    sicm.TEST,
    hlr.TEST,
    adaptive.TEST,
    stute.CVM,
    stute.KS,
    stute_zhu.TEST,
    scan.TEST,
    lof.TEST,
]
TESTS = {test.name: test for test in _DEFINITIONS}
TITLES = {name: test.title for name, test in TESTS.items()}
TITLES[given_weights.TEST.name] = given_weights.TEST.title


def definition_of(name: Any, argument: str = "type") -> StatisticDefinition[StatisticOptions]:
    return TESTS[choice(argument, name, TESTS)]
