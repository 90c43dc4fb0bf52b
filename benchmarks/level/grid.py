"""The level of every test on the grid of applied designs, plain beside corrected."""

import re
import warnings
from functools import partial

import numpy as np

from benchmarks.designs import grid
from benchmarks.replications import replicate
from benchmarks.tables import table
from spetestnp import plot_residual_process, spe_test, spe_test_all

FIVE = ["icm", "zheng", "esca", "pala", "sicm"]
OTHERS = ["adaptive", "stute_cvm", "stute_ks"]
DRAWS = 99
# The slower tests take each design with the hardest errors, and the small ones with a second law.
HARD_LAW = "skewed, heteroskedastic"
WIDEST = ["normal (500, 100)", "wage1"]
SMALL = ["normal (50, 4)", "normal (100, 3)", "lognormal (200, 5)", "hprice1"]
HARDEST = [
    (design, law)
    for design, law in grid.CELLS
    if design not in WIDEST
    and (law in (HARD_LAW, "its own") or (law == "heteroskedastic" and design in SMALL))
]
EVERY_DESIGN = HARDEST + [(design, HARD_LAW) for design in WIDEST]


class Panel:
    """Stands in for matplotlib's axes, and keeps the p-value in the title."""

    def set_title(self, text, **options):
        self.pval = float(text.removeprefix("p = "))

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *arguments, **options: None


def heard(call):
    """The result, and the messages of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


def single(sample, **options):
    result, messages = heard(partial(spe_test, sample.fit, cluster=sample.cluster, **options))
    return result.pval, bool(messages)


def several(sample, types, **options):
    call = partial(spe_test_all, sample.fit, types, cluster=sample.cluster, **options)
    result, messages = heard(call)
    warned = {name for text in messages for name in re.split(", ", text.partition(":")[0])}
    own = [(result.results[name].pval, name in warned) for name in types]
    return own, (result.pval, bool(messages))


def band(sample, **options):
    panel, along = Panel(), np.asarray(sample.fit.model.exog)[:, -1]
    call = partial(plot_residual_process, sample.fit, along, ax=panel, cluster=sample.cluster)
    if len(np.unique(along)) == 2:  # a dummy's process is zero
        call = partial(
            plot_residual_process, sample.fit, "fitted", ax=panel, cluster=sample.cluster
        )
    messages = heard(partial(call, **options))[1]
    return panel.pval, bool(messages)


def _icm(sample, **options):
    return [single(sample, **options)]


def _variants(sample, **options):
    ways = {"norma": "naive"}, {"multipliers": "rademacher"}
    return [*(single(sample, **way, **options) for way in ways), band(sample, **options)]


def _five(sample, **options):
    own, overall = several(sample, FIVE, **options)
    return [*own[1:], overall]


def _others(sample, **options):
    return several(sample, OTHERS, **options)[0]


def measure(tests, cells, times, calibrations=("plain", "corrected")):
    """An array by cell, replication, calibration and test, of whether it rejected and warned."""

    def experiment(design, law, rng):
        sample = grid.DESIGNS[design](law, rng)
        return [
            tests(sample, nboot=DRAWS, rng=rng, calibration=calibration)
            for calibration in calibrations
        ]

    found = np.array([replicate(partial(experiment, *cell), times, *cell) for cell in cells])
    return found[..., 0] <= 0.05, found[..., 1] > 0


def summary(cells, rejected, warned):
    """For one test and calibration. A cell counts as warned if most of its runs were."""
    rates, quiet = 100 * rejected.mean(axis=1), warned.mean(axis=1) < 0.5
    worst = int(np.argmax(rates))
    silent = f"{rates[quiet].min():.1f} to {rates[quiet].max():.1f}" if quiet.any() else ""
    return [
        f"{rates.mean():.1f}",
        f"{rates[worst]:.1f}: {'; '.join(cells[worst])}",
        f"{np.sum(~quiet)} of {len(cells)}",
        f"{rates[quiet].mean():.1f}" if quiet.any() else "",
        silent,
        f"{100 * (rejected & ~warned).mean(axis=1).max():.1f}",
    ]


HEADER = [
    "test",
    "bootstrap",
    "mean",
    "worst cell",
    "warned cells",
    "mean of the others",
    "their range",
    "most unwarned rejections",
]


def report(title, names, tests, cells, times, calibrations=("plain", "corrected")):
    rejected, warned = measure(tests, cells, times, calibrations)
    rows = (
        [name, calibration, *summary(cells, rejected[:, :, j, i], warned[:, :, j, i])]
        for i, name in enumerate(names)
        for j, calibration in enumerate(calibrations)
    )
    table(f"{title}: {len(cells)} cells of {times} replications", HEADER, rows)
    return rejected, warned


def icm():
    return report("icm", ["icm"], _icm, grid.CELLS, 1000)


def variants():
    names = ['icm, `norma="naive"`', "icm, Rademacher", "residual band"]
    return report("Variants", names, _variants, grid.CELLS, 400)


def five():
    names = [*FIVE[1:], "`spe_test_all`"]
    return report("SpeTestNP's tests", names, _five, HARDEST, 200)


def widest():
    cells = [(design, HARD_LAW) for design in WIDEST]
    names = [*FIVE[1:], "`spe_test_all`"]
    return report("SpeTestNP's tests, widest", names, _five, cells, 100, ["corrected"])


def others():
    return report("The other tests", OTHERS, _others, EVERY_DESIGN, 400)


def _stute_zhu(sample, **options):
    return [single(sample, type="stute_zhu", **options)]


def stute_zhu():
    return report("Stute and Zhu", ["stute_zhu"], _stute_zhu, HARDEST, 200)


def hlr():
    def with_few_draws(sample, nboot, rng, calibration):
        # On all these designs the default 999 corrected draws would search again too.
        options = {"reselect": calibration == "corrected", "calibration": calibration}
        return [single(sample, type="hlr", nboot=19, rng=rng, **options)]

    cells = [cell for cell in HARDEST if cell[0] not in ("normal (200, 20)", "normal (200, 40)")]
    return report("hlr", ["hlr"], with_few_draws, cells, 200)


PARTS = [icm, variants, five, widest, others, stute_zhu, hlr]
