"""Panels, two-way clusters, series, event studies, and dependence that nobody declared."""

import warnings

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from samples import PLAIN, assert_close, assert_size, numbers

from benchmarks.designs import dependent as designs
from spetestnp import SpeTestWarning, diagnose, spe_test, spe_test_all
from spetestnp._dependence.structure import Dependence
from spetestnp._inference import leverage
from spetestnp._inference.bootstrap import RandomStreams, wild_errors
from spetestnp._inputs.clusters import Grouping

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels)")
QUICK = {"nboot": 19, "rng": 0}


def panel(units=24, periods=10, rho=0.9, seed=0):
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(units * periods), periods)
    x, errors = (designs.autoregressive(rho, (units, periods), rng).ravel() for _ in range(2))
    return pd.DataFrame({"x": x, "y": x + errors, "state": unit, "year": 1990 + period})


DATA = panel()


@pytest.mark.parametrize("type", ["icm", "scan"])
@pytest.mark.parametrize(
    "fit",
    [
        lambda: pyfixest.feols("y ~ x | year + state", DATA),
        lambda: smf.ols("y ~ x + C(year) + C(state)", DATA).fit(),
        lambda: sm.OLS(DATA.y, pd.get_dummies(DATA[["x", "state"]], columns=["state"]) * 1.0).fit(),
    ],
)
def test_a_panel_is_clustered_by_its_unit(fit, type):
    found = spe_test(fit(), type, prewhiten=False, **QUICK)
    assert found.clustered_by == (("state", 24),)
    assert "Clustered by state (24 clusters)" in str(found)
    named = spe_test(fit(), type, cluster=DATA.state.to_numpy(), prewhiten=False, **QUICK)
    assert_close(numbers(found), numbers(named), 1e-5)
    assert spe_test(fit(), type, cluster=False, **QUICK).nclusters is None
    assert spe_test(fit(), type, **QUICK, **PLAIN).nclusters is None


@pytest.mark.parametrize("names", [("state", "year"), ("p", "q")])
def test_the_unit_is_chosen_where_periods_outnumber_units(names):
    data = panel(20, 30).sample(frac=1, random_state=0)
    data[names[0]], data[names[1]] = data.state, data.year - 1990
    fit = pyfixest.feols(f"y ~ x | {names[1]} + {names[0]}", data)
    assert spe_test(fit, **QUICK).clustered_by == ((names[0], 20),)


def test_few_units_are_not_clustered_by_the_period_and_get_a_warning():
    fit = pyfixest.feols("y ~ x | state + year", panel(12, 30, rho=1))
    with pytest.warns(SpeTestWarning, match="Pass cluster='state'"):
        assert spe_test(fit, "scan", prewhiten=False, **QUICK).nclusters is None
    assert spe_test(fit, "scan", **QUICK).prewhitened_along == "along year within state"


@pytest.mark.parametrize(
    "options", [{"boot": "smooth"}, {"type": "zheng", "rejection": "asymptotics"}]
)
@pytest.mark.filterwarnings("ignore:The errors seem correlated")
def test_options_that_exclude_clusters_still_run_on_a_panel(options):
    assert spe_test("y ~ x + C(state)", data=DATA, **options).nclusters is None


def test_a_large_effect_across_the_clusters_needs_no_columns(monkeypatch):
    fit = pyfixest.feols("y ~ x | state + year", panel(20, 40))
    exact = spe_test(fit, "scan", nboot=399, rng=0)
    original = leverage.ClusterLeverage
    monkeypatch.setattr(leverage, "ClusterLeverage", lambda *given: original(*given[:3], 0))
    assert spe_test(fit, "scan", nboot=399, rng=0).pval == pytest.approx(exact.pval, abs=0.1)


def test_two_way_multipliers_are_shared_along_both_ways():
    first, second = (Grouping.of("", codes) for codes in np.divmod(np.arange(12), 4))
    v = wild_errors(np.ones(12), "mammen", RandomStreams(0), Dependence((first, second)))(
        slice(0, 40_000)
    )
    expected = sum(1.0 * (way.codes[:, None] == way.codes) for way in (first, second))
    assert v @ v.T / 40_000 == pytest.approx(expected, abs=0.06)


def test_two_way_and_driscoll_kraay_covariances_are_read_from_every_library():
    data, indexed = panel(12, 40, rho=0), panel(12, 40, rho=0).set_index(["state", "year"])
    model, by_panel = smf.ols("y ~ x", data), PanelOLS.from_formula("y ~ 1 + x", indexed)
    time = {"time": (data.year - 1990).to_numpy(), "maxlags": 1}
    options = {"time_id": "year", "panel_id": "state", "lag": 1}
    cases = [
        (
            {"cluster": ["state", "year"]},
            model.fit(cov_type="cluster", cov_kwds={"groups": data[["state", "year"]].to_numpy()}),
        ),
        (
            {"cluster": data[["state", "year"]]},
            pyfixest.feols("y ~ x", data, vcov={"CRV1": "state + year"}),
        ),
        (
            {"cluster": ("state", "year")},
            by_panel.fit(cov_type="clustered", cluster_entity=True, cluster_time=True),
        ),
        ({"cluster": "year", "lags": 1}, model.fit(cov_type="hac-groupsum", cov_kwds=time)),
        (
            {"cluster": "year", "lags": 1},
            pyfixest.feols("y ~ x", data, vcov="DK", vcov_kwargs=options),
        ),
        ({"cluster": "year", "lags": 1}, by_panel.fit(cov_type="kernel", bandwidth=1)),
        ({"cluster": "state"}, pyfixest.feols("y ~ x", data, vcov="NW", vcov_kwargs=options)),
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series is too short")
        for arguments, fit in cases:
            assert_close(
                numbers(spe_test(fit, **QUICK)),
                numbers(spe_test(model.fit(), **arguments, **QUICK)),
            )


def test_size_with_two_way_clusters():
    rng, types = np.random.default_rng(0), ["icm", "stute_ks", "scan"]
    runs = [
        spe_test_all(designs.two_way(12, 12, 0.7, rng), types, nboot=19, rng=rng) for _ in range(60)
    ]
    for type in types:
        assert_size([run.results[type].pval for run in runs], 0.1)


def test_lags_need_no_refit_and_follow_a_date():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "day": pd.date_range("2020", periods=200)})
    data["y"] = data.x + rng.normal(size=200)
    model, shuffled = smf.ols("y ~ x", data), data.sample(frac=1, random_state=0)
    expected = numbers(spe_test(model.fit(cov_type="HAC", cov_kwds={"maxlags": 3}), **QUICK))
    assert_close(numbers(spe_test(model.fit(), lags=3, **QUICK)), expected)
    assert_close(
        numbers(spe_test("y ~ x", data=shuffled, cluster="day", lags=3, **QUICK)), expected
    )


def test_a_short_persistent_series_gets_a_warning():
    with pytest.warns(SpeTestWarning, match="too short or too persistent for 4 lags"):
        spe_test(designs.series(120, 0.5, np.random.default_rng(0)), prewhiten=False, **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": -1}, "lags=-1"),
        ({"lags": 200}, "twice as many periods"),
        ({"lags": 2, "boot": "smooth"}, "need the default bootstrap"),
        ({"cluster": ["state", "year"], **PLAIN}, "need the default bootstrap"),
        ({"cluster": True}, "names no clusters"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        spe_test("y ~ x", data=DATA, **options)


def test_the_clusters_of_a_panel_fit_are_named_after_its_index():
    model = PanelOLS.from_formula("y ~ x + EntityEffects", DATA.set_index(["state", "year"]))
    fit = model.fit(cov_type="clustered", cluster_entity=True)
    assert spe_test(fit, **QUICK).clustered_by == (("state", 24),)


def event_study(never):
    data = panel(32, 20, rho=0).assign(t=lambda d: d.year - 1990)
    cohort = np.array([5, 9, 13, 0])[data.state % 4]
    data["rel"] = np.where(cohort > 0, data.t - cohort, never)
    return data.assign(y=data.y + (cohort > 0) * (data.t >= cohort) * (15 - cohort) / 2)


@pytest.mark.parametrize("never", [-1000, np.inf])
@pytest.mark.parametrize("term", ["i(rel, ref=-1)", "C(rel)"])
def test_an_effect_that_differs_by_cohort_is_found_and_mended(term, never):
    data = event_study(never)
    found = diagnose(pyfixest.feols(f"y ~ x + {term} | state + t", data), nboot=99, rng=0)
    assert found.findings.variables[0] == ("rel", "t")
    assert (
        spe_test(pyfixest.feols(found.suggested_formula, data), "scan", nboot=99, rng=0).pval > 0.01
    )
    assert spe_test(pyfixest.feols(f"y ~ {term} | state + t", data), **QUICK).pval == 0.05


def test_a_variable_with_a_slope_for_each_unit_is_still_scanned():
    data = panel(rho=0).assign(y=lambda d: d.y + d.x**2)
    assert diagnose(pyfixest.feols("y ~ i(state, x) | state", data), **QUICK).findings.variables[
        0
    ] == ("x",)


def test_a_model_with_effects_left_out_is_not_called_saturated():
    data = DATA.assign(on=1.0 * (DATA.year > 1994) * (DATA.state % 2))
    with pytest.warns(SpeTestWarning, match="nothing to test") as caught:
        spe_test(pyfixest.feols("y ~ on | state", data), **QUICK)
    assert "saturated" not in str(caught[0].message)


def test_an_interaction_of_categoricals_is_no_unit_effect(cps):
    fit = smf.ols("np.log(earnings) ~ age + C(education) * region", cps[:6000]).fit()
    assert not spe_test(fit, "scan", **QUICK).clustered_by
