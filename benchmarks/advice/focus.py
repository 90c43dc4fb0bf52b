"""The coverage of a focus variable's interval, beside the typed model's and DoubleML's."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

from benchmarks.designs import grid
from benchmarks.designs.dependent import autoregressive
from benchmarks.designs.simulated import ols
from benchmarks.replications import replicate
from benchmarks.tables import percent, table
from spetestnp import diagnose

BENDS = {
    "square": lambda z: z[:, 0] ** 2,
    "product": lambda z: z[:, 0] * z[:, 1],
    "wave": lambda z: np.sin(2 * z[:, 0]),  # this and the next are outside the search's forms
    "maximum": lambda z: np.maximum(z[:, 0], z[:, 1]),
}
CELLS = [
    # rows, treatment, bend, its t-ratio in y, whether the treatment has it too, errors
    (500, "continuous", "square", 0, True, "independent"),
    (500, "binary", "square", 0, False, "independent"),
    (200, "continuous", "square", 3, True, "independent"),
    (500, "binary", "product", 5, True, "unequal"),
    (200, "binary", "wave", 5, True, "independent"),
    (500, "continuous", "maximum", 12, True, "independent"),
    (200, "continuous", "square", 12, False, "independent"),
    (500, "continuous", "wave", 5, True, "clustered"),
    (500, "continuous", "product", 5, True, "panel"),
    (5000, "binary", "wave", 12, True, "unequal"),
]


def sample(n, treatment, bend, t, is_confounded, errors, rng):
    """The effect of d is 1. Returns the data and the typed fit."""
    data = (
        grid.wooldridge_data("401ksubs")[["inc", "age", "fsize", "marr"]]
        .sample(n, random_state=rng)
        .astype(float)
        .reset_index(drop=True)
    )
    z = grid.standardized(data.to_numpy()).clip(-3, 3)
    group = np.arange(n) // 10
    shape = grid.standardized(ols(BENDS[bend](z), data.to_numpy()).resid)
    shared = rng.normal(size=(2, n // 10))[:, group] * (errors in ("clustered", "panel"))
    pull = (0.4 * z[:, 0] + 0.7 * shape) * is_confounded + 0.5 * shared[0]
    data["d"] = (
        pull + rng.normal(size=n)
        if treatment == "continuous"
        else 1.0 * (rng.random(n) < expit(1.5 * pull))
    )
    noise = (
        0.6 * autoregressive(0.8, (n // 10, 10), rng).ravel()
        if errors == "panel"
        else rng.normal(size=n)
    )
    noise *= np.exp(0.4 * z[:, 1]) if errors == "unequal" else 1
    data["y"] = data.d + z.sum(axis=1) / 2 + t * shape / np.sqrt(n) + 0.6 * shared[1] + noise
    model = smf.ols(
        "y ~ d + inc + age + fsize + marr" + " + C(group)" * (errors == "panel"),
        data.assign(group=group),
    )
    if errors in ("clustered", "panel"):
        return data, model.fit(cov_type="cluster", cov_kwds={"groups": group})
    return data, model.fit(cov_type="HC1")


def _intervals(fit, rng):
    """Whether ours covers, and the typed one; their widths; and whether the move is called real."""
    effect = diagnose(fit, focus="d", nboot=19, rng=rng).effects.loc["d"]
    low, high = fit.conf_int().loc["d"]
    return [
        effect.low <= 1 <= effect.high,
        low <= 1 <= high,
        effect.high - effect.low,
        high - low,
        effect.pval <= 0.05,
    ]


def coverage():
    def row(cell):
        found = replicate(lambda rng: _intervals(sample(*cell, rng)[1], rng), 200, *cell).mean(
            axis=0
        )
        return [
            *cell[:4],
            "yes" if cell[4] else "no",
            cell[5],
            *(f"{100 * found[j]:.1f}" for j in (0, 1)),
            f"{found[2] / found[3]:.2f}",
            f"{100 * found[4]:.1f}",
        ]

    header = [
        "n",
        "treatment",
        "bend",
        "t",
        "confounded",
        "errors",
        "coverage",
        "typed",
        "width over typed",
        "move beyond chance",
    ]
    table("Coverage", header, map(row, CELLS))


def _segmented(rng):
    t = np.arange(120)
    data = pd.DataFrame({"t": t, "D": 1 * (t >= 72), "since": (t - 72).clip(0)})
    y = 0.05 * t + 2 * data.D - 0.1 * data.since + rng.normal(size=120)
    return "y ~ t + D + since", data.assign(y=y)


def _scores(sign, rng):
    """Whole scores that are treated at 65 and on one side of it, with a change of slope."""
    score = rng.integers(50, 81, 1000)
    is_treated = sign * (score - 65) >= 0
    y = 2 * is_treated + np.where(is_treated, 0.4, 0.1) * (score - 65) + rng.normal(size=1000)
    return "y ~ D + score", pd.DataFrame({"score": score, "D": 1 * is_treated, "y": y})


CUTOFFS = {
    "a segmented series of 120 periods": _segmented,
    "whole scores, treated up to 65": partial(_scores, -1),
    "whole scores, treated from 65": partial(_scores, 1),
}


def cutoffs():
    def covers(design, rng):
        formula, data = design(rng)
        effect = diagnose(formula, data=data, focus="D", nboot=19, rng=rng).effects.loc["D"]
        return effect.low <= 2 <= effect.high

    rows = (
        [name, percent(replicate(partial(covers, design), 400, name))]
        for name, design in CUTOFFS.items()
    )
    table("The 95% interval covers a jump of 2", ["design", "covers"], rows)


def double_ml():
    """Needs the packages doubleml and lightgbm."""

    def experiment(cell, rng):
        from doubleml import DoubleMLData, DoubleMLPLR
        from lightgbm import LGBMRegressor

        data, fit = sample(*cell, rng)
        learner = partial(
            LGBMRegressor, n_estimators=100, learning_rate=0.05, num_leaves=8, verbose=-1, n_jobs=1
        )
        model = DoubleMLPLR(
            DoubleMLData(data, "y", "d"), learner(), learner(), draw_sample_splitting=False
        )
        order = rng.permutation(len(data)) % 5
        model.set_sample_splitting(
            [(np.flatnonzero(order != j), np.flatnonzero(order == j)) for j in range(5)]
        )
        low, high = model.fit().confint().iloc[0]
        ours = _intervals(fit, rng)
        return [100 * ours[0], 100 * (low <= 1 <= high), ours[2], high - low]

    found = np.array(
        [replicate(partial(experiment, cell), 50, *cell).mean(axis=0) for cell in CELLS[:7]]
    ).mean(axis=0)
    table(
        "Beside DoubleML",
        ["coverage", "of DoubleML", "mean width", "of DoubleML"],
        [[f"{number:.3g}" for number in found]],
    )


PARTS = [coverage, cutoffs, double_ml]
