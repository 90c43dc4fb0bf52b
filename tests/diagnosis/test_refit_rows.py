"""A refit has exactly the fit's rows, and leaves the process as it was."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from spetestnp import diagnose
from spetestnp._checks import recorded_warnings

pytestmark = pytest.mark.filterwarnings("ignore:.*(separation|singleton)")


def counts():
    rng = np.random.default_rng(0)
    firm, year, x = np.arange(900) // 6, np.arange(900) % 6, rng.normal(size=900)
    index = rng.normal(0, 1.5, 150)[firm] + x - 0.5 * x**2
    data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": rng.poisson(np.exp(index))})
    # Once firm 0 is dropped for its zeros, the year 6 has one row.
    data.loc[data.firm == 0, "y"] = 0
    data.loc[[0, data.y.idxmax()], "year"] = 6
    return data.assign(event=1 * (rng.random(900) < expit(2 * index)))


@pytest.mark.parametrize(
    "fitter",
    [
        lambda data: pf.fepois("y ~ x | firm + year", data),
        lambda data: pf.fepois("y ~ x | firm", data, separation_check=[]),
        lambda data: pf.feglm("event ~ x | firm", data, "logit", separation_check=["fe"]),
    ],
    ids=["a singleton after separation", "no separation check", "feglm after separation"],
)
def test_the_rows_are_not_filtered_again(fitter):
    fit = fitter(counts())
    refit = diagnose(fit, nboot=19, rng=0).refit(fit)
    assert refit is not fit
    assert len(refit.resid()) == len(fit.resid())


def test_refits_in_two_threads_leave_the_warning_filters_alone():
    fit = smf.ols("event ~ x", counts()).fit()
    found = diagnose(fit, nboot=19, rng=0)
    assert found.refit(fit) is not fit
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(found.refit, [fit] * 12))
    assert warnings.filters == before


def test_only_this_threads_warnings_are_recorded():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        with recorded_warnings() as messages, ThreadPoolExecutor(1) as pool:
            warnings.warn("ours", stacklevel=1)
            pool.submit(warnings.warn, "theirs").result()
    assert (messages, [str(warning.message) for warning in shown]) == (["ours"], ["theirs"])
