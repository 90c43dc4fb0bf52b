"""What the library only suspects is reported, and changes no number."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import ols

from benchmarks.designs import dependent as designs
from spetestnp import SpeTestWarning, compare, curve, diagnose, spe_test

QUICK = {"nboot": 99, "rng": 0}


def words(found):
    return " ".join(str(found).split())


def sites():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(12), 40)
    x = rng.normal(size=12)[site] + 0.3 * rng.normal(size=480)
    y = x + rng.normal(size=12)[site] + rng.normal(size=480)
    return pd.DataFrame({"site": site.astype(str), "x": x, "y": y})


def series(seed=0, n=150):
    x, errors = designs.autoregressive(0.9, (2, n), np.random.default_rng(seed))
    return pd.DataFrame({"x": x, "y": x + errors})


def shuffled(data):
    return data.sample(frac=1, random_state=0)


def panel():
    rng, rows = np.random.default_rng(0), np.arange(200)
    x, errors = designs.autoregressive(0.9, (2, 8, 25), rng).reshape(2, -1)
    return pd.DataFrame({"x": x, "y": x + errors, "state": rows // 25, "jahr": rows % 25})


def test_undeclared_clusters_put_the_verdict_in_doubt_and_change_nothing():
    without_hints = shuffled(sites()[["x", "y"]]).reset_index(drop=True)
    found, unknowing = (diagnose("y ~ x", data=data, **QUICK) for data in (sites(), without_hints))
    assert (found.verdict, unknowing.verdict) == ("in doubt", "rejected")
    assert list(found.doubts) == ["cause", "argument", "pval"]
    assert found.doubts.iloc[0].tolist()[:2] == ["undeclared clusters", "cluster='site'"]
    assert (found.pval, found.table.pval["x"], found.findings.pval[0]) == (0.01, 0.01, 0.01)
    assert found.terms == unknowing.terms
    assert found.table.bound["x"] == pytest.approx(unknowing.table.bound["x"])
    assert words(found).startswith("The errors are correlated within site")
    assert "If that correlation is only misfit, try:" in words(found)
    stored = json.loads(json.dumps(found.to_dict()))
    assert (stored["verdict"], stored["doubts"][0]["pval"]) == ("in doubt", found.doubts.pval[0])
    assert compare(found).loc[["Verdict", "Doubt: undeclared clusters"], "(1)"].tolist() == [
        "in doubt",
        "cluster='site'",
    ]


@pytest.mark.parametrize(
    ("formula", "data", "options", "argument"),
    [
        ("y ~ x", sites(), {}, "cluster='site'"),
        ("y ~ x", series(), {}, "prewhiten=True"),
        ("y ~ x", series(), {"prewhiten": False}, "lags="),
        ("y ~ x", shuffled(series()), {}, "time=data.index"),
        ("y ~ x", shuffled(series().assign(nr=range(150))).reset_index(drop=True), {}, "time='nr'"),
        ("y ~ x + C(state)", shuffled(panel()).reset_index(drop=True), {}, "time='jahr'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The series is too short")
def test_a_doubt_has_the_pvalue_that_its_argument_gives(formula, data, options, argument):
    (doubt,) = diagnose(formula, data=data, **options, **QUICK).doubts.itertuples()
    assert doubt.argument.startswith(argument)
    arguments = eval(f"dict({doubt.argument})", {"data": data})
    declared = diagnose(formula, data=data, **options, **arguments, **QUICK)
    assert (declared.pval, len(declared.doubts)) == (doubt.pval, 0)


def test_a_test_and_a_curve_name_the_argument_and_do_not_use_it():
    with pytest.warns(SpeTestWarning, match="Pass cluster='site'"):
        assert spe_test("y ~ x", "scan", data=sites(), **QUICK).nclusters is None
    found, plain = (
        curve("y ~ x", "x", data=sites(), cluster=way, **QUICK) for way in (None, False)
    )
    assert found.bins.equals(plain.bins)
    assert "Pass cluster='site'" in words(found)


def test_suspect_rows_stay_in_every_figure():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x", "e"]).eval("y = x + e")
    data.loc[:3, "x"] = 99
    found = diagnose("y ~ x", data=data, focus="x", **QUICK)
    assert (found.verdict, found.doubts.cause[0]) == ("in doubt", "suspect rows")
    assert found.doubts.pval[0] == spe_test("y ~ x", "scan", data=data[4:], **QUICK).pval
    assert found.pval == found.table.pval["x"] == found.alternatives.pval[0] == found.mended_pval
    assert "rests on the suspect rows" in words(found)


def test_an_interval_says_when_dependence_would_widen_it():
    data = sites().assign(z=np.random.default_rng(1).normal(size=480))
    doubted, safe = (diagnose("y ~ x + z", data=data, focus=name, **QUICK) for name in "xz")
    assert "with cluster='site' it would be about" in words(doubted)
    assert doubted._effects[0].widening > 3 * safe._effects[0].widening


def test_a_test_of_the_refit_gives_the_reported_pvalue_also_with_a_filter():
    data = series(n=200).assign(y=lambda d: d.y + 0.4 * d.x**2, day=range(200))
    fit = smf.ols("y ~ x", shuffled(data)).fit()
    found = diagnose(fit, time="day", **QUICK)
    again = spe_test(found.refit(fit), "scan", time="day", **QUICK)
    assert (found.terms, again.prewhitened_along) == (("I(x**2)",), "along day")
    assert again.pval == found.alternatives.pval[0]


def test_a_wrong_form_in_sorted_rows_is_not_taken_for_a_series():
    rng, x = np.random.default_rng(0), np.linspace(0, 6, 300)
    found = diagnose(ols(np.sin(2 * x) + rng.normal(size=300), x), **QUICK)
    assert (found.verdict, len(found.doubts), found.prewhitened) == ("rejected", 0, None)


@pytest.mark.parametrize("ascending", [True, False])
def test_rows_sorted_by_the_outcome_within_groups_are_no_series(ascending):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (200, 4)), columns=list("abcd"))
    data["y"] = 1.5 * data.a * data.b + rng.normal(size=200)
    data = data.sort_values([*"abcdy"], ascending=ascending, ignore_index=True)
    found = diagnose("y ~ a + b + c + d", data=data, nboot=199, rng=0)
    assert (found.terms, len(found.doubts)) == (("a:b",), 0)


def test_a_panel_sorted_by_unit_is_told_to_cluster_and_its_rejection_stands():
    rng = np.random.default_rng(0)
    x, errors = designs.autoregressive(0.9, (2, 40, 30), rng).reshape(2, -1)
    data = pd.DataFrame({"x": x, "y": x + x**2 + errors, "state": np.arange(1200) // 30})
    found = diagnose("y ~ x", data=data, **QUICK)
    assert (found.verdict, found.doubts.argument[0]) == ("rejected", "cluster='state'")
    assert "With cluster='state', your model is still rejected" in words(found)


def test_a_rejection_that_lags_cannot_settle_is_called_unreliable():
    x, errors = np.random.default_rng(0).normal(size=(2, 500)).cumsum(axis=1)
    fit = ols(errors + 3 * ((x - x.mean()) / x.std()) ** 2 * errors.std(), x)
    assert "the rejection may be spurious" in words(diagnose(fit, prewhiten=False, rng=0))


def test_groups_are_found_when_the_regressors_are_constant_within_them():
    """A flexible fit in such regressors takes up much of the groups' effects."""

    def names_the_groups(seed):
        rng, teacher = np.random.default_rng(seed), np.repeat(np.arange(90), 5)
        x = rng.normal(size=(90, 5))[teacher]
        y = x.sum(axis=1) + 0.8 * rng.normal(size=90)[teacher] + rng.normal(size=450)
        data = pd.DataFrame(x, columns=list("abcde")).assign(y=y, teacher=teacher.astype(str))
        found = diagnose("y ~ a + b + c + d + e", data=data, nboot=99, rng=seed)
        return "cluster='teacher'" in found.doubts.argument.tolist()

    assert sum(map(names_the_groups, range(10))) >= 9
