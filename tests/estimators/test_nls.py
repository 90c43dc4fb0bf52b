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
from spetestnp._models.fitting import batched_refits as batches
from spetestnp._models.fitting.mean_function import MeanFunction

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


def peak(x, height, centre, width, floor, slope):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor + slope * x


@pytest.mark.parametrize(
    ("origin", "unit"), [(2_459_790.0, 1.0), (1.7e9, 86400.0), (2020.0, 1 / 365), (0, 1e-9)]
)
@pytest.mark.parametrize("bounded", [False, True])
def test_the_origin_and_units_of_x_do_not_matter(origin, unit, bounded):
    t = np.linspace(-0.1, 0.1, 200)
    y = peak(t, 3, 0.01, 0.02, 1, 2) + 0.2 * normal_draws(200, 1)[:, 0]
    expected = nls(peak, x=t, y=y, start=[2.5, 0.005, 0.025, 1, 0])
    start = {
        "height": 2.5,
        "centre": origin + 0.005 * unit,
        "width": 0.025 * unit,
        "floor": 1,
        "slope": 0,
    }
    bounds = {"centre": (origin - 0.1 * unit, origin + 0.1 * unit)} if bounded else None
    fit = nls(peak, x=origin + t * unit, y=y, start=start, bounds=bounds)
    assert_close(fit.fittedvalues, expected.fittedvalues, 1e-5)
    assert fit.bse["centre"] / unit == pytest.approx(expected.bse["centre"], rel=1e-3)
    assert_close(*(numbers(spe_test(model, nboot=5, rng=0)) for model in (fit, expected)), 1e-3)


def test_growth_in_calendar_years_and_in_dates():
    years = np.linspace(-10, 10, 100)
    y = 5 * np.exp(0.05 * years) + 0.3 * normal_draws(100, 1)[:, 0]
    expected = nls("y ~ p * exp(q * t)", {"y": y, "t": years}, {"p": 5, "q": 0.04})
    fit = nls("y ~ p * exp(q * t)", {"y": y, "t": years + 2000}, {"p": 5 * np.exp(-80), "q": 0.04})
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(365 * years, "D")
    dated = nls("y ~ p * exp(q * t)", {"y": y, "t": dates}, {"p": 1, "q": 1e-4})
    for model in (fit, dated):
        assert_close(model.fittedvalues, expected.fittedvalues, 1e-6)
        assert_close(*(numbers(spe_test(f, nboot=5, rng=0)) for f in (model, expected)), 1e-3)


@pytest.mark.parametrize("bounds", [None, {"q": (None, 0.42)}])
def test_draws_refitted_together_equal_those_refitted_alone(bounds, monkeypatch):
    x = np.linspace(0, 3, 150)
    data = {"x": x, "y": 2 * np.exp(0.4 * x) + np.sin(3 * x) + 0.3 * normal_draws(150, 1)[:, 0]}
    fit = nls("y ~ p * exp(q * x) + sin(r * x)", data, {"p": 2, "q": 0.4, "r": 3}, bounds=bounds)
    solve, solved = MeanFunction.solve, []
    monkeypatch.setattr(
        MeanFunction, "solve", lambda *arguments: solved.append(1) or solve(*arguments)
    )
    together = numbers(spe_test(fit, nboot=99, rng=0))
    assert len(solved) < 30
    monkeypatch.setattr(batches, "are_taken", lambda *_: False)
    assert_close(together, numbers(spe_test(fit, nboot=99, rng=0)), 1e-6)
    assert len(solved) >= 99


@pytest.mark.parametrize("power", [lambda x, q: x ** float(q), lambda x, q: x ** np.mean(q)])
def test_a_function_that_cannot_take_a_batch(power):
    x = np.linspace(1, 3, 50)
    data = {"x": x, "y": 2 * x**1.5 + normal_draws(50, 1)[:, 0]}
    fit = nls(lambda x, p, q: p * power(x, q), **data, start=[2, 1])
    expected = nls("y ~ p * x^q", data, {"p": 2, "q": 1})
    assert_close(*(numbers(spe_test(model, nboot=19, rng=0)) for model in (fit, expected)), 1e-6)
