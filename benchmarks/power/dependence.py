"""What clustering by default costs in power. In percent."""

from functools import partial

import numpy as np

from benchmarks.designs import departures, grid
from benchmarks.designs import dependent as designs
from benchmarks.replications import replicate_each
from benchmarks.tables import percent, table
from spetestnp import spe_test


def cost():
    """The power that default clustering costs, with 50 units and independent errors."""

    def experiment(departure, rng):
        data = designs.panel_data(50, 0.0, rng)
        z = grid.standardized(data[["a", "b", "c"]].to_numpy()).clip(-3, 3)
        data["shape"] = departures.DEPARTURES[departure](*z.T, z, grid.standardized(z.sum(axis=1)))
        shape = designs.feols("shape ~ a + b + c | unit + year", data).resid()
        fit = designs.feols(
            "y ~ a + b + c | unit + year",
            data.assign(y=data.y + 5 * data["shape"] / np.linalg.norm(shape)),
        )
        return [
            spe_test(fit, type, nboot=99, rng=rng, cluster=cluster).pval <= 0.05
            for type in ("scan", "icm")
            for cluster in (None, False)
        ]

    found = replicate_each(
        [partial(experiment, shape) for shape in departures.DEPARTURES], 15, departures.DEPARTURES
    )
    header = ["scan", "scan, `cluster=False`", "icm", "icm, `cluster=False`"]
    table("The cost of clustering", header, [list(map(percent, found.reshape(-1, 4).T))])


PARTS = [cost]
