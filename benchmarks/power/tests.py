"""The power of every test against a few departures. In percent."""

from functools import partial

import numpy as np

from benchmarks.designs import simulated as designs
from benchmarks.level.grid import FIVE
from benchmarks.replications import replicate
from benchmarks.tables import rejections, table
from spetestnp import spe_test, spe_test_all

DEPARTURES = {
    "none": lambda x: 0,
    "0.3·x1²": lambda x: 0.3 * x[:, 0] ** 2,
    "0.3·x1·x2": lambda x: 0.3 * x[:, 0] * x[:, 1],
    "0.08·(x1 + x2 + x3)²": lambda x: 0.08 * x.sum(axis=1) ** 2,
    "0.9·sin(5·x1)": lambda x: 0.9 * np.sin(5 * x[:, 0]),
}
OTHERS = ["adaptive", "stute_cvm", "stute_ks", "stute_zhu", "scan"]


def comparison():
    def fit_of(departure, rng):
        x = rng.uniform(-2, 2, (100, 3))
        errors = (0.6 + 0.4 * np.abs(x[:, 0])) * rng.normal(size=100)
        return designs.ols(x.sum(axis=1) + DEPARTURES[departure](x) + errors, x)

    def experiment(departure, rng):
        fit = fit_of(departure, rng)
        five, rest = (spe_test_all(fit, types, nboot=399, rng=rng) for types in (FIVE, OTHERS))
        return [five.pval, *(result.pval for result in (five.results | rest.results).values())]

    def searching(departure, rng):
        return [spe_test(fit_of(departure, rng), "hlr", nboot=19, rng=rng).pval]

    found = [
        rejections(replicate(partial(experiment, name), 500, name))
        + rejections(replicate(partial(searching, name), 500, name))
        for name in DEPARTURES
    ]
    rows = zip(["`spe_test_all`", *FIVE, *OTHERS, "hlr"], *found, strict=True)
    table("Every test", ["test", *DEPARTURES], rows)


PARTS = [comparison]
