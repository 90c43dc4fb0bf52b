"""The three functions, their seeds and the result."""

import dataclasses
import itertools
import json
import pickle

import numpy as np
import pytest
from samples import FIVE, PLAIN, assert_close, frame, normal_draws, numbers, ols, regression
from scipy import stats

from spetestnp import SpeTestWarning, spe_test, spe_test_dist, spe_test_stat
from spetestnp._inference.bootstrap import RandomStreams, wild_errors

FIT = ols(*regression())


@pytest.mark.parametrize("type", FIVE)
def test_one_seed_gives_the_same_numbers_in_all_three_functions(type):
    result = spe_test(FIT, type, norma="naive", nboot=300, rng=5)
    assert spe_test_stat(FIT, type, "naive", rng=5) == result.stat
    draws = spe_test_dist(FIT, type, "naive", "wild", 300, rng=np.random.default_rng(5))
    np.testing.assert_array_equal(draws, result.null_distribution)
    assert_close(spe_test_dist(FIT, type, "naive", nboot=7, rng=5), draws[:7], 1e-12)
    assert not np.allclose(spe_test_dist(FIT, type, "naive", nboot=7, rng=6), draws[:7])


def test_global_random_state_and_arguments_are_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    arrays = {"x": regression()[1], "betas": normal_draws(4, 2), "multipliers": normal_draws(9, 40)}
    for array in arrays.values():
        array.flags.writeable = False
    spe_test(FIT, "sicm", direct=[1, -1], **arrays)
    spe_test(FIT, "pala")
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(("law", "skew"), [("mammen", 1), ("rademacher", 0)])
def test_moments_of_the_multipliers(law, skew):
    v = wild_errors(np.ones(1001), law, RandomStreams(0))(slice(0, 1000))
    assert [np.mean(v**power) for power in (1, 2, 3)] == pytest.approx([0, 1, skew], abs=0.007)


@pytest.mark.parametrize("compat", [False, True])
@pytest.mark.parametrize("type", FIVE)
def test_all_combinations_run(type, compat):
    kernels = ["normal", "triangle", "logistic", "laplace", "sinc"]
    for norma, ker in itertools.product(["no", "naive", "np"], kernels):
        result = spe_test(FIT, type, "bootstrap", norma, "smooth", 9, ker=ker, compat=compat)
        assert np.isfinite(numbers(result)).all()


def test_pvalues_and_critical_values():
    result = spe_test(FIT, nboot=199, rng=0)
    assert result.pval == (1 + np.sum(result.null_distribution >= result.stat)) / 200
    ordered = np.sort(result.null_distribution)
    assert result.critical_values == {0.1: ordered[-20], 0.05: ordered[-10], 0.01: ordered[-2]}
    normal = spe_test(FIT, "zheng", "asymptotic")
    assert normal.pval == pytest.approx(stats.norm.sf(normal.stat))
    assert normal.critical_values[0.05] == pytest.approx(1.644854)


def test_draws_that_repeat_the_data_are_ties():
    assert spe_test(FIT, multipliers=np.outer([1, -1, 1], np.ones(40)), **PLAIN).pval == 1


def test_print_has_the_layout_of_r(cps):
    result = spe_test("earnings ~ age + education", "zheng", "asymptotics", data=cps.head(1000))
    assert str(result) == (
        "  Zheng (1996) test\n\n"
        "  Normalized test statistic :  1.47353\n"
        "  Asymptotic p-value :  0.0703\n\n"
        "  The model is not rejected at the 5% level. That does not prove it.\n"
        "  Next, diagnose(fit) looks along each variable, and bounds what could be missed."
    )


def test_fields_hold_the_values_used():
    zheng = spe_test(FIT, "zheng", "asymptotic", cch="default")
    assert (zheng.rejection, zheng.norma, zheng.cova) == ("asymptotics", "naive", "naive")
    assert zheng.cch == pytest.approx(1.06 * 40 ** (-1 / 6))
    assert {zheng.boot, zheng.nboot, zheng.hv, zheng.nbeta, zheng.null_distribution} == {None}
    esca = spe_test(FIT, "esca")
    assert (esca.nboot, esca.ker, esca.cch, esca.cova) == (999, None, None, None)
    assert (esca.statistic, esca.pvalue, esca.x_names) == (esca.stat, esca.pval, ("x1", "x2"))


@pytest.mark.parametrize("standardize", [True, "whiten"])
def test_pala_reports_its_directions(standardize):
    result = spe_test(FIT, "pala", alphan=1e6, standardize=standardize, rng=0)
    assert result.direct == pytest.approx(FIT.params[1:])
    assert (result.nbeta, list(result.beta_hat)) == (20, ["x1", "x2"])
    again = spe_test(FIT, "pala", alphan=1e6, standardize=standardize, direct=result.direct)
    assert again.beta_hat == pytest.approx(result.beta_hat)


def test_result_is_immutable_picklable_and_plain():
    result = spe_test(ols(*regression(300)), "pala", nboot=99, rng=0)
    assert len(pickle.dumps(result)) < 3000
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.pval = 0
    with pytest.raises(ValueError, match="read-only"):
        copy.null_distribution[0] = 0
    with pytest.raises(TypeError):
        copy.beta_hat["x1"] = 0
    assert json.loads(json.dumps(result.to_dict()))["stat"] == result.stat


def test_summary_shows_what_applied_and_escapes_names():
    data = frame().rename(columns={"a": "<b>a</b>"})
    summary = spe_test("y ~ b", "zheng", data=data, x=["<b>a</b>"], rng=0).summary()
    for part in ("Monte Carlo error", "correctly specified", "<b>a</b>", "(cch)", "(nboot)"):
        assert part in str(summary)
    assert "(hv)" not in str(summary)
    assert "&lt;b&gt;a&lt;/b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()


def test_summary_of_a_negative_statistic_shows_the_pvalue_of_r(cps):
    formula = "earnings ~ age + I(age^2) + education + I(education^2)"
    text = str(spe_test(formula, "zheng", "asymptotics", data=cps.head(1000)).summary())
    assert "conservative" in text
    assert "would print p = 0.16173" in text


@pytest.mark.parametrize("type", ["icm", "esca"])
def test_asymptotics_falls_back_on_the_bootstrap(type):
    with pytest.warns(SpeTestWarning, match="bootstrap is used"):
        assert spe_test(FIT, type, "asymptotics", rng=0) == spe_test(FIT, type, rng=0)


def test_a_small_statistic_keeps_four_digits_outside_compat():
    y, x = regression()
    fit = ols(y / 250, x)
    lines = (str(spe_test(fit, compat=compat)).splitlines()[2] for compat in (False, True))
    shown, like_r = (line.split()[-1] for line in lines)
    assert float(shown) == pytest.approx(spe_test_stat(fit), rel=5e-4)
    assert like_r == "0.00001"
