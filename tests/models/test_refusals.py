"""Bad models and bad options get a clear error; idle options get a warning."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import frame, ols

from spetestnp import SpeTestWarning, spe_test

DATA = frame().assign(binary=lambda d: d.flag.astype(int))
Y, X = DATA.y.to_numpy(), sm.add_constant(DATA[["a", "b"]].to_numpy())
FIT = sm.OLS(Y, X).fit()
POISSON = sm.families.Poisson()


def quietly(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make()


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("RLM", lambda: sm.RLM(Y, X).fit()),
        ("GLS", lambda: sm.GLS(Y, X).fit()),
        ("GLSAR", lambda: sm.GLSAR(Y, X).fit()),
        ("ARIMA", lambda: sm.tsa.ARIMA(Y).fit()),
        ("RecursiveLS", lambda: sm.RecursiveLS(Y, X).fit()),
        ("NominalGEE", lambda: sm.NominalGEE(DATA.age % 3, X, DATA.firm).fit()),
        ("DataFrame", lambda: DATA),
        ("NoneType", lambda: None),
    ],
)
def test_unsupported_models(name, make):
    with pytest.raises(
        TypeError, match=f"{name}, which is not supported: .*docs/models.md"
    ) as caught:
        spe_test(quietly(make))
    assert len(str(caught.value)) < 300


def test_a_model_not_yet_fitted():
    with pytest.raises(TypeError, match=r"not fitted yet. Pass model.fit\(\)"):
        spe_test(sm.OLS(Y, X))


def without_data(fit):
    fit.remove_data()
    return fit


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: without_data(sm.OLS(Y, X).fit()), "remove_data"),
        (lambda: without_data(sm.Logit(DATA.binary, X).fit(disp=0)), "remove_data"),
        (lambda: sm.OLS(Y, X).fit_regularized(alpha=0.1), "regularised"),
        (lambda: sm.OLS(Y, X).fit_regularized(alpha=0.1, L1_wt=0), "regularised"),
        (lambda: sm.OLS(Y, X).fit_regularized(alpha=1, refit=True), "regularised"),
        (lambda: sm.Logit(DATA.binary, X).fit_regularized(alpha=1, disp=0), "regularised"),
        (lambda: sm.GLM(DATA.age, X, POISSON).fit_regularized(alpha=1), "regularised"),
        (lambda: sm.GLM(DATA.age, X, POISSON).fit_constrained("x1 = 0"), "constrained"),
        (lambda: sm.Poisson(DATA.age, X).fit(method="nm", maxiter=2, disp=0), "did not converge"),
        (lambda: sm.GLM(Y, X, freq_weights=DATA.b).fit(), "not whole numbers"),
        (lambda: sm.OLS(np.append(Y[1:], np.nan), X).fit(), "NaN"),
        (lambda: sm.OLS(np.append(Y[1:], np.inf), X).fit(), "infinite"),
        (lambda: sm.OLS(X[:, 1:], X[:, :1]).fit(), "several outcome columns"),
        (lambda: sm.OLS(Y, X[:, :1]).fit(), "no varying regressor"),
        (lambda: sm.OLS(Y[:3], X[:3]).fit(), "too few rows"),
        (lambda: sm.OLS(X @ [1, 2, 3], X).fit(), "perfect fit"),
        (lambda: sm.OLS(np.full(60, 0.1), X).fit(), "perfect fit"),
        (lambda: sm.GLM((X[:, 1] > 0) * 1, X, sm.families.Binomial()).fit(), "perfect fit"),
        (lambda: sm.OLS(Y * 1e100, X).fit(), "too extreme"),
        (lambda: sm.OLS(Y * 1e-100, X).fit(), "too extreme"),
        (lambda: "y ~ a", "needs data="),
    ],
)
def test_unusable_fits(make, message):
    with pytest.raises(ValueError, match=message):
        spe_test(quietly(make))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "zhang"}, "'icm', 'zheng'.*Did you mean 'zheng'"),
        ({"type": "ICM"}, "Did you mean 'icm'"),
        ({"type": "esca", "ker": "normall"}, "ker=.*Did you mean 'normal'"),
        ({"rejection": "boot"}, "Did you mean 'bootstrap'"),
        ({"norma": True}, "norma=True"),
        ({"standardize": "white"}, "Did you mean 'whiten'"),
        ({"algorithm": "fast"}, "algorithm="),
        ({"compat": "yes"}, "compat="),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"rng": -1}, "rng=-1"),
        *[({"nboot": bad}, "nboot=") for bad in (0, 2.5, True, "9", np.inf)],
        *[({"type": "zheng", "cch": bad}, "cch=") for bad in (0, -1, np.nan, [1, 2], "wide")],
        ({"norma": "np", "hv": 0}, "hv=0"),
        ({"type": "zheng", "cch": 1e-6}, "Every weight is zero"),
        ({"type": "sicm", "cch": 1e-12, "ker": "triangle"}, "Every weight is zero"),
        ({"type": "pala", "cch": 1e-12}, "Every weight is zero"),
        ({"type": "pala", "alphan": -1}, "alphan=-1"),
        ({"type": "pala", "direct": [1]}, r"direct has shape \(1,\)"),
        ({"type": "pala", "direct": [0, 0]}, "direct is all zeros"),
        ({"type": "pala", "direct": {"x3": 1}}, "direct names 'x3'"),
        ({"type": "sicm", "direct": [2, 0]}, "direct must hold signs"),
        ({"type": "sicm", "betas": np.ones((4, 3))}, "betas has shape"),
        ({"type": "sicm", "betas": np.zeros((4, 2))}, "betas has a row of zeros"),
        ({"multipliers": "mamen"}, "Did you mean 'mammen'"),
        ({"multipliers": np.ones((60, 5))}, r"shape \(nboot, 60\)"),
        ({"multipliers": np.ones(60)}, "multipliers has shape"),
        ({"multipliers": np.full((2, 60), np.nan)}, "multipliers has 120 missing"),
        ({"multipliers": [Y], "cluster": DATA.firm}, "varies within a cluster"),
        ({"cluster": np.zeros(60)}, "one cluster"),
        ({"cluster": DATA.firm, "boot": "smooth"}, "Use boot='wild'"),
        ({"boot": "parametric", "cluster": DATA.firm}, "Use boot='wild'"),
        ({"x": np.append(Y[1:], np.inf)}, "infinite"),
        ({"x": np.ones(60)}, "no varying regressor"),
        ({"x": np.tile(X[:, 1:], 450)}, "too small or large to represent"),
        ({"x": 3}, "x is not a table"),
        ({"x": Y.astype(str)}, "60 levels"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        spe_test(FIT, **options)


@pytest.mark.parametrize(
    ("base", "idle"),
    [
        ({}, {"cch": 0.5}),
        ({}, {"hv": 0.5}),
        ({}, {"nbeta": 5}),
        ({"type": "esca"}, {"ker": "triangle"}),
        ({"type": "zheng"}, {"direct": [1, 1]}),
        ({"type": "stute_ks"}, {"algorithm": "approx"}),
        ({"type": "sicm"}, {"alphan": 1}),
        ({"type": "sicm", "compat": True}, {"direct": [1, 1]}),
        ({"type": "zheng", "rejection": "asymptotics"}, {"nboot": 5}),
        ({"type": "zheng", "rejection": "asymptotics"}, {"boot": "smooth"}),
        ({"multipliers": [Y]}, {"nboot": 5}),
    ],
)
def test_idle_options_warn_at_the_callers_line(base, idle):
    with pytest.warns(SpeTestWarning, match=f"{next(iter(idle))}.* has no effect") as caught:
        result = spe_test(FIT, **base, **idle, rng=0)
    assert [warning.filename for warning in caught] == [__file__]
    assert result == spe_test(FIT, **base, rng=0)


def test_a_saturated_model_cannot_be_rejected():
    with pytest.warns(SpeTestWarning, match="saturated"):
        assert spe_test(smf.ols("y ~ g * flag", DATA).fit()).pval == 1
    assert spe_test(smf.ols("y ~ g + flag", DATA).fit(), rng=0).pval < 1


def test_weights_that_are_all_but_diagonal():
    with pytest.warns(SpeTestWarning, match="no power"):
        spe_test(ols(Y, 1e6 * X[:, 1:]), standardize=False)
