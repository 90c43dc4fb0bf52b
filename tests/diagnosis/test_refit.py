"""`Diagnosis.refit` fits an alternative as the user's own fit was made."""

import pickle

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from samples import assert_close

from benchmarks.level import kinds
from spetestnp import diagnose, held_out, spe_test

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels|formulaic)")
QUICK = {"nboot": 99, "rng": 0}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": RNG.normal(size=400),
        "b": RNG.lognormal(size=400),
        "w": RNG.uniform(1, 3, 400),
        "firm": np.arange(400) // 8,
        "year": np.arange(400) % 8,
    }
)
DATA["y"] = DATA.a + 2 * np.log(DATA.b) + RNG.normal(size=400)
DATA["count"] = RNG.poisson(DATA.w * np.exp(0.3 * DATA.a) * np.sqrt(DATA.b) * 3)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm}}
FITS = {
    "WLS": lambda b: smf.wls(f"y ~ a + {b}", DATA, weights=DATA.w).fit(**CLUSTERED),
    "HC3": lambda b: smf.ols(f"y ~ a + {b}", DATA).fit(cov_type="HC3"),
    "HAC": lambda b: smf.ols(f"y ~ a + {b}", DATA).fit(cov_type="HAC", cov_kwds={"maxlags": 3}),
    "exposure": lambda b: smf.poisson(f"count ~ a + {b}", DATA, exposure=DATA.w).fit(disp=0),
    "offset": lambda b: smf.glm(
        f"count ~ a + {b}", DATA, family=sm.families.Poisson(), offset=np.log(DATA.w)
    ).fit(**CLUSTERED),
    "feols": lambda b: pyfixest.feols(
        f"y ~ a + {b} | year", DATA, weights="w", vcov={"CRV1": "firm"}
    ),
    "PanelOLS": lambda b: PanelOLS.from_formula(
        f"y ~ a + {b} + TimeEffects",
        (panel := DATA.set_index(["firm", "year"])),
        weights=panel.w,
    ).fit(cov_type="clustered", cluster_entity=True),
}


def table(fit):
    if hasattr(fit, "coef"):
        return np.column_stack([fit.coef(), fit.se()])
    return np.column_stack([fit.params, fit.std_errors if hasattr(fit, "std_errors") else fit.bse])


@pytest.mark.parametrize("name", FITS)
def test_it_keeps_weights_offsets_effects_and_the_covariance(name):
    fit = FITS[name]("b")
    found = pickle.loads(pickle.dumps(diagnose(fit, **QUICK)))
    refit = found.refit(fit)
    assert type(refit) is type(fit)
    assert_close(table(refit), table(FITS[name]("np.log(b)")), 1e-6)


@pytest.mark.parametrize("kind", [one for one in kinds.KINDS if one != "lmfit"])
def test_every_kind_of_fit_is_refitted_as_it_was_judged(kind):
    fits = (kinds.fit_of(kind, square, np.random.default_rng(0)) for square in (0.25, 0.5))
    diagnosed = ((fit, diagnose(fit, **QUICK)) for fit in fits)
    fit, found = next(case for case in diagnosed if case[1].terms)
    again = spe_test(found.refit(fit), "scan", **QUICK)
    assert again.nobs == found.nobs
    assert again.stat < found.stat


def test_a_refit_predicts_new_rows_and_leaves_the_fit_alone():
    fit = smf.ols("y ~ a + b", DATA).fit()
    before = fit.params.copy(), DATA.copy()
    refit = diagnose(fit, **QUICK).refit(fit)
    assert_close(refit.predict(DATA[:5]), refit.fittedvalues[:5])
    assert fit.params.equals(before[0])
    assert DATA.equals(before[1])


def test_a_formula_string_and_arrays():
    expected = smf.ols("y ~ a + np.log(b)", DATA).fit().fittedvalues
    found = diagnose("y ~ a + b", data=DATA, **QUICK)
    assert_close(found.refit("y ~ a + b", data=DATA).fittedvalues, expected)
    fit = sm.OLS(DATA.y.to_numpy(), sm.add_constant(DATA[["a", "b"]].to_numpy())).fit()
    assert_close(diagnose(fit, **QUICK).refit(fit).fittedvalues, expected)


def test_rows_of_weight_zero_may_lie_outside_a_logs_domain():
    data = DATA.assign(b=DATA.b.mask(DATA.index < 9, 0), w=DATA.w.mask(DATA.index < 9, 0))
    fit = smf.wls("y ~ a + b", data, weights=data.w).fit()
    found = diagnose(fit, **QUICK)
    expected = smf.wls("y ~ a + np.log(b)", data[9:], weights=data.w[9:]).fit().params
    assert_close(found.refit(fit).params, expected.to_numpy())
    by_text = smf.wls(found.alternatives.formula[0], data, weights=data.w).fit()
    assert_close(by_text.params, expected.to_numpy())


def test_the_diagnosis_holds_no_data():
    data = pd.concat([DATA] * 50)
    assert len(pickle.dumps(diagnose("y ~ a + b", data=data, **QUICK))) < len(data)


def test_refusals():
    fit = smf.ols("y ~ a + b", DATA).fit()
    found = diagnose(fit, **QUICK)
    with pytest.raises(ValueError, match="fit is not the model that was diagnosed"):
        found.refit(smf.ols("y ~ a + b", DATA[1:]).fit())
    with pytest.raises(ValueError, match="alternative=7 is not a row"):
        found.refit(fit, 7)
    predictions = held_out(DATA.y, DATA.a, DATA[["a", "b"]])
    with pytest.raises(TypeError, match="no list of terms"):
        diagnose(predictions, **QUICK).refit(predictions)
