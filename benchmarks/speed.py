"""Times, ratios to baselines measured in the same run, and peak memory. Needs Linux or macOS."""

import contextlib
import itertools
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import statsmodels.formula.api as smf
from joblib.externals.loky import get_reusable_executor
from statsmodels.nonparametric.kernel_regression import KernelReg

from spetestnp import additivity_test, datasets, nls, spe_test, spe_test_dist

from . import baselines
from .baselines import seconds
from .designs import ols
from .study import chosen, table

WAGES = "np.log(earnings) ~ age + I(age**2) + education + gender"


def sample(n, k=4):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, k))
    return ols(x.sum(axis=1) + rng.normal(size=n), x)


def cps(rows=None, formula="earnings ~ age + education"):
    return smf.ols(formula, datasets.load_cpssw8()[:rows]).fit()


def timed(fit, type, repeats=3, **options):
    return seconds(lambda: spe_test(fit, type, rng=0, **options), repeats)


def serial_and_parallel(fit, type):
    times = [timed(fit, type, algorithm="exact", para=para) for para in (False, True)]
    return times, "{:.2f} s; {:.2f} s with `para`".format(*times)


def vignette():
    fit = cps(1000)
    ours, loop = timed(fit, "icm"), seconds(lambda: baselines.icm_by_refits(fit, 999))
    return f"{ours:.3f} s", f"{loop / ours:.0f} × faster than a loop of refits"


def against_floor(type, n):
    (times, text), floor = serial_and_parallel(sample(n), type), baselines.floor(n, 999)
    return text, "{:.2f}; {:.2f} × floor".format(*np.divide(times, floor))


def angles():
    fit = sample(1000)
    times, text = serial_and_parallel(fit, "esca")
    blocked = seconds(lambda: baselines.esca_matrix_in_blocks(fit), 2)
    return text, "{:.1f}; {:.1f} × faster than blocked NumPy".format(*np.divide(blocked, times))


def whole_cps(type):
    fit = cps()
    times, text = serial_and_parallel(fit, type)
    return text, f"{times[0] / baselines.floor(fit.nobs, 999):.3f} × floor"


def large_exact():
    taken = timed(sample(100_000), "icm", 1, nboot=199, algorithm="exact", para=True)
    return f"{taken:.0f} s with `para`", f"{taken / baselines.floor(100_000, 199):.2f} × floor"


def million(type, k):
    options = {"nboot": 199, "algorithm": "approx", "para": True}
    tenth, whole = (
        timed(sample(10**5, k), type, 2, **options),
        timed(sample(10**6, k), type, 1, **options),
    )
    return f"{whole:.0f} s with `para`", f"{whole / tenth:.1f} × the time at n = 100,000"


def accuracy(type):
    fit = sample(3000)
    exact, close = (spe_test(fit, type, rng=0, algorithm=a, para=True) for a in ("exact", "approx"))
    # Each draw could have been the observed statistic, so their ranks give 999 more comparisons.
    ranks = [np.argsort(np.argsort(result.null_distribution)) for result in (exact, close)]
    within = np.mean(np.abs(ranks[0] - ranks[1]) <= 10)
    return "", f"p differs by {abs(exact.pval - close.pval):.3f}; {within:.1%} of draws within 0.01"


def small_loop():
    fit = sample(100)
    ours = seconds(lambda: [spe_test_dist(fit, nboot=199, rng=seed) for seed in range(1000)])
    bare = seconds(lambda: [baselines.icm_by_arithmetic(fit, 199, seed) for seed in range(1000)])
    return f"{ours:.2f} ms", f"{ours / bare:.2f} × bare NumPy"


def refits():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 2000).round(2)
    data = {"x": x, "y": 2 * np.exp(0.4 * x) + np.sin(3 * x) + rng.normal(size=2000)}
    fit = nls("y ~ a*exp(b*x) + c*sin(d*x)", data, {"a": 2, "b": 0.4, "c": 1, "d": 3})
    serial, cold, warm = (timed(fit, "icm", 1, nboot=2999, para=p) for p in (False, True, True))
    get_reusable_executor().shutdown()
    return (
        f"{serial:.1f} s",
        f"`para` is {serial / warm:.2f} × faster; {serial / cold:.2f} × on its first call",
    )


def importing():
    code = (
        "from time import perf_counter as now; a = now(); import statsmodels.api; b = now(); "
        "import spetestnp; print(b - a, now() - b)"
    )
    # An installed package has its bytecode, so let the first run write it.
    command, env = [sys.executable, "-c", code], os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    runs = [subprocess.check_output(command, env=env).split() for _ in range(5)]
    theirs, ours = np.array(runs, dtype=float).min(axis=0)
    return f"{ours:.3f} s", f"{ours / theirs:.2f} × `import statsmodels.api`"


def interrupting():
    fit, delays = sample(30_000), []
    timed(sample(7000), "icm", 1)  # loads the compiled code
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for type, para in itertools.product(["icm", "esca", "sicm"], [False, True]):
        signal.alarm(4)
        start = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            spe_test(fit, type, algorithm="exact", para=para)
        delays.append(time.perf_counter() - start - 4)
    return f"{max(delays):.2f} s at worst", ""


def refusing():
    fit = sample(10**6)

    def refused():
        with contextlib.suppress(ValueError):
            spe_test(fit, "zheng")

    return f"{seconds(refused):.2f} s", ""


def mixed(rows, formula):
    fit = cps(rows, formula)
    return f"{timed(fit, 'hlr', 3 if rows else 1, nboot=399):.2f} s", ""


def bandwidth_search():
    data, ours = datasets.load_cpssw8().head(500), timed(cps(500, WAGES), "hlr", nboot=399)
    x = np.column_stack([data.age, data.education, data.gender.cat.codes])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        theirs = seconds(lambda: KernelReg(np.log(data.earnings), x, "ccu", "lc", "cv_ls"), 1)
    return f"{ours:.2f} s", f"{theirs / ours:.0f} × faster than `KernelReg`'s search"


def additive(n, d, link, draws):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (n, d))
    y = x.sum(axis=1) + rng.logistic(size=n)
    y = y > 0 if link == "logit" else y
    return f"{seconds(lambda: additivity_test(y, x, link=link, nboot=draws), 2):.2f} s", ""


APPROXIMATED = {"icm": 3, "esca": 4, "sicm": 4, "pala": 4}
GROUPS = {
    "exact": {
        "icm, the vignette's linear model": vignette,
        "icm, n = 10,000": partial(against_floor, "icm", 10_000),
        "zheng, n = 10,000": partial(against_floor, "zheng", 10_000),
        "sicm, n = 5,000": partial(against_floor, "sicm", 5000),
        "esca, n = 1,000": angles,
        **{
            f"{t}, all CPS rows": partial(whole_cps, t)
            for t in ("icm", "zheng", "esca", "sicm", "pala")
        },
        "icm, n = 100,000, 199 draws": large_exact,
    },
    "approx": {
        **{
            f"{t}, approximate, n = 1,000,000, k = {k}, 199 draws": partial(million, t, k)
            for t, k in APPROXIMATED.items()
        },
        **{
            f"{t}, approximate against exact, n = 3,000": partial(accuracy, t) for t in APPROXIMATED
        },
    },
    "overhead": {
        "`spe_test_dist`, n = 100, 199 draws": small_loop,
        "icm on an NLS fit, n = 2,000, 2,999 draws": refits,
        "`import spetestnp` after statsmodels": importing,
        "stopping after Ctrl-C, n = 30,000": interrupting,
        "refusing zheng, n = 1,000,000": refusing,
    },
    "others": {
        "hlr, 500 CPS rows, 399 draws": bandwidth_search,
        "hlr, 1,000 CPS rows, 399 draws": partial(mixed, 1000, WAGES),
        "hlr, all CPS rows with region, 399 draws": partial(mixed, None, WAGES + " + region"),
        "additivity, n = 500, 3 regressors": partial(additive, 500, 3, "identity", 999),
        "additivity, logit, n = 315, 4 regressors, 200 draws": partial(
            additive, 315, 4, "logit", 200
        ),
    },
}


def with_peak_memory(case):
    warnings.filterwarnings("ignore", "This rejection needs confirming")
    cells = case()
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return [*cells, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit:.2f}"]


def rows(groups):
    for group in groups:
        for name, case in GROUPS[group].items():
            # A fresh process, so that the peak memory is this case's own.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                yield [name, *process.submit(with_peak_memory, case).result()]


if __name__ == "__main__":
    table("Speed", ["work", "time", "ratio", "peak GiB"], rows(chosen(__doc__, GROUPS)))
