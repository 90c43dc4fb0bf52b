"""A column that the model does not use changes nothing but the doubts, and breaks no formula."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from spetestnp import curve, diagnose, nls, spe_test

pytestmark = pytest.mark.filterwarnings("ignore:The errors seem correlated")
N, QUICK = 96, {"nboot": 39, "rng": 0}
ORDER = np.random.default_rng(0).permutation(N)
DATES = pd.date_range("2001-01-01", periods=N, freq="MS")


def frame():
    shocks = lfilter([1], [1, -0.85], np.random.default_rng(1).normal(size=(2, N)))[:, ORDER]
    x = 8 + shocks[0]
    return pd.DataFrame({"x": x, "y": 9 + (x - 8) ** 2 + shocks[1]})


def objects(make):
    return pd.Series([make(row) for row in ORDER], dtype=object)


VALUES = {
    "dates": DATES[ORDER],
    "zoned": DATES[ORDER].tz_localize("Asia/Tokyo"),
    "some zoned": objects(lambda k: DATES[k].tz_localize("UTC") if k % 2 else DATES[k]),
    "two zones": objects(lambda k: DATES[k].tz_localize(["UTC", "Asia/Tokyo"][k % 2])),
    "dates and times": objects(lambda k: DATES[k].date() if k % 2 else DATES[k].to_pydatetime()),
    "ancient": objects(lambda k: datetime.date(1 + k, 1, 1)),
    "periods": DATES.to_period("M")[ORDER],
    "spans": pd.to_timedelta(ORDER, "D"),
    "groups": ORDER // 8,
    "text": DATES[ORDER].strftime("%m.%Y"),
    "lists": objects(lambda k: [k // 8]),
    "arrays": objects(lambda k: np.arange(k % 3)),
    "dicts": objects(lambda k: {"k": k // 8}),
    "tuples": objects(lambda k: (k // 8, "a")),
    "bytes": objects(lambda k: bytes([200 + k // 8])),
    "mixed": objects(lambda k: int(k // 8) if k % 2 else str(k // 8)),
    "huge": objects(lambda k: 10**400 + int(k)),
    "decimals": objects(lambda k: Decimal(int(k))),
    "infinite": np.where(ORDER == 3, np.inf, ORDER // 8),
    "complex": ORDER * 1j,
    "missing": np.full(N, np.nan),
    "nullable": pd.array(ORDER // 8, dtype="Int64"),
    "unsigned": ORDER.astype(np.uint64) + 2**63,
    "half": ORDER.astype(np.float16),
    "intervals": pd.cut(ORDER, 12),
    "categorical dates": pd.Categorical(DATES[ORDER]),
    "sparse": pd.arrays.SparseArray(ORDER // 8),
}
LABELS = [0, 1.5, None, ("a", 1), True, DATES[0], "", "time", "a b", "I", "np", "C", "default"]
MODELS = {
    "fit": lambda data: (smf.ols("y ~ x", data).fit(), {}),
    "fit and data": lambda data: (smf.ols("y ~ x", data).fit(), {"data": data.copy()}),
    "formula": lambda data: ("y ~ I(x) + np.sqrt(x)", {"data": data}),
    "nls": lambda data: (nls("y ~ a + b * x", data, [0, 0]), {}),
}


def numbers(model, data):
    fit, options = MODELS[model](data)
    found = diagnose(fit, **QUICK, **options)
    others = spe_test(fit, **QUICK, **options), curve(fit, "x", **QUICK, **options)
    return [found.pval, *found.alternatives.error, *(result.pval for result in others)]


def with_column(label, values):
    data, extra = frame(), pd.DataFrame({"extra": VALUES[values]})
    extra.columns = pd.Index([label], dtype=object, tupleize_cols=False)
    return pd.concat([data, extra], axis=1)


@pytest.mark.parametrize("values", VALUES)
def test_no_kind_of_values_matters(values):
    assert numbers("fit", with_column("time", values)) == numbers("fit", frame())


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from(LABELS), st.sampled_from(list(VALUES)), st.sampled_from(list(MODELS)))
def test_no_label_matters(label, values, model):
    assert numbers(model, with_column(label, values)) == numbers(model, frame())


@pytest.mark.parametrize("label", [0, ("a", 1), "a b"], ids=str)
@pytest.mark.parametrize("values", ["dates", "groups"])
def test_the_argument_of_a_doubt_runs(label, values):
    data = with_column(label, values)
    fit = smf.ols("y ~ x + I(x**2)", data).fit()
    (doubt,) = diagnose(fit, **QUICK).doubts.query("cause != 'suspect rows'").itertuples()
    assert repr(label) in doubt.argument
    assert diagnose(fit, **QUICK, **eval(f"dict({doubt.argument})")).pval == doubt.pval


@pytest.mark.parametrize("name", ["I", "np", "C", "cr"])
@pytest.mark.parametrize("is_used", [False, True])
@pytest.mark.parametrize(
    "fitter", [lambda *given: smf.ols(*given).fit(), pf.feols], ids=["ols", "feols"]
)
def test_a_columns_name_never_breaks_the_advised_formula(name, is_used, fitter):
    rng = np.random.default_rng(0)
    a, b, c, d = rng.uniform(0.2, 9, (4, 500))
    level = rng.integers(0, 5, 500)
    y = (a - 4) ** 2 + 9 * np.log(b) + 5 * np.sin(1.5 * c) + 5 * (level % 2) + rng.normal(size=500)
    data = pd.DataFrame({"a": a, "b": b, "c": c, "level": level, "y": y})
    data = data.rename(columns={"a": name}) if is_used else data.assign(**{name: d})
    fit = fitter(f"y ~ {name if is_used else 'a'} + b + c + level", data)
    found = diagnose(fit, **QUICK)
    for formula in (found.suggested_formula, *found.alternatives.formula):
        fitter(formula, data)
    assert np.std(found.refit(fit).predict() - y) < 1.5
