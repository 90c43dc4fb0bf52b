"""The level on true models with real regressors and real errors. In percent."""

from functools import partial

import numpy as np

from benchmarks.designs import real_errors as designs
from benchmarks.replications import replicate
from benchmarks.tables import table
from spetestnp import spe_test

SIZES, RUNS = (100, 1000, 10_000), 1000
HALVES = {"developed on": designs.DEVELOPED_ON, "unseen": designs.UNSEEN}


def _pvalue(type, name, n, rng):
    return spe_test(designs.true_fit(name, n, rng), type, nboot=99, rng=rng).pval


def _level(type):
    means = []
    for half, names in HALVES.items():
        found = np.array(
            [
                [replicate(partial(_pvalue, type, name, n), RUNS, name, n) for n in SIZES]
                for name in names
            ]
        )
        rows = (
            [name, *(f"{rate:.1f}" for rate in 100 * np.mean(pvalues <= 0.05, axis=1))]
            for name, pvalues in zip(names, found, strict=True)
        )
        table(f"{type}, {half}", ["data", *(f"n = {n:,}" for n in SIZES)], rows)
        means.append([half, *(f"{100 * np.mean(found <= at):.1f}" for at in (0.01, 0.05, 0.1))])
    table(f"{type}, means", ["half", "at 1%", "at 5%", "at 10%"], means)


def scan():
    _level("scan")


def icm():
    _level("icm")


PARTS = [scan, icm]
