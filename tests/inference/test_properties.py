"""Invariances, and the level and power of each test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import FIVE, assert_close, assert_size, numbers, ols, regression

from spetestnp import spe_test, spe_test_stat

seeds = st.integers(0, 2**32)
samples = st.builds(regression, st.integers(25, 50), st.integers(1, 3), st.booleans(), seeds)
normalisations = st.sampled_from(["no", "naive", "np"])
units = st.floats(-8, 8).map(lambda power: 10**power)


@pytest.mark.parametrize("type", FIVE)
@given(sample=samples, norma=normalisations, seed=seeds)
def test_row_order_does_not_matter(type, sample, norma, seed):
    y, x = sample
    order = np.random.default_rng(seed).permutation(len(y))
    shuffled = spe_test_stat(ols(y[order], x[order]), type, norma, rng=0)
    assert shuffled == pytest.approx(spe_test_stat(ols(y, x), type, norma, rng=0), 1e-9, 1e-11)


@pytest.mark.parametrize("type", FIVE)
@given(sample=samples, norma=normalisations, unit=units, shift=st.floats(-100, 100))
def test_units_and_origin_of_x_do_not_matter(type, sample, norma, unit, shift):
    y, x = sample
    moved = x.copy()
    moved[:, 0] = (x[:, 0] + shift) * unit
    expected = spe_test_stat(ols(y, x), type, norma, rng=0)
    assert spe_test_stat(ols(y, moved), type, norma, rng=0) == pytest.approx(expected, 1e-7, 1e-9)


@pytest.mark.parametrize("type", FIVE)
@pytest.mark.parametrize("standardize", [True, False, "whiten"])
def test_a_shift_by_1e8_does_not_matter(type, standardize):
    y, x = regression(60, 3)
    x = np.round(x * 2**20) / 2**20  # so that the shift itself rounds nothing
    fit, options = ols(y, x), {"standardize": standardize, "nboot": 20, "rng": 0}
    expected = numbers(spe_test(fit, type, **options))
    assert_close(numbers(spe_test(fit, type, x=x + 1e8, **options)), expected, 1e-7)


@pytest.mark.parametrize("type", FIVE)
@given(sample=samples, norma=normalisations, unit=units)
def test_units_of_y_do_not_change_the_pvalue(type, sample, norma, unit):
    y, x = sample
    plain, scaled = (spe_test(ols(v, x), type, norma=norma, nboot=49, rng=0) for v in (y, y * unit))
    assert plain.pval == scaled.pval


def simulated_pvalues(type, curve, replications):
    rng = np.random.default_rng(2024)
    pvalues = []
    for _ in range(replications):
        x = rng.uniform(-2, 2, (80, 2))
        errors = (0.5 + 0.4 * np.abs(x[:, 0])) * rng.normal(size=80)
        y = x.sum(axis=1) + curve * x[:, 0] ** 2 + errors
        pvalues.append(spe_test(ols(y, x), type, nboot=99, rng=rng).pval)
    return np.array(pvalues)


@pytest.mark.slow
@pytest.mark.parametrize("type", FIVE)
def test_size_and_power_under_heteroskedasticity(type, compiled):
    assert_size(simulated_pvalues(type, 0, 1200))
    assert np.mean(simulated_pvalues(type, 0.7, 40) <= 0.05) > 0.8
