"""Four curves of assays and growth studies, each with a truth that it cannot follow."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from spetestnp import nls


class Curve(NamedTuple):
    formula: str
    mean: object
    parameters: dict
    places: np.ndarray  # six of them
    rival: object  # another curve of the same field, of x alone


CURVES = {
    "Michaelis–Menten": Curve(
        "y ~ a * x / (b + x)",
        lambda x, a, b: a * x / (b + x),
        {"a": 100, "b": 2},
        0.5 * 2.0 ** np.arange(6),
        lambda x: 90 * (1 - np.exp(-x / 2.4)),
    ),
    "exponential decay": Curve(
        "y ~ a * exp(-b * x)",
        lambda x, a, b: a * np.exp(-b * x),
        {"a": 100, "b": 0.4},
        np.arange(6.0),
        lambda x: 60 * np.exp(-x) + 40 * np.exp(-0.15 * x),
    ),
    "logistic growth": Curve(
        "y ~ a / (1 + exp((b - x) / c))",
        lambda x, a, b, c: a / (1 + np.exp((b - x) / c)),
        {"a": 100, "b": 4, "c": 1.5},
        np.linspace(1, 10, 6),
        lambda x: 100 * np.exp(-np.exp((3.2 - x) / 2.2)),
    ),
    "log-logistic dose": Curve(
        "y ~ d + (a - d) / (1 + (x / b)^c)",
        lambda x, d, a, b, c: d + (a - d) / (1 + (x / b) ** c),
        {"d": 15, "a": 100, "b": 3, "c": 2},
        0.5 * 2.0 ** np.arange(6),
        lambda x: 15 + 85 * np.exp(-((x / 4) ** 1.5)),
    ),
}
ERRORS = ["equal", "unequal", "unequal, with weights"]


def fit_of(name, n, errors, t, rng):
    """A fit to six places with replicates. A t-test that knew the departure would score t.

    Unequal errors have a standard deviation that is proportional to the mean.
    """
    curve = CURVES[name]
    x, truth = np.resize(curve.places, n), list(curve.parameters.values())
    mean = curve.mean(x, *truth)
    deviations = np.full(n, 2.0) if errors == "equal" else 0.04 * mean
    gaps = least_squares(lambda p: (curve.rival(x) - curve.mean(x, *p)) / deviations, truth).fun
    y = mean + deviations * (t * gaps / np.linalg.norm(gaps) + rng.normal(size=n))
    weights = deviations**-2 if errors.endswith("weights") else None
    return nls(curve.formula, pd.DataFrame({"x": x, "y": y}), curve.parameters, weights=weights)
