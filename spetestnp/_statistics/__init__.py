"""The tests, one to a file."""

from . import esca, icm, pala, sicm, zheng

TESTS = {test.name: test for test in (icm.TEST, zheng.TEST, esca.TEST, pala.TEST, sicm.TEST)}
