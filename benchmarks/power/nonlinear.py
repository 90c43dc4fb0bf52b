"""The power on four nonlinear curves, beside the pure-error F test. In percent."""

from benchmarks.level.nonlinear import rates


def wrong_curves():
    rates(4, 50)


PARTS = [wrong_curves]
