"""Bends in calibration lines of a few rows, with and without replicates. In percent."""

from functools import partial

import numpy as np
import statsmodels.formula.api as smf

from benchmarks.designs.few_rows import DRAWS, RUNS, designs, line, percents
from benchmarks.replications import percents_rejected, replicate
from benchmarks.tables import table
from spetestnp import spe_test

BENDS = {
    "square": np.square,
    "log": lambda x: np.log(x + x[x > 0].min() * (x.min() == 0)),
    "saturation": lambda x: x / (x + np.median(x)),
    "exponential": lambda x: np.exp(2 * x / x.max()),
    "step": lambda x: 1.0 * (x > np.median(x)),
    "S-shape": lambda x: np.tanh(2 * (x - x.mean()) / x.std()),
}


def lines():
    """The verdict of `diagnose`, beside the wild scan and Mandel's F test of a square."""

    def experiment(x, bend, t, rng):
        data = line(x, bend, t, rng)
        fit = smf.ols("y ~ x", data).fit()
        parametric, wild = (
            spe_test(fit, "scan", boot=boot, nboot=DRAWS, rng=rng).pval
            for boot in ("parametric", "wild")
        )
        mandel = smf.ols("y ~ x + I(x**2)", data).fit().pvalues.iloc[-1]
        return np.array([parametric, wild, mandel]) <= 0.05

    def row(name, x):
        cases = [(np.square, 0), *((bend, 10) for bend in BENDS.values())]
        runs = (
            replicate(partial(experiment, x, *case), RUNS if case[1] == 0 else 150, name, place)
            for place, case in enumerate(cases)
        )
        return [name, *("; ".join(percents(events)) for events in runs)]

    rows = (row(*design) for design in designs().items())
    table("Parametric scan; wild scan; Mandel's test", ["rows", "no bend", *BENDS], rows)


def replicates():
    """The lack-of-fit test on six standards, each measured several times."""

    def design(times, t, is_unequal, rng):
        x = np.repeat(np.arange(1.0, 7), times)
        return smf.ols("y ~ x", line(x, np.square, t, rng, (x / 3.5) ** is_unequal)).fit()

    def row(times):
        cases = [partial(design, times, *case) for case in ((0, False), (0, True), (5, False))]
        tests = {"F": {"type": "lof", "rejection": "asymptotics"}, "wild": {"type": "lof"}}
        rates = percents_rejected(dict(enumerate(cases)), tests, RUNS, times)
        return [times, *(f"{f_test:.0f}; {wild:.0f}" for f_test, wild in rates.to_numpy())]

    header = ["replicates", "true", "true, sd follows x", "a square with t = 5"]
    table("The F test; its wild bootstrap", header, map(row, (2, 3, 5)))


PARTS = [lines, replicates]
