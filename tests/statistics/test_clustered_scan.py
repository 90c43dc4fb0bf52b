"""The scan with clusters, against its formulas in dense matrices, and on real regressors."""

import literal
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from literal_scan import literal_members
from samples import assert_close, assert_size, numbers
from scipy import linalg
from scipy.special import logsumexp

from benchmarks.designs.dependent import autoregressive
from spetestnp import diagnose, spe_test
from spetestnp._dependence import working
from spetestnp._inference.bootstrap import RandomStreams, wild_errors
from spetestnp._statistics.scan import scanner

QUICK = {"nboot": 99, "rng": 0}


def panel(units=15, periods=8, seed=0):
    rng, (unit, period) = (
        np.random.default_rng(seed),
        np.divmod(np.arange(units * periods), periods),
    )
    a, b, errors = autoregressive(0.6, (3, units, periods), rng).reshape(3, -1)
    y = a + b + errors + rng.normal(size=units)[unit]
    return pd.DataFrame({"a": a, "b": b, "y": y, "unit": unit, "period": period})


@pytest.mark.parametrize("time", [None, "period"])
def test_the_statistic_and_its_draws_against_dense_matrices(time, monkeypatch):
    data, persistence = panel().sample(frac=1, random_state=0), 0.5 if time else 0.0
    monkeypatch.setattr(scanner, "variance_factors", lambda fit: None)
    monkeypatch.setattr(
        working.WorkingCovariance,
        "of",
        lambda fit, _, order: working.WorkingCovariance((0.3,), order, persistence),
    )
    fit, members = smf.ols("y ~ a + b", data).fit(), pd.get_dummies(data.unit).to_numpy(float)
    maker, residuals, same = (
        literal.residual_maker(fit.model.exog),
        fit.resid.to_numpy(),
        members @ members.T,
    )
    gaps = np.abs(np.subtract.outer(*[data.period.to_numpy()] * 2))
    correlations = same * (0.3 + 0.7 * (persistence**gaps if time else np.eye(120)))
    covariance = correlations * (residuals @ residuals) / np.trace(maker @ correlations)
    restored = np.linalg.solve(linalg.sqrtm(maker * same).real, residuals)
    priors = list(
        literal_members(
            data[["a", "b"]].to_numpy(), fit.fittedvalues.to_numpy(), maker, np.ones(120)
        )
    )

    def evidence(errors):
        logs = []
        for weight, features, spectrum in priors:
            squares = (features.T * restored @ members) ** 2
            effective = squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1)
            own = effective / (effective + 30) * squares.sum(axis=1)
            variances = np.maximum(np.diag(features.T @ covariance @ features), own)
            prior = 20 * spectrum / spectrum.sum()
            factors = prior / (1 + prior) * (errors @ features) ** 2 / variances - np.log1p(prior)
            logs.append(np.log(weight) + factors.sum() / 2)
        return logsumexp(logs) - np.log(sum(weight for weight, *_ in priors))

    signs = wild_errors(np.ones(15), "rademacher", RandomStreams(0))(slice(0, 5))
    expected = [evidence(residuals), *(evidence(restored * (members @ own)) for own in signs.T)]
    found = spe_test(fit, "scan", cluster="unit", time=time, nboot=5, rng=0)
    assert_close(numbers(found), expected, 1e-4)
    assert found.multipliers == "rademacher"


def test_the_working_covariance_is_near_the_errors_own(monkeypatch):
    found, original = [], working.WorkingCovariance.of
    monkeypatch.setattr(
        working.WorkingCovariance, "of", lambda *given: found.append(original(*given)) or found[-1]
    )
    spe_test("y ~ a + b", "scan", data=panel(100, 40), cluster="unit", time="period", nboot=1)
    assert found[0].shares[0] == pytest.approx(1 / (1 + 1 / (1 - 0.6**2)), abs=0.1)
    assert found[0].persistence == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("law", ["skewed", "random slopes"])
def test_the_level_with_twenty_schools_of_unequal_size(law):
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        sizes = np.ceil(rng.lognormal(2.3, 0.7, 20)).astype(int)
        school = np.repeat(range(20), sizes)
        x = rng.normal(size=(20, 2))[school] + rng.normal(size=(len(school), 2)) * [1, 0]
        shocks = rng.exponential(size=20 + len(school)) - 1
        errors = shocks[school] * (0.5 if law == "skewed" else x[:, 0] / 2) + shocks[20:]
        fit = sm.OLS(errors, sm.add_constant(x)).fit()
        found.append(spe_test(fit, "scan", cluster=school, nboot=19, rng=rng).pval)
    assert_size(found, 0.2)


def test_a_variable_of_the_clusters_does_not_hide_a_bend_within_them():
    rng, school, found = np.random.default_rng(0), np.arange(1200) // 20, []
    for _ in range(10):
        a, b = rng.normal(size=1200), rng.normal(size=60)[school]
        y = 0.12 * a**2 + rng.normal(size=60)[school] / 2 + rng.normal(size=1200)
        fit = sm.OLS(y, np.column_stack([a**0, a, b])).fit()
        found.append(spe_test(fit, "scan", cluster=school, **QUICK).pval)
    assert np.sum(np.array(found) <= 0.05) >= 8


def test_a_variable_that_few_clusters_have_is_said_to_be_untestable():
    data = panel(40).assign(b=lambda d: d.b * (d.unit < 3))
    test = spe_test("y ~ a + b + C(unit)", "scan", data=data, **QUICK)
    assert test.too_few_clusters == ("b",)
    for found in (test, diagnose("y ~ a + b + C(unit)", data=data, **QUICK)):
        assert "Too few clusters bear on the form of b" in str(found)
