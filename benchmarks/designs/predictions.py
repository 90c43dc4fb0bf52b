"""Held-out predictions and Cox models that are true."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

from benchmarks.designs import grid
from spetestnp import held_out, spe_test


def scan_pvalue(model, rng, **options):
    return spe_test(model, "scan", nboot=99, rng=rng, **options).pval


def variables(n, rng):
    x = pd.DataFrame(grid.normal(n, 3, rng), columns=list("abc"))
    return x.assign(c=np.exp(x.c).mask(rng.random(n) < 0.1), g=rng.choice(list("pqrs"), n))


def true_predictions(kind, rng):
    x = variables(2000 if kind == "binary, 2% events" else 500, rng)
    index = (0.6 * x.a + 0.3 * x.a * x.b + 0.3 * (x.g == "p")).to_numpy()
    if kind == "continuous":
        return held_out(index + grid.errors("skewed, heteroskedastic", index, rng), index, x)
    if kind == "counts with exposure":
        mean = rng.uniform(0.1, 2, len(x)) * np.exp(index / 2)
        return held_out(rng.poisson(mean), mean, x)
    if kind == "costs, 70% zeros":
        mean = np.exp(index)
        shocks = (rng.random(len(x)) < 0.3) / 0.3 * rng.lognormal(-0.5, 1, len(x))
        return held_out(mean * shocks, mean, x)
    return held_out(rng.random(len(x)) < (chance := expit(index - 4.4)), chance, x)


def cox_fit(kind, rng, bend=0.0, n=300):
    x = grid.lognormal(n, 3, rng) if kind == "skewed covariates" else grid.normal(n, 3, rng)
    index = 0.4 * grid.standardized(x) @ [1, 1, -1] + bend * x[:, 0] ** 2
    strata = rng.integers(0, 4, n)
    time = rng.exponential(np.exp(-index - strata * (kind == "strata")))
    share = 0.8 if kind == "80% censored" else 0.2
    censoring = (
        rng.exponential(size=n) * np.quantile(time, 1 - share) * (2.2 if share < 0.5 else 0.75)
    )
    status, time = time <= censoring, np.minimum(time, censoring)
    time = np.ceil(10 * stats.rankdata(time) / n) if kind == "heavy ties" else time
    return sm.PHReg(
        time, x, status * 1, strata=strata if kind == "strata" else None, ties="efron"
    ).fit(method="bfgs")
