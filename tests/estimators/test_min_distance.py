import literal
import numpy as np
import pytest
import statsmodels.api as sm
from samples import PLAIN, assert_close, normal_draws, numbers, ols, regression
from scipy.optimize import minimize

from benchmarks.designs.simulated import interval_design
from spetestnp import SpeTestWarning, min_distance, nls, spe_test


def sandwich(g, w, u, same_cluster=None):
    """Theorem 3, with sample means for C and D."""
    n = len(u)
    c = sum(np.outer(g[i], g[j]) * w[i, j] for i, j in np.ndindex(n, n)) / n**2
    scores = np.array([u[i] * sum(g[j] * w[i, j] for j in range(n)) / n for i in range(n)])
    d = scores.T @ (np.eye(n) if same_cluster is None else same_cluster) @ scores / n
    return np.linalg.inv(c) @ d @ np.linalg.inv(c) / n


@pytest.mark.parametrize(("k", "ties"), [(1, False), (1, True), (2, True), (3, False)])
def test_linear_estimates_errors_and_draws(k, ties, engine):
    (y, x), v = regression(40, k, ties), normal_draws(4, 40)
    g, w = sm.add_constant(x), literal.esca_weights(literal.standardized(x))

    def estimate(outcome):
        return np.linalg.solve(g.T @ w @ g, g.T @ w @ outcome)

    fit, u = min_distance(ols(y, x)), y - g @ estimate(y)
    assert_close(fit.params, estimate(y))
    assert_close(fit.cov_params(), sandwich(g, w, u))
    assert_close(fit.conf_int(0.1)[1], estimate(y) + 1.6448536269514722 * fit.bse)
    draws = [outcome - g @ estimate(outcome) for outcome in (y, *(y - u + u * v))]
    assert_close(
        numbers(spe_test(fit, "esca", multipliers=v, **PLAIN)), [r @ w @ r / 40 for r in draws]
    )


def test_nonlinear_estimates_errors_and_draws():
    x, v = regression(40, 2, ties=True)[1], normal_draws(2, 40)

    def mean(x, a, b):
        return a * np.exp(b * x[:, 0]) + x[:, 1]

    y, w = (
        mean(x, 2, 0.3) + 0.3 * normal_draws(40, 1)[:, 0],
        literal.esca_weights(literal.standardized(x)),
    )

    def best(outcome):
        def distance(params):
            return (outcome - mean(x, *params)) @ w @ (outcome - mean(x, *params)) / 40

        return minimize(distance, [2, 0.3], method="Nelder-Mead", tol=1e-11)

    fit, (a, b) = min_distance(nls(mean, x=x, y=y, start=[1, 0.1])), best(y).x
    assert fit.params.to_dict() == pytest.approx({"a": a, "b": b})
    u, g = y - mean(x, a, b), np.exp(b * x[:, :1]) * np.column_stack([np.ones(40), a * x[:, 0]])
    assert_close(fit.cov_params(), sandwich(g, w, u), 1e-5)
    expected = [best(outcome).fun for outcome in (y, *(y - u + u * v))]
    assert_close(numbers(spe_test(fit, "esca", multipliers=v, **PLAIN)), expected, 1e-6)
    assert "minimum-distance" in str(fit.summary())


def test_clusters_carry_over():
    (y, x), groups = regression(), np.arange(40) // 4
    g, w = sm.add_constant(x), literal.esca_weights(literal.standardized(x))
    fit = min_distance(sm.OLS(y, g).fit(cov_type="cluster", cov_kwds={"groups": groups}))
    assert_close(fit.cov_params(), sandwich(g, w, fit.resid.to_numpy(), groups[:, None] == groups))
    assert spe_test(fit).nclusters == 10


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_refusals_and_warnings():
    y, x = regression()
    with pytest.raises(ValueError, match="not identified"):
        min_distance(ols(y, x[:, [0, 0]]))
    with pytest.raises(ValueError, match="not identified"):
        min_distance(ols(y, x), x=x[:, 0] > 0)
    with pytest.raises(TypeError, match="does not support"):
        min_distance(sm.GLM(y, x).fit())
    with pytest.warns(SpeTestWarning, match="weights of the model have no effect"):
        min_distance(sm.WLS(y, x, 1 + x[:, 0] ** 2).fit())


@pytest.mark.slow
def test_intervals_cover_under_heteroskedasticity():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        fit, truth = interval_design("linear", rng)
        interval = min_distance(fit).conf_int()
        covered.append((interval[0] < truth) & (truth < interval[1]))
    assert 0.92 <= np.mean(covered) <= 0.97
