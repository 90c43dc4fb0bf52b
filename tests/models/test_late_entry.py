"""Cox fits with entry times keep their risk sums, however unequal the risks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from spetestnp import diagnose
from spetestnp._models.fitting.risk_sets import RiskSets


@given(st.integers(0, 999), st.integers(2, 70), st.integers(1, 3))
def test_risk_sums_against_the_literal_ones_over_forty_decades(seed, nobs, n_strata):
    rng = np.random.default_rng(seed)
    entry, strata = rng.integers(0, 9, nobs) * 1.0, rng.integers(0, n_strata, nobs)
    time, is_event = entry + rng.integers(1, 30, nobs), np.arange(nobs) % 3 != 1
    sets = RiskSets(time, is_event, entry, strata, is_efron=False)
    when, where = time[sets.events, None], strata[sets.events, None]
    at_risk = (entry < when) & (when <= time) & (strata == where)
    by_row, by_event = (10 ** rng.uniform(-20, 20, (size, 2)) for size in at_risk.T.shape)
    np.testing.assert_allclose(sets.totals(by_row), at_risk @ by_row, rtol=1e-12)
    np.testing.assert_allclose(sets.while_at_risk(by_event), at_risk.T @ by_event, rtol=1e-12)


TRUTH = np.array([0.3, 0.3, 0.6])  # the coefficients of x, z and x² in `periods`


def periods(seed):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(300):
        z = rng.normal()
        for period in range(4):
            x = rng.normal()
            wait = rng.exponential(1 / (0.15 * np.exp(0.3 * x + 0.6 * x * x + 0.3 * z)))
            rows.append((period, period + min(wait, 1), int(wait < 1), x, z))
            if wait < 1:
                break
    return pd.DataFrame(rows, columns=["start", "stop", "event", "x", "z"])


def by_statsmodels(formula, data, **options):
    # statsmodels counts a row as at risk at its entry time itself, so that is moved a little.
    return smf.phreg(formula, data, status=data.event, entry=data.start + 1e-12).fit(**options)


@pytest.mark.parametrize("seed", [*range(8), 8, 10])  # from zero, PHReg diverges on the last two
def test_a_strong_bend_is_found_and_refitted(seed):
    data = periods(seed)
    fit = by_statsmodels("stop ~ x + z", data)
    found = diagnose(fit, nboot=99, rng=0)
    assert "I(x**2)" in found.alternatives.formula[0]
    expected = by_statsmodels(found.alternatives.formula[0], data, start_params=TRUTH).params
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found.refit(fit).params, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:::lifelines")
@pytest.mark.parametrize("seed", [0, 88])  # with its usual steps, lifelines diverges on the second
@pytest.mark.parametrize("names", [["x", "z"], [0, 1]], ids=str)
def test_lifelines_refits_are_checked_whatever_the_names(names, seed):
    lifelines = pytest.importorskip("lifelines")
    data = periods(seed).set_axis(["start", "stop", "event", *names], axis=1)
    fit = lifelines.CoxTimeVaryingFitter().fit(data, "event")
    refit = diagnose(fit, data=data, nboot=99, rng=0).refit(fit, data=data)
    expected = by_statsmodels("stop ~ x + z + I(x**2)", periods(seed), start_params=TRUTH).params
    np.testing.assert_allclose(refit.params_, expected, rtol=1e-3)
