"""`Diagnosis.table`, what a pass rules out, and `compare`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from patsy import dmatrix
from samples import assert_close
from scipy import stats

from benchmarks.level import curves as benchmark
from spetestnp import compare, diagnose, held_out

QUICK = {"nboot": 99, "rng": 0}


def sample(n, bend=0.0):
    rng = np.random.default_rng(0)
    a, b, e = rng.normal(size=(3, n))
    return pd.DataFrame({"a": a, "b": b, "d": b > a, "y": a + b + bend * a**2 + e})


def words(found):
    return " ".join(str(found).split())


def test_the_size_and_the_bound_against_the_formulas():

    data = sample(400, 0.2)
    fit = smf.ols("y ~ a + b + d", data).fit()
    table = diagnose(fit, **QUICK).table
    assert list(table) == ["pval", "adjusted", "size", "bound", "form"]
    assert table.loc["d"].tolist() == [1, 1, 0, 0, "as typed"]
    assert table.form["a"] == "a quadratic"
    assert (table.pval <= table.adjusted).all()

    low, *knots, high = np.quantile(data.a, np.linspace(0.025, 0.975, 7))
    spline = dmatrix(
        f"cr(a, knots={[*map(float, knots)]}, lower_bound={low}, upper_bound={high})", data
    )
    exog = fit.model.exog
    basis = np.linalg.svd(spline - exog @ np.linalg.pinv(exog) @ spline)[0][:, :5] / 20
    parts = basis * fit.get_influence().resid_press[:, None]
    square, matrix = np.sum((fit.resid @ basis) ** 2), parts.T @ parts
    assert_close(table["size"]["a"], np.sqrt(square - np.trace(matrix)), 1e-6)
    largest = np.linalg.eigvalsh(matrix)[-1]
    unit = largest * (stats.t.isf(0.05, 396) / stats.norm.isf(0.05)) ** 2
    chance = stats.ncx2.cdf(square / unit, np.trace(matrix) / largest, table.bound["a"] ** 2 / unit)
    assert chance == pytest.approx(0.05, abs=1e-5)


def test_the_bound_covers():
    rng = np.random.default_rng(0)
    found = [benchmark._bound("gpa2", "exponential", 200, False, rng)[0] for _ in range(30)]
    assert np.mean(found) >= 0.9


def test_the_size_is_in_the_outcomes_units_for_a_glm_and_in_log_hazard_for_cox():
    data, rng = sample(6000), np.random.default_rng(1)
    mean = np.exp(0.3 * data.b + 0.15 * data.a**2)
    data = data.assign(count=rng.poisson(mean), time=rng.exponential(1 / mean))
    glm = smf.glm("count ~ a + b", data, family=sm.families.Poisson()).fit()
    cox = smf.phreg("time ~ a + b", data).fit()
    for fit, truth in ((glm, np.std(mean - glm.mu)), (cox, 0.15 * np.sqrt(2))):
        row = diagnose(fit, **QUICK).table.loc["a"]
        assert row["size"] == pytest.approx(truth, rel=0.3)
        assert row["size"] < row.bound < 1.5 * truth


def test_a_constant_error_of_predictions_is_a_departure_along_each_variable():
    data = sample(4000)
    table = diagnose(held_out(data.y, data.a + data.b + 0.5, data[["a", "b"]]), **QUICK).table
    assert table["size"].to_numpy() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("n", [30, 2000])
def test_a_pass_says_what_it_rules_out(n):
    data = sample(n)
    found = diagnose("y ~ a + b", data=data, **QUICK)
    assert f" {found.table.bound.max():.2g}," in words(found)
    share = 100 * found.table.bound.max() / data.y.std(ddof=0)
    assert f"which is {share:.2g}% of the outcome's standard deviation" in words(found)
    assert "<th>bound</th>" in found._repr_html_()


def test_a_comparison_keeps_names_as_text():
    data = sample(300, 0.5).rename(columns={"a": "a_1|%"})
    line = diagnose(sm.OLS(data.y, sm.add_constant(data[["a_1|%", "b"]])).fit(), **QUICK)
    short = diagnose("y ~ b", data=data, focus="b", **QUICK)
    table = compare({"<i>$1$": line, "R&D": short})
    assert table.equals(compare(line, short, names=["<i>$1$", "R&D"]))
    assert list(compare([line, short])) == ["(1)", "(2)"]
    assert table.loc["a_1|%: p-value"].tolist() == ["≤ 0.01", ""]
    assert table.loc["b: as fitted", "R&D"].startswith(f"{short.effects.estimate['b']:.3g} (")
    latex, markdown = table.iloc[1:].to_latex(), table.to_markdown()
    assert r"a\_1\textbar{}\%: p-value & $\leq$ 0.01" in latex
    assert r"\$1\$ & R\&D" in latex
    assert r"a\_1\|%" in markdown
    assert r"\<i\>\$1\$" in markdown
    assert "<i>" not in table._repr_html_()


def test_what_compare_refuses():
    found = diagnose("y ~ a", data=sample(50), **QUICK)
    with pytest.raises(TypeError, match="one or more diagnoses"):
        compare(found, "y ~ a")
    with pytest.raises(ValueError, match="names does not name the 2"):
        compare(found, found, names=["a", "a"])


def test_a_rejected_model_without_advice_is_not_said_to_need_nothing():
    data = sample(300, 1)
    wrong = diagnose(held_out(data.y, data.a + data.b, data[["a", "b"]]), **QUICK)
    right = diagnose("y ~ a + I(a**2) + b", data=data, **QUICK)
    assert wrong.pval <= 0.05 < right.pval
    assert compare(wrong, right).loc["To change"].tolist() == [
        "rejected; see its report",
        "nothing",
    ]
