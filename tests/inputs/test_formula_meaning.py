"""A formula string, and x=, mean what they mean to statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_close, frame, numbers

from spetestnp import spe_test

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*rows of data have missing values"),
    pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient"),
]

TERMS = [
    *(
        "a",
        "np.log(b)",
        "g",
        "C(age % 3)",
        "flag",
        "a:g",
        "I(age // 7)",
        "I(age & firm)",
        "I(age**2)",
    ),
    *("cube(a)", "I(a / size)", "I(b**power)", "center(b)", "bs(b, df=4)", "I(a - a.mean())"),
    *("a.shift(1)", "b.cumsum()", "b.rank()", "other.fillna(0)", "other", "np.log(a + 1.5)"),
]
INDEXES = [
    lambda n: pd.RangeIndex(n),
    lambda n: pd.Index(np.random.default_rng(0).permutation(n)),
    lambda n: pd.date_range("2020-01-01", periods=n)[::-1],
]


def cube(values):
    return values**3


@pytest.mark.filterwarnings("ignore:The model is saturated")
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=4, unique=True),
    st.sampled_from(INDEXES),
    st.integers(0, 99),
    st.booleans(),
)
def test_both_routes_agree(terms, index, seed, has_gaps):
    data = frame(seed=seed).set_axis(index(60))
    if has_gaps:
        data["other"] = data.other.mask(data.age < 24)
    size, power = data.b + 1, 3  # noqa: F841 (the formulas read them)
    right = " + ".join(terms)
    with np.errstate(all="ignore"):
        fit = smf.ols(f"y ~ {right}", data).fit()
    for type in ("icm", "scan"):
        expected = spe_test(fit, type, nboot=5, rng=0)
        found = spe_test(f"y ~ {right}", type, data=data, nboot=5, rng=0)
        assert (found.nobs, found.x_names) == (fit.nobs, expected.x_names)
        assert_close(numbers(found), numbers(expected), 1e-7)
    assert_close(
        numbers(spe_test(fit, x=right, nboot=5, rng=0)), numbers(spe_test(fit, nboot=5, rng=0))
    )


def test_x_sees_the_callers_locals():
    def twice(values):
        return 2 * values

    data = frame()
    backwards = data.other[::-1]  # noqa: F841 (x reads it, and lines it up by label)
    expected = spe_test("y ~ a", data=data, x="other", rng=0).stat
    assert spe_test("y ~ a", data=data, x="twice(other)").stat == pytest.approx(expected)
    assert spe_test("y ~ a", data=data, x="backwards").stat == pytest.approx(expected)


@pytest.mark.parametrize(("term", "power"), [("I(age**12)", 12), ("I(age**-1)", -1)])
def test_powers_of_integers_neither_overflow_nor_fail(term, power):
    data = frame()
    expected = spe_test("y ~ v", data=data.assign(v=data.age.astype(float) ** power)).stat
    assert spe_test(f"y ~ {term}", data=data).stat == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ np.log(b) + I(a * age)", ("b", "a", "age")),
        ("y ~ y.shift(1) + a", ("y.shift(1)", "a")),
        ("y ~ a.cumsum() + np.log(b)", ("a.cumsum()", "b")),
        ("np.tanh(y) ~ I(y > 3) + a", ("I(y > 3)[T.True]", "a")),
        ("I(y / b) ~ np.log(b) + a", ("b", "a")),
        (
            "y ~ b + I(a.groupby(firm).transform('mean'))",
            ("b", "I(a.groupby(firm).transform('mean'))"),
        ),
    ],
)
def test_a_raw_variable_stands_in_only_for_row_wise_terms(formula, names):
    for model in (formula, smf.ols(formula, frame()).fit()):
        assert spe_test(model, "hlr", cch="rule", nboot=1, data=frame()).x_names == names


def test_the_dot_is_every_other_column():
    data = frame()[["y", "a", "b", "g"]].rename(columns={"b": "odd name"})
    assert spe_test("np.exp(y / 9) ~ .", "scan", data=data, nboot=1).x_names == (
        "a",
        "odd name",
        "g",
    )
    assert spe_test("y ~ . - g + I(a * 1.5)", "scan", data=data, nboot=1).x_names == (
        "a",
        "odd name",
    )
    assert spe_test("y ~ a", "scan", data=data, x=".", nboot=1).x_names == ("a", "odd name", "g")
