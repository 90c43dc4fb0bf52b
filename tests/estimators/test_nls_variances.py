"""Weights, robust errors and intervals of `nls`, against SciPy and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import curve_fit

from benchmarks.designs import nist
from spetestnp import SpeTestWarning, diagnose, nls, spe_test
from spetestnp._models.fitting.batched_refits import gradient_in_one_call


def saturation(x, top, half):
    return top * x / (half + x)


def assay(nobs=60):
    rng = np.random.default_rng(0)
    x, sigma = rng.uniform(0.3, 20, nobs), rng.uniform(0.02, 0.2, nobs)
    y = saturation(x, 2.2, 3.7) + sigma * rng.normal(size=nobs)
    groups = {"g": rng.integers(0, 12, nobs), "h": rng.integers(0, 11, nobs)}
    return pd.DataFrame({"x": x, "y": y, "w": sigma**-2, **groups})


def test_weights_are_curve_fits_sigma():
    data = assay()
    params, covariance = curve_fit(saturation, data.x, data.y, [1, 1], sigma=data.w**-0.5)
    for fit in (
        nls(saturation, x=data.x, y=data.y, p0=[1, 1], weights=data.w),
        nls(saturation, x=data.x, y=data.y, weights=data.w.to_numpy()),
        nls("y ~ top * x / (half + x)", data, [1, 1], weights="w"),
    ):
        assert fit.params.to_dict() == pytest.approx({"top": params[0], "half": params[1]}, 1e-5)
        np.testing.assert_allclose(fit.cov_params(), covariance, rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
def test_a_linear_mean_gives_statsmodels_numbers(cov_type):
    data, new = assay(), pd.DataFrame({"x": [1.0, 30.0]}, index=["a", "b"])
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": data.g} if cov_type == "cluster" else None,
    }
    ours = nls("y ~ a + b * x", data, {"a": 0, "b": 0}, weights="w", **options)
    theirs = smf.wls("y ~ x", data, weights=data.w).fit(**options)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-6)
    assert (ours.ssr, ours.aic) == pytest.approx((theirs.ssr, theirs.aic))
    frames = [fit.get_prediction(new, weights=9.0).summary_frame() for fit in (ours, theirs)]
    np.testing.assert_allclose(*frames, rtol=1e-6)
    assert frames[0].index.tolist() == ["a", "b"]


@pytest.mark.parametrize("test", ["icm", "zheng", "scan", "stute_cvm"])
def test_the_tests_honour_weights_and_clusters(test):
    data = assay().assign(y=lambda data: data.y + 0.01 * np.sin(data.x))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.g}}
    ours = nls("y ~ a + b * x", data, [0, 0], weights="w", **options)
    theirs = smf.wls("y ~ x", data, weights=data.w).fit(**options)
    first, second = (spe_test(fit, test, nboot=99, rng=0) for fit in (ours, theirs))
    assert first.stat == pytest.approx(second.stat, rel=1e-5)
    assert first.clustered_by == (("g", 12),)


def test_a_new_rows_interval_needs_its_weight():
    prediction = nls(saturation, x=assay().x, y=assay().y, weights=assay().w).get_prediction([5.0])
    assert list(prediction.summary_frame()) == ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    with pytest.raises(ValueError, match="Pass the new rows' weights"):
        prediction.conf_int(obs=True)


def test_weights_follow_the_rows_that_are_kept_and_survive_a_pickle():
    data = assay()
    data.loc[3, "y"] = np.nan
    with pytest.warns(SpeTestWarning, match="dropped"):
        gappy = nls("y ~ a * x / (b + x)", data, [1, 1], weights=data.w.to_numpy(), cov_type="HC1")
    whole = nls("y ~ a * x / (b + x)", data.dropna(), [1, 1], weights="w", cov_type="HC1")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(gappy)).conf_int(), whole.conf_int())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.zeros(60)}, "weights has values of zero or less"),
        ({"weights": [1, 2]}, "weights has 2 rows"),
        ({"weights": "v"}, "weights names 'v'"),
        ({"cov_type": "HAC"}, "cov_type='HAC' is not an option"),
        ({"cov_type": "cluster"}, "cov_kwds does not name the clusters"),
        ({"cov_kwds": {"groups": "g"}}, "only for cov_type='cluster'"),
        ({"p0": [1, 1]}, "Pass only one"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nls("y ~ a * x / (b + x)", assay(), [1, 1], **options)


def test_a_curve_that_is_worse_than_a_constant_warns():
    with pytest.warns(SpeTestWarning, match="worse than a constant"):
        fit = nls("y ~ a * x", assay().assign(y=lambda data: 9 - data.y), [1])
    assert "worse than a constant" in str(fit)


def far_asymptote():
    x = np.arange(1.0, 31)
    y = 900 * (1 - np.exp(-x / 700)) + 0.8 * np.sin(x**2)
    with pytest.warns(SpeTestWarning, match="do not determine a"):
        return nls("y ~ a * (1 - exp(-b * x))", {"x": x, "y": y}, [900, 0.001])


def test_costly_refits_give_way_to_linearised_draws_and_the_result_says_so():
    assert spe_test(far_asymptote(), rng=0).refits == "linearised"
    x, y = assay().x, assay().y
    assert spe_test(nls(saturation, x=x, y=y), nboot=19).refits == "Gauss–Newton steps"
    one_at_a_time = nls(lambda x, a, b: saturation(x, float(a), b), x=x, y=y)
    assert "Refits  " in str(spe_test(one_at_a_time, nboot=19).summary())
    assert spe_test(one_at_a_time, nboot=19).refits == "full"


def test_a_gradient_from_one_batch_is_the_analytic_one():
    x, (top, half) = np.arange(1.0, 9), (3.0, 2.0)
    found = gradient_in_one_call(
        lambda params: saturation(x, *params), np.array([top, half]), np.array([1e-3, -1e-5])
    )
    wanted = np.column_stack([x / (half + x), -top * x / (half + x) ** 2])
    np.testing.assert_allclose(found, wanted, rtol=1e-8)


def test_a_parameter_that_is_merely_zero_is_determined():
    low, high = nls("y ~ c + a * x / (b + x)", assay(), [0, 1, 1], weights="w").conf_int().loc["c"]
    assert low < 0 < high


def test_the_result_of_curve_fit_is_shown_the_call():
    found = curve_fit(saturation, assay().x, assay().y)
    for given in (found, found[0]):
        with pytest.raises(TypeError, match=r"nls\(f, x=x, y=y, p0=popt\)"):
            spe_test(given)


@pytest.mark.parametrize("name", ["Bennett5", "MGH09", "ENSO"])
def test_nists_certified_values(name):
    fit, problem = nist.fitted(name), nist.PROBLEMS[name]
    assert nist.digits_of(fit.params, problem["certified"]) >= 4
    assert nist.digits_of(fit.bse, problem["errors"]) >= 3
    assert "refit" not in str(diagnose(fit, nboot=99, rng=0))
