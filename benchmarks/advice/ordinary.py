"""Ordinary designs: cut-offs, what a fit holds fixed, and bounded outcomes."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.replications import replicate
from benchmarks.tables import percent, table
from spetestnp import diagnose, spe_test

JUMP = 0.5
# Each gives the running variable, and the same scaled to run from -1 to 1 with its cut at 0.
CUTOFFS = {
    "discontinuity, n = 2,000": lambda rng: 2 * [rng.uniform(-1, 1, 2000)],
    "interrupted series, n = 120": lambda rng: [np.arange(120), np.arange(-60, 60) / 60],
}
TRENDS = {
    "linear": lambda u: u,
    "cubic": lambda u: u + u**2 - 2 * u**3,
    "kinked at the cut": lambda u: u + 2 * np.maximum(u, 0),
    "kinked beside it": lambda u: u + 2 * np.maximum(u - 0.3, 0),
}


def cutoff_sample(design, trend, rng):
    v, u = CUTOFFS[design](rng)
    y = 1 + TRENDS[trend](u) + JUMP * (u >= 0) + 0.5 * rng.normal(size=len(u))
    return pd.DataFrame({"v": v, "D": 1 * (u >= 0), "y": y})


def cutoffs():
    def experiment(design, trend, rng):
        data = cutoff_sample(design, trend, rng)
        fit = smf.ols("y ~ D + v", data).fit()
        effects, (low, high) = (
            diagnose(fit, focus="D", nboot=19, rng=rng).effects,
            fit.conf_int().loc["D"],
        )
        covers = ((effects.low <= JUMP) & (effects.high >= JUMP)).any()
        return [len(effects), covers, low <= JUMP <= high, (effects.high - effects.low).sum()]

    rows = []
    for cell in ((design, trend) for design in CUTOFFS for trend in TRENDS):
        *shares, widths = replicate(partial(experiment, *cell), 400, *cell).T
        rows.append([*cell, *map(percent, shares), f"{np.median(widths):.2f}"])
    table("Cut-offs", ["design", "trend", "an interval", "coverage", "typed", "width"], rows)


def _typed_product(is_wrong, rng):
    x, group = rng.uniform(-3, 3, 800), rng.integers(0, 2, 800)
    y = x + group * (x**2 - 2.5 if is_wrong else x) + 2 * rng.normal(size=800)
    return smf.ols("y ~ D*X", pd.DataFrame({"X": x, "D": group, "y": y})).fit()


def _exposure(is_wrong, rng):
    x = rng.normal(size=600)
    effort = np.exp(0.4 * x + 0.6 * rng.normal(size=600))
    y = rng.poisson(effort ** (0.6 if is_wrong else 1) * np.exp(0.5 + 0.3 * x))
    data = pd.DataFrame({"x": x, "effort": effort, "y": y})
    return smf.glm("y ~ x", data, family=sm.families.Poisson(), exposure=data.effort).fit()


def _no_intercept(is_wrong, rng):
    x = rng.uniform(0, 5, 300)
    return sm.OLS(3 * is_wrong + 2 * x + rng.normal(size=300), x).fit()


def _floor(is_wrong, rng):
    """Its true counterpart has as many zeros, and a linear mean."""
    data = pd.DataFrame(rng.uniform(-1, 1, (600, 2)), columns=["a", "b"])
    index, errors = 1 + 2 * data.a + data.b, rng.normal(size=600)
    amounts = (index + 3) * (errors > -0.5) * rng.gamma(4, 0.25, 600)
    return smf.ols(
        "y ~ a + b", data.assign(y=(index + errors).clip(0) if is_wrong else amounts)
    ).fit()


# How each fit is made, and whether a diagnosis of the wrong one is right.
FIXED_PARTS = {
    "typed product": (
        _typed_product,
        lambda diagnosis: set(diagnosis.terms) == {"I(X**2)", "D:I(X**2)"},
    ),
    "exposure": (
        _exposure,
        lambda diagnosis: diagnosis.alternatives.formula[0] == "y ~ x + np.log(effort)",
    ),
    "no intercept": (
        _no_intercept,
        lambda diagnosis: diagnosis.alternatives.formula[0] == "y ~ x1",
    ),
    "floor": (_floor, lambda diagnosis: "at its floor of 0" in " ".join(str(diagnosis).split())),
}


def fixed_parts():
    def is_mended(design, rng):
        make, is_right = FIXED_PARTS[design]
        return is_right(diagnose(make(True, rng), nboot=199, rng=rng))

    def is_rejected(design, rng):
        return spe_test(FIXED_PARTS[design][0](False, rng), "scan", nboot=199, rng=rng).pval <= 0.05

    rows = (
        [
            part,
            percent(replicate(partial(is_mended, part), 40, part)),
            percent(replicate(partial(is_rejected, part), 400, part, "true")),
        ]
        for part in FIXED_PARTS
    )
    table("What a fit holds fixed", ["design", "right", "true model rejected"], rows)


PARTS = [cutoffs, fixed_parts]
