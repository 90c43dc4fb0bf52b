"""The scan's power, beside its rivals', and whether the findings are right. In percent."""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

from benchmarks.designs import grid
from benchmarks.designs.departures import (
    DEPARTURES,
    LAWS,
    REGRESSORS,
    departing,
    with_spread,
)
from benchmarks.designs.simulated import ols
from benchmarks.replications import percents_rejected, replicate, replicate_each
from benchmarks.tables import percent, table
from spetestnp import diagnose, spe_test, spe_test_all

CULPRITS = {
    "square": ("x0",),
    "interaction": ("x0", "x1"),
    "step": ("x0",),
    "wiggle": ("x0",),
    "kink": ("x1",),
}


def reset(fit):
    """Ramsey's test on the square and cube of the fitted values."""
    fitted = grid.standardized(fit.fittedvalues)
    return (
        sm.OLS(fit.model.endog, np.column_stack([fit.model.exog, fitted**2, fitted**3]))
        .fit()
        .compare_f_test(fit)[1]
    )


def hosmer_lemeshow(fit):
    chance = fit.predict()
    groups = pd.DataFrame({"y": fit.model.endog, "p": chance}).groupby(
        pd.qcut(chance, 10, labels=False)
    )
    sums, sizes = groups.sum(), groups.size()
    return stats.chi2.sf(np.sum((sums.y - sums.p) ** 2 / (sums.p * (1 - sums.p / sizes))), 8)


def _sample(design, departure, rng):
    data, _ = departing(grid.REGRESSORS[design](rng), departure, rng)
    return ols(data.pop("y").to_numpy(), data.to_numpy())


def _estimated_and_model(fit, rng):
    return [
        spe_test(fit, "scan", nboot=199, rng=rng, weighting=weighting).pval
        for weighting in ("estimated", "model")
    ]


def power():
    """Both weightings on the same samples."""

    def experiment(design, departure, rng):
        return _estimated_and_model(_sample(design, departure, rng), rng)

    found = (
        np.array(
            [
                [replicate(partial(experiment, d, g), 60, d, g) for g in DEPARTURES]
                for d in REGRESSORS
            ]
        )
        <= 0.05
    )
    _power_tables("Equal variances", ["scan", '`weighting="model"`'], found)


def _power_tables(title, header, found):
    """`found` is regressors × departures × runs × tests."""

    def row(name, rejected):
        return [
            name,
            *(f"{100 * rate:.1f}" for rate in rejected.reshape(-1, len(header)).mean(axis=0)),
        ]

    table(
        f"{title}, by regressors",
        ["regressors", *header],
        [*map(row, REGRESSORS, found), row("mean", found)],
    )
    table(
        f"{title}, by departure", ["departure", *header], map(row, DEPARTURES, found.swapaxes(0, 1))
    )


def unequal():
    def experiment(design, departure, spread, law, rng):
        x, z, index, sd = with_spread(design, spread, rng)
        design = sm.add_constant(x)
        shape = sm.WLS(DEPARTURES[departure](*z[:, :3].T, z, index), design, sd**-2).fit()
        y = 2 * index + 5 * shape.resid / np.sqrt(shape.ssr) + sd * grid.errors(law, x[:, 0], rng)
        known = spe_test(
            sm.WLS(y, design, sd**-2).fit(), "scan", nboot=199, rng=rng, weighting="model"
        )
        return [*_estimated_and_model(ols(y, x), rng), known.pval]

    cells = list(itertools.product(REGRESSORS, DEPARTURES, LAWS))
    found = (
        replicate_each([partial(experiment, d, g, *law) for d, g, law in cells], 6, cells) <= 0.05
    )
    found = found.reshape(len(REGRESSORS), len(DEPARTURES), len(LAWS), -1, 3)
    header = ["scan", '`weighting="model"`', "true weights"]
    _power_tables("Unequal variances", header, found)
    rows = (
        [*law, *(f"{100 * rate:.1f}" for rate in found[:, :, j].reshape(-1, 3).mean(axis=0))]
        for j, law in enumerate(LAWS)
    )
    table("Unequal variances, by law", ["sd follows", "errors", *header], rows)


def pairs():
    def experiment(rng):
        x = rng.normal(size=(2000, 120))
        pair = np.sort(rng.choice(120, 2, replace=False))
        y = (
            x.sum(axis=1) / 10
            + 10 / np.sqrt(2000) * x[:, pair].prod(axis=1)
            + rng.normal(size=2000)
        )
        return diagnose(ols(y, x), nboot=99, rng=rng).findings.variables[0] == tuple(
            f"x{j + 1}" for j in pair
        )

    rows = [
        [
            "120 variables, a product with t = 10: named first",
            percent(replicate(experiment, 60, "pairs")),
        ]
    ]
    table("Every pair", ["design", "percent"], rows)


def rivals():
    """The other tests on the grid of equal variances."""

    def experiment(design, departure, rng):
        fit = _sample(design, departure, rng)
        return [spe_test(fit, nboot=199, rng=rng).pval, reset(fit)]

    def combined(design, departure, rng):
        return [spe_test_all(_sample(design, departure, rng), nboot=199, rng=rng).pval]

    # The five tests together cost up to a second a run.
    for header, run, times in (
        (["icm", "RESET"], experiment, 200),
        (["`spe_test_all`"], combined, 12),
    ):
        found = [
            [replicate(partial(run, d, g), times, d, g) for g in DEPARTURES] for d in REGRESSORS
        ]
        _power_tables("Other tests", header, np.array(found) <= 0.05)


def logit():
    added = {"nothing": None, "0.8·x1²": (0, 0), "0.8·x1·x2": (0, 1), "0.8·x4·x7": (3, 6)}

    def design(pair, rng):
        x = grid.normal(300, 10, rng, 0.6)
        index = x[:, :3].sum(axis=1) + (0.8 * x[:, pair].prod(axis=1) if pair else 0)
        return sm.Logit((rng.random(300) < expit(index)) * 1.0, sm.add_constant(x)).fit(disp=0)

    designs = {name: partial(design, pair) for name, pair in added.items()}
    tests = {"scan": {"type": "scan"}, "icm": {}, "Hosmer–Lemeshow": hosmer_lemeshow}
    rows = percents_rejected(designs, tests, 300, "logit").round(1).itertuples()
    table("A logit", ["added to the index", "scan", "icm", "Hosmer–Lemeshow"], rows)


class Diagnosed(NamedTuple):
    """What a diagnosis made of a known departure."""

    rejects: bool
    names_culprits: bool
    adds_terms: bool
    mended_passes: bool
    covers_share: bool
    blames_others: bool


def diagnosed(x, departure, rng):
    data, formula = departing(x, departure, rng)
    found = diagnose(formula, data=data, nboot=199, rng=rng)
    culprits = CULPRITS[departure]
    mended = spe_test(smf.ols(found.suggested_formula, data).fit(), "scan", nboot=99, rng=rng)
    low, high = found.misfit_interval
    significant = found.findings.query("pval <= 0.05").variables
    return Diagnosed(
        rejects=found.pval <= 0.05,
        names_culprits=found.findings.variables[0] == culprits,
        adds_terms=bool(found.terms),
        mended_passes=mended.pval > 0.05,
        covers_share=low <= 25 / (25 + len(x)) <= high,
        blames_others=any(set(names) - set(culprits) for names in significant),
    )


def findings():
    def on_grid(design, departure, rng):
        return diagnosed(grid.REGRESSORS[design](rng), departure, rng)

    def on_independent(departure, rng):
        return diagnosed(rng.normal(size=(200, 6)), departure, rng).blames_others

    def row(departure):
        runs = [
            replicate(partial(on_grid, design, departure), 25, design, departure)
            for design in REGRESSORS
        ]
        rejected = pd.DataFrame(np.vstack(runs), columns=Diagnosed._fields).query("rejects")
        shares = (
            rejected.names_culprits,
            rejected.adds_terms,
            rejected.query("adds_terms").mended_passes,
            rejected.covers_share,
            replicate(partial(on_independent, departure), 100, departure),
        )
        return [departure, *map(percent, shares)]

    header = [
        "departure",
        "named first",
        "terms are advised",
        "the model then passes",
        "interval covers",
        "an unrelated variable is blamed",
    ]
    table("Findings", header, map(row, CULPRITS))


PARTS = [power, unequal, pairs, rivals, logit, findings]
