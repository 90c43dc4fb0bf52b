import numpy as np
import pytest
import statsmodels.api as sm
from samples import PLAIN, assert_close, assert_size, normal_draws, numbers, ols, regression
from scipy import stats

from spetestnp import spe_test
from spetestnp._inference.limits import SQUARED_MOTION


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("ties", [False, True])
def test_against_the_formula(ties, standardize):
    (y, x), v, n = regression(150, 2, ties), normal_draws(3, 150), 150
    fit = ols(y, x)
    t, g = fit.fittedvalues.round(9), fit.model.exog
    ranks = (stats.rankdata(t) - 0.5) / n

    def local_means(values, along, h):
        kernel = np.exp(-0.5 * (np.subtract.outer(along, along) / h) ** 2)
        return kernel / kernel.sum(axis=1, keepdims=True) @ values

    a = local_means(g, t / t.std(ddof=1) if standardize else t, 0.5 * n**-0.5)
    variance = local_means(fit.resid**2, ranks, 0.5 * n**-0.2)
    inside = t <= np.quantile(t, 0.99, method="inverted_cdf")

    def statistic(e):
        innovations = e.copy()
        for i in range(n):
            weighted = a[t >= t[i]].T / variance[t >= t[i]]
            innovations[i] -= (
                a[i]
                @ np.linalg.lstsq(weighted @ a[t >= t[i]], weighted @ e[t >= t[i]], rcond=1e-10)[0]
            )
        process = np.array([innovations[t <= u].sum() for u in t]) / np.sqrt(n)
        return (
            np.mean(process**2 * variance * inside)
            / np.mean(e**2 * inside)
            / np.mean(fit.resid**2 * inside)
        )

    expected = [statistic(e) for e in (fit.resid, *(ols(fit.resid * row, x).resid for row in v))]
    result = spe_test(fit, "stute_zhu", multipliers=v, standardize=standardize, **PLAIN)
    assert_close(numbers(result), expected, 1e-3)


def test_the_limit_against_simulated_brownian_motion():
    integrals = np.mean(np.cumsum(normal_draws(20_000, 200), axis=1) ** 2, axis=1) / 200
    for level in (0.5, 0.1, 0.01):
        assert_size((integrals < SQUARED_MOTION.quantile(level)) * 1.0, level)
    assert SQUARED_MOTION.survival(15.0001) == pytest.approx(SQUARED_MOTION.survival(15), rel=0.02)


def test_the_asymptotic_result():
    result = spe_test(ols(*regression(300, 1)), "stute_zhu", "asymptotics")
    assert result.pval == SQUARED_MOTION.survival(result.stat) < 0.01
    assert result.plot().lines[0].get_xdata()[0] == result.critical_values[0.05]


def test_size():
    fits = (ols(*regression(100, 3, seed=seed, curve=0)) for seed in range(300))
    assert_size(
        [spe_test(fit, "stute_zhu", nboot=39, rng=seed).pval for seed, fit in enumerate(fits)]
    )


def test_it_sees_the_square_of_an_index_of_six_regressors_in_25_rows():
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        x = rng.uniform(0, 2 * np.pi, (25, 6))
        y = x @ np.arange(1, 7) + 0.01 * (x @ np.arange(6, 0, -1)) ** 2 + rng.normal(size=25)
        result = spe_test(sm.OLS(y, x).fit(), "stute_zhu", "asymptotics", standardize=False)
        found.append(result.pval <= 0.05)
    assert np.mean(found) >= 0.7
