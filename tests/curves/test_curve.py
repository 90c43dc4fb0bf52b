"""`curve` against literal regressions on the bins' dummies, and what it claims."""

import pickle

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from samples import assert_close
from scipy import stats
from scipy.special import expit

from benchmarks.level import curves as benchmark
from spetestnp import curve, diagnose, held_out

QUICK = {"nboot": 99, "rng": 0}


def sample(n=600, seed=0):
    rng = np.random.default_rng(seed)
    x, g = rng.gamma(3, size=n), rng.integers(0, 40, n)
    w, d = x / 3 + rng.normal(size=n), rng.integers(0, 2, n)
    index = np.log(x) + w / 2 - 1.5
    return pd.DataFrame(
        {
            "x": x,
            "w": w,
            "d": d,
            "g": g,
            "e": (e := rng.normal(size=n)),
            "y": index + e,
            "weight": rng.uniform(0.5, 2, n),
            "event": (rng.random(n) < expit(index)) * 1,
            "count": rng.poisson(np.exp(index)),
            "time": rng.exponential(np.exp(-index)),
        }
    )


DATA = sample()


def dummies_and_held(bins, controls=("w",), weights=None):
    codes = np.searchsorted(bins.right[:-1], DATA.x)
    held = DATA[list(controls)] - np.average(DATA[list(controls)], axis=0, weights=weights)
    within = DATA.x - bins.x.to_numpy()[codes]
    return np.column_stack([codes[:, None] == np.arange(len(bins)), held, within])


def test_the_bins_and_the_band_against_the_formulas():
    fit = smf.wls("y ~ x + w", DATA, weights=DATA.weight).fit()
    bins = curve(fit, "x", **QUICK).bins
    assert list(bins) == ["left", "right", "x", "n", "mean", "low", "high", "model"]
    count, root = len(bins), np.sqrt(DATA.weight.to_numpy())
    design = dummies_and_held(bins, weights=DATA.weight) * root[:, None]
    literal = sm.OLS(fit.resid.to_numpy() * root, design).fit()
    influence = np.linalg.pinv(design)[:count]
    assert_close(bins["mean"], influence @ (DATA.y * root))
    assert_close(bins.model, influence @ (fit.fittedvalues * root))
    assert_close(bins.n, (design[:, :count] > 0).sum(axis=0))

    totals, own = (influence**2).sum(axis=1), literal.HC3_se[:count] ** 2
    around = pd.Series(own / totals).rolling(3, 1, center=True).mean() * totals
    errors = np.sqrt(np.maximum(own, around))
    parts = influence * literal.get_influence().resid_press
    tail = 0.025 / count
    shift = (parts**3).sum(axis=1) / errors**3 * (2 * stats.norm.isf(tail) ** 2 + 1) / 6
    quantile = stats.t.isf(tail, totals**2 / (influence**4).sum(axis=1))
    assert_close(bins.high - bins["mean"], errors * (quantile + shift.clip(0)))
    assert_close(bins["mean"] - bins.low, errors * (quantile + (-shift).clip(0)))


@pytest.mark.parametrize(
    ("outcome", "family"), [("event", sm.families.Binomial()), ("count", sm.families.Poisson())]
)
def test_a_glm_is_refitted_on_the_bins(outcome, family):
    offset = np.log(DATA.weight)
    fit = smf.glm(f"{outcome} ~ x + w", DATA, family=family, offset=offset).fit()
    bins = curve(fit, "x", **QUICK).bins
    for column, values in (("mean", DATA[outcome]), ("model", fit.mu)):
        literal = sm.GLM(np.asarray(values), dummies_and_held(bins), family, offset).fit()
        index = np.asarray(literal.params)[: len(bins)] + offset.mean()
        assert_close(bins[column], family.link.inverse(index), 1e-4)
    assert (bins.low >= 0).all()


def test_a_cox_curve_is_the_log_hazard_ratio_to_the_average_row():
    fit = smf.phreg("time ~ x + w", DATA).fit()
    bins = curve(fit, "x", **QUICK).bins
    literal = sm.PHReg(DATA.time, dummies_and_held(bins)[:, 1:]).fit()
    contrasts = (np.eye(len(bins)) - bins.n.to_numpy() / len(DATA))[:, 1:]
    assert_close(bins["mean"], contrasts @ literal.params[:-2], 1e-4)
    errors = np.sqrt(np.diag(contrasts @ literal.cov_params()[:-2, :-2] @ contrasts.T))
    assert np.median((bins.high - bins.low) / errors) == pytest.approx(2 * 3.1, rel=0.15)
    assert_close(bins.model, fit.params[0] * (bins.x - DATA.x.mean()), 0.1)


def test_absorbed_effects_give_the_curve_of_their_dummies():
    absorbed = curve(pyfixest.feols("y ~ x + w | g", DATA), "x", **QUICK)
    typed = curve("y ~ x + w + C(g)", "x", data=DATA, **QUICK)
    assert_close(absorbed.bins.to_numpy(), typed.bins.to_numpy(), 1e-7)
    assert "Clustered by g" in str(absorbed)


def test_held_out_predictions_get_plain_means():
    chances = expit(DATA.x - 4)
    found = curve(held_out(DATA.event, chances, DATA[["x", "w"]]), "x", **QUICK)
    groups = DATA.assign(p=chances).groupby(np.searchsorted(found.bins.right[:-1], DATA.x)).mean()
    assert_close(found.bins[["x", "mean", "model"]].to_numpy(), groups[["x", "event", "p"]].values)
    assert 0 <= found.bins.low.min() < found.bins.high.max() <= 1


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_columns_that_were_computed_beforehand_give_the_same_curve(seed):
    data = sample(300, seed).eval("square = x**2\nproduct = x * w")
    typed = curve("y ~ x * w + I(x**2)", "x", data=data, **QUICK)
    shuffled = data.sample(frac=1, random_state=seed)
    arrays = sm.OLS(shuffled.y, sm.add_constant(shuffled[["square", "w", "product", "x"]])).fit()
    computed = curve(arrays, "x", **QUICK)
    assert_close(computed.bins.to_numpy(), typed.bins.to_numpy(), 1e-7)
    assert "are not held: square, product" in str(computed)


@pytest.mark.parametrize("row", [1, 10, 20, 28])  # at either end, the dummy is a step in x
def test_a_dummy_for_one_row_is_held_and_not_taken_for_a_product(row):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.sort(rng.lognormal(size=30)), "odd": 1.0 * (np.arange(30) == row)})
    fit = smf.ols("y ~ x + odd", data.assign(y=data.x + rng.normal(size=30))).fit()
    bins = curve(fit, "x", **QUICK).bins
    assert_close(bins.model, fit.predict(bins.assign(odd=1 / 30)))


def test_a_partner_in_a_product_is_held_at_its_mean():
    data = DATA.assign(x=DATA.x.round().clip(1, 6), y=DATA.x * DATA.w + DATA.e)
    fit = smf.ols("y ~ x * w", data).fit()
    bins = curve(fit, "x", **QUICK).bins
    assert_close(bins.model, fit.predict(bins.assign(w=data.w.mean())))


@pytest.mark.parametrize("is_hump", [False, True])
def test_a_turning_point_needs_a_rise_and_a_fall(is_hump):
    shape = -np.abs(DATA.x - 3) if is_hump else np.minimum(DATA.x, 3)
    fit = smf.ols("y ~ x + I(x**2) + w", DATA.assign(y=shape + DATA.e / 2)).fit()
    found, peak = curve(fit, "x", **QUICK), -fit.params["x"] / 2 / fit.params["I(x ** 2)"]
    text = " ".join(str(found).split())
    assert (found.rises, found.falls) == (True, is_hump)
    assert f"peak at x = {peak:.3g}" in text
    assert ("not supported" in text) != is_hump


def test_the_pvalue_is_that_of_the_table():
    fit = smf.ols("y ~ np.log(x) + w", DATA).fit()
    table = diagnose(fit, rng=3).table
    assert [curve(fit, name, rng=3).pval for name in "xw"] == pytest.approx(table.pval, abs=0.002)
    assert table.pval.min() > 0.01
    assert curve("y ~ x + w", "x", data=DATA, **QUICK).pval == 0.01


def test_levels_and_their_difference():
    data = DATA.assign(y=DATA.d * (DATA.x.clip(None, 6) - 3) ** 2 / 2 + DATA.w + DATA.e)
    found = curve("y ~ x * d + w", "x", by="d", data=data, **QUICK)
    first, second = (rows.reset_index() for _, rows in found.bins.groupby("level"))
    gaps = found.difference
    assert_close(gaps["mean"], second["mean"] - first["mean"])
    assert ((gaps.model < gaps.low) | (gaps.model > gaps.high)).any()
    assert found.pval == 0.01
    assert "d = 0 the data show no clear rise or fall" in " ".join(str(found).split())
    assert [ax.get_title() for ax in found.plot()] == ["x, p ≤ 0.01", "Difference from d = 0"]
    assert curve("y ~ x + w", "x", data=data, **QUICK).difference is None


def test_levels_that_the_effects_absorb_keep_their_own_means():
    data = DATA.assign(treated=DATA.g % 2, y=DATA.y + 5 * (DATA.g % 2))
    found = curve(pyfixest.feols("y ~ x + w | g", data), "x", "treated", data=data, **QUICK)
    means = found.bins.groupby("level")[["mean", "n"]].apply(lambda b: b["mean"] @ b.n / b.n.sum())
    assert_close(means, data.groupby("treated").y.mean())
    assert "absorbs the levels" in str(found)


def test_the_band_covers_and_no_fall_is_invented():
    rng = np.random.default_rng(0)
    found = np.array([benchmark._band("gpa2", "lognormal", 200, False, rng) for _ in range(100)])
    covers, falls, rises = found.mean(axis=0)
    assert covers >= 0.92
    assert falls <= 0.05 < 0.8 < rises


def test_given_bins_dates_and_categories():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.g, "D"))
    data["kind"] = np.where(data.d, "a", "b")
    bins = curve("y ~ x + w", "x", data=data, bins=[0, 2, 4, 99], **QUICK).bins
    assert bins.n.tolist() == np.histogram(data.x, [0, 2, 4, 99])[0].tolist()
    assert len(curve("y ~ x + w", "x", data=data, bins=15, **QUICK).bins) == 15
    dated = curve("y ~ x + w", "day", data=data, **QUICK)
    assert dated.bins.left[0] == data.day.min()
    dated.plot().figure.canvas.draw()
    saturated = curve("y ~ x + kind", "kind", data=data, **QUICK)
    assert (saturated.bins.x.tolist(), saturated.pval, saturated.rises) == (["a", "b"], 1, False)
    assert_close(saturated.bins["mean"].to_numpy(), saturated.bins.model.to_numpy())


def test_it_is_picklable_and_keeps_names_as_text():
    name = r"<b>$\nonsense{$"
    data = DATA.rename(columns={"x": name})
    found = curve(sm.OLS(data.y, sm.add_constant(data[[name, "w"]])).fit(), name, **QUICK)
    assert pickle.loads(pickle.dumps(found)) == found
    assert "<b>" not in found._repr_html_()
    ax = pyplot.subplots()[1]
    assert found.plot(ax) is ax
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == name


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + w", {"variable": "z"}, "variable='z' is not a variable"),
        ("y ~ x + w", {"variable": "y"}, "is the outcome"),
        ("y ~ x + w", {"variable": "x", "by": "x"}, "the curve's own variable"),
        ("y ~ x + w", {"variable": "x", "by": "site"}, "by='site' has 40 levels"),
        ("y ~ x + w", {"variable": "x", "bins": 1}, "bins is not a way"),
        ("y ~ x + w", {"variable": "x", "bins": [3, 2]}, "bins is not a way"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        curve(formula, data=DATA.assign(site=DATA.g.astype(str)), **options)


def test_a_variable_that_the_effects_determine_and_other_models_are_refused():
    with pytest.raises(ValueError, match="cannot move while"):
        curve(pyfixest.feols("y ~ x | g", DATA), "size", data=DATA.assign(size=DATA.g % 9))
    with pytest.raises(ValueError, match="not supported for this QuantReg"):
        curve(smf.quantreg("y ~ x + w", DATA).fit(), "x")
