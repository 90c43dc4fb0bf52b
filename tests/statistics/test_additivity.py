"""The additivity tests, against loops over the formulas of Gozalo and Linton (1997)."""

import pickle

import numpy as np
import pandas as pd
import pytest
from samples import assert_close, assert_size, normal_draws, numbers
from scipy import special, stats

from benchmarks.designs.simulated import additive_design
from spetestnp import SpeTestWarning, additivity_test
from spetestnp._engine.random_streams import RandomStreams
from spetestnp._engine.running import workers
from spetestnp._models.noise import BERNOULLI
from spetestnp._statistics.additivity.procedure import spline_pilot

N, H, H0, H0_STAR = 24, 1.6, 1.3, 1.45
X = np.random.default_rng(0).uniform(size=(N, 3))
X[20:] = X[[0, 0, 5, 9]]  # equal rows are merged, which the literal formulas know nothing of
Z = X / X.std(axis=0, ddof=1)
Y = 3 + X.sum(axis=1) + 0.3 * normal_draws(N, 1)[:, 0]
BINARY = (normal_draws(N, 1, seed=5)[:, 0] > 0).astype(float)
LINKS = {
    "identity": (lambda m: m, lambda g: g, np.ones_like),
    "log": (np.log, np.exp, lambda m: 1 / m),
    "logit": (special.logit, special.expit, lambda m: 1 / (m * (1 - m))),
    "probit": (stats.norm.ppf, stats.norm.cdf, lambda m: 1 / stats.norm.pdf(stats.norm.ppf(m))),
}


def kernel(t, order):
    gaussian = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    return (gaussian * (3 - t**2) / 2 if order == 4 else gaussian).prod(axis=-1)


def weights_at(point, h, order):
    values = kernel((point - Z) / h, order)
    return values / values.sum()


def additive_fit(y, h0, link, order):
    to_link, to_mean, _ = LINKS[link]
    marginal = np.zeros((3, N))
    for column, j, i in np.ndindex(3, N, N):
        point = np.where(np.arange(3) == column, Z[j], Z[i])
        marginal[column, j] += to_link(weights_at(point, h0, order) @ y)
    marginal /= N
    return to_mean(marginal.sum(axis=0) - 2 * marginal.mean())


def literal_statistic(y, name, link, order, scale, normalize, h=H, h0=H0):
    w = np.array([weights_at(point, h, order) for point in Z])
    k = kernel((Z[:, None] - Z) / h, order)
    keep = np.ones(N)
    keep[np.argmin(kernel((Z[:, None] - Z) / h, 2).sum(axis=1))] = 0  # 5% of 24 points
    free, additive = w @ y, additive_fit(y, h0, link, order)
    q, _, slope = LINKS[link if scale == "link" else "identity"]
    u, v, off, root = y - additive, y - free, 1 - np.eye(N), h**1.5
    omega = {
        "distance": lambda: np.mean((q(free) - q(additive)) ** 2 * keep),
        "cross": lambda: np.mean(u * (free - additive) * keep),
        "quadratic": lambda: (u * keep) @ (k * off) @ (u * keep) / (N**2 * h**3),
        "rss": lambda: np.mean((u**2 - v**2) * keep),
        "deviance": lambda: np.mean(
            keep * (y * np.log(free / additive) + (1 - y) * np.log((1 - free) / (1 - additive)))
        ),
    }[name]()
    if not normalize:
        return omega
    if name == "quadratic":
        return (
            N
            * root
            * omega
            / np.sqrt(2 / (N**2 * h**3) * (u**2 * keep) @ (k**2 * off) @ (u**2 * keep))
        )
    pi = keep / (2 * additive * (1 - additive)) if name == "deviance" else keep * slope(free) ** 2
    mu0 = root * sum(w[j, i] ** 2 * v[i] ** 2 * pi[j] for j, i in np.ndindex(N, N))
    mu1 = root * sum(w[i, i] * v[i] ** 2 * pi[i] for i in range(N))
    rho = w @ w.T
    mu, pair = {"distance": (mu0, rho), "cross": (mu1, w)}.get(name, (2 * mu1 - mu0, 2 * w - rho))
    return (N * root * omega - mu) / np.sqrt(2 * h**3 * (v**2 * pi) @ (pair**2 * off) @ (v**2 * pi))


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    ("name", "link", "order", "scale"),
    [
        *[
            (name, "identity", order, "response")
            for name in ("distance", "cross", "quadratic", "rss")
            for order in (2, 4)
        ],
        ("distance", "log", 4, "link"),
        ("distance", "logit", 2, "link"),
        ("distance", "probit", 2, "link"),
        ("cross", "logit", 2, "response"),
        ("deviance", "logit", 2, "response"),
    ],
)
def test_statistics(name, link, order, scale, normalize):
    y = BINARY if link in ("logit", "probit") else Y
    wide = {"h": H * order / 2, "h0": H0 * order / 2}  # where no safeguard steps in
    options = {"link": link, "order": order, "scale": scale, "normalize": normalize, **wide}
    result = additivity_test(y, X, statistic=name, nboot=1, **options)
    assert result.stat == pytest.approx(literal_statistic(y, name, **options), rel=1e-9)
    assert_close(result.fittedvalues, additive_fit(y, wide["h0"], link, order))
    assert_close(
        LINKS[link][1](result.constant + sum(result.components.values())), result.fittedvalues
    )


@pytest.mark.parametrize(("y", "link"), [(Y, "identity"), (BINARY, "logit")])
def test_the_bootstrap_of_the_paper(y, link):
    centre, v = additive_fit(y, H0_STAR, link, 2), normal_draws(3, N)
    if link == "logit":
        options = {"nboot": 3, "rng": 0}
        outcomes = np.rint(centre + BERNOULLI.errors(centre, None, RandomStreams(0), slice(0, 3)).T)
    else:
        options, outcomes = {"multipliers": v}, centre + (y - additive_fit(y, H0, link, 2)) * v
    with pytest.warns(SpeTestWarning, match="kernel pilot"):
        result = additivity_test(y, X, link=link, h=H, h0=H0, h0_star=H0_STAR, **options)
    expected = [
        literal_statistic(outcome, "distance", link, 2, "response", True) for outcome in outcomes
    ]
    assert_close(result.null_distribution, expected)


def test_formulas_arrays_units_and_workers_agree(monkeypatch):
    monkeypatch.setattr(workers, "THREAD_START_SECONDS", 0)
    data, options = (
        pd.DataFrame(X, columns=list("abc")).assign(y=Y),
        {"link": "log", "rng": 0, "nboot": 50},
    )
    result = additivity_test("y ~ a + b + c", data, **options)
    moved = additivity_test(y=1e-6 * Y, x=X * [1, 1e5, 1e-5] + 3, n_jobs=2, **options)
    assert_close(numbers(moved), numbers(result), 1e-6)
    assert list(result.components) == ["a", "b", "c"]
    assert pickle.loads(pickle.dumps(result)) == result
    assert "log of the mean of y" in str(result.summary())


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("order", [2, 4])
def test_an_outlier_and_narrow_bandwidths_give_sound_fits(link, order):
    y, x, _ = additive_design("binary", 0, np.random.default_rng(0))
    x[0] = 40
    result = additivity_test(y, x, link=link, order=order, h0=0.1, nboot=9, rng=0)
    assert np.abs(result.fittedvalues).max() < 3


def test_asymptotics():
    with pytest.warns(SpeTestWarning, match="does not hold its level"):
        result = additivity_test(Y, X, rejection="asymptotics")
    assert result.pval == pytest.approx(stats.norm.sf(result.stat))
    with pytest.raises(ValueError, match="needs three or more regressors"):
        additivity_test(Y, X[:, :2], rejection="asymptotics")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "logit"}, "from 0 to 1"),
        ({"link": "logg"}, "Did you mean 'log'"),
        ({"statistic": "deviance"}, "zeros and ones"),
        ({"boot": "bernoulli"}, "zeros and ones"),
        ({"order": 3}, "order=3"),
        ({"trim": 5}, "trim=5"),
        ({"h": 1e-4, "x": normal_draws(N, 3)}, "Every weight is zero"),
        ({"h0": -1}, "h0=-1"),
        ({"x": X[:, :1]}, "fewer than two"),
        ({"x": X * [1, 1, 0]}, "'x3' is constant"),
        ({"x": X[:9], "y": Y[:9]}, "too few rows"),
        ({"y": X.sum(axis=1)}, "perfect fit"),
        ({"x": normal_draws(5001, 2), "y": np.arange(5001)}, "at most 5,000"),
        ({"link": "log", "nboot": 10**8, "x": normal_draws(N, 3)}, "This would take"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        additivity_test(**{"y": Y, "x": X} | options)


@pytest.mark.parametrize("terms", ["age * education", "age + I(age^2)", "age + region"])
def test_a_formula_must_list_separate_regressors(terms, cps):
    with pytest.raises(ValueError, match="separate regressors"):
        additivity_test(f"earnings ~ {terms}", cps.head(300))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["uniform", "correlated"])
def test_size_and_power(design):
    def pvalues(interaction, replications):
        rng = np.random.default_rng(3)
        samples = (additive_design(design, interaction, rng) for _ in range(replications))
        return np.array([additivity_test(y, x, nboot=99, rng=rng).pval for y, x, _ in samples])

    assert_size(pvalues(0, 200))
    assert np.mean(pvalues(1, 20) <= 0.05) >= 0.75


def test_a_small_binary_sample_is_not_refused_because_splines_could_separate_it():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = rng.normal(size=(40, 4))
        y = x.sum(axis=1) / 2 + rng.logistic(size=40) > 0
        mean, _ = spline_pilot(x, 1.0 * y, "logit")
        assert (np.abs(y - mean) > 0.5).any()
