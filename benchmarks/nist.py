"""NIST's 27 nonlinear regressions: the digits that `nls` reaches, and the time to test each fit.

nist.json has the data, starts and certified values of NIST's Statistical Reference Datasets, which
are in the public domain.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from spetestnp import SpeTestWarning, diagnose, nls, spe_test

from .baselines import seconds
from .study import main, table

PROBLEMS = json.loads(Path(__file__).with_name("nist.json").read_text())


def fitted(name, start=1):
    problem = PROBLEMS[name]
    values = {f"b{j}": value for j, value in enumerate(problem["starts"][start], 1)}
    return nls(problem["formula"], pd.DataFrame(problem["data"]), values)


def digits_of(found, certified):
    return -np.log10(np.abs(np.divide(found, certified) - 1).max() + 1e-16)


def _outcome(name, start):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpeTestWarning)
        try:
            digits = digits_of(fitted(name, start).params, PROBLEMS[name]["certified"])
        except ValueError:
            return "an error"
    if digits >= 4:
        return "four digits, with a warning" if caught else "four digits"
    return "wrong, with a warning" if caught else "wrong in silence"


def digits():
    runs = {}
    for name in PROBLEMS:
        for start in (0, 1):
            runs.setdefault(_outcome(name, start), []).append(f"{name} from start {start + 1}")
    rows = (
        [what, len(names), ", ".join(names[: 4 * (len(names) < 5)])] for what, names in runs.items()
    )
    table("The 54 runs", ["outcome", "runs", "which"], rows)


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
            refits = spe_test(fit, nboot=19, rng=0).refits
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


if __name__ == "__main__":
    main(__doc__, digits, times)
