"""A number depends on the fit, the variables in use and the arguments, and on nothing else."""

from functools import partial

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import PanelOLS
from samples import assert_close, ols, regression

from benchmarks.designs.dependent import autoregressive
from spetestnp import SpeTestWarning, curve, diagnose, spe_test, spe_test_stat

pytestmark = pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning", "ignore:::pyfixest")
QUICK = {"nboot": 99, "rng": 0}
DAYS = pd.date_range("2019-11-20", periods=120)


def sample(units=1, seed=0):
    """Persistent regressors and errors, with a strong bend so that no verdict is near its level."""
    rng, rows = np.random.default_rng(seed), np.arange(120 if units == 1 else 20 * units)
    a, b, errors = autoregressive(0.8, (3, units, len(rows) // units), rng).reshape(3, -1)
    unit, period = np.divmod(rows, len(rows) // units)
    columns = {"a": a, "b": b, "y": a + a**2 + b + errors, "state": unit, "year": 1900 + period}
    return pd.DataFrame(columns)


# The data, the formula, the arguments, and whether that declares the time.
SETTINGS = {
    "nothing": (partial(sample, 1), "{y} ~ {a} + {b}", {}, False),
    "time": (partial(sample, 1), "{y} ~ {a} + {b}", {"time": "year"}, True),
    "index": (lambda seed: sample(1, seed).set_axis(DAYS), "{y} ~ {a} + {b}", {}, True),
    "clusters": (partial(sample, 30), "{y} ~ {a} + {b}", {"cluster": "state"}, False),
    "unit effects": (partial(sample, 8), "{y} ~ {a} + {b} + C({state})", {}, False),
    "two effects": (
        partial(sample, 24),
        "{y} ~ {a} + {b} + C({year}) + C({state})",
        {},
        True,
    ),
}


def what_must_not_change(data, names, formula, options):
    fit = smf.ols(formula.format(**names), data.rename(columns=names)).fit()
    options = {argument: names[column] for argument, column in options.items()} | QUICK
    test, found = spe_test(fit, **options), diagnose(fit, **options)
    bins = curve(fit, names["a"], **options).bins
    original = {new: old for old, new in names.items()}
    forms = {original[name]: form for name, form in found.table.form.items()}
    figures = [test.stat, found.stat, *found.table.bound, *bins.high, found.alternatives.error[0]]
    return (found.prewhitened, test.prewhitened, test.nclusters, forms), figures


@pytest.mark.parametrize("setting", SETTINGS)
@settings(max_examples=3)
@given(st.integers(0, 999), st.permutations(["t", "jahr", "date", "site", "wave"]))
def test_order_names_and_unused_columns_change_nothing(setting, seed, new_names):
    make, formula, options, is_declared = SETTINGS[setting]
    data = make(seed=seed)
    names = dict(zip(data, data, strict=True))
    expected = what_must_not_change(data, names, formula, options)
    assert (expected[0][0] is not None) == is_declared

    used = [name for name in data if f"{{{name}}}" in formula or name in options.values()]
    extra = {"day": pd.date_range("2000", periods=len(data), freq="7D"), "firm": data.year // 6}
    other = data[used].assign(**extra).sample(frac=1, random_state=seed)
    found = what_must_not_change(other, dict(zip(data, new_names, strict=True)), formula, options)
    assert found[0] == expected[0]
    assert_close(found[1], expected[1], 1e-6)


def test_blocks_of_rows_move_the_statistic_far_less_than_chance_does():
    y, x = regression(30_000, 3, curve=0.01)
    orders = (np.random.default_rng(seed).permutation(len(y)) for seed in range(4))
    moved = np.std([spe_test_stat(ols(y[order], x[order]), "scan") for order in orders])
    assert 0 < moved < spe_test(ols(y, x), "scan", **QUICK).null_distribution.std() / 5


@pytest.mark.parametrize(
    "time",
    [
        DAYS,
        DAYS.to_period("D"),
        DAYS.date,
        DAYS.tz_localize("UTC"),
        *(DAYS.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y")),
        [f"{1990 + row // 4}Q{1 + row % 4}" for row in range(120)],
        [f"{1990 + row // 12}.{1 + row % 12}" for row in range(120)],
        [f"wave {row}" for row in range(120)],
        [f"{1990 + row // 12}m{1 + row % 12}" for row in range(120)],
        [str(row) for row in range(120)],
        pd.Categorical.from_codes(range(120), [f"wave {row}" for row in range(120)], ordered=True),
    ],
)
def test_time_is_read_however_it_is_typed(time):
    expected = spe_test_stat("y ~ a + b", data=sample(), prewhiten=True)
    data = sample().assign(when=time).sample(frac=1, random_state=0)
    for given_time in ("when", data.when, data.when.array):
        assert spe_test_stat("y ~ a + b", data=data, time=given_time) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([f"{1 + row % 12}/{1 + row // 12}/2020" for row in range(120)], "day or the month first"),
        (DAYS.strftime("%d/%m/%y"), "dates with a full year"),
        ([f"{'ab'[row % 2]} {row}" for row in range(120)], "neither numbers nor dates"),
        (["1.0", *map(str, range(1, 120))], "one time in several ways"),
        (np.arange(120) // 2, "tells the rows of one time apart"),
        (np.r_[np.nan, 1:120], "time is missing"),
        (np.ones(120), "the same in every row"),
        ("yeer", "Did you mean 'year'"),
    ],
)
def test_a_time_with_no_sure_order_is_refused(time, message):
    with pytest.raises(ValueError, match=message):
        spe_test("y ~ a + b", data=sample(), time=time)


def test_lags_count_the_periods_of_time():
    data = sample()
    expected = spe_test("y ~ a", data=data, lags=3, **QUICK)
    found = spe_test(
        "y ~ a", data=data.sample(frac=1, random_state=0), lags=3, time="year", **QUICK
    )
    assert_close(found.null_distribution, expected.null_distribution)


def test_a_time_that_cannot_be_used_is_said():
    with pytest.warns(SpeTestWarning, match="time has no effect"):
        spe_test("y ~ a", data=sample(), time="year", compat=True)


def test_values_decide_which_effect_is_the_time_and_a_name_only_breaks_a_tie():
    data = sample(24).assign(year=lambda d: d.year - 1900)
    misnamed = data.rename(columns={"state": "year", "year": "state"})
    found = spe_test(pyfixest.feols("y ~ a | state + year", misnamed), "scan", **QUICK)
    assert (found.time, found.clustered_by) == ("state", (("year", 24),))
    noise = np.random.default_rng(0).normal(size=(2, len(data)))
    tied = spe_test(pyfixest.feols("y ~ a | year + state", data.assign(a=noise[0], y=noise[1])))
    assert "Clustered by state (24 clusters); time is year" in str(tied)


def test_the_index_of_a_panel_declares_its_time():
    data = sample(8).sample(frac=1, random_state=0)
    indexed = data.set_index(["state", "year"], drop=False)
    for fit in (
        PanelOLS.from_formula("y ~ a + EntityEffects", indexed).fit(),
        smf.ols("y ~ a + C(state)", indexed).fit(),
    ):
        assert spe_test(fit, "scan", **QUICK).prewhitened_along == "along year within state"


def test_a_hac_covariance_with_times_gives_one_result_in_any_order():
    options = {"vcov": "NW", "vcov_kwargs": {"time_id": "year", "lag": 3}}
    ordered, shuffled = (
        spe_test(pyfixest.feols("y ~ a + b", data, **options), "scan", **QUICK)
        for data in (sample(), sample().sample(frac=1, random_state=0))
    )
    assert (shuffled.stat, shuffled.prewhitened) == (
        pytest.approx(ordered.stat),
        ordered.prewhitened,
    )
    assert shuffled.prewhitened_along == "along year"
