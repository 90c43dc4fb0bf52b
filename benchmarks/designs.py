"""Simulated data, shared by the studies here and by their quick versions in the tests."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from spetestnp import nls

MODELS = ["logit", "overdispersed Poisson", "WLS", "NLS", "clustered"]


def ols(y, x):
    return sm.OLS(y, sm.add_constant(x)).fit()


def model_design(name, curve, rng):
    """A fit that is right if `curve` is zero, and otherwise omits the square of x1."""
    n = 300 if name in ("logit", "clustered") else 200
    x = rng.uniform(-2, 2, (n, 2))
    square, design = curve * (x[:, 0] ** 2 - 4 / 3), sm.add_constant(x)
    if name == "logit":
        chance = expit(x @ [0.8, -0.5] + 0.7 * square)
        return sm.Logit((rng.random(n) < chance).astype(int), design).fit(disp=0)
    if name == "overdispersed Poisson":
        mean = np.exp(1 + x @ [0.3, -0.2] + 0.3 * square)
        return sm.Poisson(rng.poisson(mean * rng.gamma(2, 0.5, n)), design).fit(disp=0)
    if name == "WLS":
        spread = 0.5 + 0.5 * np.abs(x[:, 0])
        y = x.sum(axis=1) + 0.3 * square + spread * rng.normal(size=n)
        return sm.WLS(y, design, spread**-2).fit()
    if name == "NLS":
        y = 2 * np.exp(0.3 * x[:, 0]) + x[:, 1] + 0.4 * square + rng.normal(size=n)
        data = {"y": y, "x1": x[:, 0], "x2": x[:, 1]}
        return nls("y ~ a * exp(b * x1) + c * x2", data, {"a": 2, "b": 0.3, "c": 1})
    groups = np.arange(n) // 6
    x = 0.8 * rng.uniform(-2, 2, (50, 2))[groups] + 0.3 * x
    y = (
        x.sum(axis=1)
        + 0.8 * curve * x[:, 0] ** 2
        + rng.normal(size=50)[groups]
        + rng.normal(size=n)
    )
    return sm.OLS(y, sm.add_constant(x)).fit(cov_type="cluster", cov_kwds={"groups": groups})
