"""The lack-of-fit test, against statsmodels' comparisons of nested fits."""

import pickle

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_size
from scipy import stats

from spetestnp import SpeTestWarning, nls, spe_test


def experiment(seed=0, bend=0.3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": np.tile([1.0, 2, 4, 8, 16], 8), "g": np.repeat(list("ab"), 20)})
    data = data.assign(w=rng.uniform(1, 3, 40), trials=rng.integers(20, 60, 40))
    index = data.x / 8 + bend * np.log(data.x)
    data = data.assign(
        y=5 + index + rng.normal(0, 0.3, 40),
        dead=rng.binomial(data.trials, 1 / (1 + np.exp(1 - index))),
        cases=rng.poisson(data.w * np.exp(2 + index)),
    )
    return data.sample(34, random_state=rng)


DATA = experiment()


def exact(fit, **options):
    found = spe_test(fit, "lof", "asymptotics", **options)
    return found.stat, found.pval, found.df[0]


@given(st.integers(0, 100), st.booleans())
def test_it_is_the_pure_error_f_test(seed, is_weighted):
    data = experiment(seed)
    weights = data.w if is_weighted else 1
    fit, free = (
        smf.wls(f"y ~ {right}", data, weights=weights).fit() for right in ("x + g", "C(x):g")
    )
    assert exact(fit, cluster=False) == pytest.approx(free.compare_f_test(fit), rel=1e-10)


def test_a_nonlinear_fit_loses_a_degree_for_each_parameter():
    fit = nls("y ~ a + b * x**c", DATA, {"a": 5, "b": 1, "c": 0.5})
    free = smf.ols("y ~ C(x)", DATA).fit()
    ratio = (np.sum(fit.resid**2) - free.ssr) / 2 / free.scale
    assert exact(fit) == pytest.approx((ratio, stats.f.sf(ratio, 2, 29), 2), rel=1e-6)


def test_absorbed_effects_and_x_tell_rows_apart():
    free = smf.ols("y ~ C(x):g", DATA).fit()
    with_effect, without = (smf.ols(formula, DATA).fit() for formula in ("y ~ x + g", "y ~ x"))
    assert exact(pyfixest.feols("y ~ x | g", DATA, vcov="iid")) == pytest.approx(
        free.compare_f_test(with_effect), rel=1e-7
    )
    assert exact(without, x="g") == pytest.approx(free.compare_f_test(without), rel=1e-10)


GLMS = {
    "binomial": ("dead + I(trials - dead)", {"family": sm.families.Binomial()}),
    "probit": (
        "dead + I(trials - dead)",
        {"family": sm.families.Binomial(sm.families.links.Probit())},
    ),
    "exposure": ("cases", {"family": sm.families.Poisson(), "exposure": DATA.w}),
}


@pytest.mark.parametrize("name", GLMS)
def test_a_glm_gets_the_deviance_test(name):
    outcome, options = GLMS[name]
    fit, free = (
        smf.glm(f"{outcome} ~ {right}", DATA, **options).fit(tol=1e-13) for right in ("x", "C(x)")
    )
    fall = fit.deviance - free.deviance
    assert exact(fit) == pytest.approx((fall, stats.chi2.sf(fall, 3), 3), rel=1e-9)
    drawn = spe_test(fit, "lof", rng=0)
    assert drawn.boot == "parametric"
    assert stats.kstest(drawn.null_distribution, stats.chi2(3).cdf).pvalue > 0.01


def test_an_estimated_dispersion_makes_it_an_f_test():
    family = sm.families.Gamma(sm.families.links.Log())
    fit, free = (smf.glm(f"y ~ {right}", DATA, family=family).fit() for right in ("x", "C(x)"))
    ratio = (fit.deviance - free.deviance) / 3 / free.scale
    assert exact(fit) == pytest.approx((ratio, stats.f.sf(ratio, 3, 29), 3), rel=1e-7)


def test_a_table_of_counts_is_its_own_replicates():
    table = pd.DataFrame({"dose": range(6), "dead": [300, 150, 80, 90, 200, 450]})
    fit = smf.glm("dead + I(1000 - dead) ~ dose", table, family=sm.families.Binomial()).fit()
    found = spe_test(fit, "lof", "asymptotics")
    assert found.pval == pytest.approx(stats.chi2.sf(fit.deviance, 4), rel=1e-8)
    assert "Deviance (4 df)" in str(found)
    assert "e-110" in str(found)
    assert pickle.loads(pickle.dumps(found)).plot().has_data()


def test_small_counts_get_a_warning_for_the_chi_square():
    data = pd.DataFrame({"x": np.arange(30.0), "y": np.random.default_rng(0).poisson(1, 30)})
    with pytest.warns(SpeTestWarning, match="far from a χ²"):
        exact(smf.poisson("y ~ x", data).fit(disp=0))


def test_the_wild_bootstrap_allows_for_unequal_variances():
    rng, x = np.random.default_rng(0), np.repeat([1.0, 2, 4, 8], [12, 12, 12, 6])
    fits = (sm.OLS(x + x * rng.normal(size=42), sm.add_constant(x)).fit() for _ in range(200))
    assert_size([spe_test(fit, "lof", nboot=99, rng=rng, cluster=False).pval for fit in fits])


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (smf.ols("y ~ w", DATA).fit(), "needs replicates.*same values of w.*type='scan'"),
        (smf.ols("y ~ w", pd.concat([DATA, DATA])).fit(), "no pure error"),
        (smf.quantreg("y ~ x", DATA).fit(), "least squares and GLMs"),
    ],
)
def test_refusals(fit, message):
    with pytest.raises(ValueError, match=message):
        spe_test(fit, "lof")


def test_a_saturated_model_passes_with_a_warning():
    with pytest.warns(SpeTestWarning, match="saturated"):
        assert spe_test("y ~ C(x)", "lof", data=DATA).pval == 1
