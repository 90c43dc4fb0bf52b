"""Known curves along a real regressor, with skewed errors whose spread grows along it."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.designs import grid
from spetestnp import datasets

# The curve's variable comes first. The band and the bound were developed on the first design.
REGRESSORS = {
    "401ksubs": "inc age fsize marr",
    "CPSSW8": "age education",
    "gpa2": "hsperc sat female athlete",
    "airfare": "dist concen y99 y00",
}
# Of the variable, scaled to run from 0 to 1 between its first and last percentiles.
SHAPES = {
    "line": lambda t: t,
    "log": lambda t: np.log(t.clip(0) + 0.05),
    "plateau": lambda t: np.minimum(t, np.median(t)),
    "square": lambda t: t**2,
    "hump": lambda t: -np.abs(t - np.median(t)),
}
ERRORS = {
    "exponential": lambda n, rng: rng.exponential(size=n) - 1,
    "lognormal": lambda n, rng: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e),
}
_CLUSTERS = 40


class Sample(NamedTuple):
    data: pd.DataFrame  # x, the controls, the cluster g, the outcome y and its true mean
    controls: list[str]

    def fit(self, outcome="y"):
        return smf.ols(f"{outcome} ~ " + " + ".join(["x", *self.controls]), self.data).fit()


@cache
def _population(name):
    data = datasets.load_cpssw8() if name == "CPSSW8" else grid.wooldridge_data(name)
    return data[REGRESSORS[name].split()].to_numpy(float)


def sample(name, n, shape, law, rng, *, size=0.5, is_clustered=False):
    """The curve has a standard deviation of `size`, and the errors one of about 1."""
    columns = _population(name)[rng.integers(0, len(_population(name)), n)]
    x, controls = columns[:, 0], columns[:, 1:]
    controls = controls[:, np.ptp(controls, axis=0) > 0]  # a small sample may lack a rare dummy
    low, high = np.quantile(x, [0.01, 0.99])
    curve = SHAPES[shape]((x - low) / (high - low))
    ranks = pd.Series(x).rank(pct=True).to_numpy()
    errors, clusters = ERRORS[law](n, rng), rng.integers(0, _CLUSTERS, n)
    if is_clustered:  # a cluster has similar x, and shares a quarter of its errors' variance
        order = np.argsort(ranks + 0.3 * rng.normal(size=n))
        clusters[order] = np.arange(n) * _CLUSTERS // n
        errors = np.sqrt(0.75) * errors + 0.5 * ERRORS[law](_CLUSTERS, rng)[clusters]
    mean = size * grid.standardized(curve) + 0.3 * grid.standardized(controls).sum(axis=1)
    data = pd.DataFrame(controls).add_prefix("w")
    names = list(data.columns)
    return Sample(data.assign(x=x, g=clusters, mean=mean, y=mean + (0.5 + ranks) * errors), names)


def true_means(sample, bins):
    """The binned regression of the true mean, which is what the band is for."""
    data = sample.data
    codes = np.searchsorted(bins.right.to_numpy()[:-1], data.x)
    controls = data[sample.controls] - data[sample.controls].mean()
    design = np.column_stack([codes[:, None] == np.arange(len(bins)), controls])
    return np.linalg.lstsq(design, data["mean"], rcond=None)[0][: len(bins)]
