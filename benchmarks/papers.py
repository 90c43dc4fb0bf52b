"""The papers' experiments, rerun through the public functions. Rates are in percent."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize

import spetestnp

from . import designs, published
from .study import main, percent, rejections, replicate, table

# The papers' own procedures.
spe_test = partial(spetestnp.spe_test, calibration="plain")
spe_test_all = partial(spetestnp.spe_test_all, calibration="plain")

ESCANCIANO = ["esca", "icm", "stute_cvm", "stute_ks", "stute_zhu"]
LEVELS = (0.10, 0.05, 0.01)
SMOOTH = {"norma": "np", "boot": "smooth", "cch": 50 ** (-2 / 9), "hv": 2 * 50 ** (-1 / 6)}


def beside(pvalues, level, theirs):
    """Ours and the paper's, in bold if they differ by over three standard errors."""
    rejected = pvalues <= level
    pooled = (rejected.sum() + 10 * theirs) / (len(rejected) + 1000)
    error = np.sqrt(pooled * (1 - pooled) * (1 / len(rejected) + 1 / 1000))
    cell = f"{percent(rejected)} ({theirs})"
    return f"**{cell}**" if abs(rejected.mean() - theirs / 100) > 3 * error else cell


def _first_block(dgp, n, rng):
    w = rng.uniform(0, 2 * np.pi, (n, 3))
    x = (w[:, :1] + w[:, 1:]) / 2
    index = 1 + x.sum(axis=1)
    errors = rng.exponential(size=n) - 1 if dgp == "DGP1-EXP" else rng.normal(size=n)
    departure = {
        "DGP2": 0.1 * (w[:, 1] - np.pi) * (w[:, 2] - np.pi),
        "DGP3": index * np.exp(-0.01 * index**2),
        "DGP4": np.cos(0.6 * np.pi * index),
    }.get(dgp, 0)
    return designs.ols(index + departure + errors, x)


def _tables(title, types, cells, **options):
    def experiment(dgp, n, rng):
        fit = _first_block(dgp, n, rng)
        return (
            spe_test_all(fit, types, nboot=499, standardize=False, rng=rng, **options)
            .to_frame()
            .pval
        )

    def rows():
        for dgp, n in cells:
            found = replicate(partial(experiment, dgp, n), 1000, dgp, n)
            theirs = published.ESCANCIANO[dgp]
            for place, level in enumerate(LEVELS, 3 * (50, 100, 300).index(n)):
                yield [
                    dgp,
                    n,
                    f"{level:.0%}",
                    *(beside(found[:, i], level, theirs[t][place]) for i, t in enumerate(types)),
                ]

    table(title, ["design", "n", "level", *types], rows())


def escanciano(types=ESCANCIANO):
    _tables("Escanciano", types, [(dgp, n) for dgp in published.ESCANCIANO for n in (50, 100, 300)])


def escanciano_corrected():
    """The designs in which the plain bootstrap is below the paper."""
    cells = [("DGP1-EXP", 50), ("DGP3", 50), ("DGP3", 100), ("DGP3", 300)]
    _tables("Escanciano, corrected", ESCANCIANO[:4], cells, calibration="corrected")


def second_block():
    slopes = {3: ([1, 1, 2], [2, 1, 1], 0.01), 6: ([1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1], 0.001)}

    def experiment(d, b, rng):
        x, (linear, bent, _) = rng.uniform(0, 2 * np.pi, (25, d)), slopes[d]
        fit = sm.OLS(x @ linear + b * (x @ bent) ** 2 + rng.normal(size=25), x).fit()
        return spe_test_all(fit, ESCANCIANO, nboot=499, standardize=False, rng=rng).to_frame().pval

    cells = [(d, round(step * slopes[d][2], 3)) for d in slopes for step in (0, 3, 6, 10)]
    rows = (
        [*cell, *rejections(replicate(partial(experiment, *cell), 1000, *cell))] for cell in cells
    )
    table("Escanciano, second design", ["d", "b", *ESCANCIANO], rows)


def stute_zhu():
    def experiment(dgp, n, rng):
        return [
            spe_test(_first_block(dgp, n, rng), "stute_zhu", "asymptotics", standardize=False).pval
        ]

    rows = (
        [
            dgp,
            *(
                rejections(replicate(partial(experiment, dgp, n), 1000, dgp, n))[0]
                for n in (50, 100, 300)
            ),
        ]
        for dgp in ("DGP1", "DGP1-EXP")
    )
    table("Stute and Zhu, asymptotic size", ["design", "n = 50", "100", "300"], rows)


def _four_regressors(n, size, rng):
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, 4))
    index = x @ np.array([1, 2, 3, -2]) / np.sqrt(18)
    y = x @ [0.5, 0.5, 0.5, -1.5] + size * 0.1 * index**2 / 3 + rng.normal(size=n)
    return designs.ols(y, x)


def lavergne_patilea():
    pala = {"type": "pala", "alphan": 0.2 * np.log(50), "nbeta": 100, **SMOOTH}
    sicm = {"type": "sicm", "nbeta": 500, **SMOOTH}
    theirs = {
        "icm": {"type": "icm"},
        "esca": {"type": "esca"},
        "pala, favouring the true index": {"direct": [1, 2, 3, -2], **pala},
        "pala, favouring an orthogonal one": {"direct": [2, 0, 0, 1], **pala},
        "sicm": sicm,
        "sicm with signs": {"direct": [1, 1, 1, 0], **sicm},
    }
    others = ["zheng", "pala", "sicm", "hlr", "adaptive", "stute_cvm", "stute_ks"]
    ways = theirs | {f"{name}, default options": {"type": name} for name in others}

    def experiment(size, rng):
        fit = _four_regressors(50, size, rng)
        return [
            spe_test(fit, nboot=199, standardize=False, rng=rng, **w).pval for w in ways.values()
        ]

    sizes = {0: 2000, 6: 1000, 12: 1000, 18: 1000}
    found = [rejections(replicate(partial(experiment, d), times, d)) for d, times in sizes.items()]
    table(
        "Lavergne and Patilea",
        ["test", *(f"d = {d}" for d in sizes)],
        zip(ways, *found, strict=True),
    )


def penalty():
    """pala favouring the true index, as its penalty grows."""
    factors = (0.2, 0.4, 0.8)
    options = {"direct": [1, 2, 3, -2], "nbeta": 100, "nboot": 199, "standardize": False, **SMOOTH}

    def experiment(size, rng):
        fit = _four_regressors(50, size, rng)
        return [
            spe_test(fit, "pala", alphan=a * np.log(50), rng=rng, **options).pval for a in factors
        ]

    rows = ([d, *rejections(replicate(partial(experiment, d), 500, d))] for d in (0, 12))
    table("pala's penalty", ["d", *(f"{a} log n" for a in factors)], rows)


def _rows_beside(label, found, theirs):
    for place, level in enumerate(LEVELS):
        cells = (beside(found[:, i], level, rates[place]) for i, rates in enumerate(theirs))
        yield [label, f"{level:.0%}", *cells]


def _hlr(fit, x, kinds, rng, cch=None):
    return spe_test(fit, "hlr", x=x, var_type=kinds, cch=cch, nboot=399, rng=rng)


def hsiao_li_racine():
    def mixed(dgp, rng):
        sample = designs.hlr_design(dgp, rng)
        chosen, rule = _hlr(*sample, rng), _hlr(*sample, rng, "rule")
        cells = _hlr(*sample, rng, [0, 0, rule.cch["x3"]])
        return chosen.pval, cells.pval, rule.pval, chosen.cch["x1"], chosen.cch["x3"]

    def mixed_rows():
        for dgp, theirs in published.HLR_TABLE_1.items():
            found = replicate(partial(mixed, dgp), 1000, dgp)
            medians = "{:.2f}, {:.2f}".format(*np.median(found[:, 3:], axis=0))
            for row in _rows_beside(dgp, found, theirs):
                yield [*row, medians if row[1] == "5%" else ""]

    header = ["design", "level", "cross-validated", "ad hoc h, λ = 0", '`"rule"`', "median λ₁, h"]
    table("Hsiao, Li and Racine, Table 1", header, mixed_rows())

    def bump(width, rng):
        fit = designs.bump_design(width, rng)
        grid = spe_test(
            fit, "adaptive", cch=[0.5, 1, 1.5, 2, 2.5], standardize=False, nboot=399, rng=rng
        )
        return grid.pval, _hlr(fit, None, None, rng, "rule").pval, _hlr(fit, None, None, rng).pval

    def bump_rows():
        for width, theirs in published.HLR_TABLE_4.items():
            found = replicate(partial(bump, width), 1000, width)
            yield from _rows_beside(f"DGP5, τ = {width}" if width else "DGP4", found, theirs)

    header = ["design", "level", "adaptive", '`"rule"`', "cross-validated"]
    table("Hsiao, Li and Racine, Table 4", header, bump_rows())


def local_search():
    """What a search from one start, or a wider h, does to the cross-validated test."""

    def experiment(dgp, rng):
        fit, x, kinds = sample = designs.hlr_design(dgp, rng)

        def criterion(cch):
            return spe_test(fit, "hlr", "asymptotics", x=x, var_type=kinds, cch=cch).cv

        start = list(_hlr(*sample, rng, "rule").cch.values())
        bounds = [(0, 1), (0, 1), (0.01, 20)]
        stopping = {"xatol": 0.01, "fatol": 1e-3}
        nearest = minimize(criterion, start, method="Nelder-Mead", bounds=bounds, options=stopping)
        ours = _hlr(*sample, rng)
        wider = np.multiply(list(ours.cch.values()), [1, 1, 2])
        return ours.pval, *(_hlr(*sample, rng, cch).pval for cch in (nearest.x, wider))

    def rows():
        for dgp in ("DGP1", "DGP2", "DGP3"):
            found = replicate(partial(experiment, dgp), 400, dgp)
            yield [dgp, *rejections(found)]

    header = ["design", "our search", "one local search", "ours, with h doubled"]
    table("Hsiao, Li and Racine, local search", header, rows())


def asymptotics():
    types = ["zheng", "pala", "sicm", "hlr"]

    def experiment(n, compat, rng):
        fit = _four_regressors(n, 0, rng)
        return [spe_test(fit, type, "asymptotics", compat=compat, rng=rng).pval for type in types]

    rows = (
        [n, compat, *rejections(replicate(partial(experiment, n, compat), times, n))]
        for n, times in ((100, 1000), (400, 500))
        for compat in (False, True)
    )
    table("Asymptotic tests", ["n", "`compat`", *types], rows)


if __name__ == "__main__":
    main(
        __doc__,
        escanciano,
        escanciano_corrected,
        second_block,
        stute_zhu,
        lavergne_patilea,
        penalty,
        hsiao_li_racine,
        local_search,
        asymptotics,
    )
