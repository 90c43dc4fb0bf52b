"""An untidy fit gives the numbers of the same data cleaned by hand."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import assert_close, frame, numbers, ols

from spetestnp import SpeTestWarning, nls, spe_test

pytestmark = pytest.mark.usefixtures("formula_engine")

DATA = frame(80)
INDEXES = {
    "range": pd.RangeIndex(80),
    "duplicate": pd.Index(np.arange(80) // 3),
    "shuffled": pd.Index(np.random.default_rng(0).permutation(80)),
    "dates": pd.date_range("2020-01-01", periods=80),
    "levels": pd.MultiIndex.from_product([list("pq"), range(40)]),
}


def run(model, **options):
    return numbers(spe_test(model, nboot=9, rng=0, **options))


def by_hand(data, columns=("a", "b"), **options):
    return run(ols(data.y.to_numpy(float), data[list(columns)].to_numpy(float)), **options)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("g + a", lambda d: [d.g == "south", d.g == "west", d.a]),
        ("C(flag) * a", lambda d: [d.flag, d.a, d.flag * d.a]),
        ("np.log(b) + I(age**2)", lambda d: [np.log(d.b), d.age**2]),
        ("Q('odd name') + b", lambda d: [d.a, d.b]),
        ("bs(a, df=4)", lambda d: list(np.asarray(patsy.bs(d.a, df=4)).T)),
    ],
)
def test_formula_terms(formula, columns):
    data = DATA.assign(**{"odd name": DATA.a})
    expected = run(ols(DATA.y.to_numpy(), np.column_stack(columns(DATA)).astype(float)))
    assert_close(run(smf.ols(f"y ~ {formula}", data).fit()), expected)
    assert_close(run(f"y ~ {formula}", data=data), expected)


def test_no_intercept():
    expected = run(sm.OLS(DATA.y.to_numpy(), DATA[["a", "b"]].to_numpy()).fit())
    assert_close(run(smf.ols("y ~ a + b - 1", DATA).fit()), expected)
    assert_close(run("y ~ 0 + a + b", data=DATA), expected)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("subset", [False, True])
def test_dropped_rows_line_up(index, subset, formula_engine):
    if (index, formula_engine) == ("duplicate", "formulaic"):
        pytest.skip("statsmodels cannot make this fit")
    data = DATA.copy()
    data.loc[[3, 4, 50], "a"] = np.nan
    data.loc[[7], ["y", "other"]] = np.nan
    data.index = INDEXES[index]
    chosen = (data.age > 24).to_numpy() | (not subset)
    fit = smf.ols("y ~ a + b", data, subset=chosen if subset else None).fit()
    clean = data[chosen].dropna()
    assert_close(run(fit), by_hand(clean))
    expected = by_hand(clean, x=clean[["a", "other"]].to_numpy(), cluster=clean.firm.to_numpy())
    ways = [
        {"x": ["a", "other"], "cluster": "firm"},
        {"x": "a + other", "cluster": clean.firm},
        {"x": data[chosen][["a", "other"]], "cluster": data.firm[chosen].to_numpy()},
    ]
    if data.index.is_unique:
        ways.append({"x": ["a", "other"], "cluster": data.firm[::-1], "data": data[::-1]})
    for way in ways:
        assert_close(run(fit, **way), expected)


def test_rows_dropped_by_an_array_fit_or_for_a_missing_weight():
    data = DATA.assign(a=DATA.a.mask(DATA.index == 5), w=np.where(DATA.index == 9, np.nan, 1))
    clean = data.dropna()
    expected = by_hand(clean, x=clean.other.to_numpy())
    arrays = sm.WLS(data.y, sm.add_constant(data[["a", "b"]]), data.w, missing="drop").fit()
    assert_close(run(arrays, x="other", data=data), expected)
    assert_close(run(smf.wls("y ~ a + b", data, weights=data.w).fit(), x="other"), expected)


def test_our_own_formulas_announce_dropped_rows():
    data = DATA.assign(a=DATA.a.mask(DATA.index < 3))
    expected = by_hand(data[3:], cluster=data.firm.to_numpy()[3:])
    with pytest.warns(SpeTestWarning, match="3 of the 80 rows"):
        assert_close(run("y ~ a + b", data=data, cluster=data.firm.to_numpy()), expected)
    with pytest.warns(SpeTestWarning, match="3 of the 80 rows"):
        fit = nls("y ~ p + q*a + r*b", data, {"p": 1, "q": 1, "r": 1})
    assert_close(run(fit, cluster="firm"), expected, 1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"age": np.int8, "g": "category"}),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pl.DataFrame(d.to_dict("list")).cast({"g": pl.Categorical}),
        lambda d: d.to_dict("list"),
    ],
    ids=["nullable", "arrow", "narrow", "polars", "polars categorical", "dict"],
)
def test_dtypes_and_frames(convert):
    formula, options = (
        "y ~ a + I(age**2) + flag + g",
        {"x": ["age", "flag", "g"], "cluster": "firm"},
    )
    fit = smf.ols(formula, DATA).fit()
    coded = np.column_stack([DATA.age, DATA.flag, DATA.g == "south", DATA.g == "west"])
    expected = run(fit, x=coded, cluster=DATA.firm.to_numpy())
    assert_close(run(formula, data=convert(DATA)), run(fit))
    assert_close(run(formula, data=convert(DATA), **options), expected)
    assert_close(run(fit, data=convert(DATA), **options), expected)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_missing_values_in_nullable_columns(backend):
    data = DATA.convert_dtypes(dtype_backend=backend)
    data.loc[0, "age"] = data.loc[1, "flag"] = data.loc[2, "g"] = pd.NA
    with pytest.warns(SpeTestWarning, match="3 of the 80 rows"):
        assert_close(run("y ~ age + flag + g", data=data), run("y ~ age + flag + g", data=DATA[3:]))


def test_a_fit_on_nullable_columns():
    fit = smf.ols("y ~ a + age", DATA.convert_dtypes()).fit()
    assert_close(run(fit, x=["a", "age"]), by_hand(DATA, ["a", "age"]))


def test_columns_named_by_numbers():
    fit = sm.OLS(DATA.y, sm.add_constant(pd.DataFrame(DATA[["a", "b"]].to_numpy()))).fit()
    assert_close(run(fit, x=[0, 1]), by_hand(DATA))


def test_an_index_level_can_be_the_cluster():
    fit = smf.ols("y ~ a + b", DATA.set_index(["firm", "g"])).fit()
    assert_close(run(fit, cluster="firm"), by_hand(DATA, cluster=DATA.firm.to_numpy()))


def test_an_omitted_variable_is_detected():
    fit = smf.ols("y ~ b", DATA).fit()
    assert spe_test(fit, x="a + b", rng=0).pval <= 0.01 < spe_test(fit, rng=0).pval


def test_a_formula_sees_the_callers_functions():
    def twice(values):
        return 2 * values

    assert_close(numbers(spe_test("y ~ twice(a) + b", data=DATA, nboot=9, rng=0)), by_hand(DATA))


def test_x_may_repeat_a_transform_of_the_model():
    fit = smf.ols("y ~ a + np.log(b)", DATA).fit()
    assert_close(run(fit, x="a + np.log(b)"), run(fit))
    assert_close(run(fit, x=["a", "np.log(b)"]), run(fit))


def test_a_column_may_be_called_default():
    assert_close(run("y ~ a + b", data=DATA, x="default"), by_hand(DATA))
    renamed = DATA.rename(columns={"other": "default"})
    assert_close(
        run("y ~ a + b", data=renamed, x="default"), by_hand(DATA, x=DATA.other.to_numpy())
    )


def test_caret():
    expected = by_hand(DATA.assign(square=DATA.age**2), ["age", "square"])
    assert_close(run("y ~ age + I(age^2)", data=DATA), expected)
    assert_close(run("y ~ Q('a^2') + b", data=DATA.rename(columns={"a": "a^2"})), by_hand(DATA))
    with pytest.warns(SpeTestWarning, match="XOR"):
        run(smf.ols("y ~ age + I(age^2)", DATA).fit())
    with pytest.warns(SpeTestWarning, match=r"Write I\(age\*\*2\)"):
        run("y ~ age + age^2", data=DATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": DATA.other.to_numpy()[1:]}, "x has 79 rows"),
        ({"cluster": DATA.firm.set_axis(range(100, 180))}, "cluster cannot be lined up"),
        ({"x": "other", "data": DATA[::-1].reset_index(drop=True)}, "reordered"),
        ({"x": "other", "data": frame(80, seed=1)}, "does not hold the rows"),
        ({"x": DATA.other.mask(DATA.index == 0)}, "missing"),
        ({"cluster": DATA.firm.mask(DATA.index == 0)}, "cluster is missing"),
        ({"x": ["othre"]}, "Did you mean 'other'"),
        ({"x": "a + othre"}, "Did you mean 'other'"),
        ({"cluster": ["firm", "g", "age"]}, "at most two ways"),
    ],
)
def test_what_does_not_line_up_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(smf.ols("y ~ a + b", DATA).fit(), **options)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_frame_sorted_after_the_fit_is_noticed():
    data = DATA.copy()
    fit = smf.ols("y ~ a + b", data).fit()
    data.sort_values("age", inplace=True)
    assert_close(run(fit, x="other"), by_hand(DATA, x=DATA.other.to_numpy()))
    data.reset_index(drop=True, inplace=True)
    with pytest.raises(ValueError, match="reordered"):
        run(fit, x="other")
