"""The variance check: what it finds, and the remedy that it names."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.othermod.betareg import BetaModel

from spetestnp import diagnose

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"a": RNG.lognormal(0, 0.8, 500), "b": RNG.uniform(1, 10, 500), "e": RNG.normal(size=500)}
)
A, B, E = DATA.a, DATA.b, DATA.e
COUNTS = DATA.assign(y=RNG.poisson(np.exp(B / 5) * RNG.gamma(2, 0.5, 500)))
QUICK = {"nboot": 99, "rng": 0}


def test_the_variance_is_reported_apart_and_printed_only_if_it_matters():
    data = DATA.assign(y=A + B + E * np.exp(0.8 * (A.clip(0, 4) - 1)))
    model = smf.ols("y ~ a + b", data)
    classical, robust = (
        diagnose(model.fit(cov_type=covariance), **QUICK) for covariance in ("nonrobust", "HC3")
    )
    assert (classical.variance.departs, classical.variance.along) == (True, "a")
    low, high = A.clip(0, 4).quantile([0.05, 0.95])
    assert classical.variance.ratio == pytest.approx(np.exp(0.8 * (high - low)), rel=0.35)
    assert 'use cov_type="HC3"' in str(classical)
    assert robust.variance.departs
    assert "spread" not in str(robust)


def test_the_dispersion_of_a_count():
    fit = smf.glm("y ~ b", COUNTS, family=sm.families.Poisson()).fit()
    found = diagnose(fit, **QUICK)
    assert found.variance.dispersion == pytest.approx(fit.pearson_chi2 / fit.df_resid, rel=1e-5)
    assert "NegativeBinomial" in str(found)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((sm.NegativeBinomial, {"loglike_method": one}) for one in ("nb1", "nb2", "geometric")),
        *((sm.NegativeBinomialP, {"p": p}) for p in (1, 2)),
        *((sm.GeneralizedPoisson, {"p": p}) for p in (1, 2)),
    ],
)
def test_a_count_model_is_held_to_its_own_variance_function(model, options):
    fit = model.from_formula("y ~ b", COUNTS, **options).fit(disp=0, maxiter=200)
    variances = fit.predict(which="var")
    # The check takes one step of weighted least squares from the fit, at these variances.
    step = sm.WLS(fit.resid_response, fit.model.exog * fit.predict()[:, None], 1 / variances).fit()
    assert diagnose(fit, **QUICK).variance.dispersion == pytest.approx(step.scale, rel=1e-6)


def counts_with_linear_variance(data, rng, is_right):
    data["y"] = rng.poisson(rng.gamma(np.exp(1.5 + 0.8 * data.a) / 2, 2))
    method = "nb1" if is_right else "nb2"
    return smf.negativebinomial("y ~ a", data, loglike_method=method).fit(disp=0, maxiter=200)


def quasi_poisson(data, rng, is_right):
    data["y"] = rng.poisson(rng.gamma(np.exp(1.5 + 0.8 * data.a) / 2, 2))
    model = smf.glm("y ~ a", data, family=sm.families.Poisson())
    return model.fit(scale="X2" if is_right else None)


def shares_with_varying_precision(data, rng, is_right):
    mean, precision = expit(0.3 * data.a), np.exp(3 + 0.6 * data.a)
    data["y"] = rng.beta(mean * precision, (1 - mean) * precision)
    formula = "a" if is_right else "1"
    return BetaModel.from_formula("y ~ a", data, exog_precision_formula=formula).fit(disp=0)


def random_slopes(data, rng, is_right, **slope):
    levels, slopes = rng.normal(size=(2, 100))[:, data.g]
    data["y"] = levels + 2 * slopes * data.a + rng.normal(size=len(data))
    return smf.mixedlm("y ~ a", data, groups="g", **(slope if is_right else {})).fit()


@pytest.mark.parametrize("is_right", [True, False])
@pytest.mark.parametrize(
    "fit_of",
    [
        counts_with_linear_variance,
        quasi_poisson,
        shares_with_varying_precision,
        partial(random_slopes, re_formula="a"),
        partial(random_slopes, re_formula="1", vc_formula={"a": "0 + a"}),
    ],
)
def test_a_spread_that_the_fit_models_is_no_departure(fit_of, is_right):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.uniform(-2, 2, 800), "g": rng.permutation(800) // 8})
    assert (diagnose(fit_of(data, rng, is_right), **QUICK).variance.pval > 0.01) == is_right


@pytest.mark.parametrize("factor", [1, 1000])
def test_gross_overdispersion_has_a_pvalue_above_zero(factor):
    fit = smf.glm("y ~ b", COUNTS.assign(y=factor * COUNTS.y), family=sm.families.Poisson()).fit()
    assert 0 < diagnose(fit, **QUICK).variance.pval < 1e-10


def test_one_huge_count_does_not_hide_overdispersion():
    rng = np.random.default_rng(0)
    a = rng.normal(size=600)
    y = rng.poisson(np.exp(0.3 * a) * rng.gamma(1, size=600))
    y[np.argmin(np.abs(a))] = 90
    fit = smf.poisson("y ~ a", pd.DataFrame({"a": a, "y": y})).fit(disp=0)
    assert diagnose(fit, **QUICK).variance.departs


def test_the_remedy_for_standard_errors_suits_the_sample():
    rng = np.random.default_rng(0)
    few = pd.DataFrame(rng.normal(size=(45, 4)), columns=list("abcd"))
    few["y"] = rng.negative_binomial(2, 0.1, 45)
    fit = smf.glm("y ~ a + b + c + d", few, family=sm.families.Poisson()).fit()
    assert diagnose(fit, **QUICK).variance.remedy == 'scale="X2" or NegativeBinomial'
    data = DATA.assign(y=B + B**2 * E, firm=DATA.index // 5)
    clustered = diagnose("y ~ b", data=data, cluster="firm", **QUICK)
    assert clustered.variance.remedy == "clusters by firm"


def test_a_quasi_poisson_fit_is_not_told_of_the_dispersion_that_it_estimated():
    rng = np.random.default_rng(0)
    a = rng.normal(size=1000).clip(-2.5, 2.5)
    data = pd.DataFrame({"a": a, "y": rng.poisson(np.exp(1 + a) * rng.gamma(1, size=1000))})
    fit = smf.glm("y ~ a", data, family=sm.families.Poisson()).fit(scale="X2")
    report = str(diagnose(fit, **QUICK))
    assert "spread varies" in report
    assert "dispersion" not in report
