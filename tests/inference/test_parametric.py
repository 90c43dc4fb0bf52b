"""The parametric bootstrap: its draws, its exactness, and the warnings that lead to it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import FIVE, assert_close, assert_size
from scipy import stats

from spetestnp import SpeTestWarning, nls, spe_test, spe_test_dist
from spetestnp._engine.random_streams import RandomStreams
from spetestnp._models.noise import noise_of

TYPES = [*FIVE, "hlr", "adaptive", "stute_cvm", "stute_ks", "stute_zhu", "scan", "lof"]
PARAMETRIC = {"boot": "parametric", "nboot": 99, "rng": 0}
X = np.repeat(np.arange(1.0, 7), 2)


def line(x, errors, **columns):
    return pd.DataFrame({"x": x, "y": 2 * x + errors, **columns})


def gross_misfits():
    rng = np.random.default_rng(0)
    bend = (X - 3.5) ** 2
    data = line(X, bend + 0.1 * rng.normal(size=12), w=1 / X, years=rng.uniform(500, 900, 12))
    data["dead"] = rng.binomial(500, 0.1 + bend / 10)
    data["cases"] = rng.poisson(data.years * (0.1 + bend / 10) * np.exp(X / 5))
    data["rate"] = data.cases / data.years
    binomial, poisson = sm.families.Binomial(), sm.families.Poisson()
    return {
        "ols": smf.ols("y ~ x", data).fit(),
        "wls": smf.wls("y ~ x", data, weights=data.w).fit(),
        "nls": nls("y ~ a * x**b", data, {"a": 1, "b": 1}),
        "binomial": smf.glm("dead + I(500 - dead) ~ x", data, family=binomial).fit(),
        "poisson": smf.glm("cases ~ x", data, family=poisson, exposure=data.years).fit(),
        "rates": smf.glm("rate ~ x", data, family=poisson, var_weights=data.years).fit(),
        "quasi": smf.glm("cases ~ x", data, family=poisson, exposure=data.years).fit(scale="X2"),
    }


MISFITS = gross_misfits()


@pytest.mark.parametrize("kind", MISFITS)
@pytest.mark.parametrize("name", TYPES)
def test_every_test_draws_from_every_noise(name, kind):
    found = spe_test(MISFITS[kind], name, **PARAMETRIC)
    assert (found.boot, found.multipliers, found.nboot) == ("parametric", None, 99)
    # Stute and Zhu's transform leaves little of twelve rows, and the others plainly see the bend.
    assert found.pval <= (0.6 if name == "stute_zhu" else 0.05)


@pytest.mark.parametrize("name", ["icm", "pala", "stute_ks", "stute_zhu", "scan"])
def test_the_size_is_exact_on_six_weighted_rows(name):
    rng, x = np.random.default_rng(1), 2.0 ** np.arange(6)
    fits = (sm.WLS(x + x * rng.normal(size=6), sm.add_constant(x), x**-2).fit() for _ in range(200))
    options = PARAMETRIC | {"nboot": 19, "rng": rng}
    assert_size([spe_test(fit, name, **options).pval for fit in fits], level=0.2)


def test_draws_of_the_f_ratio_have_its_distribution():
    drawn = spe_test_dist(MISFITS["wls"], "lof", boot="parametric", nboot=4000, rng=0)
    assert stats.kstest(drawn, stats.f(4, 6).cdf).pvalue > 0.01


@pytest.mark.parametrize("family", ["Binomial", "Poisson"])
def test_counts_are_drawn_with_their_mean_and_variance(family):
    mean, weights = np.array([0.6, 0.05, 0.3]), np.array([10.0, 200, 40])
    noise = noise_of(family, np.array([0.5, 0.1, 0.25]), weights)
    errors = noise.errors(mean, weights, RandomStreams(0), slice(0, 4000))
    variance = mean * (1 - mean * (family == "Binomial")) / weights
    assert_close(noise.variance(mean, weights), variance)
    assert (np.abs(errors.mean(axis=1)) < 4 * np.sqrt(variance / 4000)).all()
    assert errors.var(axis=1) == pytest.approx(variance, rel=0.1)
    counts = (errors + mean[:, None]) * weights[:, None]
    assert_close(counts, np.rint(counts))
    assert_close(noise.errors(mean, weights, RandomStreams(0), slice(7, 9)), errors[:, 7:9])


def test_drawn_counts_are_refitted_with_their_offset():
    fit = MISFITS["poisson"]
    model, noise = fit.model, noise_of("Poisson", fit.model.endog, None)
    outcomes = np.rint(fit.mu + noise.errors(fit.mu, None, RandomStreams(0), slice(0, 3)).T)
    refits = (sm.GLM(y, model.exog, model.family, offset=model.exposure).fit() for y in outcomes)
    z = X / X.std(ddof=1)
    weights = stats.norm.pdf(z[:, None] - z)
    expected = [refit.resid_response @ weights @ refit.resid_response / 12 for refit in refits]
    assert_close(spe_test_dist(fit, boot="parametric", nboot=3, rng=0), expected, 1e-5)


@given(st.permutations(range(8)), st.sampled_from(["icm", "scan"]))
def test_the_order_of_the_rows_changes_no_draw(order, name):
    data = line(np.arange(8.0), np.sin(np.arange(8) ** 2))
    found, shuffled = (
        spe_test_dist("y ~ x", name, data=rows, **PARAMETRIC) for rows in (data, data.take(order))
    )
    assert_close(shuffled, found, 1e-7)


def test_a_law_that_is_not_known_is_refused():
    data = line(X, np.sin(X**2))
    gamma = smf.glm("y ~ x", data, family=sm.families.Gamma(sm.families.links.Log())).fit()
    shares = smf.glm("I(y / 20) ~ x", data, family=sm.families.Binomial()).fit()
    for fit in (gamma, shares):
        with pytest.raises(ValueError, match=r"cannot draw the outcomes.*Use boot='wild'"):
            spe_test(fit, boot="parametric")


def heard(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpeTestWarning)
        spe_test(*arguments, rng=0, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["icm", "scan"])
@pytest.mark.parametrize(("rows", "is_blind"), [(6, True), (15, False)])
def test_a_pass_on_few_rows_names_the_remedy(name, rows, is_blind):
    data = line(np.arange(rows, dtype=float), np.sin(np.arange(rows) ** 2))
    assert ("boot='parametric'" in heard("y ~ x", name, data=data)) == is_blind
    assert not heard("y ~ x", name, data=data, boot="parametric")


def test_many_dummies_make_rows_few():
    rng = np.random.default_rng(0)
    data = line(rng.normal(size=18), rng.normal(size=18), block=np.arange(18) // 2)
    assert "18 rows with 10 parameters" in heard("y ~ x + C(block)", "scan", data=data)


def test_too_few_draws_are_warned_of(cps):
    options = {"data": cps[:200]}
    assert "cannot fall below 0.091" in heard("earnings ~ age", nboot=10, **options)
    assert "Use nboot=19" in heard("earnings ~ age", nboot=18, **options)
    assert "cannot fall" not in heard("earnings ~ age", nboot=19, **options)
    assert "cannot fall" not in heard("earnings ~ age", nboot=10, compat=True, **options)
