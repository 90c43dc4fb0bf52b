"""Departures from a linear mean on the grid's regressors, and laws of the errors' spread."""

import itertools

import numpy as np
import pandas as pd

from benchmarks.designs import grid
from benchmarks.designs.simulated import ols

REGRESSORS = [
    "normal (100, 3)",
    "normal (200, 10)",
    "normal (200, 20)",
    "lognormal (200, 5)",
    "ceosal2",
    "wage1",
]
# Of the first three columns, standardised and clipped, of all of them, and of the index.
DEPARTURES = {
    "square": lambda a, b, d, z, i: a**2,
    "interaction": lambda a, b, d, z, i: a * b,
    "link": lambda a, b, d, z, i: np.exp(0.6 * i.clip(-3, 3)),
    "step": lambda a, b, d, z, i: (a > np.quantile(a, 0.6)) * 1.0,
    "wiggle": lambda a, b, d, z, i: np.sin(4 * a),
    "kink": lambda a, b, d, z, i: np.maximum(b - np.median(b), 0),
    "dense": lambda a, b, d, z, i: np.sum(z**2, axis=1),
    "three-way": lambda a, b, d, z, i: a * b * d,
    "bump": lambda a, b, d, z, i: np.exp(-2 * ((a - 0.3) ** 2 + (b + 0.3) ** 2)),
}


def departing(x, departure, rng, length=5):
    """A frame in which a t-test that knew the departure would score about `length`."""
    z = grid.standardized(x).clip(-3, 3)
    index = grid.standardized(grid.standardized(x).sum(axis=1))
    shape = ols(DEPARTURES[departure](*z[:, :3].T, z, index), x).resid
    y = 2 * index + length * shape / np.linalg.norm(shape) + rng.normal(size=len(x))
    data = pd.DataFrame(x).add_prefix("x")
    return data.assign(y=y), "y ~ " + " + ".join(data.columns)


SPREADS = {
    "the index": lambda z, index: np.exp(0.7 * index.clip(-3, 3)),
    "a variable": lambda z, index: np.exp(0.7 * z[:, 1]),
    "a dummy": None,  # three times as large where the last column is one
}
LAWS = list(itertools.product(SPREADS, ("normal", "skewed")))


def with_spread(design, spread, rng):
    """The regressors, their clipped z-scores, the index and the errors' standard deviations."""
    x = grid.REGRESSORS[design](rng)
    if spread == "a dummy" and len(np.unique(x[:, -1])) > 2:
        x = np.column_stack([x, rng.random(len(x)) < 0.4])
    z = grid.standardized(x).clip(-3, 3)
    index = grid.standardized(grid.standardized(x).sum(axis=1))
    return x, z, index, 1 + 2 * x[:, -1] if spread == "a dummy" else SPREADS[spread](z, index)
