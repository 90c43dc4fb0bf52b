"""One table of bad situations, for every adapter. A new adapter fails here until it has a row."""

from dataclasses import dataclass

import lmfit
import numpy as np
import pyfixest
import pytest
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS, PooledOLS
from linearmodels.iv import AbsorbingLS
from samples import assert_close, numbers
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.nonlinls import NonlinearLS
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.ardl import ARDL

from benchmarks.level.kinds import sample
from spetestnp import held_out, min_distance, nls, spe_test
from spetestnp._models.adapters.registry import adapted_classes

pytestmark = pytest.mark.filterwarnings(
    "ignore:::(statsmodels|pyfixest|linearmodels|numpy|scipy)",
    "ignore:NonlinearLS is deprecated",
    "ignore:divide by zero:RuntimeWarning:test_guards",
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
)

RNG = np.random.default_rng(0)
DATA = sample(0, RNG).head(200).assign(w=1.0)
DATA["z"] = DATA.b + RNG.normal(size=200)
OUTCOMES = {
    "real": DATA.eta + DATA.e,
    "count": RNG.poisson(np.exp(1 + DATA.eta) * RNG.gamma(3, 1 / 3, 200)) * (RNG.random(200) < 0.8),
    "binary": DATA.eta + DATA.e > 0,
    "level": np.digitize(DATA.eta + DATA.e, [-0.5, 0.5]),
    "time": np.exp(DATA.e - DATA.eta),
    "share": 1 / (1 + np.exp(-DATA.eta - DATA.e)),
}
F, QUIETLY = "y ~ a + b", {"disp": 0, "maxiter": 200}


class Line(NonlinearLS):
    def _predict(self, params):
        return params[0] + self.exog @ params[1:]


def line(a, b, p, q, r):
    return p + q * a + r * b


def panel(cls, effects):
    def fit(d):
        d = d.set_index(["g", "t"])
        return cls.from_formula(f"{F} + {effects}", d, weights=d.w).fit()

    return fit


def cox_fitter(d):
    fit = pytest.importorskip("lifelines").CoxPHFitter().fit(d, "y", "d", formula="a + b")
    fit.frame = d  # for run() to pass on
    return fit


def time_varying(d):
    fitter, d = pytest.importorskip("lifelines").CoxTimeVaryingFitter(), d.assign(start=0.0)
    fit = fitter.fit(d, "d", "start", "y", formula="a + b")
    fit.frame = d
    return fit


def by_likelihood(cls, **options):
    return lambda d: cls.from_formula(F, d).fit(**QUIETLY, **options)


@dataclass
class Kind:
    outcome: str
    fit: object
    takes_zero_weights: bool = False
    owns_data: bool = False


KINDS = {
    "OLS": Kind("real", lambda d: smf.ols(F, d).fit()),
    "WLS": Kind("real", lambda d: smf.wls(F, d, weights=d.w).fit(), True),
    "GLM": Kind(
        "count", lambda d: smf.glm(F, d, family=sm.families.Poisson(), var_weights=d.w).fit(), True
    ),
    **{cls.__name__: Kind("binary", by_likelihood(cls)) for cls in (sm.Logit, sm.Probit)},
    **{
        cls.__name__: Kind("count", by_likelihood(cls))
        for cls in (
            *(
                sm.Poisson,
                sm.NegativeBinomial,
                sm.NegativeBinomialP,
                sm.GeneralizedPoisson,
                HurdleCountModel,
            ),
            *(
                sm.ZeroInflatedPoisson,
                sm.ZeroInflatedNegativeBinomialP,
                sm.ZeroInflatedGeneralizedPoisson,
            ),
        )
    },
    "BetaModel": Kind("share", by_likelihood(BetaModel)),
    "MNLogit": Kind("level", by_likelihood(sm.MNLogit)),
    "OrderedModel": Kind("level", by_likelihood(OrderedModel, method="bfgs")),
    "GEE": Kind("real", lambda d: smf.gee(F, "g", d, weights=d.w).fit(), True),
    "MixedLM": Kind("real", lambda d: smf.mixedlm(F, d, groups="g").fit()),
    "QuantReg": Kind("real", lambda d: smf.quantreg(F, d).fit(0.4)),
    "AutoReg": Kind(
        "real", lambda d: AutoReg(d.y.to_numpy(), 1, exog=d[["a", "b"]].to_numpy()).fit()
    ),
    "NonlinearLS": Kind(
        "real",
        lambda d: Line(
            d.y.to_numpy().copy(), d[["a", "b"]].to_numpy(), sigma=1 / d.w.to_numpy()
        ).fit([0, 1, 1]),
        True,
    ),
    "PanelOLS": Kind("real", panel(PanelOLS, "EntityEffects")),
    "PooledOLS": Kind("real", panel(PooledOLS, "1")),
    "IV2SLS": Kind("real", lambda d: IV2SLS.from_formula("y ~ 1 + a + [b ~ z]", d).fit()),
    "ARDL": Kind("real", lambda d: ARDL(d.y.to_numpy(), 1, d[["a", "b"]].to_numpy(), 1).fit()),
    "AbsorbingLS": Kind(
        "real", lambda d: AbsorbingLS(d.y, d[["a", "b"]], absorb=d[["t"]].astype("category")).fit()
    ),
    "PHReg": Kind("time", lambda d: smf.phreg(F, d, status=d.d).fit()),
    "CoxPHFitter": Kind("time", cox_fitter, owns_data=True),
    "CoxTimeVaryingFitter": Kind("time", time_varying, owns_data=True),
    "HeldOut": Kind(
        "real", lambda d: held_out(d.y, 1 + d.a + d.b, d[["a", "b"]], weights=d.w), True, True
    ),
    "Feols": Kind("real", lambda d: pyfixest.feols(f"{F} | t", d)),
    "Fepois": Kind("count", lambda d: pyfixest.fepois(f"{F} | t", d)),
    "Felogit": Kind("binary", lambda d: pyfixest.feglm(f"{F} | t", d, "logit")),
    "Feprobit": Kind("binary", lambda d: pyfixest.feglm(F, d, "probit")),
    "Fegaussian": Kind("real", lambda d: pyfixest.feglm(F, d, "gaussian")),
    "Feiv": Kind("real", lambda d: pyfixest.feols("y ~ a | t | b ~ z", d)),
    "ModelResult": Kind(
        "real",
        lambda d: lmfit.Model(line, ["a", "b"]).fit(
            d.y.to_numpy().copy(), a=d.a, b=d.b, p=0.1, q=1, r=1, weights=d.w.to_numpy()
        ),
        True,
    ),
    "NLSResult": Kind(
        "real", lambda d: nls("y ~ p + q*a + r*b", d, {"p": 0, "q": 1, "r": 1}), owns_data=True
    ),
    "MinDistanceResult": Kind("real", lambda d: min_distance(F, d), owns_data=True),
}


def data_for(name):
    if name == "NonlinearLS" and statsmodels.__version__.startswith("0.14."):
        pytest.skip("statsmodels 0.14 cannot fit its own NonlinearLS")
    return DATA.assign(y=np.asarray(OUTCOMES[KINDS[name].outcome], float))


def run(fit, **options):
    if type(fit).__name__ in ("PHRegResults", "CoxPHFitter", "CoxTimeVaryingFitter"):
        options |= {"type": "scan", "data": vars(fit).get("frame")}
    return numbers(spe_test(fit, nboot=5, rng=0, **options))


def where(condition):
    return pytest.mark.parametrize(
        "name", [name for name, kind in KINDS.items() if condition(kind)]
    )


def test_every_adapter_is_in_the_table():
    assert {name for _, name in adapted_classes()} == set(KINDS)


@where(lambda kind: kind.takes_zero_weights)
def test_rows_of_weight_zero_are_left_out(name):
    data = data_for(name)
    data.loc[:39, ["y", "w"]] = [30, 0]
    found, expected = KINDS[name].fit(data), KINDS[name].fit(data[40:])
    assert_close(run(found), run(expected), 1e-5)
    assert_close(run(found, x=data.z.to_numpy()), run(expected, x=data.z.to_numpy()[40:]), 1e-5)


@where(lambda kind: not kind.owns_data)
def test_an_outcome_overwritten_after_the_fit(name):
    fit = KINDS[name].fit(data_for(name))
    if name.startswith("Fe"):
        fit._Y_untransformed.iloc[:] = fit._Y_untransformed.to_numpy()[::-1].copy()
    elif hasattr(fit.model, "dependent"):
        kept = (
            fit.model.dependent.dataframe
            if hasattr(fit.model.dependent, "dataframe")
            else fit.model.dependent.pandas
        )
        kept.iloc[:] = kept.to_numpy()[::-1].copy()
    elif name == "ModelResult":
        fit.data = fit.data[::-1]
    else:
        for attribute in {"endog", "wendog", "_y"} & set(vars(fit.model)):
            setattr(fit.model, attribute, getattr(fit.model, attribute)[::-1])
    with pytest.raises(ValueError, match=r"changed|did not converge"):
        run(fit)


@where(lambda kind: kind.outcome == "real")
def test_a_perfect_fit(name):
    data = data_for(name)
    data["y"] = 1 + data.a + data.b
    with pytest.raises(ValueError, match=r"perfect fit|did not converge|changed"):
        run(KINDS[name].fit(data))


@where(lambda kind: kind.outcome == "count" and not kind.owns_data)
def test_an_outcome_outside_the_range(name):
    fit = KINDS[name].fit(data_for(name))
    if name in ("Fepois", "Felogit", "Feprobit"):
        fit._Y_untransformed.iloc[0] = -1.0
    else:
        fit.model.endog = np.append(-1.0, fit.model.endog[1:])
    with pytest.raises(ValueError, match="outside the range"):
        run(fit)


@where(lambda kind: kind.outcome != "real")
def test_a_fit_that_diverged(name):
    fit = KINDS[name].fit(data_for(name))
    if name in ("Fepois", "Felogit", "Feprobit"):
        fit._Y_hat_link = 40 * fit._Y_hat_link
    elif name.startswith("Cox"):
        getattr(fit, "_model", fit).params_ *= 30
    else:
        own = getattr(fit, "_results", fit)
        own.params = 1e3 * own.params
    with pytest.raises(ValueError, match=r"diverged|did not converge|infinite"):
        run(fit)


@where(lambda kind: True)
def test_the_callers_frame_is_left_alone_and_the_seed_repeats(name):
    data = data_for(name)
    fit = KINDS[name].fit(data)
    np.testing.assert_array_equal(run(fit, type="scan"), run(fit, type="scan"))
    assert data.equals(data_for(name))
