"""Precision weights, sampling weights, and weights that follow the outcome."""

import literal
import numpy as np
import pytest
import statsmodels.api as sm
from samples import PLAIN, assert_close, assert_size, normal_draws, numbers, regression

from benchmarks.designs import dependent as designs
from spetestnp import SpeTestWarning, diagnose, spe_test, spe_test_all, spe_test_stat


def test_the_statistic_is_of_weighted_residuals():
    (y, x), weights = regression(), np.exp(normal_draws(40, 1)[:, 0])
    fit, w = (
        sm.WLS(y, sm.add_constant(x), weights).fit(),
        literal.product_weights(literal.standardized(x), 1),
    )
    u = fit.resid * weights / weights.mean()
    assert spe_test_stat(fit) == pytest.approx(u @ w @ u / 40)
    for options in ({"residuals": "raw"}, PLAIN):
        assert spe_test_stat(fit, **options) == pytest.approx(fit.resid @ w @ fit.resid / 40)


def test_size_under_sampling_weights():
    rng, types = np.random.default_rng(0), ["icm", "zheng", "stute_cvm", "stute_zhu", "scan"]
    runs = [
        spe_test_all(designs.sampling_weights(rng, 400), types, nboot=19, rng=rng)
        for _ in range(60)
    ]
    for type in types:
        assert_size([run.results[type].pval for run in runs], 0.1)


def test_unweighted_residuals_under_sampling_weights_get_a_warning():
    with pytest.warns(SpeTestWarning, match="seem to depend on its outcome"):
        assert (
            spe_test(
                designs.sampling_weights(np.random.default_rng(0)), residuals="raw", nboot=19
            ).pval
            == 0.05
        )


def test_the_plot_of_a_true_model_is_near_zero_under_sampling_weights():
    found = diagnose(designs.sampling_weights(np.random.default_rng(0), 6000), nboot=19, rng=0)
    trace = found._subplots[0].traces[0]
    assert np.abs(np.subtract(trace.mean, trace.model)).mean() < 0.2  # unweighted, about 0.5


@pytest.mark.parametrize("type", ["icm", "scan"])
def test_class_weights_are_not_counts_of_rows(type):
    counted, weighted = (
        spe_test(designs.class_weights(way, np.random.default_rng(0)), type, nboot=9, rng=0)
        for way in ("freq_weights", "var_weights")
    )
    assert counted.nobs == 1000
    assert_close(numbers(counted), numbers(weighted), 1e-5)


def test_the_scan_of_a_class_weighted_logit_is_that_of_the_sample():
    fit = designs.class_weights("var_weights", np.random.default_rng(0))
    plain = sm.GLM(fit.model.endog, fit.model.exog, sm.families.Binomial()).fit()
    assert spe_test_stat(fit, "scan") == pytest.approx(spe_test_stat(plain, "scan"), abs=1e-3)
    with pytest.raises(ValueError, match="weights depend on its outcome"):
        spe_test(fit, boot="parametric")
