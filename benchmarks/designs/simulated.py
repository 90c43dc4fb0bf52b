"""Simulated data, shared by the studies here and by their quick versions in the tests."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit, ndtri

from spetestnp import nls

MODELS = ["logit", "overdispersed Poisson", "WLS", "NLS", "clustered"]


def ols(y, x):
    return sm.OLS(y, sm.add_constant(x)).fit()


def _growth_fit(y, x):
    data = {"y": y, "x1": x[:, 0], "x2": x[:, 1]}
    return nls("y ~ a * exp(b * x1) + c * x2", data, {"a": 2, "b": 0.3, "c": 1})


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
        return _growth_fit(y, x)
    groups = np.arange(n) // 6
    x = 0.8 * rng.uniform(-2, 2, (50, 2))[groups] + 0.3 * x
    y = (
        x.sum(axis=1)
        + 0.8 * curve * x[:, 0] ** 2
        + rng.normal(size=50)[groups]
        + rng.normal(size=n)
    )
    return sm.OLS(y, sm.add_constant(x)).fit(cov_type="cluster", cov_kwds={"groups": groups})


def hlr_design(dgp, rng, n=100):
    """DGP0 to DGP3 of Hsiao, Li and Racine (2007), or "noise": a fit, x and the kinds of x."""
    x1, x2 = rng.integers(0, 2, (2, n))
    z = rng.normal(size=n)
    null = 1 + x1 + x2 + z + z**2
    mean = {
        "DGP0": null,
        "DGP1": null + 0.25 * z**3,
        "DGP2": null + 0.5 * x1 * z + 0.5 * x2 * z**2,
        "DGP3": null + (x1 + x2) * np.sin(4 * np.pi * z),
        "noise": 0,
    }[dgp]
    fit = ols(mean + rng.normal(size=n), np.column_stack([x1, x2, z, z**2]))
    return fit, np.column_stack([x1, x2, z]), "uuc"


def bump_design(width, rng, n=100):
    """Their DGP4 if `width` is None, and otherwise DGP5 with τ = `width`."""
    z = 5 * ndtri(rng.uniform(0.05, 0.95, n))
    y = 1 + z + 2 * rng.normal(size=n)
    if width is not None:
        y += 5 / width * np.exp(-0.5 * (z / width) ** 2) / np.sqrt(2 * np.pi)
    return ols(y, z)


ADDITIVE = ["uniform", "correlated", "binary", "counts", "two regressors"]


def additive_design(name, interaction, rng):
    """y, x and the link under which the mean is additive if `interaction` is zero."""
    n, d = {"uniform": (150, 3), "two regressors": (200, 2)}.get(name, (200, 3))
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, d))
    if name == "correlated":  # normal, with correlations of 0.5
        x = (rng.normal(size=(n, d)) + rng.normal(size=(n, 1))) / np.sqrt(2)
    index = x[:, 0] + np.sin(2 * x[:, 1]) + interaction * x[:, 0] * x[:, 1]
    index += x[:, 2] ** 2 / 2 if d == 3 else 0
    if name == "binary":
        return (rng.random(n) < expit(index - 0.5)).astype(float), x, "logit"
    if name == "counts":
        return rng.poisson(np.exp(1 + 0.4 * index)), x, "log"
    return index + 0.5 * rng.normal(size=n), x, "identity"


def interval_design(name, rng, n=200):
    """A "linear" or "nonlinear" fit with heteroskedastic errors, and its true parameters."""
    x = rng.uniform(-2, 2, (n, 2))
    errors = (0.3 + 0.6 * np.abs(x[:, 0])) * rng.normal(size=n)
    if name == "linear":
        return ols(1 + x @ [2, -1] + errors, x), np.array([1, 2, -1])
    return _growth_fit(2 * np.exp(0.3 * x[:, 0]) + x[:, 1] + errors, x), np.array([2, 0.3, 1])
