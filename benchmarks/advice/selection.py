"""Whether choosing again among a few models in each fold costs as much as a whole new search."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.replications import replicate
from benchmarks.tables import table
from spetestnp import diagnose

TYPED, ROWS = "y ~ a + b", 50
RUNGS = ["as typed", "plain", "short", "flexible"]
# The outcomes have both signs, so every model is on one scale.
MEANS = {
    "a square": lambda a, b: (b - 5) ** 2 / 8,
    "a log": lambda a, b: 3 * np.log(a),
    "a step": lambda a, b: 4.0 * (b > 5),
    "a product": lambda a, b: (a - 1) * (b - 5) / 2,
}


def _highest(data):
    """The row of `alternatives` that is on the highest rung."""
    rows = diagnose(TYPED, data=data, nboot=19, rng=0).alternatives
    return rows.loc[rows.rung.map(RUNGS.index).idxmax()]


def _errors(mean_of, rng):
    """The logs of the highest rung's error over the typed model's, as the table has them."""
    a, b = rng.lognormal(0, 0.7, ROWS), rng.uniform(1, 10, ROWS)
    data = pd.DataFrame({"a": a, "b": b, "y": mean_of(a, b) - 5 + rng.normal(size=ROWS)})

    def press(formula):
        return np.sum(smf.ols(formula, data).fit().get_influence().resid_press ** 2)

    def left_out(row):
        others = data.drop(index=row)
        predicted = smf.ols(_highest(others).formula, others).fit().predict(data.loc[[row]])
        return data.y[row] - predicted.item()

    highest, nested = _highest(data), sum(left_out(row) ** 2 for row in data.index)
    return np.log([press(highest.formula) / press(TYPED), highest.error, nested / press(TYPED)])


def nested():
    def row(name):
        logs = replicate(partial(_errors, MEANS[name]), 8, name)
        return [name, *(f"{error:.3f}" for error in np.exp(logs.mean(axis=0)))]

    header = ["truth", "the chosen model, held fixed", "`error`", "a new search in each fold"]
    table("Error over the typed model's: geometric mean", header, map(row, MEANS))


PARTS = [nested]
