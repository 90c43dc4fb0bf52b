"""The hlr, adaptive and Stute tests."""

import json
import warnings

import literal
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import PLAIN, ROOT, assert_close, assert_size, normal_draws, numbers, ols, regression
from scipy.optimize import approx_fprime

from benchmarks.designs.simulated import bump_design, hlr_design
from spetestnp import SpeTestWarning, spe_test, spe_test_dist, spe_test_stat
from spetestnp._engine.cells import Cells
from spetestnp._engine.exact import indicators
from spetestnp._engine.running import workers
from spetestnp._statistics.hlr import cross_validation

pytestmark = pytest.mark.filterwarnings("ignore:This rejection needs confirming")

NP = json.loads((ROOT / "tests/reference/npcmstest.json").read_text())["cps"]
NP_DATA = pd.DataFrame(NP["data"])
NP_OPTIONS = {"data": NP_DATA, "x": NP["x"], "var_type": NP["var_type"]}


def mixed_weights(x, kinds, bandwidths):
    w = np.ones((len(x), len(x)))
    for values, kind, h in zip(x.T, kinds, bandwidths, strict=True):
        gaps = np.abs(values[:, None] - values)
        w *= (
            literal.kernel(gaps / h) / h
            if kind == "c"
            else h ** (gaps if kind == "o" else gaps > 0)
        )
    return literal.without_diagonal(w)


def test_statistic_at_the_bandwidths_of_np():
    result = spe_test(NP["formula"], "hlr", "asymptotics", cch=NP["bw"], **NP_OPTIONS)
    assert [result.stat, result.pval, result.cv] == pytest.approx(
        [NP["stat"], NP["pval"], NP["cv"]], rel=1e-8
    )
    assert result.cch == dict(zip(NP["x"], NP["bw"], strict=True))


def test_search_is_no_worse_than_that_of_np():
    assert spe_test(NP["formula"], "hlr", "asymptotics", **NP_OPTIONS).cv <= NP["cv"] * (1 + 1e-4)


@pytest.mark.parametrize("bandwidths", [[0.7, 0.3, 0.4], [1.5, 0, 1]])
@pytest.mark.parametrize("ties", [False, True])
def test_hlr_against_its_formula(bandwidths, ties, engine, monkeypatch):
    monkeypatch.setattr(cross_validation, "BLOCK_PAIRS", 1)
    y, x = regression(60, 3, ties=True)
    x[:, 2] **= 2
    x[:, 0] += 0 if ties else normal_draws(60, 1)[:, 0]
    fit, w, v = ols(y, x), mixed_weights(x, "cuo", bandwidths), normal_draws(9, 60)
    result = spe_test(fit, "hlr", cch=bandwidths, var_type="cuo", multipliers=v, **PLAIN)
    draws = [fit.resid, *(ols(fit.resid * row, x).resid for row in v)]
    assert_close(numbers(result), [literal.normalized(u, w, u**2) for u in draws])
    assert result.cv == pytest.approx(np.mean((y - w @ y / w.sum(axis=1)) ** 2), rel=1e-10)


@given(st.integers(0, 999), st.lists(st.floats(0.05, 5), min_size=3, max_size=3))
def test_gradient_of_the_criterion(seed, rates):
    y, x = regression(50, 3, ties=True, seed=seed)
    cells, serial = Cells(x), workers.Workers()
    search = cross_validation.CrossValidation(cells, cells.points, "cuo")
    numerical = approx_fprime(np.array(rates), lambda r: search.criterion(r, y, serial)[0], 1e-7)
    assert_close(search.criterion(np.array(rates), y, serial)[1], numerical, 1e-4)


def test_a_point_without_neighbours_is_predicted_by_the_nearest():
    x, y = np.array([0, 0.1, 5, 5.1, 1e4]), np.array([1.0, 2, 4, 7, 11])
    result = spe_test(ols(y, x), "hlr", "asymptotics", cch=0.05)
    assert result.cv == pytest.approx(np.mean(np.square([1, 1, 3, 3, 4])))


def test_a_search_that_ends_at_the_nearest_neighbour_still_gives_a_statistic(monkeypatch):
    monkeypatch.setattr(cross_validation.CrossValidation, "select", lambda *_: np.full(2, 1e-6))
    with pytest.warns(SpeTestWarning, match="fitted to noise"):
        assert abs(spe_test(ols(*regression()), "hlr", reselect=False).stat) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_raw_variables_and_their_kinds(cps):
    data = cps.head(300).assign(
        level=lambda d: pd.Categorical(d.education, ordered=True),
        senior=lambda d: d.age > 50,
        code=lambda d: d.region.cat.codes,
    )
    formula = "earnings ~ age + I(age**2) + C(code) + np.log(education):senior + C(level) + gender"
    for model in (formula, smf.ols(formula, data).fit()):
        result = spe_test(model, "hlr", "asymptotics", cch="rule", data=data, **PLAIN)
        assert result.x_names == ("age", "code", "education", "senior", "level", "gender")
        assert result.var_type == "cucuou"
    written = spe_test(
        formula, "hlr", cch="rule", data=data, x="np.log(age) + C(code) + I(age > 40)"
    )
    assert (written.x_names[:2], written.var_type) == (("np.log(age)", "code"), "cuu")


def test_ordered_distances_are_values_or_else_ranks():
    y, x = regression(60, 1, ties=True)
    fit, codes = ols(y, x), x[:, 0].astype(int)

    def statistic(column, **options):
        return spe_test_stat(fit, "hlr", cch=0.5, x=pd.Series(column), **options)

    words = pd.Categorical.from_codes(codes, ["low", "mid", "high", "top"], ordered=True)
    squares = pd.Categorical(codes**2, ordered=True)
    assert statistic(words) == pytest.approx(statistic(codes, var_type="o"))
    assert statistic(squares) == pytest.approx(statistic(codes**2, var_type="o"))
    assert statistic(squares) != pytest.approx(statistic(words))


def test_the_ad_hoc_rule():
    fit, x, kinds = hlr_design("DGP0", np.random.default_rng(0))
    result = spe_test(fit, "hlr", cch="rule", x=x, var_type=kinds)
    expected = x.std(axis=0, ddof=1) * 100.0 ** np.array([-0.4, -0.4, -0.2])
    assert list(result.cch.values()) == pytest.approx(expected)


def test_selection_follows_the_units_of_x_and_y():
    fit, x, kinds = hlr_design("DGP1", np.random.default_rng(0))
    plain = spe_test(fit, "hlr", x=x, var_type=kinds, reselect=False, rng=0)
    moved = ols(1e-6 * fit.model.endog, fit.model.exog[:, 1:])
    scaled = spe_test(moved, "hlr", x=x * [1, 1, 1e5] + 7, var_type=kinds, reselect=False, rng=0)
    assert scaled.cch["x3"] == pytest.approx(1e5 * plain.cch["x3"], rel=1e-4)
    assert scaled.pval == plain.pval


def test_a_regressor_that_carries_nothing_is_smoothed_out():
    y, x = regression(60, 1)
    # Each level sees the same curve with opposite noise, so the other level is the better guide.
    noise = y - x[:, 0] - 0.5 * x[:, 0] ** 2
    data = pd.DataFrame(
        {"y": np.r_[y, y - 0.2 * noise], "a": np.tile(x[:, 0], 2), "g": np.arange(120) < 60}
    )
    result = spe_test("y ~ a + g", "hlr", data=data, nboot=9)
    assert result.smoothed_out == ("g",)
    assert "Smoothed out" in str(result.summary())


def test_reselect_repeats_the_whole_test_in_each_draw(monkeypatch):
    monkeypatch.setattr(workers, "PROCESS_START_SECONDS", 0)
    fit, x, kinds = hlr_design("DGP0", np.random.default_rng(0))
    options, v = {"x": x, "var_type": kinds}, normal_draws(30, 100)
    draws = spe_test_dist(fit, "hlr", reselect=True, multipliers=v, **PLAIN, n_jobs=2, **options)
    refits = [ols(fit.fittedvalues + fit.resid * row, fit.model.exog[:, 1:]) for row in v[[0, -1]]]
    assert_close(draws[[0, -1]], [spe_test_stat(f, "hlr", **options) for f in refits], 1e-5)


def test_a_narrow_rejection_asks_for_confirmation_and_a_clear_one_does_not():
    narrow, clear = (ols(*regression(200, curve=curve)) for curve in (0.25, 1.5))
    with pytest.warns(SpeTestWarning, match="needs confirming"):
        assert spe_test(narrow, "hlr", reselect=False, rng=0).pval <= 0.1
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This rejection")
        assert spe_test(clear, "hlr", reselect=False, rng=0).pval <= 0.01


def test_pure_noise_is_never_rejected_without_a_warning():
    rng = np.random.default_rng(0)
    for _ in range(60):
        fit, x, kinds = hlr_design("noise", rng)
        with pytest.warns(SpeTestWarning, match="fitted to noise"):
            spe_test(fit, "hlr", x=x, var_type=kinds, nboot=19, reselect=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var_type": "cu"}, "one letter for each"),
        ({"var_type": "ccc"}, "not numeric"),
        ({"cch": [1, 2, 0.5]}, "from 0 to 1"),
        ({"cch": [0, 0.5, 0.5]}, "above 0"),
        ({"cch": 0.5}, "one value for each"),
        ({"cch": "rules"}, "Did you mean 'rule'"),
    ],
)
def test_bad_hlr_options(options, message):
    with pytest.raises(ValueError, match=message):
        spe_test(NP["formula"], "hlr", **NP_OPTIONS | options)


@pytest.mark.parametrize("norma", ["naive", "np"])
def test_adaptive_is_the_largest_zheng_statistic(norma, engine):
    (y, x), v, grid = regression(), normal_draws(10, 40), [0.3, 0.6, 1.2]
    each = np.array([literal.statistics(y, x, v, "zheng", norma, cch=h) for h in grid])
    result = spe_test(ols(y, x), "adaptive", norma=norma, cch=[1e-9, *grid], multipliers=v, **PLAIN)
    assert_close(numbers(result), each.max(axis=0))
    assert (result.cch, result.best_cch) == (tuple(grid), grid[each[:, 0].argmax()])


@pytest.mark.parametrize(("k", "ties"), [(1, False), (1, True), (3, False), (2, True)])
def test_stute_against_its_formulas(k, ties, engine, monkeypatch):
    monkeypatch.setattr(indicators, "TILE_PAIRS", 400)
    (y, x), v = regression(150, k, ties), normal_draws(9, 150)
    fit = ols(y, x)
    draws = [fit.resid, *(ols(fit.resid * row, x).resid for row in v)]
    sums = np.array([[u[(x <= corner).all(axis=1)].sum() for corner in x] for u in draws])
    assert_close(
        numbers(spe_test(fit, "stute_cvm", multipliers=v, **PLAIN)), (sums**2).sum(1) / 150**2
    )
    assert_close(
        numbers(spe_test(fit, "stute_ks", multipliers=v, **PLAIN)), abs(sums).max(1) / 150**0.5
    )


@pytest.mark.parametrize("type", ["hlr", "adaptive", "stute_cvm", "stute_ks"])
def test_size_and_power(type):
    def pvalues(width, replications):
        rng = np.random.default_rng(11)
        fits = (
            bump_design(width, rng, n=100 if width is None else 400) for _ in range(replications)
        )
        return np.array(
            [spe_test(fit, type, nboot=99, reselect=False, rng=rng).pval for fit in fits]
        )

    assert_size(pvalues(None, 300))
    assert np.mean(pvalues(1, 20) <= 0.05) >= 0.75


@pytest.mark.parametrize("ties", [False, True])
def test_the_compiled_criterion_is_that_of_numpy(ties, monkeypatch):
    y, x = regression(90, 3, ties)
    x[0] = 500  # no neighbour in reach
    cells, rates = Cells(x), np.array([2.0, 0.3, 0.7])
    search, found = cross_validation.CrossValidation(cells, cells.points, "cuo"), []
    for threshold in (0, 10**9):
        monkeypatch.setattr(cross_validation, "COMPILE_FROM_CELLS", threshold)
        found.append(np.append(*search.criterion(rates, y, workers.Workers())))
    assert_close(*found, 1e-11)


def test_the_default_selects_again_where_that_is_quick():
    small, large = ols(*regression(60)), ols(*regression(1500, curve=2))
    assert spe_test(small, "hlr", nboot=19, rng=0) == spe_test(
        small, "hlr", nboot=19, reselect=True, rng=0
    )
    assert spe_test(large, "hlr").reselect is False


def test_selecting_again_holds_the_level_on_noise_without_the_warnings_of_the_paper():
    rng = np.random.default_rng(0)
    samples = (hlr_design("noise", rng, n=50) for _ in range(60))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This rejection")
        found = [spe_test(f, "hlr", x=x, var_type=k, nboot=9, rng=rng).pval for f, x, k in samples]
    assert_size(found, 0.1)
