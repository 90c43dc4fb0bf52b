"""The level on panels, surveys and series, and the check for undeclared dependence. In percent."""

from functools import partial

import numpy as np
import pandas as pd

from spetestnp import diagnose, spe_test, spe_test_all

from . import dependent_designs as designs
from . import grid, scan
from .calibration import FIVE, OTHERS, heard
from .study import main, percent, replicate, replicate_each, table

_ABOUT_DEPENDENCE = ("seem correlated", "too short or too persistent", "has only")


def _verdict(fit, type, rng):
    """Whether it rejects, and whether it does so with no warning about dependence."""
    result, messages = heard(partial(spe_test, fit, type, nboot=99, rng=rng, prewhiten=False))
    is_warned = any(part in text for text in messages for part in _ABOUT_DEPENDENCE)
    return [result.pval <= 0.05, result.pval <= 0.05 and not is_warned]


def _level(title, cases, types):
    def experiment(make, rng):
        fit = make(rng)
        return [one for type in types for one in _verdict(fit, type, rng)]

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
    table(title, ["design", *(one for type in types for one in (type, "in silence"))], rows)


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
            *(results[one].pval for one in types),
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


def _is_withdrawn(formula, data, rng):
    """Whether the scan rejects, the check speaks, and the rejection is withdrawn."""
    text = str(found := diagnose(formula, data=data, nboot=99, rng=rng))
    return [
        found.pval <= 0.05,
        "errors are correlated" in text,
        text.startswith("The errors are correlated"),
    ]


FRAMES = {
    "as drawn": lambda data, rng: data,
    "sorted by x": lambda data, rng: data.sort_values("x0"),
    "with a dozen categorical columns": lambda data, rng: data.assign(
        **{f"c{j}": pd.Categorical(rng.integers(0, 3 + 3 * j, len(data))) for j in range(12)}
    ),
}


def undeclared():
    def independent(design, departure, frame, length, rng):
        data, formula = scan.departing(grid.REGRESSORS[design](rng), departure, rng, length)
        return _is_withdrawn(formula, FRAMES[frame](data, rng), rng)

    def rows():
        for frame in FRAMES:
            cells = [
                (design, departure, frame)
                for design in scan.REGRESSORS
                for departure in scan.DEPARTURES
            ]
            true, wrong = (
                replicate_each(
                    [partial(independent, *cell, t) for cell in cells],
                    3,
                    [(*cell, t) for cell in cells],
                ).reshape(-1, 3)
                for t in (0, 5)
            )
            yield [frame, percent(true[:, 1]), percent(wrong[wrong[:, 0], 2])]

    table(
        "Independent rows", ["frame", "speaks, of true models", "withdraws, of rejections"], rows()
    )
    found = replicate(lambda rng: _is_withdrawn("y ~ a + b", designs.sites(rng), rng), 200, "sites")
    table(
        "Twelve sites",
        ["rejected", "withdrawn, of those"],
        [[percent(found[:, 0]), percent(found[found[:, 0], 2])]],
    )


def cost():
    """The power that default clustering costs, with 50 units and independent errors."""

    def experiment(departure, rng):
        data = designs.panel_data(50, 0.0, rng)
        z = grid.standardized(data[["a", "b", "c"]].to_numpy()).clip(-3, 3)
        data["shape"] = scan.DEPARTURES[departure](*z.T, z, grid.standardized(z.sum(axis=1)))
        shape = designs.feols("shape ~ a + b + c | unit + year", data).resid()
        fit = designs.feols(
            "y ~ a + b + c | unit + year",
            data.assign(y=data.y + 5 * data["shape"] / np.linalg.norm(shape)),
        )
        return [
            spe_test(fit, type, nboot=99, rng=rng, cluster=one).pval <= 0.05
            for type in ("scan", "icm")
            for one in (None, False)
        ]

    found = replicate_each(
        [partial(experiment, one) for one in scan.DEPARTURES], 15, scan.DEPARTURES
    )
    header = ["scan", "scan, `cluster=False`", "icm", "icm, `cluster=False`"]
    table("The cost of clustering", header, [list(map(percent, found.reshape(-1, 4).T))])


if __name__ == "__main__":
    main(__doc__, level, tails, other_types, undeclared, cost)
