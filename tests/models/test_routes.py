"""A refusal that names another way to fit the same model is followed, and gets that model."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import BetweenOLS, FirstDifferenceOLS, PooledOLS, RandomEffects
from linearmodels.iv import AbsorbingLS
from samples import assert_close
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson
from statsmodels.tsa.ardl import ARDL, UECM

from spetestnp import diagnose, held_out, spe_test

pytestmark = pytest.mark.filterwarnings(
    "ignore:::(statsmodels|pyfixest|linearmodels|test_routes)", "ignore::spetestnp.SpeTestWarning"
)
RNG, ROWS = np.random.default_rng(0), np.arange(400)
DATA = pd.DataFrame(RNG.normal(size=(400, 3)), columns=["a", "b", "e"])
DATA = DATA.assign(y=DATA.a + DATA.e, g=ROWS // 4, t=ROWS % 4, w=RNG.uniform(1, 2, 400))
DATA["case"] = 1 * (DATA.y == DATA.groupby("g").y.transform("max"))
DATA["count"] = RNG.poisson(np.exp(1 + DATA.a / 2))
DATA["event"] = 1 * (DATA.y + DATA.b**2 > 1)
X, ONES = DATA[["a", "b"]], sm.add_constant(DATA[["a", "b"]])
PANEL, GROUPS = DATA.set_index(["g", "t"]), DATA[["g"]].astype("category")
POISSON = sm.families.Poisson()
TIGHT = {"method": "newton", "disp": 0}

# The refused fit, words of its refusal, and the fit that those words lead to.
ROUTES = {
    "ConditionalLogit": (
        lambda: ConditionalLogit(DATA.case, X, groups=DATA.g).fit(**TIGHT),
        r"PHReg\(np.ones\(len\(y\)\), x, status=y, strata=groups\)",
        lambda: sm.PHReg(np.ones(400), X, status=DATA.case, strata=DATA.g).fit(),
    ),
    "ConditionalPoisson": (
        lambda: ConditionalPoisson(DATA["count"], X, groups=DATA.g).fit(**TIGHT),
        r"Poisson GLM with C\(group\)",
        lambda: smf.glm("count ~ a + b + C(g)", DATA, family=POISSON).fit(),
    ),
    "GLS": (
        lambda: sm.GLS(DATA.y, ONES, sigma=1 / DATA.w).fit(),
        "use WLS",
        lambda: sm.WLS(DATA.y, ONES, weights=DATA.w).fit(),
    ),
    "constrained": (
        lambda: smf.glm("count ~ a + b + w", DATA, family=POISSON).fit_constrained("w = 0.1"),
        "or an offset",
        lambda: smf.glm("count ~ a + b", DATA, family=POISSON, offset=DATA.w / 10).fit(),
    ),
    "fractional frequencies": (
        lambda: smf.glm("y ~ a + b", DATA, freq_weights=DATA.w).fit(),
        "as var_weights",
        lambda: smf.glm("y ~ a + b", DATA, var_weights=DATA.w).fit(),
    ),
    "BetweenOLS": (
        lambda: BetweenOLS.from_formula("y ~ 1 + a + b", PANEL).fit(),
        "each entity's means",
        lambda: smf.ols("y ~ a + b", DATA.groupby("g").mean()).fit(),
    ),
    "FirstDifferenceOLS": (
        lambda: FirstDifferenceOLS.from_formula("y ~ a + b", PANEL).fit(),
        "the differences within each entity",
        lambda: smf.ols("y ~ 0 + a + b", DATA.groupby("g").diff().dropna()).fit(),
    ),
    "AbsorbingLS": (
        lambda: AbsorbingLS(DATA.y, X, absorb=GROUPS.assign(w=DATA.w)).fit(),
        "Move the others to exog",
        lambda: AbsorbingLS(DATA.y, X.assign(w=DATA.w), absorb=GROUPS).fit(),
    ),
}


def slopes(fit):
    return fit.params[["a", "b"]] if isinstance(fit.params, pd.Series) else fit.params


def scanned(fit, **options):
    return spe_test(fit, "scan", nboot=19, rng=0, **options)


@pytest.mark.parametrize("name", ROUTES)
def test_the_route_gives_the_same_coefficients(name):
    refused, words, taken = ROUTES[name]
    with pytest.raises((TypeError, ValueError), match=words):
        scanned(refused := refused())
    assert_close(slopes(taken := taken()), slopes(refused), 1e-4)
    assert {"a", "b"} <= set(scanned(taken).x_names)


def test_an_error_correction_model_has_the_residuals_of_its_ardl():
    with pytest.raises(TypeError, match="Fit ARDL"):
        scanned(refused := UECM(DATA.y, 1, X, 1).fit())
    assert_close((taken := ARDL(DATA.y, 1, X, 1).fit()).resid, refused.resid.dropna(), 1e-8)
    assert scanned(taken).nobs == 399


def test_random_effects_have_the_mean_of_a_pooled_fit():
    with pytest.raises(TypeError, match="PooledOLS with clusters"):
        scanned(refused := RandomEffects.from_formula("y ~ 1 + a + b", PANEL).fit())
    taken = PooledOLS.from_formula("y ~ 1 + a + b", PANEL).fit()
    assert (abs(taken.params - refused.params) < refused.std_errors / 2).all()
    assert scanned(taken, cluster="g").clustered_by == (("g", 100),)


def test_one_fit_is_picked_from_a_multiple_estimation():
    with pytest.raises(TypeError, match=r"fit.fetch_model\(0\)"):
        scanned(several := pyfixest.feols("y ~ a + sw(b, w)", DATA))
    assert scanned(several.fetch_model(0)) == scanned(pyfixest.feols("y ~ a + b", DATA))
    assert scanned(several.to_list()[1]).x_names == ("a", "w")


def test_a_penalised_fit_is_tested_by_its_predictions():
    fit = sm.OLS(DATA.y[:200], ONES[:200]).fit_regularized(alpha=0.5)
    with pytest.raises(ValueError, match=r"test held_out\(y, predicted, x\)"):
        scanned(fit)
    assert scanned(held_out(DATA.y[200:], fit.predict(ONES[200:]), X[200:])).pval == 0.05


@pytest.mark.parametrize("family", ["logit", "probit", "gaussian"])
@pytest.mark.parametrize("effects", ["", "t"])
def test_feglm_gets_the_numbers_of_statsmodels(family, effects):
    if effects and tuple(map(int, pyfixest.__version__.split(".")[:2])) < (0, 60):
        pytest.skip("this pyfixest may have no effects in feglm")
    fit = pyfixest.feglm("event ~ a + b" + " | t" * bool(effects), DATA, family)
    same = {"logit": smf.logit, "probit": smf.probit, "gaussian": smf.ols}[family]
    same = same("event ~ a + b" + " + C(t)" * bool(effects), DATA).fit(disp=0)
    assert spe_test(fit, x=X).stat == pytest.approx(spe_test(same, x=X).stat, rel=1e-3)
    found = diagnose(fit, nboot=99, rng=0)
    assert found.findings.variables[0] == ("b",)
    assert type(found.refit(fit)) is type(fit)


@pytest.mark.parametrize("method", ["initialize", "hessian", "_get_init_kwds", "fit"])
def test_a_subclass_that_redefines_anything_but_its_display_is_refused(method):
    def same(self, *arguments, **options):
        return getattr(sm.OLS, method)(self, *arguments, **options)

    with pytest.raises(TypeError, match=f"it redefines {method} of OLS"):
        scanned(type("Mine", (sm.OLS,), {method: same})(DATA.y, ONES).fit())
    shown = type("Shown", (sm.OLS,), {"__repr__": lambda self: "mine"})
    assert scanned(shown(DATA.y, ONES).fit()) == scanned(sm.OLS(DATA.y, ONES).fit())


def test_a_subclass_of_a_pyfixest_fit_is_refused():
    fit = pyfixest.feols("y ~ a", DATA)
    fit.__class__ = type("Shrunk", (type(fit),), {"get_fit": lambda self: None})
    with pytest.raises(TypeError, match="it redefines get_fit of Feols"):
        scanned(fit)
