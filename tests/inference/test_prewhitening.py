"""The filter for serial correlation, against dense generalised least squares."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_close
from scipy import linalg, optimize
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

from spetestnp import SpeTestWarning, diagnose, spe_test, spe_test_dist, spe_test_stat
from spetestnp._dependence.autoregression import estimated_filter
from spetestnp._dependence.serial import Order, SerialFilter
from spetestnp._inputs.clusters import Grouping
from spetestnp._models.linearised_fit import UNIT_SLOPES, LinearisedFit
from spetestnp._models.projections.projection import Projection
from spetestnp._statistics.registry import TESTS

pytestmark = pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")
QUICK = {"nboot": 99, "rng": 0}


def persistent(shape, rng, rho=0.9):
    return lfilter([1], [1, -rho], rng.normal(size=shape)).ravel()


def series(seed=0, n=150, square=0.0):
    rng = np.random.default_rng(seed)
    a, b, errors = (persistent(n, rng) for _ in range(3))
    days = pd.date_range("2000", periods=n)
    return pd.DataFrame({"a": a, "b": b, "y": a + b + square * a**2 + errors}, days)


def panel(units=8, seed=0):
    rng, rows = np.random.default_rng(seed), np.arange(units * 25)
    a, errors = (persistent((units, 25), rng) for _ in range(2))
    return pd.DataFrame({"a": a, "y": a + errors, "state": rows // 25, "year": 1990 + rows % 25})


def covariance(coefficients, n):
    return linalg.toeplitz(arma_acovf([1, *np.negative(coefficients)], [1], n))


@given(st.lists(st.floats(-0.8, 0.8), min_size=1, max_size=4), st.integers(0, 99))
def test_the_filter_whitens_units_of_unequal_lengths_in_any_order(partials, seed):
    lengths, shuffled = [1, 3, 9], np.random.default_rng(seed).permutation(13)
    unit, time = np.repeat(range(3), lengths), np.concatenate([range(length) for length in lengths])
    own = SerialFilter(Order(time[shuffled], "t", Grouping.of("u", unit[shuffled])), (*partials,))
    whole = linalg.block_diag(*(covariance(own.coefficients, length) for length in lengths))
    matrix = own.matrix.toarray()
    assert_close(matrix @ whole[np.ix_(shuffled, shuffled)] @ matrix.T, np.eye(13), 1e-7)


def test_the_coefficients_maximise_the_restricted_likelihood():
    data = series()
    design = sm.add_constant(data[["a", "b"]].to_numpy())

    def deviance(coefficients):
        if np.abs(np.roots([1, *np.negative(coefficients)])).max() >= 1:
            return np.inf
        fit = sm.GLS(data.y, design, covariance(coefficients, 150)).fit()
        matrices = fit.model.sigma, fit.model.wexog.T @ fit.model.wexog
        return 147 * np.log(fit.ssr) + sum(np.linalg.slogdet(matrix)[1] for matrix in matrices)

    fit = LinearisedFit([], data.y.to_numpy(), Projection.least_squares(design), UNIT_SLOPES)
    found = estimated_filter(Order(np.arange(150)), fit, np.empty((150, 0)))
    best = optimize.minimize(deviance, np.full(len(found.partials), 0.2), method="Nelder-Mead").x
    assert found.coefficients == pytest.approx(tuple(best), abs=0.01)


def test_a_statistic_sees_the_residuals_of_generalised_least_squares():
    data = series()
    found = spe_test("y ~ a + b", data=data, **QUICK)
    omega, design = covariance(found.prewhitened, 150), sm.add_constant(data[["a", "b"]])
    seen = np.linalg.solve(omega, sm.GLS(data.y, design, omega).fit().resid)
    # These are orthogonal to the design, so least squares leaves them as its residuals.
    same = spe_test_stat("y ~ a + b", data=data.assign(y=seen), prewhiten=False)
    assert found.stat == pytest.approx(same)
    assert found.stat == spe_test_stat("y ~ a + b", data=data)
    assert_close(spe_test_dist("y ~ a + b", data=data, **QUICK), found.null_distribution)
    assert "feeds back" in " ".join(str(pickle.loads(pickle.dumps(found))).split())


@pytest.mark.parametrize("name", sorted(set(TESTS) - {"lof"}))
def test_every_type_is_prewhitened(name):
    options = {"data": series(n=60), "nboot": 19, "rng": 0}
    found, plain = (
        spe_test("y ~ a + b", name, prewhiten=prewhiten, **options) for prewhiten in (None, False)
    )
    assert found.prewhitened_along == "along the index"
    assert plain.prewhitened is None
    assert found.stat != plain.stat


def test_true_models_pass_and_a_square_is_found():
    samples = [series(seed) for seed in range(30)]
    passes = [spe_test("y ~ a + b", "scan", data=sample, **QUICK).pval > 0.05 for sample in samples]
    assert sum(passes) >= 25  # fewer has a chance of 0.3% at the nominal level
    found = diagnose("y ~ a + b", data=series(square=0.3), **QUICK)
    assert found.terms == ("I(a**2)",)
    assert found.prewhitened is not None


def test_a_focus_gets_the_standard_error_of_the_autoregression():
    found = diagnose(
        "y ~ a", data=(data := series(n=600)).assign(y=data.y - data.b), focus="a", **QUICK
    )
    influence = np.linalg.pinv(sm.add_constant(data.a.to_numpy()))[1]
    expected = np.sqrt(influence @ covariance(found.prewhitened, 600) @ influence)
    assert found.effects.robust_se["a"] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("effects", "time"), [("C(state)", "year"), ("C(state) + C(year)", None)])
def test_a_panel_is_filtered_within_its_units_whatever_the_order_of_its_rows(effects, time):
    data = panel().drop([3, 4, 60])
    found, shuffled = (
        spe_test(smf.ols(f"y ~ a + {effects}", frame).fit(), time=time, **QUICK)
        for frame in (data, data.sample(frac=1, random_state=0))
    )
    assert found.prewhitened_along == "along year within state"
    assert shuffled.stat == pytest.approx(found.stat)


def test_default_clusters_stay_and_a_hac_covariance_gives_way():
    found = spe_test(fit := smf.ols("y ~ a + C(state) + C(year)", panel(24)).fit(), "scan", **QUICK)
    assert (found.nclusters, found.prewhitened is None) == (24, False)
    assert spe_test(fit, **QUICK) == spe_test(fit, prewhiten=False, **QUICK)
    hac = smf.ols("y ~ a + b", series().reset_index()).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert spe_test(hac, **QUICK).lags is None


@pytest.mark.parametrize(
    "stated", [{"lags": 4}, {"cluster": np.arange(150) // 10}, {"cluster": False}]
)
def test_stated_dependence_is_kept_unless_the_filter_is_asked_for(stated):
    found, plain, both = (
        spe_test("y ~ a + b", data=series(), prewhiten=prewhiten, **stated, **QUICK)
        for prewhiten in (None, False, True)
    )
    assert found == plain
    assert (both.lags, both.nclusters) == (plain.lags, plain.nclusters)
    assert both.prewhitened is not None


@pytest.mark.parametrize(
    "formula", ["y ~ a + lag", "y ~ a + np.exp(lag / 9)", "I(y - lag) ~ a + lag"]
)
def test_a_lagged_outcome_turns_it_off(formula):
    data = series().assign(lag=lambda d: d.y.shift()).dropna()
    assert spe_test(formula, data=data, **QUICK).prewhitened is None
    with pytest.raises(ValueError, match="has a lagged outcome in"):
        spe_test(formula, data=data, prewhiten=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prewhiten": "yes"}, "prewhiten"),
        ({"prewhiten": True, "compat": True}, "default bootstrap"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        spe_test("y ~ a", data=series(), **options)


def test_a_lag_of_a_trending_outcome_is_told_from_the_trend():
    data = series().assign(t=np.arange(150), y=lambda d: d.y + 20 * d.t)
    data = data.assign(lag=data.y.shift()).dropna()
    assert spe_test("y ~ a + t", data=data, **QUICK).prewhitened is not None
    with pytest.raises(ValueError, match="has a lagged outcome in lag"):
        spe_test("y ~ a + t + lag", data=data, prewhiten=True)


def test_a_test_that_the_filter_weakens_says_so(recwarn):
    spe_test("y ~ a + b", "scan", data=series(), **QUICK)
    assert not recwarn
    with pytest.warns(SpeTestWarning, match="little power"):
        spe_test("y ~ a + b", data=series(), **QUICK)


def test_a_date_declares_time_in_the_index_and_not_in_an_unused_column():
    data = series(n=300).assign(
        a=np.random.default_rng(1).normal(size=300), b=np.arange(300) // 150
    )
    data["y"] = data.a + persistent(300, np.random.default_rng(2), 0.5)
    assert spe_test("y ~ a + b", data=data.reset_index(), **QUICK).prewhitened is None
    assert spe_test("y ~ a + b", data=data, **QUICK).prewhitened is not None


def test_a_series_gets_a_log_scale_if_it_needs_one_and_only_then():
    def outcome(data):
        found = diagnose("y ~ a + b", data=data, **QUICK)
        assert found.prewhitened is not None
        return found.alternatives.formula[0].split(" ~ ")[0]

    lines, curves = ([series(seed, 300, square) for seed in range(5)] for square in (0, 0.3))
    # A log that happens to predict y worse than the typed model is not advised.
    assert [outcome(line.assign(y=np.exp(line.y / 4))) for line in lines].count("np.log(y)") >= 4
    assert {outcome(curve.assign(y=curve.y + 20)) for curve in curves} == {"y"}


def test_a_bend_in_the_trend_is_not_taken_for_persistence():
    t, found = np.arange(120), []
    for seed in range(10):
        errors = 0.5 * persistent(120, np.random.default_rng(seed), 0.3)
        y = 0.05 * t + 3 * (t >= 72) + 0.1 * (t - 72).clip(0) + errors
        data = pd.DataFrame({"y": y, "t": t, "post": 1 * (t >= 72)})
        found.append(spe_test("y ~ t + post", "scan", data=data, time="t", prewhiten=True, **QUICK))
    assert max(result.pval for result in found) <= 0.05
    assert np.mean([sum(result.prewhitened) for result in found]) == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize("units", [24, 70])
def test_a_panel_is_filtered_whether_its_clusters_were_declared_or_not(units):
    data = panel(units)
    model = smf.ols("y ~ a + C(state) + C(year)", data)
    default = spe_test(model.fit(), "scan", **QUICK)
    by_fit = model.fit(cov_type="cluster", cov_kwds={"groups": data.state})
    assert sum(default.prewhitened) == pytest.approx(0.9, abs=0.06)
    assert spe_test(model.fit(), "scan", cluster="state", **QUICK).stat == default.stat
    assert spe_test(by_fit, "scan", **QUICK).stat == pytest.approx(default.stat)
    assert spe_test(by_fit, "scan", prewhiten=False, **QUICK).prewhitened is None
    pooled = spe_test("y ~ a", "scan", data=data, cluster="state", time="year", **QUICK)
    assert (pooled.time, pooled.prewhitened) == ("year", None)


def test_unit_effects_that_stay_sparse_are_filtered_as_their_dummies_are():
    data = panel(40).drop([3, 4, 60])
    design = np.column_stack([data.a, pd.get_dummies(data.state, drop_first=True), data.a**0])
    order = Order(data.year.to_numpy(), "year", Grouping.of("state", data.state))
    weights, serial = np.exp(data.a.to_numpy() / 9), SerialFilter(order, (0.8, -0.2))
    sparse, dense = (
        serial.applied(fitted(design.astype(float), weights))
        for fitted in (Projection.absorbing, Projection.least_squares)
    )
    assert sparse.projection.groups is not None
    assert_close(sparse.residuals(data.y.to_numpy()), dense.residuals(data.y.to_numpy()))
