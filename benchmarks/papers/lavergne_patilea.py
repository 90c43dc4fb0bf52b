"""The experiments of Lavergne and Patilea (2012), section 4.2. The paper gives only curves."""

from functools import partial

import numpy as np

from benchmarks.designs import simulated as designs
from benchmarks.papers.compared import spe_test
from benchmarks.replications import replicate
from benchmarks.tables import rejections, table

INDEX = np.array([[1, 2, 3, -2]]).T / np.sqrt(18)
TWO_INDEXES = np.array([[0, 2, 1, -1], [1, 0, 2, -1]]).T / np.sqrt(6)
# Each departure's directions, and its function of an index over √3.
DEPARTURES = {
    "quadratic": (INDEX, lambda t: 0.1 * t**2),
    "sinh": (INDEX, np.sinh),
    "sine": (INDEX, lambda t: 0.1 * np.sin(np.pi * t)),
    "two indexes": (TWO_INDEXES, np.sinh),
}


def _smooth(n, b=1, c=2):
    """The paper's settings for its smooth tests, with its two bandwidths' constants."""
    return {"norma": "np", "boot": "smooth", "cch": b * n ** (-2 / 9), "hv": c * n ** (-1 / 6)}


def _four_regressors(n, size, rng, departure="quadratic"):
    directions, function = DEPARTURES[departure]
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, 4))
    bend = function(x @ directions / np.sqrt(3)).sum(axis=1)
    return designs.ols(x @ [0.5, 0.5, 0.5, -1.5] + size * bend + rng.normal(size=n), x)


def lavergne_patilea():
    pala = {"type": "pala", "alphan": 0.2 * np.log(50), "nbeta": 100, **_smooth(50)}
    sicm = {"type": "sicm", "nbeta": 500, **_smooth(50)}
    theirs = {
        "icm": {"type": "icm"},
        "esca": {"type": "esca"},
        "pala, favouring the true index": {"direct": [1, 2, 3, -2], **pala},
        "pala, favouring an orthogonal one": {"direct": [2, 0, 0, 1], **pala},
        "sicm": sicm,
        "sicm with signs": {"direct": [1, 1, 1, 0], **sicm},
    }
    others = ["zheng", "pala", "sicm", "hlr", "adaptive", "stute_cvm", "stute_ks"]
    ways = theirs | {f"{name}, default options": {"type": name} for name in others}

    def experiment(size, rng):
        fit = _four_regressors(50, size, rng)
        return [
            spe_test(fit, nboot=199, standardize=False, rng=rng, **w).pval for w in ways.values()
        ]

    sizes = {0: 2000, 6: 1000, 12: 1000, 18: 1000}
    found = [rejections(replicate(partial(experiment, d), times, d)) for d, times in sizes.items()]
    table(
        "Lavergne and Patilea",
        ["test", *(f"d = {d}" for d in sizes)],
        zip(ways, *found, strict=True),
    )


def penalty():
    """pala favouring the true index, as its penalty grows."""
    factors = (0.2, 0.4, 0.8)
    options = {
        "direct": [1, 2, 3, -2],
        "nbeta": 100,
        "nboot": 199,
        "standardize": False,
        **_smooth(50),
    }

    def experiment(size, rng):
        fit = _four_regressors(50, size, rng)
        return [
            spe_test(fit, "pala", alphan=a * np.log(50), rng=rng, **options).pval for a in factors
        ]

    rows = ([d, *rejections(replicate(partial(experiment, d), 500, d))] for d in (0, 12))
    table("pala's penalty", ["d", *(f"{a} log n" for a in factors)], rows)


def other_departures():
    """Figures 7 to 9, 11, 12 and 14. Each size d puts the infeasible test on its steep part."""

    def experiment(departure, n, size, rng):
        fit = _four_regressors(n, size, rng, departure)
        sicm = {"type": "sicm", "nbeta": 500, **_smooth(n)}
        known = fit.model.exog[:, 1:] @ DEPARTURES[departure][0]
        ways = [{"type": "icm"}, {"type": "esca"}, sicm, {"direct": [1, 1, 1, 0], **sicm}]
        ways.append({"type": "zheng", "x": known, **_smooth(n)})
        return [spe_test(fit, nboot=199, standardize=False, rng=rng, **way).pval for way in ways]

    cells = [("quadratic", 25, 0), ("quadratic", 25, 24), ("quadratic", 100, 0)]
    cells += [("quadratic", 100, 12), ("sinh", 50, 20), ("sinh", 100, 12), ("sine", 50, 24)]
    cells += [("two indexes", 50, 12)]
    rows = (
        [*cell, *rejections(replicate(partial(experiment, *cell), 500, *cell))] for cell in cells
    )
    tests = ["icm", "esca", "sicm", "sicm with signs", "zheng on the true indexes"]
    table("Lavergne and Patilea, other departures", ["departure", "n", "d", *tests], rows)


def sicm_bandwidths():
    """Figures 5, 6, 10, 13 and 15: sicm at n = 50, as the constant of either bandwidth varies."""
    constants = [(0.5, 2), (1, 2), (1.5, 2), (1, 1), (1, 3)]

    def experiment(departure, size, rng):
        fit = _four_regressors(50, size, rng, departure)
        options = {"nbeta": 500, "nboot": 199, "standardize": False, "rng": rng}
        return [
            spe_test(fit, "sicm", **options, **_smooth(50, *constant)).pval
            for constant in constants
        ]

    cells = [("quadratic", 0), ("quadratic", 18), ("sinh", 20), ("sine", 24), ("two indexes", 12)]
    rows = (
        [*cell, *rejections(replicate(partial(experiment, *cell), 500, *cell))] for cell in cells
    )
    table(
        "sicm's bandwidths", ["departure", "d", *(f"b = {b}, c = {c}" for b, c in constants)], rows
    )


def asymptotics():
    types = ["zheng", "pala", "sicm", "hlr"]

    def experiment(n, compat, rng):
        fit = _four_regressors(n, 0, rng)
        return [spe_test(fit, type, "asymptotics", compat=compat, rng=rng).pval for type in types]

    rows = (
        [n, compat, *rejections(replicate(partial(experiment, n, compat), times, n))]
        for n, times in ((100, 1000), (400, 500))
        for compat in (False, True)
    )
    table("Asymptotic tests", ["n", "`compat`", *types], rows)


PARTS = lavergne_patilea, penalty, other_departures, sicm_bandwidths, asymptotics
