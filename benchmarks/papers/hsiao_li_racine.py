"""Tables 1 to 6 of Hsiao, Li and Racine (2007). Its later ones need data that are not public.

Each test is also run with its bandwidths doubled, which is what the paper's powers look like.
"""

from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.designs import simulated as designs
from benchmarks.papers import published
from benchmarks.papers.compared import LEVELS, beside, spe_test
from benchmarks.replications import replicate
from benchmarks.tables import table


def _at(sample, rng, cch=None):
    fit, x, kinds = sample
    return spe_test(fit, "hlr", x=x, var_type=kinds, cch=cch, nboot=399, rng=rng)


def _and_doubled(sample, rng, cch=None):
    """The p-values at these bandwidths and at twice them, and then the bandwidths."""
    result = _at(sample, rng, cch)
    chosen = np.array(list(result.cch.values()))
    doubled = np.minimum(2 * chosen, [np.inf if kind == "c" else 1 for kind in sample[2]])
    return [result.pval, _at(sample, rng, doubled).pval, *chosen]


def _three_ways(sample, rng):
    """Cross-validation, the ad hoc h with λ = 0, and the ad hoc h and λ."""
    rule = _and_doubled(sample, rng, "rule")
    by_cell = [
        bandwidth * (kind == "c") for bandwidth, kind in zip(rule[2:], sample[2], strict=True)
    ]
    return [_and_doubled(sample, rng), _and_doubled(sample, rng, by_cell), rule]


def _rates(label, found, theirs):
    """`found` is replications × ways × the two p-values."""
    for place, level in enumerate(LEVELS):
        ways = enumerate(theirs)
        cells = (
            beside(found[:, i, j], level, printed[place]) for i, printed in ways for j in (0, 1)
        )
        yield [*label, f"{level:.0%}", *cells]


def _header(*ways):
    return ["level", *(name for way in ways for name in (way, "doubled"))]


def _quartiles(bandwidths, theirs):
    ours = ", ".join(f"{quartile:.3f}" for quartile in np.quantile(bandwidths, [0.25, 0.5, 0.75]))
    return f"{ours} ({', '.join(f'{value:.3f}' for value in theirs)})"


def _mixed(dgp, n, rng):
    return _three_ways(designs.hlr_design(dgp, rng, n), rng)


def mixed_data():
    found = {
        (n, dgp): replicate(partial(_mixed, dgp, n), 1000 if n == 100 else 500, dgp, n)
        for n, dgp in published.HLR_TABLE_1
    }
    rows = (
        row for k, printed in published.HLR_TABLE_1.items() for row in _rates(k, found[k], printed)
    )
    ways = "cross-validated", "ad hoc h, λ = 0", '`"rule"`'
    table("Hsiao, Li and Racine, Table 1", ["n", "design", *_header(*ways)], rows)
    rows = (
        [*key, *map(_quartiles, found[key][:, 0, 2:4].T, printed)]
        for key, printed in published.HLR_TABLES_2_AND_3.items()
    )
    table("Tables 2 and 3: quartiles", ["n", "design", "λ₁", "λ₂"], rows)


def _from_one_start(n, rng):
    fit, x, kinds = sample = designs.hlr_design("DGP3", rng, n)

    def criterion(cch):
        return spe_test(fit, "hlr", "asymptotics", x=x, var_type=kinds, cch=cch).cv

    start = list(_at(sample, rng, "rule").cch.values())
    options = {"bounds": [(0, 1), (0, 1), (0.01, 20)], "options": {"xatol": 0.01, "fatol": 1e-3}}
    return _at(sample, rng, minimize(criterion, start, method="Nelder-Mead", **options).x).pval


def local_search():
    """DGP3's best h lies in a narrow valley, which a search from one start can miss."""

    def rows():
        for n in (100, 200):
            found = replicate(partial(_from_one_start, n), 200, n)
            theirs = published.HLR_TABLE_1[n, "DGP3"][0]
            yield [n, *map(partial(beside, found), LEVELS, theirs)]

    table(
        "DGP3, cross-validated from one start", ["n", *(f"{level:.0%}" for level in LEVELS)], rows()
    )


def _bump(width, rng):
    fit = designs.bump_design(width, rng)
    grids = np.outer([1, 2], [0.5, 1, 1.5, 2, 2.5])
    adaptive = partial(spe_test, fit, "adaptive", standardize=False, nboot=399, rng=rng)
    others = (_and_doubled((fit, None, "c"), rng, cch) for cch in ("rule", None))
    return [[*(adaptive(cch=grid).pval for grid in grids), 0], *others]


def bumps():
    found = {tau: replicate(partial(_bump, tau), 1000, tau) for tau in published.HLR_TABLE_4}
    rows = (
        row
        for tau, printed in published.HLR_TABLE_4.items()
        for row in _rates([f"DGP5, τ = {tau}" if tau else "DGP4"], found[tau], printed)
    )
    table("Table 4", ["design", *_header("adaptive", '`"rule"`', "cross-validated")], rows)
    rows = (
        [tau, f"{np.median(found[tau][:, 2, 2]):.3f} ({printed})"]
        for tau, printed in published.HLR_MEDIAN_H.items()
    )
    table("The cross-validated h", ["τ", "median"], rows)


def _overspecified(dgp, rng):
    fit, x, kinds = designs.hlr_design(dgp, rng, 400)
    idle = np.column_stack([rng.integers(0, 2, 400), rng.normal(size=400)])
    fit = designs.ols(fit.model.endog, np.hstack([fit.model.exog[:, 1:], idle]))
    return _three_ways((fit, np.hstack([x, idle]), kinds + "uc"), rng)


def irrelevant_regressors():
    found = {
        dgp: replicate(partial(_overspecified, dgp), 500, dgp) for dgp in published.HLR_TABLE_5
    }
    rows = (
        row
        for k, printed in published.HLR_TABLE_5.items()
        for row in _rates([k], found[k], printed)
    )
    table("Table 5", ["design", *_header("cross-validated", "ad hoc h, λ = 0")], rows)
    rows = (
        [dgp, *map(_quartiles, found[dgp][:, 0, [2, 3, 5]].T, printed)]
        for dgp, printed in published.HLR_TABLE_6.items()
    )
    table("Table 6: quartiles", ["design", "λ₁", "λ₂", "λ₃, irrelevant"], rows)


PARTS = mixed_data, local_search, bumps, irrelevant_regressors
