"""A test's matrix read out and passed back, and the caller's own matrices and kernels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.spatial.distance import cdist

from spetestnp import spe_test, spe_test_dist, spe_test_stat, weight_matrix

QUICK = {"nboot": 99, "rng": 0}


def fit_of(*, is_tied=False, nobs=80, **options):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 5, (nobs, 2)) if is_tied else rng.normal(size=(nobs, 2))
    data = pd.DataFrame(x, columns=["a", "b"]).assign(g=rng.integers(0, 20, nobs))
    data["y"] = data.a + 0.1 * data.b**2 + rng.normal(size=nobs)
    return smf.wls("y ~ a + b", data, **options).fit()


@pytest.mark.parametrize("test", ["icm", "zheng", "esca", "pala", "sicm", "adaptive", "stute_cvm"])
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"cluster": "g"}, {"calibration": "plain"}, {"boot": "smooth"}], ids=str
)
def test_a_matrix_repeats_its_test(test, is_tied, options):
    fit = fit_of(is_tied=is_tied)
    weights = pickle.loads(pickle.dumps(weight_matrix(fit, test, rng=0)))
    named, given = (spe_test(fit, type, **QUICK, **options) for type in (test, weights))
    assert (given.stat, given.pval) == (pytest.approx(named.stat), named.pval)
    if test != "adaptive":
        assert named.stat == pytest.approx(fit.resid @ weights @ fit.resid / 80)


@pytest.mark.parametrize("norma", ["naive", "np"])
def test_normalisations_and_weights_are_those_of_the_built_in_tests(norma):
    fit = fit_of(is_tied=True, weights=np.linspace(1, 3, 80))
    named, given = (
        spe_test(fit, type, norma=norma, **QUICK) for type in ("zheng", weight_matrix(fit, "zheng"))
    )
    np.testing.assert_allclose(given.null_distribution, named.null_distribution)


def test_hlr_and_the_normal_limit():
    fit = fit_of()
    given = spe_test(fit, weight_matrix(fit, "hlr"), "asymptotics")
    assert given.pval == pytest.approx(spe_test(fit, "hlr", "asymptotics").pval)


def test_a_chosen_matrix_that_is_changed_is_an_ordinary_one():
    fit = fit_of()
    weights = weight_matrix(fit, "pala", rng=0)
    expected = 2 * spe_test_stat(fit, "pala", rng=0)
    assert spe_test_stat(fit, 2 * weights) == pytest.approx(expected)
    weights *= 2
    assert spe_test_stat(fit, weights) == pytest.approx(expected)


def test_a_function_gets_the_standardised_regressors():
    def gaussian(z):
        return np.exp(-cdist(z, z, "sqeuclidean") / 2) / (2 * np.pi)

    fit = fit_of()
    np.testing.assert_allclose(*(spe_test_dist(fit, type, **QUICK) for type in ("icm", gaussian)))
    assert "your own weight matrix" in str(spe_test(fit, gaussian, **QUICK))


def test_a_matrix_of_both_signs_that_is_no_function_of_x():
    data = pd.DataFrame({"d": np.arange(60) % 2, "t": np.linspace(-1, 1, 60)})
    data["y"] = data.d + data.t + np.random.default_rng(0).normal(size=60) / 2
    fit, weights = smf.ols("y ~ d", data).fit(), np.outer(data.t, data.t)
    kept = weights.copy()
    result = spe_test(fit, weights, **QUICK)
    assert (result.stat, result.pval) == (pytest.approx((fit.resid @ data.t) ** 2 / 60), 0.01)
    np.testing.assert_array_equal(weights, kept)


@pytest.mark.parametrize("test", ["icm", "zheng", "sicm", "pala"])
def test_a_kernel_of_ones_own(test):
    fit = fit_of()

    def triangle(t):
        return np.maximum(1 - np.abs(t) / 6**0.5, 0) / 6**0.5

    named, given = (spe_test(fit, test, ker=ker, **QUICK) for ker in ("triangle", triangle))
    assert (given.stat, given.pval, given.ker) == (
        pytest.approx(named.stat),
        named.pval,
        "your own",
    )


def test_no_tile_is_skipped_for_a_kernel_that_comes_back():
    x = np.linspace(0, 40, 1600)
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(size=1600)})
    fit = smf.ols("y ~ x", data).fit()
    literal = fit.resid @ np.cos(x[:, None] - x) @ fit.resid / 1600
    assert spe_test_stat(fit, ker=np.cos, standardize=False) == pytest.approx(literal)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": np.ones((80, 79))}, r"has shape \(80, 79\), but the test has 80 rows"),
        ({"type": np.triu(np.ones((80, 80)))}, "is not symmetric"),
        ({"type": np.full((80, 80), np.nan)}, "missing .NaN. or infinite"),
        ({"type": np.eye(80)}, "no weight between two rows"),
        ({"type": lambda z: z}, "that type returned has shape"),
        ({"type": np.ones((80, 80)), "rejection": "asymptotics"}, "has a diagonal"),
        ({"type": ["icm"] * 80}, "type=<list> is not an option"),
        ({"ker": np.exp}, "not symmetric"),
        ({"ker": lambda t: 1.0}, "a finite value for each element"),
        ({"ker": lambda t: max(1 - abs(t), 0)}, "failed on an array"),
        ({"ker": np.cos, "norma": "np"}, "negative values"),
    ],
)
def test_bad_matrices_and_kernels(options, message):
    with pytest.raises(ValueError, match=message):
        spe_test(fit_of(), **options)


def test_what_has_no_matrix_or_too_large_a_one_is_refused():
    with pytest.raises(ValueError, match="type='scan' is not an option"):
        weight_matrix(fit_of(), "scan")
    with pytest.raises(ValueError, match="5,001 rows, and weight_matrix takes at most 5,000"):
        weight_matrix(fit_of(nobs=5001), "esca")
