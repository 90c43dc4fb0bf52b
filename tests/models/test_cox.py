"""Cox models, against sums over each risk set."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import assert_close, assert_size, numbers

from benchmarks.designs import predictions
from spetestnp import diagnose, plot_residual_process, spe_test
from spetestnp._inputs.scope import Scope
from spetestnp._models import null_model

QUICK = {"nboot": 99, "rng": 0}


def survival(n=400, bend=lambda d: 0.6 * d.b, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.lognormal(size=n).clip(0, 12),
            "s": rng.integers(0, 3, n),
        }
    )
    time, censoring = rng.exponential(np.exp(-0.5 * data.a - bend(data))), rng.exponential(3, n)
    data["time"], data["event"] = np.minimum(time, censoring), 1 * (time < censoring)
    return data.assign(
        entry=data.time * rng.uniform(0, 0.7, n) * (rng.random(n) < 0.5), g=np.arange(n) // 4
    )


def literal_score_and_information(data, columns, predictor, is_efron):
    score, information, risks = 0, 0, np.exp(predictor)
    for (stratum, time), tied in data[data.event == 1].groupby(["s", "time"]):
        at_risk = ((data.s == stratum) & (data.entry <= time) & (data.time >= time)).to_numpy()
        for j, row in enumerate(tied.index):
            weights = risks * at_risk * (1 - is_efron * j / len(tied) * data.index.isin(tied.index))
            mean = weights @ columns / weights.sum()
            score = score + columns[row] - mean
            information = (
                information + (columns - mean).T * weights @ (columns - mean) / weights.sum()
            )
    return score, information


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_score_of_an_added_term(ties):
    data = survival(150).assign(time=lambda d: np.ceil(10 * d.time) / 10)
    fit = smf.phreg("time ~ a + b", data, status="event", entry="entry", strata="s", ties=ties).fit(
        method="bfgs", gtol=1e-7
    )
    cox, columns = (
        null_model(fit, None, Scope()).index_fit,
        np.column_stack([data.a, data.b, data.a**2]),
    )
    score, information = literal_score_and_information(
        data, columns, cox.predictor, ties == "efron"
    )
    means, ones = cox.risk_set_means(columns), np.ones(data.event.sum())
    for of_events in (True, False):
        assert_close(cox.score_parts(columns, means, ones, of_events=of_events).sum(axis=0), score)
    assert_close(cox.information(columns, means), information)
    larger = smf.phreg(
        "time ~ a + b + I(a**2)", data, status="event", entry="entry", strata="s", ties=ties
    ).fit(method="bfgs", gtol=1e-9)
    assert cox.refitted(columns).deviance == pytest.approx(-2 * larger.llf)


def test_a_strong_bend_lowers_the_cross_validated_error_without_any_censoring():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 500)
    data = pd.DataFrame({"x": x, "time": rng.exponential(np.exp(-0.8 * x**2))})
    found = diagnose(sm.PHReg.from_formula("time ~ x", data).fit(), nboot=99, rng=0)
    assert found.terms == ("I(x**2)",)
    assert found.alternatives.error[0] < 0.6


def test_a_log_is_advised():
    data = survival(bend=lambda d: np.log(d.b))
    found = diagnose(smf.phreg("time ~ a + b", data, status="event").fit(), **QUICK)
    assert (found.findings.variables[0], found.alternatives.formula[0]) == (
        ("b",),
        "time ~ a + np.log(b)",
    )
    assert "time" not in set(found.findings.kind[:1])
    assert np.ravel(found.plot())[0].get_ylabel().startswith("Log hazard ratio")


def test_hazards_that_are_not_proportional_are_not_blamed_on_a_form():
    rng, data = np.random.default_rng(0), survival(600)
    data["arm"] = 1.0 * (data.s == 0)
    data["time"] = rng.weibull(1 + 1.5 * data.arm) * np.exp(-0.3 * data.a / (1 + 1.5 * data.arm))
    found = diagnose(smf.phreg("time ~ a + arm", data).fit(), **QUICK)
    assert tuple(found.findings.iloc[0][:2]) == ("time", ("arm",))
    assert "Hazards are not proportional" in str(found)
    assert found.terms == ()
    np.ravel(found.plot())[0].figure.canvas.draw()


def test_size():
    rng = np.random.default_rng(0)
    assert_size(
        [
            spe_test(predictions.cox_fit("heavy ties", rng, n=120), "scan", nboot=19, rng=rng).pval
            for _ in range(80)
        ],
        0.1,
    )


def test_clusters_come_from_the_fit_and_other_types_are_refused():
    data = survival(120)
    model = sm.PHReg(data.time, data[["a"]], data.event)
    named = numbers(spe_test(model.fit(), "scan", cluster=data.g, **QUICK))
    assert_close(numbers(spe_test(fit := model.fit(groups=data.g), "scan", **QUICK)), named)
    for call in (spe_test, plot_residual_process):
        with pytest.raises(ValueError, match=r"spe_test\(model, 'scan'\)"):
            call(fit)


@pytest.mark.filterwarnings("ignore:::lifelines")
@pytest.mark.parametrize("formula", ["a + b", None])
def test_lifelines_is_phreg(formula):
    lifelines, data = pytest.importorskip("lifelines"), survival(bend=lambda d: np.log(d.b))
    options = {"entry_col": "entry", "strata": ["s"], "formula": formula}
    frame = data.drop(columns="g")
    fit = lifelines.CoxPHFitter().fit(frame, "time", "event", **options)
    same = smf.phreg(
        "time ~ a + b", data, status="event", entry="entry", strata="s", ties="efron"
    ).fit()
    assert_close(
        numbers(spe_test(fit, "scan", data=frame, **QUICK)),
        numbers(spe_test(same, "scan", **QUICK)),
        1e-3,
    )
    advised = diagnose(fit, data=frame, **QUICK).alternatives.formula[0]
    assert advised != "a + b"
    assert f"time ~ {advised}" == diagnose(same, **QUICK).alternatives.formula[0]
    with pytest.raises(ValueError, match="as data="):
        diagnose(fit)
    with pytest.raises(TypeError, match="not supported"):
        diagnose(lifelines.CoxPHFitter(penalizer=0.1).fit(frame, "time", "event"), data=frame)


def test_a_formula_gives_its_raw_variables_and_takes_terms(formula_engine):
    data = survival(bend=lambda d: 0.4 * d.a**2)
    data["ward"] = data.s.map(dict(enumerate("xyz")))
    formula = "time ~ a + np.log(b) + ward"
    found = diagnose(smf.phreg(formula, data, status="event").fit(), **QUICK)
    assert found.x_names == ("a", "b", "ward")
    assert found.suggested_formula == f"{formula} + I(a**2)"


def subjects():
    """3,000 subjects with few distinct values, and a hazard that bends in the dose."""
    rng = np.random.default_rng(0)
    dose, arm = rng.integers(0, 5, 3000), rng.integers(0, 2, 3000)
    time = np.ceil(4 * rng.exponential(size=3000) / np.exp(0.12 * (dose - 2) ** 2 + arm / 2))
    return pd.DataFrame({"t": time.clip(None, 6), "e": 1 * (time <= 6), "dose": dose, "arm": arm})


def test_lifelines_case_counts_are_that_many_subjects_unless_the_fit_is_robust():
    fitter, options = pytest.importorskip("lifelines").CoxPHFitter, {"nboot": 199, "rng": 0}
    counts = subjects().value_counts().reset_index(name="n")
    copies = counts.loc[counts.index.repeat(counts.n)].drop(columns="n").reset_index(drop=True)
    fit = fitter().fit(counts, "t", "e", weights_col="n")
    found = diagnose(fit, data=counts, **options)
    expected = diagnose(fitter().fit(copies, "t", "e"), data=copies, **options)
    assert (found.nobs, found.pval) == (3000, 0.005)
    assert found.stat == pytest.approx(expected.stat, rel=1e-3)
    assert len(found.refit(fit, data=counts).params_) > 2
    robust = fitter().fit(counts, "t", "e", weights_col="n", robust=True)
    assert spe_test(robust, "scan", data=counts, **options).nobs == len(counts)


@pytest.mark.parametrize("formula", [None, "dose + arm"])
def test_a_time_varying_fit_is_the_cox_model_with_delayed_entry(formula):
    lifelines = pytest.importorskip("lifelines")
    whole = subjects()[:600].assign(id=np.arange(600), start=0.0)
    first = whole.assign(t=whole.t.clip(None, 2), e=whole.e * (whole.t <= 2))
    data = pd.concat([first, whole[whole.t > 2].assign(start=2.0)], ignore_index=True)
    fit = lifelines.CoxTimeVaryingFitter().fit(
        data, "e", "start", "t", id_col="id", formula=formula
    )
    same = lifelines.CoxPHFitter().fit(data, "t", "e", entry_col="start", formula="dose + arm")
    found, expected = (diagnose(model, data=data, nboot=99, rng=0) for model in (fit, same))
    assert (found.pval, found.terms) == (expected.pval, expected.terms)
    assert found.stat == pytest.approx(expected.stat, rel=1e-3)
    refit = found.refit(fit, data=data)
    assert refit.log_likelihood_ == pytest.approx(expected.refit(same, data=data).log_likelihood_)
    with pytest.raises(ValueError, match="data has no column 'dose'"):
        diagnose(fit, data=data.drop(columns="dose"))
