import pickle
import warnings

import literal
import numpy as np
import pandas as pd
import pytest
import statsmodels
from samples import PLAIN, assert_close, normal_draws, numbers
from scipy.optimize import curve_fit

from spetestnp import SpeTestWarning, nls, spe_test

X = np.linspace(0, 4, 50)
Y = 2 * np.exp(0.3 * X) + 0.3 * normal_draws(50, 1)[:, 0]
DATA = pd.DataFrame({"x": X, "y": Y, "unused": X**2}, index=np.arange(100, 150))
START = {"a": 1, "b": 0.1}
MULTIPLIERS = normal_draws(5, 50, seed=3)


def growth(x, a, b):
    return a * np.exp(b * x)


def refitted_statistics(sigma=None):
    w = literal.product_weights(literal.standardized(X[:, None]), 1)

    def residuals(y):
        return y - growth(X, *curve_fit(growth, X, y, [1, 0.1], sigma, xtol=1e-14, ftol=1e-14)[0])

    u = residuals(Y)
    return [v @ w @ v / 50 for v in [u, *(residuals(Y - u + u * m) for m in MULTIPLIERS)]]


@pytest.fixture(params=["formula", "function"])
def fit(request):
    if request.param == "formula":
        return nls("y ~ a*exp(b*x)", DATA, start=START)
    return nls(growth, x=DATA.x, y=DATA.y, start=[1, 0.1])


def test_estimates_match_curve_fit(fit):
    params, covariance = curve_fit(growth, X, Y, [1, 0.1])
    assert fit.params.to_dict() == pytest.approx(dict(zip("ab", params, strict=True)))
    assert fit.bse.to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    pd.testing.assert_series_equal(fit.resid + fit.fittedvalues, DATA.y, check_names=False)
    assert f"{fit.params['a']:.6g}" in str(fit.summary())
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)


def test_draws_are_real_refits(fit):
    result = spe_test(fit, multipliers=MULTIPLIERS, **PLAIN)
    assert_close(numbers(result), refitted_statistics(), 1e-6)
    assert (result.x_names, result.failed_refits) == (("x",), 0)


def test_predict():
    fit = nls("y ~ a*exp(b*x)", DATA, START)
    assert fit.predict({"x": [0.0, 9.0]}) == pytest.approx(growth(np.array([0, 9]), *fit.params))
    assert fit.predict() == pytest.approx(fit.fittedvalues.to_numpy())
    with pytest.raises(ValueError, match=r"lacks the columns \['x'\]"):
        fit.predict({"z": [1]})


def test_caret_is_a_power_with_the_precedence_of_one():
    fit = nls("log(y) ~ a + b*x^2 - -x**2", DATA, START)
    slope, intercept = np.polyfit(X**2, np.log(Y), 1)
    assert fit.params.to_numpy() == pytest.approx([intercept, slope - 1])


def test_variables_as_rows_in_the_style_of_curve_fit():
    x = np.vstack([X, np.cos(X)])
    fit = nls(lambda x, a, b, c: growth(x[0], a, b) + c * x[1], x=x, y=Y, start=[1, 0.1, 0])
    assert spe_test(fit, nboot=5).x_names == ("x1", "x2")


@pytest.mark.parametrize("bounds", [{"b": (None, 0.2)}, (-np.inf, [np.inf, 0.2])])
def test_bounds(bounds):
    fit = nls("y ~ a*exp(b*x)", DATA, START, bounds=bounds)
    assert fit.params["b"] == pytest.approx(0.2)
    assert "at a bound" in str(fit.summary())
    assert spe_test(fit, nboot=19, rng=0).pval == 0.05


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    fit = nls("y ~ a*exp(b*x)", DATA * unit, {"a": unit, "b": 0.1 / unit})
    found = numbers(spe_test(fit, multipliers=MULTIPLIERS, **PLAIN)) / unit**2
    assert_close(found, refitted_statistics(), 1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a*exp(b*x)", {"max_nfev": 2}, "did not converge"),
        ("y ~ a*b*x", {}, "singular"),
        ("y ~ a*log(-b*x)", {}, "start gives"),
        ("y ~ a*epx(b*x)", {}, "Did you mean 'exp'"),
        ("y ~ a*b*print(x)", {}, "not allowed"),
        ("y ~ a*b*x.real", {}, "not allowed"),
        ("y ~ a*b*x[0]", {}, "not allowed"),
        ("y ~ a*exp(b*xx)", {}, "neither a column"),
        ("y ~ a*x", {}, "start names 'b'"),
        ("y ~ a*(b", {}, "syntax error"),
        ("a*exp(b*x)", {}, "needs one ~"),
        ("y ~ a*exp(b*x)", {"bounds": {"b": (1, 2)}}, "inside the bounds"),
        ("y ~ a*exp(b*x)", {"bounds": {"c": (1, 2)}}, "bounds names 'c'"),
        ("y ~ a*exp(b*x)", {"bounds": [1, 2, 3]}, "wrong shape"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        nls(formula, DATA, START, **options)


def test_failed_refits_are_counted_and_left_out():
    ceiling = nls(growth, x=X, y=Y, start=[1, 0.1]).params["b"] + 0.008

    def fragile(x, a, b):
        if b > ceiling:
            raise FloatingPointError
        return growth(x, a, b)

    fit = nls(fragile, x=X, y=Y, start=[2, ceiling - 0.008])
    with pytest.warns(SpeTestWarning, match="of the 99 bootstrap refits failed"):
        result = spe_test(fit, nboot=99, rng=0)
    assert result.failed_refits > 0
    assert result.nboot == len(result.null_distribution) == 99 - result.failed_refits
    assert np.isfinite(result.null_distribution).all()


@pytest.mark.skipif(statsmodels.__version__.startswith("0.14"), reason="its fit fails in 0.14")
@pytest.mark.parametrize("sigma", [None, 1 + X])
def test_nonlinear_ls_of_statsmodels(sigma):
    class Growth(pytest.importorskip("statsmodels.miscmodels.nonlinls").NonlinearLS):
        def _predict(self, params):
            return growth(self.exog, *params)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        fit = Growth(Y, X, sigma=sigma).fit(start_value=[1, 0.1], xtol=1e-14, ftol=1e-14)
    assert_close(
        numbers(spe_test(fit, multipliers=MULTIPLIERS, **PLAIN)), refitted_statistics(sigma), 1e-6
    )
    fit.params = fit.params * 1.1
    with pytest.raises(ValueError, match="did not converge"):
        spe_test(fit)
