"""The level on panels, surveys and series, and the check for undeclared dependence. In percent."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.designs import departures, grid
from benchmarks.designs import dependent as designs
from benchmarks.level.grid import FIVE, OTHERS, heard
from benchmarks.replications import replicate, replicate_each
from benchmarks.tables import percent, table
from spetestnp import diagnose, spe_test, spe_test_all, spe_test_stat

_ABOUT_DEPENDENCE = ("seem correlated", "too short or too persistent", "has only")


def _verdict(fit, type, rng):
    """Whether it rejects, and whether it does so with no warning about dependence."""
    result, messages = heard(partial(spe_test, fit, type, nboot=99, rng=rng, prewhiten=False))
    is_warned = any(part in text for text in messages for part in _ABOUT_DEPENDENCE)
    return [result.pval <= 0.05, result.pval <= 0.05 and not is_warned]


def _level(title, cases, types):
    def experiment(make, rng):
        fit = make(rng)
        return [answer for type in types for answer in _verdict(fit, type, rng)]

    rows = (
        [
            name,
            *(
                f"{100 * rate:.1f}"
                for rate in replicate(partial(experiment, make), 400, name).mean(axis=0)
            ),
        ]
        for name, make in cases.items()
    )
    table(title, ["design", *(heading for type in types for heading in (type, "in silence"))], rows)


def level():
    _level("Panels, weights and series", designs.DESIGNS, ["icm", "scan"])


def tails():
    _level("Heavy tails", designs.HEAVY_TAILS, ["scan"])


def other_types():
    """On one small design of each kind."""
    cases = {
        "24 units of 5, AR(0.9)": partial(designs.small_panel, 24, 5),
        "precision weights": partial(designs.precision_weights, n=120),
        "sampling weights": partial(designs.sampling_weights, n=400),
        "two-way, 12 × 12": partial(designs.two_way, 12, 12, 0.7),
        "series of 150, AR(0.2)": partial(designs.series, 150, 0.2),
    }
    types = [*FIVE[1:], *OTHERS, "stute_zhu"]

    def experiment(make, rng):
        fit = make(rng)
        results = spe_test_all(fit, types, nboot=39, nbeta=6, rng=rng, prewhiten=False).results
        return [
            *(results[name].pval for name in types),
            spe_test(fit, "hlr", cch="rule", nboot=39, rng=rng, prewhiten=False).pval,
        ]

    rows = (
        [
            name,
            *(
                f"{100 * rate:.1f}"
                for rate in (replicate(partial(experiment, make), 400, name) <= 0.05).mean(axis=0)
            ),
        ]
        for name, make in cases.items()
    )
    table("The other types", ["design", *types, "hlr"], rows)


def _is_doubted(formula, data, rng):
    """Whether the scan rejects, dependence is suspected, and that puts the verdict in doubt."""
    found = diagnose(formula, data=data, nboot=99, rng=rng)
    pvalues = found.doubts.query("cause != 'suspect rows'").pval
    is_rejected = found.pval <= 0.05
    return [is_rejected, len(pvalues) > 0, ((pvalues <= 0.05) != is_rejected).any()]


FRAMES = {
    "as drawn": lambda data, rng: data,
    "sorted by x": lambda data, rng: data.sort_values("x0", ignore_index=True),
    "sorted by y": lambda data, rng: data.sort_values("y", ignore_index=True),
    "with a dozen categorical columns": lambda data, rng: data.assign(
        **{f"c{j}": pd.Categorical(rng.integers(0, 3 + 3 * j, len(data))) for j in range(12)}
    ),
}


def undeclared():
    def independent(design, departure, frame, length, rng):
        data, formula = departures.departing(grid.REGRESSORS[design](rng), departure, rng, length)
        return _is_doubted(formula, FRAMES[frame](data, rng), rng)

    def rows():
        for frame in FRAMES:
            cells = [
                (design, departure, frame)
                for design in departures.REGRESSORS
                for departure in departures.DEPARTURES
            ]
            true, wrong = (
                replicate_each(
                    [partial(independent, *cell, t) for cell in cells],
                    3,
                    [(*cell, t) for cell in cells],
                ).reshape(-1, 3)
                for t in (0, 5)
            )
            yield [frame, *(percent(found[:, j]) for found in (true, wrong) for j in (1, 2))]

    header = ["frame", "true models: a doubt", "in doubt", "wrong models: a doubt", "in doubt"]
    table("Independent rows", header, rows())
    found = replicate(lambda rng: _is_doubted("y ~ a + b", designs.sites(rng), rng), 200, "sites")
    table(
        "Twelve sites",
        ["rejected", "in doubt, of those"],
        [[percent(found[:, 0]), percent(found[found[:, 0], 2])]],
    )


def order():
    """How far the scan's statistic moves with the rows' order, once rows are drawn in blocks."""

    def experiment(n, rng):
        data, formula = departures.departing(grid.normal(n, 4, rng), "square", rng, 3)
        data["y"] += data.x1.clip(0) * rng.normal(size=n)
        shuffles = (data.sample(frac=1, random_state=rng) for _ in range(5))
        moved = np.std([spe_test_stat(formula, "scan", data=rows) for rows in shuffles], ddof=1)
        return [moved, spe_test(formula, "scan", data=data, rng=rng).null_distribution.std()]

    def row(n):
        moved, of_draws = replicate(partial(experiment, n), 10, n).T
        return [
            f"{n:,}",
            *(f"{value:.3f}" for value in (moved.mean(), moved.max(), of_draws.mean())),
        ]

    header = ["n", "over shuffles: mean", "largest", "over the draws"]
    table("Standard deviation of the statistic", header, map(row, (4000, 10_000, 50_000)))


PARTS = [level, tails, other_types, undeclared, order]
