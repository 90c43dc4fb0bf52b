"""The experiments of Escanciano (2006)."""

from functools import partial

import numpy as np
import statsmodels.api as sm

from benchmarks.designs import simulated as designs
from benchmarks.papers import published
from benchmarks.papers.compared import LEVELS, beside, spe_test, spe_test_all
from benchmarks.replications import percents_rejected, replicate
from benchmarks.tables import rejections, table

ESCANCIANO = ["esca", "icm", "stute_cvm", "stute_ks", "stute_zhu"]
AS_PUBLISHED = {"standardize": False, "calibration": "plain"}


def _first_block(dgp, n, rng):
    w = rng.uniform(0, 2 * np.pi, (n, 3))
    x = (w[:, :1] + w[:, 1:]) / 2
    index = 1 + x.sum(axis=1)
    errors = rng.exponential(size=n) - 1 if dgp == "DGP1-EXP" else rng.normal(size=n)
    departure = {
        "DGP2": 0.1 * (w[:, 1] - np.pi) * (w[:, 2] - np.pi),
        "DGP3": index * np.exp(-0.01 * index**2),
        "DGP4": np.cos(0.6 * np.pi * index),
    }.get(dgp, 0)
    return designs.ols(index + departure + errors, x)


def _tables(title, types, cells, **options):
    def experiment(dgp, n, rng):
        fit = _first_block(dgp, n, rng)
        return (
            spe_test_all(fit, types, nboot=499, standardize=False, rng=rng, **options)
            .to_frame()
            .pval
        )

    def rows():
        for dgp, n in cells:
            found = replicate(partial(experiment, dgp, n), 1000, dgp, n)
            theirs = published.ESCANCIANO[dgp]
            for place, level in enumerate(LEVELS, 3 * (50, 100, 300).index(n)):
                yield [
                    dgp,
                    n,
                    f"{level:.0%}",
                    *(beside(found[:, i], level, theirs[t][place]) for i, t in enumerate(types)),
                ]

    table(title, ["design", "n", "level", *types], rows())


def escanciano(types=ESCANCIANO):
    _tables("Escanciano", types, [(dgp, n) for dgp in published.ESCANCIANO for n in (50, 100, 300)])


def escanciano_corrected():
    """The designs in which the plain bootstrap is below the paper."""
    cells = [("DGP1-EXP", 50), ("DGP3", 50), ("DGP3", 100), ("DGP3", 300)]
    _tables("Escanciano, corrected", ESCANCIANO[:4], cells, calibration="corrected")


def second_block():
    slopes = {3: ([1, 1, 2], [2, 1, 1], 0.01), 6: ([1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1], 0.001)}

    def design(d, b, rng):
        x, (linear, bent, _) = rng.uniform(0, 2 * np.pi, (25, d)), slopes[d]
        return sm.OLS(x @ linear + b * (x @ bent) ** 2 + rng.normal(size=25), x).fit()

    cells = [(d, round(step * slopes[d][2], 3)) for d in slopes for step in (0, 3, 6, 10)]
    fits = {f"{d} | {b}": partial(design, d, b) for d, b in cells}
    tests = {name: {"type": name, **AS_PUBLISHED} for name in ESCANCIANO}
    rows = percents_rejected(fits, tests, 1000, "second", nboot=499).round(1).itertuples()
    table("Escanciano, second design", ["d", "b", *ESCANCIANO], rows)


def stute_zhu():
    def experiment(dgp, n, rng):
        return [
            spe_test(_first_block(dgp, n, rng), "stute_zhu", "asymptotics", standardize=False).pval
        ]

    rows = (
        [
            dgp,
            *(
                rejections(replicate(partial(experiment, dgp, n), 1000, dgp, n))[0]
                for n in (50, 100, 300)
            ),
        ]
        for dgp in ("DGP1", "DGP1-EXP")
    )
    table("Stute and Zhu, asymptotic size", ["design", "n = 50", "100", "300"], rows)


PARTS = escanciano, escanciano_corrected, second_block, stute_zhu
