"""Times, ratios to baselines measured in the same run, and peak memory. Needs Linux or macOS."""

import resource
import sys
from collections.abc import Callable
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import released
from benchmarks.speed import baselines, fits
from benchmarks.speed.baselines import seconds
from benchmarks.tables import table
from spetestnp import additivity_test, datasets, diagnose, spe_test, spe_test_dist

APPROXIMATED = {"icm": 3, "esca": 4, "sicm": 4, "pala": 4, "zheng": 3, "adaptive": 3}
FIVE = ["icm", "zheng", "esca", "sicm", "pala"]
WAGES = "np.log(earnings) ~ age + I(age**2) + education + gender"


class Case(NamedTuple):
    """Some work on a fit. Each baseline maps its name to its seconds, given the fit."""

    make: Callable
    work: Callable
    baselines: dict[str, Callable] = {}  # noqa: RUF012 (it is never changed)
    repeats: int = 3
    setting: Callable = nullcontext  # around the work, and not its baselines


def test(type, **options):
    return partial(spe_test, type=type, rng=0, **options)


def diagnosis(**options):
    return partial(diagnose, rng=0, **options)


def timing(work, repeats=3):
    return lambda fit: seconds(partial(work, fit), repeats)


def on_one_core(work, repeats=2):
    def limited(fit):
        with threadpool_limits(1):
            return timing(work, repeats)(fit)

    return {"one core's time": limited}


def floor(draws=999):
    return {"floor": lambda fit: baselines.floor(fit.nobs, draws)}


def in_a_loop(function, *arguments):
    return lambda samples: [function(fit, *arguments, seed) for seed, fit in enumerate(samples)]


def _drawn(fit, type, seed):
    return spe_test_dist(fit, type, nboot=199, rng=seed)


def _million(type):
    test(type, nboot=9, algorithm="approx")(fits.normal(2000, APPROXIMATED[type]))  # compiles
    return fits.normal(10**6, APPROXIMATED[type])


@contextmanager
def dask_cluster():
    from distributed import Client, LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        test("icm", nboot=9, para=True)(fits.normal(7000))  # the workers load their code
        yield


def _beside_plain(make, **options):
    plain = {"the plain bootstrap": timing(test("icm", calibration="plain", **options))}
    return Case(make, test("icm", **options), plain)


def _beside_scan(make, repeats):
    return Case(make, diagnosis(), {"its scan": timing(test("scan"), repeats + 1)}, repeats)


def _on_two_cores(work):
    others = on_one_core(work) | {"the time without `para`": timing(work, 2)}
    return Case(partial(fits.bent, 10**6, 10), partial(work, para=True), others, 2)


BARE = {
    "bare NumPy": timing(in_a_loop(baselines.icm_by_arithmetic, 199), 2),
    "bare NumPy with the correction": timing(
        in_a_loop(baselines.corrected_icm_by_arithmetic, 199), 2
    ),
}
ITS_FIT = {
    "its OLS fit": timing(lambda fit: type(fit.model)(fit.model.endog, fit.model.exog).fit())
}
SIZES = [(200, 10), (2000, 120), (20_000, 30), (20_000, 100), (3000, 500), (10**6, 10)]
GROUPS = {
    "small": {
        f"{name}, 1,000 calls": Case(fits.small_samples, in_a_loop(_drawn, name), BARE, 1)
        for name in ("icm", "zheng", "esca", "pala", "scan")
    },
    "exact": {
        "icm, the vignette's linear model": Case(
            partial(fits.cps, 1000),
            test("icm"),
            {"a loop of refits": timing(partial(baselines.icm_by_refits, draws=999))},
        ),
        "icm, n = 10,000": Case(partial(fits.normal, 10_000), test("icm"), floor()),
        "the same with `para`": Case(partial(fits.normal, 10_000), test("icm", para=True), floor()),
        "zheng, plain, n = 10,000": Case(
            partial(fits.normal, 10_000), test("zheng", calibration="plain"), floor()
        ),
        "esca, n = 1,000, with `para`": Case(
            partial(fits.normal, 1000),
            test("esca", para=True),
            {"blocked NumPy": timing(baselines.esca_matrix_in_blocks, 1)},
        ),
        **{f"{name}, all CPS rows": Case(fits.cps, test(name), floor(), 2) for name in FIVE},
    },
    "corrected": {
        "icm, n = 5,000": _beside_plain(partial(fits.normal, 5000)),
        "icm, n = 5,000, 500 fixed effects": _beside_plain(fits.with_effects, x="a + b + c"),
        "the same, clustered": _beside_plain(fits.with_effects, x="a + b + c", cluster="g"),
        "icm, all CPS rows, clustered by age": _beside_plain(fits.cps, cluster="age"),
        "icm, wagepan with 545 effects, clustered": Case(fits.wagepan, test("icm", cluster="nr")),
    },
    "scan": {
        "scan, the diamonds data": Case(fits.diamonds, test("scan"), ITS_FIT),
        **{
            f"scan, n = {n:,}, {k} columns": Case(
                partial(fits.bent, n, k), test("scan"), ITS_FIT, 2
            )
            for n, k in SIZES
        },
    },
    "clusters": {
        "scan, 60 clusters of 20": Case(partial(fits.clustered, 60, 20), test("scan"), repeats=20),
        "scan, 2,000 clusters of 50": Case(partial(fits.clustered, 2000, 50), test("scan")),
        "scan, feols, n = 200,000, 20,000 units": Case(fits.absorbed, test("scan"), repeats=2),
        "scan, 500 units of 20, filtered": Case(partial(fits.persistent, 500, 20), test("scan")),
    },
    "diagnose": {
        "`diagnose`, wage1 with 20 regressors": _beside_scan(fits.wage1, 3),
        "`diagnose`, all CPS rows, four variables": _beside_scan(
            partial(fits.cps, None, "np.log(earnings) ~ age + education + gender + region"), 2
        ),
        "`diagnose`, the diamonds data": _beside_scan(fits.diamonds, 2),
        "`diagnose`, n = 3,000, 500 columns": _beside_scan(partial(fits.bent, 3000, 500), 1),
        "`diagnose`, n = 1,000,000, 10 columns": _beside_scan(partial(fits.bent, 10**6, 10), 1),
        "`diagnose`, feols, n = 200,000, 20,000 units": _beside_scan(fits.absorbed, 1),
        "`diagnose`, a million held-out rows, 20 variables": Case(
            fits.predictions, diagnosis(), repeats=1
        ),
        "`diagnose`, Cox, n = 100,000, five variables": _beside_scan(fits.cox, 1),
        "`diagnose` with a focus, 401(k) data": Case(
            fits.wealth, diagnosis(focus="e401k"), {"the time without": timing(diagnosis(), 2)}, 2
        ),
    },
    "cores": {
        "scan, n = 1,000,000, with `para`": _on_two_cores(test("scan")),
        "`diagnose`, n = 1,000,000, with `para`": _on_two_cores(diagnosis()),
        "icm, all CPS rows, on two Dask workers": Case(
            fits.cps, test("icm", para=True), on_one_core(test("icm")), 2, dask_cluster
        ),
        "icm, n = 30,000, on two Dask workers": Case(
            partial(fits.normal, 30_000),
            test("icm", para=True),
            on_one_core(test("icm"), 1),
            1,
            dask_cluster,
        ),
    },
    "refits": {
        "icm on `nls`, three parameters, n = 2,000": Case(fits.curve, test("icm")),
        'icm on a logit, `boot="parametric"`, n = 2,000': Case(
            fits.logit,
            test("icm", boot="parametric"),
            {"999 fits by statsmodels": lambda fit: 999 * seconds(partial(fit.model.fit, disp=0))},
        ),
        "hlr with `reselect`, n = 150, three variables, 199 draws": Case(
            partial(fits.normal, 150, 3), test("hlr", reselect=True, nboot=199)
        ),
        "hlr with `reselect`, 1,000 CPS rows": Case(
            partial(fits.cps, 1000), test("hlr"), repeats=2
        ),
        "hlr without, three variables, 399 draws": Case(
            partial(fits.cps, 1000, WAGES), test("hlr", nboot=399, reselect=False)
        ),
        "additivity, n = 500, three variables": Case(
            fits.additive, lambda arrays: additivity_test(*arrays)
        ),
        "additivity, all CPS rows, three variables": Case(
            datasets.load_cpssw8,
            partial(additivity_test, "np.log(earnings) ~ age + education + gender"),
            repeats=1,
        ),
    },
    "approximate": {
        f"{name}, k = {k}": Case(
            partial(_million, name), test(name, nboot=199, para=True), floor(199), 1
        )
        for name, k in APPROXIMATED.items()
    },
}


def measure(group, name, with_baselines):
    """The seconds of one case, its peak GiB, and the seconds of its baselines."""
    case = GROUPS[group][name]
    fit = case.make()
    with case.setting():
        taken = timing(case.work, case.repeats)(fit)
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(whose).ru_maxrss for whose in processes)
    others = {words: baseline(fit) for words, baseline in case.baselines.items() if with_baselines}
    return taken, peak / (2**30 if sys.platform == "darwin" else 2**20), others


def rows(group, ours, theirs):
    """Each case runs in a fresh process, so that the peak memory is its own."""
    for name in GROUPS[group]:
        taken, peak, others = released.run_in(ours, __spec__.name, "measure", group, name, True)
        ratios = "; ".join(f"{taken / other:.3g} × {words}" for words, other in others.items())
        row = [name, f"{taken:.3g}", ratios, f"{peak:.2f}"]
        if theirs is not None:
            before = released.run_in(theirs, __spec__.name, "measure", group, name, False)[0]
            row.append(f"{taken / before:.2f}")
        yield row


def approximation_errors():
    found = []
    for type, k in APPROXIMATED.items():
        fit = fits.normal(1600, k)
        pair = [
            test(type, algorithm=algorithm, para=True)(fit) for algorithm in ("exact", "approx")
        ]
        # Each draw could have been the observed statistic, so their ranks are compared too.
        ranks = [np.argsort(np.argsort(result.null_distribution)) for result in pair]
        within = np.mean(np.abs(ranks[0] - ranks[1]) <= 10)
        found.append([type, f"{abs(pair[0].pval - pair[1].pval):.3f}", f"{within:.1%}"])
    return found


def _timed(group):
    def part(against=None):
        header = ["work", "seconds", "ratio", "peak GiB", *([f"× {against}"] if against else [])]
        with released.checked_out(None) as ours, released.checked_out(against) as theirs:
            table(group, header, rows(group, ours, theirs if against else None))

    part.__name__ = group
    return part


def accuracy(against=None):
    # In this process it would raise the peak memory that every later case inherits.
    with released.checked_out(None) as ours:
        found = released.run_in(ours, __spec__.name, "approximation_errors")
    table("accuracy", ["test", "p differs by", "draws within 0.01"], found)


PARTS = [*map(_timed, GROUPS), accuracy]
