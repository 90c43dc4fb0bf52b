"""Data and small helpers that several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

ROOT = Path(__file__).parent.parent
PLAIN = {"calibration": "plain"}
FIVE = ["icm", "zheng", "esca", "pala", "sicm"]


def regression(n=40, k=2, ties=False, seed=0, curve=0.5):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 4, (n, k)).astype(float) if ties else rng.normal(size=(n, k))
    return x.sum(axis=1) + curve * x[:, 0] ** 2 + rng.normal(size=n), x


def ols(y, x):
    return sm.OLS(y, sm.add_constant(x)).fit()


def frame(n=60, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.uniform(1, 3, n),
            "age": rng.integers(20, 60, n),
            "g": rng.choice(["north", "south", "west"], n),
            "flag": rng.random(n) < 0.5,
            "other": rng.normal(size=n),
            "firm": np.arange(n) // 4,
        }
    )
    return data.assign(y=1 + data.a + data.b + rng.normal(size=n))


def normal_draws(rows, columns, seed=1):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def numbers(result):
    return np.append(result.stat, result.null_distribution)


def assert_close(found, expected, tolerance=1e-9):
    """Relative to the largest value, as a draw may be near zero by chance."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_size(pvalues, level=0.05):
    """The rejection rate is within three binomial standard errors of the level.

    With few runs that band takes in zero, so the p-values must also reach into the lowest quarter
    at least a third as often as uniform ones, which a test that cannot reject does not do.
    """
    if len(set(pvalues)) != 2:  # two values are verdicts, and not p-values
        assert np.mean(np.less_equal(pvalues, 0.25)) >= 0.25 / 3
    rate = np.mean(np.less_equal(pvalues, level))
    assert abs(rate - level) <= 3 * np.sqrt(level * (1 - level) / len(pvalues)), rate


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
