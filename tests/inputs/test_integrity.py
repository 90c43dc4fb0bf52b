"""A result comes from the data that the model was fitted on, or the call is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import assert_close, frame, numbers

from spetestnp import min_distance, nls, spe_test

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

FITS = {
    "plain": lambda d: smf.ols("y ~ a + b", d).fit(),
    "transformed": lambda d: smf.ols("np.exp(y / 5) ~ np.tanh(a) + np.log(b) + C(g)", d).fit(),
    "dummies alone": lambda d: smf.ols("np.exp(y / 5) ~ C(g) + flag", d).fit(),
    "GLM": lambda d: smf.glm("np.exp(y / 5) ~ I(a * b)", d, family=sm.families.Poisson()).fit(),
    "arrays": lambda d: sm.OLS(d.y, sm.add_constant(d[["a", "b"]])).fit(),
    "nls": lambda d: nls("y ~ p * exp(q * b) + r * a", d, {"p": 1, "q": 0.1, "r": 1}),
    "min_distance": lambda d: min_distance(smf.ols("y ~ a + np.log(b)", d).fit()),
}


def overwrite(name):
    def change(data):
        data.loc[:, name] = (
            np.roll(data[name].to_numpy(), 1) if name == "g" else data[name] ** 2 + 1
        )

    return change


CHANGES = {
    "sorted": lambda d: d.sort_values("other", inplace=True),
    "sorted and renumbered": lambda d: d.sort_values("other", inplace=True, ignore_index=True),
    "sorted within groups": lambda d: d.sort_values(
        ["g", "flag", "age"], inplace=True, ignore_index=True
    ),
    **{f"{name} overwritten": overwrite(name) for name in "abgy"},
}
CALLS = {
    "default": lambda d: {},
    "raw variables": lambda d: {"type": "scan"},
    "x by name": lambda d: {"x": ["a", "b"]},
    "x as a formula": lambda d: {"x": "a + I(b**2) + other", "data": d},
    "clusters": lambda d: {"cluster": "firm", "data": d},
    "a column": lambda d: {"x": d.other, "data": d},
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", FITS)
def test_the_earlier_result_or_a_refusal(kind, change, formula_engine):
    data = frame().sort_values(["g", "flag"], ignore_index=True)
    fit = FITS[kind](data)
    calls = {name: call for name, call in CALLS.items() if (kind, name) != ("arrays", "a column")}
    if kind == "dummies alone" and change in ("a overwritten", "b overwritten"):
        calls = {
            name: calls[name] for name in ("default", "clusters")
        }  # x would name no fitted column
    before = {
        name: numbers(spe_test(fit, nboot=5, rng=0, **call(data))) for name, call in calls.items()
    }
    CHANGES[change](data)
    for name, call in calls.items():
        try:
            after = numbers(spe_test(fit, nboot=5, rng=0, **call(data)))
        except ValueError as error:
            refusal = str(error)
        else:
            assert_close(after, before[name], 1e-7)
            continue
        # Under pandas 2 a fit on arrays may share the frame's memory, and so change with it.
        assert name != "default" or np.shares_memory(fit.model.endog, data.y.to_numpy())
        assert "Fit the model again" in refusal


def test_a_changed_column_does_not_bar_the_others():
    data = frame()
    fit = smf.ols("y ~ np.tanh(a) + b", data).fit()
    expected = spe_test(fit, cluster="firm", rng=0)
    data["a"] = 0.0
    assert spe_test(fit, cluster="firm", rng=0) == expected
    with pytest.raises(ValueError, match="'a' no longer gives the terms"):
        spe_test(fit, x="a")


def test_our_results_own_their_data():
    data = frame()
    y, x = data.y.to_numpy().copy(), data[["a", "b"]].to_numpy().copy()
    fits = [
        min_distance(sm.OLS(y, x).fit()),
        nls(lambda x, p, q: p * x[:, 0] + x[:, 1] ** q, x=x, y=y, start=[1, 1]),
        pickle.loads(pickle.dumps(min_distance("y ~ a + np.log(b)", data))),
    ]
    before = [spe_test(fit, "scan", nboot=9, rng=0) for fit in fits]
    x[:], y[:] = x[::-1].copy(), 0
    assert [spe_test(fit, "scan", nboot=9, rng=0) for fit in fits] == before
    assert before[2].x_names == ("a", "b")


def test_a_mean_function_that_changed():
    data, power = frame(), 1
    fit = nls(lambda x, p, q: p + q * x**power, x=data.b, y=data.y, start=[1, 1])
    power = 6
    for call in (spe_test, min_distance, type(fit).predict):
        with pytest.raises(ValueError, match="function of the model has changed"):
            call(fit)


def test_the_frame_of_an_array_fit_sorted_in_place():
    data = frame()
    design = sm.add_constant(data[["a", "b"]])
    fit = sm.OLS(data.y.to_numpy(), design).fit()
    design.sort_values("a", inplace=True)
    with pytest.raises(ValueError, match="cannot be lined up"):
        spe_test(fit, cluster=pd.Series(data.firm.to_numpy()))
