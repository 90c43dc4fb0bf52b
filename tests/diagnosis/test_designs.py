"""Ordinary designs: cut-offs, dummy traps, what a fit holds fixed, and bounded outcomes."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

from benchmarks.advice import ordinary
from spetestnp import SpeTestWarning, diagnose, spe_test
from spetestnp._diagnosis.findings.censoring import _tobit
from spetestnp._inputs.scope import Scope
from spetestnp._models import null_model

QUICK = {"nboot": 99, "rng": 0}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(600, 3)), columns=["x", "z", "e"])
DATA = DATA.assign(m=RNG.integers(0, 2, 600), b=RNG.uniform(0.2, 9, 600), t=np.arange(600))


def words(found):
    return " ".join(str(found).split())


@pytest.mark.parametrize("trend", ordinary.TRENDS)
@pytest.mark.parametrize("design", ordinary.CUTOFFS)
def test_a_jump_is_estimated_and_its_terms_give_the_estimate(design, trend):
    data = ordinary.cutoff_sample(design, trend, np.random.default_rng(0))
    found = diagnose("y ~ D + v", data=data, focus="D", **QUICK)
    effect = found.effects.loc["D"]
    assert effect.robust == pytest.approx(ordinary.JUMP, abs=3 * effect.robust_se)
    assert effect.robust_se < 0.5
    refit = smf.ols(" + ".join(["y ~ D + v", *effect.terms]), data).fit()
    assert refit.params["D"] == pytest.approx(effect.robust, rel=1e-4)
    assert "only the smoothness of v identifies it" in words(found)
    assert "v >" not in " ".join([*effect.terms, *found.terms])


def test_an_age_band_and_a_time_since_the_event():
    data = DATA.assign(age=18 + DATA.t % 60, since=(DATA.t - 300).clip(0))
    data = data.assign(band=1 * data.age.between(40, 64), post=1 * (data.t >= 300))
    data["y"] = data.band + data.post + data.since / 100 + data.age / 30 + data.e / 4
    found = diagnose(
        "y ~ band + post + age + t + since", data=data, focus=["band", "post"], **QUICK
    )
    assert (abs(found.effects.robust - 1) < 3 * found.effects.robust_se).all()
    assert "band switches at age = 40, 64" in words(found)
    assert "post switches at t = 300" in words(found)


def test_too_few_periods_on_one_side_get_the_reason_and_no_estimate():
    data = DATA.assign(year=DATA.t % 8, post=1 * (DATA.t % 8 >= 6), y=DATA.e)
    with pytest.warns(SpeTestWarning, match="too few values on one side"):
        found = diagnose("y ~ post + year", data=data, focus="post", **QUICK)
    assert found.effects.empty
    assert "regression discontinuity" in words(found)


@pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|test_designs)")
@pytest.mark.parametrize(
    "fit",
    [
        lambda d: smf.ols("y ~ x + m + f", d).fit(),
        lambda d: smf.ols("y ~ x + m + C(cell)", d).fit(),
        lambda d: smf.glm("np.exp(y / 9) ~ x + m + f", d, family=sm.families.Poisson()).fit(),
        lambda d: pyfixest.feols("y ~ x + m | cell", d),
    ],
)
def test_a_dummy_trap_is_refused(fit):
    data = DATA.assign(f=1 - DATA.m, cell=2 * (DATA.t % 20) + DATA.m, y=DATA.x + DATA.m + DATA.e)
    with pytest.raises(ValueError, match="focus='m' is not identified"):
        diagnose(fit(data), focus="m", **QUICK)


def test_a_focus_without_controls_is_not_called_stable():
    assert "nothing was checked" in words(diagnose("e ~ x", data=DATA, focus="x", **QUICK))


@pytest.mark.parametrize(("term", "count"), [("I(b/10)", 1), ("band", 2), ("C(band)", 2)])
def test_a_focus_is_found_however_it_is_spelt(term, count):
    data = DATA.assign(band=pd.cut(DATA.b, [0, 2, 4, 9]).astype(str).str.replace(" ", ""))
    fit = smf.ols(f"e ~ x + {term}", data).fit()
    effects = diagnose(fit, focus=term.replace("C(band)", "band"), **QUICK).effects
    assert effects.estimate.tolist() == fit.params[effects.index].tolist()
    assert len(effects) == count


@pytest.mark.parametrize("design", ordinary.FIXED_PARTS)
def test_what_the_fit_holds_fixed_is_checked_and_named(design):
    make, is_right = ordinary.FIXED_PARTS[design]
    fit = make(True, np.random.default_rng(0))
    found = diagnose(fit, **QUICK)
    assert is_right(found)
    assert design == "floor" or diagnose(found.refit(fit), **QUICK).stat < found.stat


@pytest.mark.filterwarnings("ignore:::pyfixest")
@pytest.mark.parametrize(
    ("fit", "term"),
    [
        (lambda d: smf.poisson("y ~ x", d, offset=d.log_b).fit(disp=0), "log_b"),
        (
            lambda d: smf.negativebinomial("y ~ x", d[[*"xyb"]], exposure=d.b).fit(disp=0),
            "np.log(b)",
        ),
        (lambda d: pyfixest.fepois("y ~ x | m", d, offset="log_b"), "log_b"),
        (lambda d: sm.Poisson(d.y, sm.add_constant(d.x), exposure=d.b).fit(disp=0), "the offset"),
    ],
)
def test_every_kind_of_offset_is_scanned(fit, term):
    rng = np.random.default_rng(0)
    y = rng.poisson(3 * DATA.b**0.6 * np.exp(DATA.x / 3) * rng.gamma(20, 0.05, 600))
    fit = fit(DATA.assign(y=y).assign(log_b=np.log(DATA.b)).iloc[:, ::-1])
    found = diagnose(fit, **QUICK)
    assert (found._changes[0].where, found._changes[0].form) == (term, "a straight line")
    assert term not in spe_test(fit, "scan", weighting="model", **QUICK).x_names


def test_the_tobit_fit_is_at_the_maximum_of_its_likelihood():
    data = DATA.assign(y=(DATA.x + DATA.e).clip(-0.5, 1.5))

    def deviance(params):
        law = stats.norm(params[0] + params[1] * data.x, params[2])
        inside = np.where(data.y == 1.5, law.logsf(data.y), law.logpdf(data.y))
        return -np.where(data.y == -0.5, law.logcdf(data.y), inside).sum()

    best = optimize.minimize(deviance, [0, 1, 1], method="Nelder-Mead").x
    mean, deviation = _tobit(null_model("y ~ x", data, Scope()).index_fit, -0.5, 1.5)
    assert mean == pytest.approx(best[0] + best[1] * data.x.to_numpy(), abs=5e-3)
    assert deviation == pytest.approx(best[2], abs=2e-3)


def test_a_bound_is_mentioned_only_where_it_bends_the_mean():
    capped = DATA.assign(y=(3 * DATA.x + DATA.e).clip(None, 2))
    share = f"{np.mean(capped.y == 2):.0%} of the rows are at its ceiling of 2"
    assert share in words(diagnose("y ~ x", data=capped, **QUICK))
    heaped = DATA.assign(y=(DATA.x**2 + DATA.e).clip(-0.5))
    assert "bounded" not in words(diagnose("y ~ x", data=heaped, **QUICK))


def test_a_running_variable_that_is_a_focus_too_still_gets_its_cubic():
    data = ordinary.cutoff_sample("discontinuity, n = 2,000", "cubic", np.random.default_rng(0))
    alone, both = (diagnose("y ~ D + v", data=data, focus=f, **QUICK) for f in ("D", ["D", "v"]))
    assert both.effects.robust["D"] == pytest.approx(alone.effects.robust["D"], abs=0.1)
    assert "D switches at v = 0," in words(both)


def test_no_other_scale_is_advised_without_an_intercept():
    found = diagnose("y ~ 0 + b", data=DATA.assign(y=np.exp(DATA.b / 3 + DATA.e / 4)), **QUICK)
    assert all(formula.startswith("y ~") for formula in found.alternatives.formula)
