"""The tests, one to a file."""

from . import adaptive, esca, icm, pala, sicm, stute, zheng
from .hlr import statistic as hlr

TESTS = {
    test.name: test
    for test in (
        icm.TEST,
        zheng.TEST,
        esca.TEST,
        pala.TEST,
        sicm.TEST,
        hlr.TEST,
        adaptive.TEST,
        stute.CVM,
        stute.KS,
    )
}
