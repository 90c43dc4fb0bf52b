"""A size and power study. The power curve goes to the file named, or to power_curve.png."""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from distributed import Client
from joblib import Parallel, delayed, parallel_config

from spetestnp import spe_test, spe_test_dist, spe_test_stat

TYPES = ["icm", "zheng", "sicm"]
CURVATURES = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
REPLICATIONS = 400


def simulated(curvature, replication):
    """A fit that omits a square, and a seed for its tests."""
    data_seed, test_seed = np.random.SeedSequence(replication).spawn(2)
    rng = np.random.default_rng(data_seed)
    x = rng.uniform(-2, 2, (100, 2))
    errors = (0.5 + 0.5 * np.abs(x[:, 0])) * rng.normal(size=100)
    y = x.sum(axis=1) + curvature * x[:, 0] ** 2 + errors
    return sm.OLS(y, sm.add_constant(x)).fit(), test_seed


def rejections(curvature, replication):
    fit, seed = simulated(curvature, replication)
    rejected = {}
    for type in TYPES:
        # One seed gives the statistic and its draws the same random directions.
        statistic = spe_test_stat(fit, type, rng=seed)
        draws = spe_test_dist(fit, type, nboot=199, rng=seed)
        rejected[type] = (1 + np.sum(draws >= statistic)) / 200 <= 0.05
    return rejected


def rates(curvature):
    runs = Parallel(n_jobs=-1)(delayed(rejections)(curvature, i) for i in range(REPLICATIONS))
    return pd.DataFrame(runs).mean()


def statistic_and_one_draw(curvature, replication):
    fit, seed = simulated(curvature, replication)
    result = spe_test(fit, "zheng", norma="naive", nboot=1, rng=seed)
    return result.stat, result.null_distribution[0]


def one_draw_rate(curvature):
    """The replications' single draws, pooled, give one critical value for them all."""
    runs = (delayed(statistic_and_one_draw)(curvature, i) for i in range(REPLICATIONS))
    statistics, draws = np.transpose(Parallel(n_jobs=-1)(runs))
    return np.mean(statistics > np.quantile(draws, 0.95))


if __name__ == "__main__":  # Dask's workers import this file
    power = pd.DataFrame([rates(curvature) for curvature in CURVATURES], CURVATURES)
    # For a cluster of your own, use Client(its_address).
    local = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with local, parallel_config(backend="dask"):
        power["zheng, one draw"] = [one_draw_rate(curvature) for curvature in CURVATURES]
    print(power.rename_axis(columns="curvature").to_string(float_format="{:.3f}".format))

    labels = {"xlabel": "Coefficient of the omitted square", "ylabel": "Share rejected"}
    ax = power.plot(style=["o-", "o-", "o-", "x--"], **labels)
    ax.axhline(0.05, color="gray", linestyle=":", label="5% level")
    ax.legend()
    ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "power_curve.png", dpi=90)
