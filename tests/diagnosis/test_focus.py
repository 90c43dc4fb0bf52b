"""Would my coefficient change?"""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS
from scipy.special import expit

from spetestnp import SpeTestWarning, diagnose

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels)")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(800, 5)), columns=["a", "b", "e", "v", "z"])
DATA = DATA.assign(
    g=np.arange(800) // 16, w=RNG.uniform(1, 3, 800), bend=DATA.a.clip(-2.5, 2.5) ** 2 / 2
)
DATA = DATA.assign(d=DATA.bend + DATA.v + DATA.z, arm=RNG.choice(list("pqr"), 800))
DATA = DATA.assign(
    y=DATA.d + DATA.b + 2 * DATA.bend + DATA.e,
    count=RNG.poisson(np.exp(0.2 * DATA.d + 0.4 * DATA.bend)),
    high=1 * (RNG.random(800) < expit(0.5 * DATA.d + 1.5 * DATA.bend - 1)),
)
QUICK = {"nboot": 19, "rng": 0}
FITS = {
    "OLS": lambda more: smf.ols(f"y ~ d + a + b{more}", DATA).fit(),
    "WLS": lambda more: smf.wls(f"y ~ d + a + b{more}", DATA, weights=DATA.w).fit(),
    "Poisson": lambda more: smf.glm(
        f"count ~ d + a + b{more}", DATA, family=sm.families.Poisson()
    ).fit(),
    "logit": lambda more: smf.logit(f"high ~ d + a + b{more}", DATA).fit(disp=0),
    "feols": lambda more: pyfixest.feols(f"y ~ d + a + b{more} | g", DATA),
    "fepois": lambda more: pyfixest.fepois(f"count ~ d + a + b{more} | g", DATA),
    "IV2SLS": lambda more: IV2SLS.from_formula(f"y ~ 1 + a + b{more} + [d ~ z]", DATA).fit(),
    "feols with instruments": lambda more: pyfixest.feols(f"y ~ a + b{more} | g | d ~ z", DATA),
}


def reported(fit):
    if hasattr(fit, "coef"):
        return fit.coef()["d"], fit.se()["d"]
    return fit.params["d"], (fit.std_errors if hasattr(fit, "std_errors") else fit.bse)["d"]


def added(effect):
    return "".join(f" + {term}" for term in effect.terms)


@pytest.mark.parametrize("kind", FITS)
def test_adding_the_terms_gives_the_robust_estimate(kind):
    found = diagnose(FITS[kind](""), focus="d", **QUICK)
    effect = found.effects.loc["d"]
    assert list(found.effects) == [
        "estimate",
        "se",
        "robust",
        "robust_se",
        "low",
        "high",
        "pval",
        "terms",
    ]
    assert (effect.estimate, effect.se) == pytest.approx(reported(FITS[kind]("")))
    assert effect.robust == pytest.approx(reported(FITS[kind](added(effect)))[0], rel=1e-4)
    truth = {"Poisson": 0.2, "fepois": 0.2, "logit": 0.5}.get(kind, 1)
    assert abs(effect.robust - truth) < 3.5 * effect.robust_se
    text = " ".join(str(found).split())
    assert "not against omitted ones" in text
    assert ("without any confounding" in text) == (kind == "logit")


def test_standard_errors_are_hc3_the_cluster_jackknife_or_newey_west():
    def effect(**options):
        return diagnose(FITS["OLS"](""), focus="d", **QUICK, **options).effects.loc["d"]

    by_row, by_cluster, serial = effect(), effect(cluster="g"), effect(lags=3)
    assert by_row.pval < 0.001
    assert by_row.robust_se == pytest.approx(FITS["OLS"](added(by_row)).HC3_se["d"])
    model = FITS["OLS"](added(by_cluster)).model
    left_out = [
        sm.OLS(model.endog[DATA.g != g], model.exog[DATA.g != g]).fit().params[1] for g in range(50)
    ]
    assert by_cluster.robust_se == pytest.approx(
        np.linalg.norm(np.array(left_out) - by_cluster.robust)
    )
    plain = FITS["OLS"](added(serial)).get_robustcov_results("HAC", maxlags=3).bse[1]
    assert plain < serial.robust_se < 1.05 * plain


def test_dummies_several_variables_and_a_formula_string():
    found = diagnose("y ~ arm + d + a + b", data=DATA, focus=["arm", "d"], **QUICK)
    fit = smf.ols("y ~ arm + d + a + b", DATA).fit()
    assert list(found.effects.index) == ["arm[T.q]", "arm[T.r]", "d"]
    assert found.effects.se.to_numpy() == pytest.approx(fit.bse[found.effects.index])


def test_a_focus_is_never_transformed_and_its_bend_is_said():
    found = diagnose("I(y + d**2) ~ d + a + b", data=DATA, focus="d", **QUICK)
    assert all(
        formula.partition("~")[2].count("d") == formula.count("df=") + 1
        for formula in found.alternatives.formula
    )
    assert "the coefficient is an average" in " ".join(str(found).split())


def test_controls_that_leave_no_variation():
    with pytest.warns(SpeTestWarning, match="rests on very little variation"):
        found = diagnose(
            "y ~ d + a + b", data=DATA.assign(d=DATA.a**2 + DATA.v / 50), focus="d", **QUICK
        )
    assert np.isfinite(found.effects.robust_se).all()


@pytest.mark.parametrize(
    ("fit", "focus", "message"),
    [
        (lambda: FITS["OLS"](" + I(d**2)"), "d", r"through I\(d \*\* 2\)"),
        (lambda: FITS["OLS"](" + d:a"), "d", "through d:a"),
        (lambda: FITS["OLS"](" + w + np.log(w)"), "w", r"through np\.log"),
        (lambda: FITS["OLS"](""), "e", "not among the model's regressors"),
        (lambda: FITS["feols"](""), "g", "absorbed effect"),
        (lambda: smf.probit("high ~ d", DATA).fit(disp=0), "d", "probit link"),
        (lambda: smf.quantreg("y ~ d", DATA).fit(), "d", "not supported for this QuantReg"),
    ],
)
def test_a_focus_that_is_no_plain_term_is_refused(fit, focus, message):
    with pytest.raises(ValueError, match=message):
        diagnose(fit(), focus=focus)


def test_the_advice_leaves_an_excluded_instrument_out():
    data = DATA.assign(y=DATA.y + DATA.z * DATA.b)
    found = diagnose(IV2SLS.from_formula("y ~ 1 + a + b + [d ~ z]", data).fit(), nboot=99, rng=0)
    assert ("b", "z") in set(found.findings.variables)
    assert found.terms
    assert not any("z" in term for term in found.terms)


def test_an_elasticity_is_named_by_its_term():
    fit = smf.ols("y ~ np.log(w) + a", DATA).fit()
    with pytest.raises(ValueError, match=r"Pass focus='np.log\(w\)' for that coefficient"):
        diagnose(fit, focus="w")
    effects = diagnose(fit, focus="np.log(w)", nboot=99, rng=0).effects
    assert effects.estimate.to_dict() == {"np.log(w)": pytest.approx(fit.params["np.log(w)"])}


def test_the_report_says_when_the_focus_is_why_no_formula_passes():
    found = diagnose("y ~ a + b", data=DATA.assign(y=DATA.a**2 + DATA.b**2), focus="a", rng=0)
    assert found.terms == ("I(b**2)",)
    assert "Its effect bends" in " ".join(str(found).split())
