"""The scan's level on the grid, with equal and unequal variances. In percent."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from benchmarks.designs import grid
from benchmarks.designs.departures import (
    LAWS,
    REGRESSORS,
    with_spread,
)
from benchmarks.designs.simulated import ols
from benchmarks.level import grid as calibration
from benchmarks.replications import replicate, replicate_each
from benchmarks.tables import rejections, table
from spetestnp import spe_test


def _scan(sample, **options):
    return [calibration.single(sample, type="scan", **options)]


def level():
    rejected, _ = calibration.report(
        "The scan's level", ["scan"], _scan, grid.CELLS, 400, ["corrected"]
    )
    rates = dict(zip(grid.CELLS, 100 * rejected.mean(axis=(1, 2, 3)), strict=True))
    laws = [*grid.ERRORS, "its own"]
    rows = (
        [design, *(f"{rates[design, law]:.1f}" if (design, law) in rates else "" for law in laws)]
        for design in grid.DESIGNS
    )
    table("The scan's level, by cell", ["design", *laws], rows)

    def unrelated(design, law, rng):
        x = grid.REGRESSORS[design](rng)
        return [spe_test(ols(grid.errors(law, x[:, 0], rng), x), "scan", nboot=99, rng=rng).pval]

    def rare(n, rng):
        x = grid.normal(n, 5, rng)
        y = rng.random(n) < expit(-3.35 + grid.standardized(x.sum(axis=1)))
        return [
            spe_test(
                sm.GLM(y * 1.0, sm.add_constant(x), sm.families.Binomial()).fit(),
                "scan",
                nboot=99,
                rng=rng,
            ).pval
        ]

    cases = {
        **{
            f"y unrelated to x: {design}; {law}": partial(unrelated, design, law)
            for design in ("normal (100, 3)", "lognormal (200, 5)")
            for law in ("normal", calibration.HARD_LAW)
        },
        **{f"logit with 5% events, n = {n}": partial(rare, n) for n in (400, 1000)},
    }
    rows = ([name, *rejections(replicate(case, 400, name))] for name, case in cases.items())
    table("The scan's level, further cases", ["design", "rejected"], rows)


def unequal_level():
    """The designs of `unequal`, with no departure."""

    def experiment(design, spread, law, rng):
        x, _, index, sd = with_spread(design, spread, rng)
        y = 2 * index + sd * grid.errors(law, x[:, 0], rng)
        return spe_test(ols(y, x), "scan", nboot=99, rng=rng).pval

    cells = [(design, *law) for design in REGRESSORS for law in LAWS]
    found = replicate_each([partial(experiment, *cell) for cell in cells], 400, cells)
    rates = 100 * np.mean(found <= 0.05, axis=1).reshape(len(REGRESSORS), len(LAWS))
    rows = (
        [design, *(f"{rate:.1f}" for rate in row)]
        for design, row in zip(REGRESSORS, rates, strict=True)
    )
    title = f"The scan's level under unequal variances, with a mean of {rates.mean():.1f}"
    table(title, ["regressors", *map("; ".join, LAWS)], rows)


PARTS = [level, unequal_level]
