"""The size of icm and the scan on each kind of fit, and their power against an omitted square."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.signal import lfilter
from scipy.special import expit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.ar_model import AutoReg

from benchmarks.replications import replicate
from benchmarks.tables import rejections, table
from spetestnp import spe_test

N = 400
FORMULA = "y ~ a + b + d"
QUIETLY = {"disp": 0, "maxiter": 300}


def sample(curve, rng):
    """A normal regressor, a skewed one and a dummy, in 80 groups of 5. `eta` may have a square."""
    g = np.arange(N) // 5
    a = 0.5 * rng.normal(size=80)[g] + 0.85 * rng.normal(size=N)
    data = pd.DataFrame(
        {
            "a": a,
            "b": rng.gamma(3, 0.5, N) - 1.5,
            "d": rng.integers(0, 2, N),
            "g": g,
            "t": np.arange(N) % 5,
        }
    )
    data["eta"] = 0.5 * a + 0.3 * data.b - 0.4 * data.d + curve * (a.clip(-2.5, 2.5) ** 2 - 1)
    return data.assign(
        e=(0.7 + 0.3 * np.abs(a)) * rng.normal(size=N), effect=rng.normal(size=80)[g]
    )


def _counts(data, rng):
    return rng.poisson(np.exp(1 + data.eta) * rng.gamma(4, 0.25, N))


def count_model(cls, data, rng):
    return cls.from_formula(FORMULA, data.assign(y=_counts(data, rng))).fit(**QUIETLY)


def zero_inflated(cls, data, rng):
    data = data.assign(y=_counts(data, rng) * (rng.random(N) > expit(-1 + 0.5 * data.effect)))
    if cls is sm.ZeroInflatedPoisson:
        data["y"] = rng.poisson(np.exp(1 + data.eta)) * (
            rng.random(N) > expit(-1 + 0.5 * data.effect)
        )
    return cls.from_formula(FORMULA, data, exog_infl=sm.add_constant(data[["effect"]])).fit(
        **QUIETLY
    )


def hurdle(data, rng):
    rate = np.exp(0.7 + data.eta.to_numpy())
    positive = 1 + rng.poisson(rate + np.log1p(-rng.random(N) * -np.expm1(-rate)))
    y = positive * (rng.poisson(np.exp(0.3 * data.b - 0.2 * data.a)) > 0)
    return HurdleCountModel.from_formula(FORMULA, data.assign(y=y)).fit(**QUIETLY)


def beta(data, rng):
    mean, precision = expit(data.eta), np.exp(2 + 0.3 * data.effect)
    y = rng.beta(mean * precision, (1 - mean) * precision).clip(1e-9, 1 - 1e-9)
    return BetaModel.from_formula(FORMULA, data.assign(y=y), exog_precision_formula="effect").fit(
        **QUIETLY
    )


def multinomial(data, rng):
    utilities = np.column_stack([np.zeros(N), 2 * data.eta, -0.5 * data.b]) + rng.gumbel(
        size=(N, 3)
    )
    return smf.mnlogit(FORMULA, data.assign(y=utilities.argmax(axis=1))).fit(disp=0)


def ordered(data, rng):
    y = np.digitize(data.eta + rng.normal(size=N), [-1, 0, 0.8])
    return OrderedModel.from_formula(FORMULA, data.assign(y=y)).fit(method="bfgs", **QUIETLY)


def gee(data, rng):
    y = rng.poisson(np.exp(0.5 + data.eta + 0.3 * data.effect))
    options = {"family": sm.families.Poisson(), "cov_struct": sm.cov_struct.Exchangeable()}
    return smf.gee(FORMULA, "g", data.assign(y=y), **options).fit()


def _linear(data):
    return data.assign(y=data.eta + data.effect + data.e)


def mixed(data, rng):
    return smf.mixedlm(FORMULA, _linear(data), groups="g").fit()


def quantile(level, data, rng):
    y = data.eta + (1 + 0.3 * data.b + 0.3 * data.d) * rng.normal(size=N)
    return smf.quantreg(FORMULA, data.assign(y=y)).fit(level)


def autoregression(data, rng):
    y = pd.Series(lfilter([1], [1, -0.5, 0.2], data.eta + data.e), name="y")
    return AutoReg(y, 2, exog=data[["a", "b", "d"]]).fit()


def hac(data, rng):
    errors = lfilter([0.85], [1, -0.5], rng.normal(size=N))
    return smf.ols(FORMULA, data.assign(y=data.eta + errors)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 8}
    )


def feols(data, rng):
    from pyfixest import feols

    return feols(f"{FORMULA} | g + t", _linear(data), vcov={"CRV1": "g"})


def fepois(data, rng):
    from pyfixest import fepois

    y = rng.poisson(np.exp(0.5 + data.eta + 0.5 * data.effect))
    return fepois(f"{FORMULA} | g", data.assign(y=y))


def panel(data, rng):
    from linearmodels import PanelOLS

    return PanelOLS.from_formula(
        f"{FORMULA} + EntityEffects", _linear(data).set_index(["g", "t"])
    ).fit()


def pooled(data, rng):
    from linearmodels import PooledOLS

    model = PooledOLS.from_formula(f"{FORMULA} + 1", _linear(data).set_index(["g", "t"]))
    return model.fit(cov_type="clustered", cluster_entity=True)


def _endogenous(data, rng):
    z = rng.normal(size=N)
    w = 0.7 * z + 0.6 * data.e + 0.6 * rng.normal(size=N)
    return data.assign(z=z, w=w, y=w + data.eta + data.e)


def two_stages(data, rng):
    from linearmodels import IV2SLS

    return IV2SLS.from_formula(f"{FORMULA} + 1 + [w ~ z]", _endogenous(data, rng)).fit()


def feols_iv(data, rng):
    from pyfixest import feols

    return feols(f"{FORMULA} | g | w ~ z", _endogenous(data, rng))


def _growth(a, b, d, scale, rate, slope, step):
    return scale * np.exp(rate * b) + slope * a + step * d


def curve(data, rng):
    from lmfit import Model

    y = 2 * np.exp(0.4 * data.b) + data.eta - 0.3 * data.b + data.e
    spread = 0.7 + 0.3 * data.a.abs()
    model = Model(_growth, ["a", "b", "d"])
    variables = {name: data[name] for name in "abd"}
    return model.fit(
        y, weights=1 / spread.to_numpy(), scale=2, rate=0.4, slope=0.5, step=-0.4, **variables
    )


KINDS = {
    **{
        cls.__name__: partial(count_model, cls)
        for cls in (sm.NegativeBinomial, sm.NegativeBinomialP, sm.GeneralizedPoisson)
    },
    **{
        cls.__name__: partial(zero_inflated, cls)
        for cls in (
            sm.ZeroInflatedPoisson,
            sm.ZeroInflatedNegativeBinomialP,
            sm.ZeroInflatedGeneralizedPoisson,
        )
    },
    "HurdleCountModel": hurdle,
    "BetaModel": beta,
    "MNLogit": multinomial,
    "OrderedModel": ordered,
    "GEE": gee,
    "MixedLM": mixed,
    "QuantReg, median": partial(quantile, 0.5),
    "QuantReg, 0.8": partial(quantile, 0.8),
    "AutoReg": autoregression,
    "OLS with HAC": hac,
    "feols": feols,
    "fepois": fepois,
    "PanelOLS": panel,
    "PooledOLS": pooled,
    "IV2SLS": two_stages,
    "feols with instruments": feols_iv,
    "lmfit": curve,
}


def fit_of(kind, square, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' own remarks on a simulated sample
        return KINDS[kind](sample(square, rng), rng)


def pvalues(kind, square, rng, nboot=99):
    fit = fit_of(kind, square, rng)
    nboot = 19 if kind == "lmfit" else nboot
    try:
        return [spe_test(fit, test, nboot=nboot, rng=rng).pval for test in ("icm", "scan")]
    except ValueError as error:
        if "converge" not in str(error):
            raise
        return [np.nan, np.nan]


def rows(kinds):
    for kind in kinds:
        size, power = (
            replicate(partial(pvalues, kind, s), t, kind, s) for s, t in ((0, 300), (0.25, 30))
        )
        usable = ~np.isnan(size[:, 0])
        yield [
            kind,
            *rejections(size[usable]),
            *rejections(power[~np.isnan(power[:, 0])]),
            np.sum(~usable),
        ]


def every_kind():
    header = ["kind", "size of icm", "of the scan", "power of icm", "of the scan", "unconverged"]
    table("Kinds of fit", header, rows(KINDS))


PARTS = [every_kind]
