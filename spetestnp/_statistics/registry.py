"""The tests, and the sum of their options and of what they report."""

from dataclasses import dataclass
from typing import Any

from .._checks import choice
from .._inference.statistic import Definition
from .._options.smoothing import Smoothing
from . import adaptive, esca, icm, pala, sicm, stute, stute_zhu, zheng
from .hlr import statistic as hlr
from .scan import statistic as scan


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning(
    stute_zhu.StuteZhuOptions,
    Smoothing,
    pala.PalaOptions,
    hlr.HlrOptions,
    esca.EscaOptions,
    scan.ScanOptions,
):
    pass


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OwnDetails(pala.PalaDetails, hlr.HlrDetails, adaptive.AdaptiveDetails, scan.ScanDetails):
    pass


_DEFINITIONS: list[Definition[Tuning]] = [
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
]
TESTS = {test.name: test for test in _DEFINITIONS}


def definition_of(name: Any, argument: str = "type") -> Definition[Tuning]:
    return TESTS[choice(argument, name, TESTS)]
