"""Two studies of size and power. The figure goes to size_power.png."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from statsmodels.stats.diagnostic import linear_reset

from spetestnp import simulate, spe_test_dist, spe_test_stat, weight_matrix


def escanciano(bend, rng):
    w = rng.uniform(0, 2 * np.pi, (100, 3))
    x = sm.add_constant((w[:, :1] + w[:, 1:]) / 2)
    y = x.sum(axis=1) + bend * (w[:, 1] - np.pi) * (w[:, 2] - np.pi) + rng.normal(size=100)
    return sm.OLS(y, x).fit()


designs = {"DGP1": partial(escanciano, 0), "DGP2": partial(escanciano, 0.1)}
as_published = {"calibration": "plain", "standardize": False}
tests = {name: {"type": name, **as_published} for name in ("esca", "icm", "stute_cvm")}
tests["Cauchy"] = {"type": "icm", "ker": lambda gap: 1 / (1 + gap**2), **as_published}
tests["RESET"] = partial(linear_reset, use_f=True)
study = simulate(designs, tests, nrep=1000, null="DGP1", rng=0, n_jobs=-1)
print(study)
study.plot(save="size_power.png")

X = sm.add_constant(np.random.default_rng(0).normal(size=(100, 5)))


def fixed_design(bend, rng):
    return sm.OLS(X.sum(axis=1) + bend * X[:, 1] ** 2 + rng.normal(size=100), X).fit()


W = weight_matrix(fixed_design(0, np.random.default_rng(0)), "icm")
designs = {"true": partial(fixed_design, 0), "bent": partial(fixed_design, 0.5)}
tests = {"corrected": {"type": W}, "plain": {"type": W, "calibration": "plain"}}
print("", simulate(designs, tests, nrep=500, null="true", rng=0, n_jobs=-1), "", sep="\n")

fits = [fixed_design(0.5, np.random.default_rng([1, seed])) for seed in range(500)]
for norma in ("no", "naive"):
    statistics = [spe_test_stat(fit, W, norma=norma) for fit in fits]
    draws = [spe_test_dist(fit, W, norma=norma, nboot=1, rng=seed) for seed, fit in enumerate(fits)]
    power = 100 * np.mean(statistics > np.quantile(draws, 0.95))
    print(f"Power from one draw for each replication, with norma={norma!r}: {power:.1f}")
