"""`simulate`: its seeds, its rates, and what it does with warnings and failures."""

import importlib.util
import pickle
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot

from spetestnp import SpeTestWarning, simulate, spe_test, spe_test_all
from spetestnp._results.comparison import Comparison


def bent(size, rng):
    x = rng.normal(size=50)
    return sm.OLS(x + size * x**2 + rng.normal(size=50), sm.add_constant(x)).fit()


DESIGNS = {"true": partial(bent, 0), "x_2 & more": partial(bent, 0.4)}
TESTS = {"icm": {}, "limit": {"type": "zheng", "rejection": "asymptotics"}}


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_pvalues_are_the_same_for_any_workers(backend):
    alone = simulate(DESIGNS, TESTS, nrep=12, rng=0)
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        shared = simulate(DESIGNS, TESTS, nrep=12, rng=0, n_jobs=2)
    assert list(alone.pvalues) == ["design", "test", "replication", "pval"]
    assert shared == alone == pickle.loads(pickle.dumps(alone))
    assert warnings.filters == filters
    assert alone.pvalues.pval.nunique() > 24


def test_all_tests_see_the_same_samples_whatever_else_is_studied():
    rivals = {name: lambda fit: fit.pvalues[0] for name in "ab"}
    wide = simulate(DESIGNS, TESTS | rivals, nrep=5, rng=0).pvalues.set_index(["design", "test"])
    narrow = simulate({"true": DESIGNS["true"]}, {"icm": {}}, nrep=3, rng=0).pvalues
    by_test = {name: wide.sort_index().pval["true", name].tolist() for name in ("a", "b", "icm")}
    assert by_test["a"] == by_test["b"]
    assert by_test["icm"][:3] == narrow.pval.tolist()


def test_rates_and_their_adjustment_against_known_laws():
    designs = {"null": lambda rng: rng.random(), "other": lambda rng: rng.random() ** 3}
    tests = {
        "exact": lambda u: u,
        "liberal": lambda u: u / 4,
        "coarse": lambda u: np.ceil(8 * u) / 8,
    }
    study = simulate(designs, tests, nrep=2000, null="null", rng=0)
    table, pvalues = study.table, study.pvalues
    rates = (pvalues.pval <= 0.05).groupby([pvalues.design, pvalues.test]).mean()
    pd.testing.assert_series_equal(table.rate, rates[table.index], check_names=False)
    np.testing.assert_allclose(table.se, np.sqrt(table.rate * (1 - table.rate) / 2000))
    np.testing.assert_allclose(table.adjusted["null"], 0.05)
    exact, liberal, coarse = table.loc["other"].itertuples()
    assert exact.adjusted == liberal.adjusted
    assert exact.adjusted == pytest.approx(0.05 ** (1 / 3), abs=3 * exact.adjusted_se)
    assert exact.adjusted_se > exact.se
    # Two in five of the least p-values, which half of these samples have, would be rejected.
    assert coarse.adjusted == pytest.approx(0.2, abs=3 * coarse.adjusted_se)


def test_warnings_and_failures_are_recorded_and_counted():
    def design(rng):
        if (value := rng.random()) < 0.2:
            raise ZeroDivisionError("no sample")
        return value

    def fussy(value):
        if value > 0.5:
            warnings.warn("a large value", stacklevel=1)
        return np.nan if value > 0.9 else value

    with pytest.warns(SpeTestWarning, match="of the 200 p-values could not be computed"):
        study = simulate({"d": design}, {"plain": float, "fussy": fussy}, nrep=100, rng=0)
    values = study.pvalues.query("test == 'plain'").pval
    lost = 100 - len(values)
    assert study.table.failed.tolist() == [lost, lost + (values > 0.9).sum()]
    assert study.table.warned.tolist() == [0, (values > 0.5).sum()]
    assert study.incidents.test.isna().sum() == lost > 0
    assert "ZeroDivisionError: no sample" in str(study)
    assert study.to_latex().startswith("%")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"designs": [bent]}, "designs is not a dict of functions"),
        ({"tests": {"a": "icm"}}, "tests is not a dict of tests"),
        ({"tests": {"a": {"typ": "icm"}}}, "Did you mean 'type'"),
        ({"tests": {"a": {"type": "imc"}}}, "Every replication failed.*type='imc'"),
        ({"null": "ture"}, "Did you mean 'true'"),
        ({"nrep": 0}, "nrep=0 is not a count"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(**{"designs": DESIGNS, "tests": TESTS, "nrep": 2, **options})


def test_the_plots_and_the_latex_without_jinja(monkeypatch):
    study = simulate(DESIGNS, TESTS, nrep=20, null="true", rng=0)
    size, power = study.plot()
    assert (size.get_xlabel(), power.get_xlabel()) == ("Nominal level", "True size")
    drawn = np.interp(0.05, *power.lines[0].get_data())
    assert drawn == pytest.approx(study.table.adjusted["x_2 & more", "icm"])
    pyplot.close("all")
    frame = Comparison([["1", "a_b"]], ["row"], ["x", "y"])
    assert frame.to_latex() == frame.to_latex(index=True)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert r"x\_2 \& more, adjusted & " in study.to_latex()
    with pytest.raises(ImportError, match=r"spetestnp\[tables\]"):
        frame.to_latex(index=True)


def test_a_printed_result_ends_in_its_verdict():
    fit = bent(1, np.random.default_rng(0))
    printed = str(spe_test(fit, nboot=99, rng=0))
    assert "p-value :  ≤ 0.01\n" in printed
    assert "is rejected at the 5% level.\n  Next, diagnose(fit)" in printed
    assert "is not rejected" in str(spe_test(bent(0, np.random.default_rng(0)), rng=0))
    assert "p-value" in str(spe_test(fit, compat=True, rng=0)).splitlines()[-1]


@pytest.mark.parametrize(
    ("term", "spelling"),
    [
        ("poly(x, 3)", r"x \+ I\(x\*\*2\) \+ I\(x\*\*3\)"),
        ("factor(x)", r"C\(x\)"),
        ("as.factor(x)", r"C\(x\)"),
    ],
)
def test_rs_functions_get_their_python_spelling(term, spelling):
    with pytest.raises(ValueError, match=f"Write {spelling}"):
        spe_test(f"y ~ {term}", data=pd.DataFrame({"x": range(20), "y": np.sin(range(20))}))


@pytest.mark.parametrize("options", [{"cch": 0.4}, {"compat": True}], ids=str)
def test_all_tests_at_once_take_the_options_that_they_share(options):
    fit = bent(0.2, np.random.default_rng(0))
    together = spe_test_all(fit, rng=0, **options)
    assert together.results["zheng"] == spe_test(fit, "zheng", rng=0, **options)


def test_asymptotic_pvalues_are_combined_by_bonferroni():
    fit = bent(0.3, np.random.default_rng(0))
    with pytest.warns(SpeTestWarning, match="not available for icm"):
        found = spe_test_all(fit, ["zheng", "icm"], rejection="asymptotics", nboot=99, rng=0)
    alone = [spe_test(fit, "zheng", "asymptotics").pval, spe_test(fit, nboot=99, rng=0).pval]
    assert found.to_frame().pval.tolist() == alone
    assert found.pval == 2 * min(alone)
    assert "Bonferroni" in str(found)
