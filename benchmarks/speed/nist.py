"""The time to test and to diagnose each of NIST's 27 nonlinear regressions."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.designs.nist import PROBLEMS, fitted
from benchmarks.speed.baselines import seconds
from benchmarks.tables import table
from spetestnp import SpeTestWarning, diagnose, spe_test


def _linear_fit(name):
    """A fit of the same size: a polynomial with as many parameters, to noise."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    data = pd.DataFrame(problem["data"]).drop(columns="y")
    x = data.rank(pct=True).sum(axis=1)
    powers = np.polynomial.legendre.legvander(x - x.mean(), len(problem["certified"]) - 1)
    return sm.OLS(rng.normal(size=len(x)), powers).fit(), data


def times():
    warnings.simplefilter("ignore", SpeTestWarning)
    rows = []
    for name in PROBLEMS:
        fit, (linear, x) = fitted(name), _linear_fit(name)
        try:
            refits = spe_test(fit, rng=0).refits
        except ValueError as error:
            rows.append([name, fit.nobs, str(error).partition(":")[0], "", ""])
            continue
        rows.append([name, fit.nobs, refits])
        for function in (spe_test, diagnose):
            ours = seconds(partial(function, fit, rng=0), 1)
            theirs = seconds(partial(function, linear, x=x.to_numpy(), rng=0), 1)
            rows[-1].append(f"{ours:.2f}; {theirs:.2f}")
    header = ["problem", "rows", "refits", "`spe_test`", "`diagnose`"]
    table("Seconds, and those for a linear fit of the same size", header, rows)


PARTS = [times]
