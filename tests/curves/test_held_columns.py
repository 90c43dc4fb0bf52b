"""Which columns a curve holds, against the literal regression on the bins' dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_close
from scipy.special import expit

from spetestnp import curve
from spetestnp._curves.held_columns import _are_products, _could_be_products

QUICK = {"nboot": 19, "rng": 0, "cluster": False}
FAMILIES = {
    "normal": sm.families.Gaussian(),
    "count": sm.families.Poisson(),
    "event": sm.families.Binomial(),
    "amount": sm.families.Gamma(sm.families.links.Log()),
}


def sample(seed, *, is_grouped=False, zeros=0.0, n=900):
    rng = np.random.default_rng(seed)
    x, noise = (
        rng.normal(size=(2, 60))[:, np.arange(n) % 60] if is_grouped else rng.normal(size=(2, n))
    )
    w, x = 0.8 * x + 0.6 * noise, np.where(x < np.quantile(x, zeros), x.min(), x)
    level = rng.integers(0, 3, n)
    index = 0.2 * x - 0.3 * w + 0.2 * level
    outcomes = {
        "normal": index + rng.normal(size=n),
        "count": rng.poisson(np.exp(index)),
        "event": 1 * (rng.random(n) < expit(index)),
        "amount": rng.exponential(np.exp(index)),
    }
    columns = {
        "x": x,
        "w": w,
        "level": np.array(list("abc"))[level],
        "weight": rng.uniform(1, 2, n),
    }
    return pd.DataFrame(columns | outcomes)


@settings(max_examples=40)
@given(
    st.integers(0, 999),
    st.sampled_from(list(FAMILIES)),
    st.sampled_from(["x", "level"]),
    st.sampled_from([0.0, 0.6]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_a_curve_is_the_regression_on_its_bins(seed, outcome, along, zeros, switches):
    is_grouped, is_repeated, is_weighted = switches
    data = sample(seed, is_grouped=is_grouped, zeros=zeros)
    data = pd.concat([data] * (1 + 2 * is_repeated), ignore_index=True)
    weights, family = data.weight.to_numpy() ** is_weighted, FAMILIES[outcome]
    fit = smf.glm(f"{outcome} ~ x + w + level", data, family=family, var_weights=weights).fit()
    bins = curve(fit, along, **QUICK).bins

    levels = pd.get_dummies(data.level, dtype=float)
    dummies, held = levels, data[["x", "w"]]
    if along == "x":
        codes = np.searchsorted(bins.right[:-1], data.x)
        dummies = codes[:, None] == np.arange(len(bins))
        held = np.column_stack([data.w, levels[["b", "c"]], data.x - bins.x.to_numpy()[codes]])
    design = np.column_stack([dummies, held - np.average(held, axis=0, weights=weights)])
    literal = sm.GLM(data[outcome].to_numpy(), design, family, var_weights=weights).fit(tol=1e-12)
    assert_close(bins["mean"], family.link.inverse(literal.params[: len(bins)]), 1e-3)


def test_another_regressor_of_the_same_states_is_held():
    rng = np.random.default_rng(0)
    tax, other = rng.normal(size=(2, 50))[:, rng.integers(0, 50, 3000)]
    data = pd.DataFrame({"tax": tax, "income": 0.8 * tax + 0.6 * other})
    data["y"] = -0.5 * data.tax + 2 * data.income + rng.normal(size=3000)
    found = curve("y ~ tax + income", "tax", data=data, bins=5, **QUICK)
    assert (found.rises, found.falls) == (False, True)
    assert "not held" not in str(found)


@pytest.mark.filterwarnings("ignore:Each row of the model is tested as freq_weights")
def test_frequency_weights_change_nothing():
    data = sample(0)
    plain, tripled = (
        curve(
            smf.glm("normal ~ x + w", data, freq_weights=np.full(900, k)).fit(),
            "x",
            bins=5,
            **QUICK,
        )
        for k in (1, 3)
    )
    assert_close(plain.bins["mean"], tripled.bins["mean"], 0.02)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x - 3) ** 2 / 100,
        lambda x: x**3,
        lambda x: np.log(x).astype(np.float32),
        np.sqrt,
        lambda x: 1 * (x >= 4),
        lambda x: (x - 5).clip(0),
        lambda x: np.minimum(x, 5),
    ],
)
def test_a_plain_function_moves_and_one_with_noise_is_held(function):
    data = sample(1).assign(x=lambda data: data.x + 5)
    exact = function(data.x)
    noisy = exact + 0.01 * exact.std() * np.random.default_rng(0).normal(size=900)
    for made, moves in ((exact, True), (noisy, False)):
        found = curve("normal ~ x + made + w", "x", data=data.assign(made=made), **QUICK)
        assert ("are not held: made" in str(found)) == moves


@pytest.mark.parametrize("formula", ["y ~ D + s", "y ~ D * s"])
def test_a_jump_stays_in_the_curve(formula):
    rng = np.random.default_rng(0)
    s = rng.uniform(-1, 1.3, 2000)
    data = pd.DataFrame({"s": s, "D": s >= 0, "y": -s + 2 * (s >= 0) + rng.normal(size=2000) / 4})
    found = curve(formula, "s", data=data, bins=[-0.5, -0.1, 0, 0.1, 0.6], **QUICK)
    assert np.diff(found.bins["mean"])[2] == pytest.approx(1.9, abs=0.15)
    assert np.diff(found.smooth.model).max() == pytest.approx(2, abs=0.1)


def test_a_mass_point_gets_one_bin_and_the_rest_are_cut():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 4000) * (rng.random(4000) > 0.93)
    data = {"x": x, "y": x * (10 - x) / 8 + rng.normal(size=4000)}
    found = curve("y ~ x + I(x**2)", "x", data=data, **QUICK)
    assert found.bins.n[0] == np.sum(x == 0)
    assert found.rises
    assert found.falls


def test_a_count_has_a_curve_along_its_exposure():
    data = sample(2)
    fit = smf.glm("count ~ x", data, family=sm.families.Poisson(), exposure=data.weight).fit()
    assert np.isfinite(curve(fit, "weight", **QUICK).bins["mean"]).all()


def test_dates_can_be_edges_and_levels():
    data = sample(3).assign(day=pd.date_range("2020", periods=900))
    found = curve("normal ~ x", "day", data=data, bins=["2021-01-01", "2022-01-01"], **QUICK)
    assert found.bins.right[0] == pd.Timestamp("2021-01-01")
    assert (
        curve("normal ~ x", "x", "day", data=data, **QUICK).bins.level[0].startswith("2020-01-01")
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "gappy"}, ValueError, "by='gappy'.* missing"),
        ({"by": np.arange(900)}, TypeError, "by is not a name"),
        ({"nboot": 10**12}, ValueError, "smaller nboot"),
    ],
)
def test_bad_arguments_get_their_cause(options, error, message):
    data = sample(4).assign(gappy=lambda data: data.w.where(data.w > 0))
    with pytest.raises(error, match=message):
        curve("normal ~ x", "x", data=data, **options)


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1, 1e8]), st.sampled_from(["f4", "f8"]))
def test_the_screen_keeps_every_product_and_little_else(seed, unit, dtype):
    rng = np.random.default_rng(seed)
    first = unit * rng.normal(3, 1, 200)
    partners = np.column_stack(
        [rng.lognormal(size=200), rng.integers(0, 2, 200), rng.integers(1990, 2020, 200)]
    )
    products = (first[:, None] * partners).astype(dtype)
    columns = np.hstack([products, rng.normal(size=(200, 4))])

    literal = np.array([_are_products(first, partner, columns) for partner in partners.T])
    assert np.array_equal(literal, np.eye(3, 7, dtype=bool))
    assert np.array_equal(_could_be_products(first, partners, columns), literal)
