"""A size and power study. The power curve goes to the file named, or to power_curve.png."""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed

from spetestnp import spe_test_dist, spe_test_stat

TYPES = ["icm", "zheng", "sicm"]
CURVATURES = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
REPLICATIONS = 400


def rejections(curvature, replication):
    data_seed, test_seed = np.random.SeedSequence(replication).spawn(2)
    rng = np.random.default_rng(data_seed)
    x = rng.uniform(-2, 2, (100, 2))
    errors = (0.5 + 0.5 * np.abs(x[:, 0])) * rng.normal(size=100)
    fit = sm.OLS(x.sum(axis=1) + curvature * x[:, 0] ** 2 + errors, sm.add_constant(x)).fit()
    rejected = {}
    for type in TYPES:
        # One seed gives the statistic and its draws the same random directions.
        statistic = spe_test_stat(fit, type, rng=test_seed)
        draws = spe_test_dist(fit, type, nboot=199, rng=test_seed)
        rejected[type] = (1 + np.sum(draws >= statistic)) / 200 <= 0.05
    return rejected


def rates(curvature):
    runs = Parallel(n_jobs=-1)(delayed(rejections)(curvature, i) for i in range(REPLICATIONS))
    return pd.DataFrame(runs).mean()


power = pd.DataFrame([rates(curvature) for curvature in CURVATURES], CURVATURES)
print(power.rename_axis(columns="curvature").to_string(float_format="{:.3f}".format))

ax = power.plot(marker="o", xlabel="Coefficient of the omitted square", ylabel="Share rejected")
ax.axhline(0.05, color="gray", linestyle=":", label="5% level")
ax.legend()
ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "power_curve.png", dpi=90)
