"""Any spelling of the same periods gives one result or a clear error, and lags mean one thing."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from spetestnp import SpeTestWarning, compare, diagnose, spe_test

pytestmark = pytest.mark.filterwarnings("ignore:The series is too short")
QUICK = {"type": "scan", "nboot": 49, "rng": 0}


def series(start=2001, count=60, frequency="MS"):
    rng = np.random.default_rng(0)
    x, errors = lfilter([1], [1, -0.9], rng.normal(size=(2, count)))
    dates = pd.date_range(f"{start}-01-01", periods=count, freq=frequency)
    data = pd.DataFrame({"x": x, "y": x + errors, "date": dates}).sample(frac=1, random_state=0)
    return smf.ols("y ~ x", data).fit(), data.date


def spelt(dates, form):
    fields = dates.map(lambda date: {"y": date.year, "m": date.month, "n": (dates < date).sum()})
    return fields.map(form.format_map) if "{" in form else dates.dt.strftime(form)


READABLE = [
    *(
        "%m.%Y",
        "%m%Y",
        "%d%m%Y",
        "%Y%m",
        "%Y%m%d",
        "%b %Y",
        "%B, %Y",
        "%b-%Y",
        "%Y-%m-%d",
        "%d.%m.%Y",
    ),
    *("%m/%d/%Y", "%d%b%Y", "%Ym%m", "%Y_%m", "%Y-%m-%dT12:00:00+02:00", "%m/%d/%Y 1:30 PM"),
    *("{m}.{y}", "{y}.{m}", "{m}{y}", "{y}{m}", "{n}", "{n:04}", "wave {n}", "t{n}"),
]
AMBIGUOUS = ["%m.%y", "%m%y", "%b %y", "%m/%y", "%d%m%y", "%y%m", "%y-%m"]
WRAPPERS = [np.asarray, pd.Categorical, lambda text: pd.Categorical(text, ordered=True)]


def as_periods(fit, values, use):
    options = {"time": values} if use == "time" else {"cluster": values, "lags": 4}
    return spe_test(fit, **QUICK, **options).null_distribution


@pytest.mark.parametrize("form", READABLE)
@pytest.mark.parametrize("use", ["time", "cluster"])
def test_the_spellings_that_people_use_are_read(form, use):
    fit, dates = series()
    expected = as_periods(fit, dates, use)
    for wrapper in WRAPPERS:
        np.testing.assert_array_equal(as_periods(fit, wrapper(spelt(dates, form)), use), expected)


@given(
    st.sampled_from(READABLE + AMBIGUOUS),
    st.sampled_from([*WRAPPERS, lambda text: pd.to_numeric(text, errors="coerce")]),
    st.sampled_from([1950, 1998, 2001, 2010]),
    st.sampled_from(["MS", "QS"]),
    st.sampled_from(["time", "cluster"]),
)
def test_any_spelling_gives_the_same_result_or_a_clear_error(form, wrapper, start, step, use):
    fit, dates = series(start, 40, step)
    values = wrapper(spelt(dates, form))
    is_number = pd.api.types.is_numeric_dtype(values)
    # As a number, a short year is just a number, and October is January.
    if is_number and (form in AMBIGUOUS or pd.Series(values).nunique() < 40):
        return
    try:
        found = as_periods(fit, values, use)
    except ValueError as error:
        assert "cannot be put in order" in str(error)  # noqa: PT017 (either outcome is right)
        assert is_number or form in AMBIGUOUS
    else:
        np.testing.assert_array_equal(found, as_periods(fit, dates, use))


def test_nanoseconds_and_a_deliberate_order_are_kept():
    fit, dates = series()
    ranks = dates.rank().astype(int).to_numpy()
    words = np.array([f"{'zyx'[k % 3]}{k}" for k in range(61)])
    for values in (1_700_000_000_000_000_000 + ranks, pd.Categorical(words[ranks], words, True)):
        np.testing.assert_array_equal(
            as_periods(fit, values, "time"), as_periods(fit, dates, "time")
        )


def panel():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": np.tile(np.arange(12), 200), "x": rng.normal(size=2400)})
    return data.assign(unit=np.arange(2400) // 12, y=data.x + rng.normal(size=2400))


@pytest.mark.parametrize(
    ("origin", "step", "maxlags", "periods"),
    [(0, 1, None, 2), (1960, 5, 9, 1), (1960, 5, 4, None), (1960, 2, None, 3), (10**5, 5, 3, 3)],
)
def test_lags_mean_what_they_meant_to_statsmodels(origin, step, maxlags, periods):
    data = panel()
    options = {"time": origin + step * data.t.to_numpy(), "maxlags": maxlags}
    fit = smf.ols("y ~ x", data).fit(cov_type="hac-groupsum", cov_kwds=options)
    assert spe_test(fit, **QUICK).lags == periods


def test_lags_from_a_fit_pass_the_same_guard():
    options = {"time_id": "t", "panel_id": "unit", "lag": 10}
    fit = pf.feols("y ~ x", panel(), vcov="DK", vcov_kwargs=options)
    with pytest.raises(ValueError, match=r"with 10 lags, needs over twice as many periods.*lags=5"):
        spe_test(fit, **QUICK)
    assert spe_test(fit, lags=5, **QUICK).lags == 5


def test_lags_count_the_fits_rows_and_not_their_copies():
    data = panel()[:80].assign(y=lambda data: (data.y > 0) * 1)
    model = smf.glm("y ~ x", data, family=sm.families.Binomial(), freq_weights=np.full(80, 3))
    found = spe_test(model.fit(cov_type="HAC", cov_kwds={"maxlags": 4}), **QUICK)
    assert (found.lags, found.nclusters, found.nobs) == (4, 80, 240)


def test_a_duplicated_row_is_named():
    data = panel()
    fit = smf.ols("y ~ x", pd.concat([data, data[17:18]], ignore_index=True)).fit()
    with pytest.raises(ValueError, match="row with index 2400 has unit = 1 and t = 5"):
        spe_test(fit, time="t", cluster="unit")


def test_one_label_in_two_types_is_pointed_out():
    labels = np.array([*panel().unit[:-1], "199"], dtype=object)
    with pytest.warns(SpeTestWarning, match="both 199 and '199'"):
        spe_test(smf.ols("y ~ x", panel()).fit(), cluster=labels, **QUICK)


def test_times_in_several_columns_and_other_slips_get_their_remedy():
    data = panel()
    fit = smf.ols("y ~ x", data).fit()
    for time in (["unit", "t"], data[["unit", "t"]], pd.MultiIndex.from_frame(data[["unit", "t"]])):
        with pytest.raises(ValueError, match=r"12 \* year \+ month"):
            spe_test(fit, time=time)
    with pytest.raises(ValueError, match="names does not name the 1 diagnoses"):
        compare(diagnose(fit, nboot=19), names=5)
