"""algorithm="approx" against the exact tests, on the same draws."""

import numpy as np
import pytest
from samples import PLAIN, assert_close, numbers, ols, regression

from spetestnp import SpeTestWarning, spe_test, spe_test_stat
from spetestnp._engine.approximations import local, low_rank
from spetestnp._engine.running import budget

APPROXIMATED = ["icm", "esca", "sicm", "pala", "zheng", "adaptive"]


def both(fit, type, **options):
    return (
        spe_test(fit, type, nboot=199, rng=0, algorithm=a, **options) for a in ("exact", "approx")
    )


def error_in_deviations(exact, approximate):
    gaps = numbers(exact) - numbers(approximate)
    return np.sqrt(np.mean(gaps**2)) / np.std(exact.null_distribution)


@pytest.mark.parametrize("type", APPROXIMATED)
@pytest.mark.parametrize(
    ("n", "ties", "norma"), [(700, False, "no"), (700, False, "naive"), (300, True, "np")]
)
def test_draws_are_close(type, n, ties, norma):
    exact, approximate = both(ols(*regression(n, 3, ties, curve=0)), type, norma=norma)
    # A normal density is at most 0.4, so this keeps a p-value within about 0.01.
    assert error_in_deviations(exact, approximate) < 0.025
    assert (exact.algorithm, exact.approximation, approximate.algorithm) == (
        "exact",
        None,
        "approx",
    )
    assert "approximated by" in str(approximate.summary())


@pytest.mark.parametrize("ker", ["triangle", "logistic", "laplace", "sinc"])
@pytest.mark.parametrize("type", ["icm", "sicm"])
def test_other_kernels_and_a_far_outlier(type, ker):
    y, x = regression(300, 2, curve=0)
    far = x.copy()
    far[0] = 1e5
    assert error_in_deviations(*both(ols(y, x), type, ker=ker, x=far, standardize=False)) < 0.025


def test_the_low_rank_factor_serves_points_outside_its_candidates(monkeypatch):
    monkeypatch.setattr(low_rank, "CANDIDATES", 200)
    exact, approximate = both(ols(*regression(3000, 2, curve=0)), "icm")
    assert error_in_deviations(exact, approximate) < 0.025
    assert approximate.approximation_error <= 1e-3


@pytest.mark.parametrize("type", ["icm", "sicm"])
def test_a_sampled_normalisation_is_close(type):
    fit = ols(*regression(9000, 2, curve=0))
    assert error_in_deviations(*both(fit, type, norma="naive")) < 0.025


def test_a_rough_approximation_says_so_and_knows_its_error():
    with pytest.warns(SpeTestWarning, match="rough"):
        exact, approximate = both(ols(*regression(600, 8, curve=0)), "esca")
    assert 0.5 < approximate.approximation_error / error_in_deviations(exact, approximate) < 2


@pytest.mark.parametrize("type", APPROXIMATED)
def test_the_statistic_and_its_draws_share_their_weights(type):
    result = spe_test(
        ols(*regression(200)), type, multipliers=np.ones((2, 200)), algorithm="approx", **PLAIN
    )
    assert_close(result.null_distribution, [result.stat] * 2, 1e-11)


def test_auto_approximates_long_work_and_says_so(monkeypatch):
    fit = ols(*regression(200))
    monkeypatch.setattr(budget, "AUTO_EXACT_SECONDS", 1e-6)
    result = spe_test(fit, nboot=9)
    assert result.algorithm == "approx"
    with pytest.warns(SpeTestWarning, match="weight matrix was approximated"):
        assert spe_test_stat(fit) == result.stat
    assert spe_test(fit, nboot=9, algorithm="exact").algorithm == "exact"


@pytest.mark.parametrize("nodes", [1, 4000])
@pytest.mark.parametrize("calibration", ["plain", "corrected"])
def test_skewed_rows_beyond_the_grid_are_taken_pair_by_pair(nodes, calibration, monkeypatch):
    monkeypatch.setattr(local, "MOST_NODES", nodes)
    y, x = regression(800, 3, curve=0)
    x[:, 0], x[:, 1] = np.exp(x[:, 0]), x[:, 1] > 0
    assert (
        error_in_deviations(*both(ols(y, x), "zheng", norma="naive", calibration=calibration))
        < 0.025
    )
