"""The time of `curve`, and the share of a diagnosis's that its table takes."""

import time
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.tables import table
from spetestnp import curve, datasets, diagnose, spe_test
from spetestnp._diagnosis import pipeline


def _seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _share_of_table(call):
    """The time of the table, over that of the rest of a diagnosis."""
    original, spent = pipeline.variable_rows, []

    def timed(*arguments):
        start = time.perf_counter()
        rows = original(*arguments)
        spent.append(time.perf_counter() - start)
        return rows

    pipeline.variable_rows = timed
    try:
        whole = _seconds(call)
    finally:
        pipeline.variable_rows = original
    return sum(spent) / (whole - sum(spent))


def speed():
    import pyfixest

    rng, n = np.random.default_rng(0), 10**6
    data = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    terms, groups = " + ".join(data.columns), rng.integers(0, 10_000, n)
    data = data.assign(g=groups, y=data.sum(axis=1) + groups % 7 + rng.normal(size=n))
    fit = pyfixest.feols(f"y ~ {terms} | g", data)
    calls = partial(curve, fit, "x0", rng=0), partial(spe_test, fit, "scan", rng=0)
    ours, scan = (min(_seconds(call) for _ in range(2)) for call in calls)
    rows = [["a curve on a million rows with 10,000 effects", "its scan", f"{ours / scan:.2f}"]]
    cps, wide = datasets.load_cpssw8(), pd.DataFrame(rng.normal(size=(5000, 100))).add_prefix("x")
    wage = "np.log(earnings) ~ gender + age + education + region"
    fits = {
        "1,000 CPS rows": smf.ols(wage, cps.head(1000)).fit(),
        "61,395 CPS rows": smf.ols(wage, cps).fit(),
        "a true model of 5,000 × 100": smf.ols(
            "y ~ " + " + ".join(wide.columns), wide.assign(y=rng.normal(size=5000))
        ).fit(),
        "that million": fit,
    }
    for name, its_fit in fits.items():
        share = _share_of_table(partial(diagnose, its_fit, rng=0))
        rows.append([f"the table of {name}", "the rest of its diagnosis", f"{share:.2f}"])
    table("Speed", ["work", "baseline", "ratio"], rows)


PARTS = [speed]
