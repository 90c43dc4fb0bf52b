"""The bands of `curve`, its claims of a fall, and the bound of `Diagnosis.table`. In percent."""

import contextlib
import io
import itertools
import warnings
from functools import partial

import numpy as np

from benchmarks.designs import curves as designs
from benchmarks.replications import replicate
from benchmarks.tables import table
from spetestnp import curve, diagnose

RUNS = {200: 400, 1000: 400, 10_000: 200}
COLUMNS = [*((n, False) for n in RUNS), (1000, True)]
HEADER = [f"n = {n:,}{', clustered' * is_clustered}" for n, is_clustered in COLUMNS]
RISING = ["line", "log", "plateau"]


def _band(name, law, n, is_clustered, rng):
    """Whether the band covers, and whether a fall is claimed, for a curve that only rises."""
    sample = designs.sample(name, n, rng.choice(RISING), law, rng, is_clustered=is_clustered)
    found = curve(sample.fit(), "x", cluster="g" if is_clustered else None, nboot=19, rng=rng)
    bins = found.bins
    truth = designs.true_means(sample, bins)
    return ((bins.low <= truth) & (truth <= bins.high)).all(), found.falls, found.rises


def _grid(titles, experiment, laws, runs):
    cells = list(itertools.product(designs.REGRESSORS, laws))
    rates = np.array(
        [
            [
                replicate(partial(experiment, *cell, *column), runs[column[0]], cell, column).mean(
                    0
                )
                for column in COLUMNS
            ]
            for cell in cells
        ]
    )
    for title, by_cell in zip(titles, 100 * np.moveaxis(rates, 2, 0), strict=True):
        rows = (
            [*cell, *(f"{rate:.1f}" for rate in row)]
            for cell, row in zip(cells, by_cell, strict=True)
        )
        table(title, ["regressors", "errors", *HEADER], rows)


def band():
    titles = ["The band covers", "A rising curve is said to fall", "It is said to rise"]
    _grid(titles, _band, designs.ERRORS, RUNS)


def _reference(name, law, n, is_clustered, shape, rng):
    """Whether the smooth leaves its band, and whether the curve's p-value is under 0.01."""
    size = 0.5 if shape == "line" else rng.uniform(3, 12) / np.sqrt(n) * (1 + is_clustered)
    sample = designs.sample(name, n, shape, law, rng, size=2 * size, is_clustered=is_clustered)
    found = curve(sample.fit(), "x", cluster="g" if is_clustered else False, nboot=199, rng=rng)
    smooth = found.smooth
    return ((smooth.smooth < smooth.low) | (smooth.smooth > smooth.high)).any(), found.pval < 0.01


def reference():
    columns = [(30, False), (200, False), (2000, False), (1000, True)]
    header = [f"n = {n:,}{', clustered' * is_clustered}" for n, is_clustered in columns]

    def runs(name, law, column, shape, count):
        experiment = partial(_reference, name, law, *column, shape)
        return replicate(experiment, count, name, law, column, shape)

    def level(name, column):
        found = [runs(name, law, column, "line", 250)[:, 0] for law in designs.ERRORS]
        return f"{100 * np.mean(found):.1f}"

    def agreement(name, column):
        cells = itertools.product(designs.ERRORS, ["log", "square", "plateau"])
        found = np.vstack([runs(name, law, column, shape, 30) for law, shape in cells])
        return f"{found[found[:, 1] > 0, 0].sum():.0f} of {found[:, 1].sum():.0f}"

    for title, cell in (
        ("The smooth of a true model leaves its band", level),
        ("It does so among the runs with p under 0.01", agreement),
    ):
        rows = ([name, *(cell(name, column) for column in columns)] for name in designs.REGRESSORS)
        table(title, ["regressors", *header], rows)


def _bound(name, law, n, is_clustered, rng):
    """Whether the bound covers a departure that a t-test would score at 2 to 8."""
    shape = rng.choice(["log", "plateau", "square"])
    sample = designs.sample(name, n, shape, law, rng, size=1, is_clustered=is_clustered)
    data, departure = sample.data, sample.fit("mean").resid
    wanted = rng.uniform(2, 8) / np.sqrt(n) * (2 if is_clustered else 1)
    data["y"] += departure * (wanted / departure.std(ddof=0) - 1)
    row = diagnose(sample.fit(), cluster="g" if is_clustered else None, nboot=19, rng=rng)
    return row.table.bound["x"] >= wanted, row.table.bound["x"] / wanted / 100


def bound():
    runs = {n: count // 2 for n, count in RUNS.items()}
    _grid(["The bound covers", "The bound over the truth"], _bound, ["lognormal"], runs)


def _binsreg(data, controls, **options):
    from binsreg import binsreg

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return binsreg("y", "x", controls, data=data, noplot=True, **options).data_plot[0]


def _beside_binsreg(n, rng):
    shape = rng.choice(RISING)
    sample = designs.sample("401ksubs", n, shape, "lognormal", rng)
    data, controls = sample.data, sample.controls
    bins = curve(sample.fit(), "x", nboot=19, rng=rng).bins
    truth = designs.true_means(sample, bins)
    theirs = _binsreg(data, controls, cb=(1, 1), simsseed=int(rng.integers(2**31))).cb.dropna()
    held = data[controls].apply(lambda values: 0.3 * (values - values.mean()) / values.std(ddof=0))
    along = (data["mean"] - held.sum(axis=1)).groupby(data.x).mean()
    on_grid = np.interp(theirs.x, along.index, along)
    return (
        ((bins.low <= truth) & (truth <= bins.high)).all(),
        ((theirs.cb_l <= on_grid) & (on_grid <= theirs.cb_r)).all(),
        np.mean(bins.high - bins.low),
        np.mean(theirs.cb_r - theirs.cb_l),
    )


def rivals():
    """binsreg's band is for the curve itself, and ours for the bins' means."""

    def rows():
        for n in RUNS:
            found = replicate(partial(_beside_binsreg, n), 60, n)
            ours, theirs, *widths = found.mean(axis=0)
            covers = f"{100 * ours:.0f}", f"{100 * theirs:.0f}"
            yield [
                f"{n:,}",
                *covers,
                *(f"{width:.2f}" for width in widths),
            ]

    header = ["n", "ours covers", "binsreg's", "our width", "binsreg's"]
    table("Beside binsreg", header, rows())


PARTS = [band, reference, bound, rivals]
