"""Under every option of a library's class, a refit is the one written by hand.

The options are read from the library's own signatures, so a new one fails here until it is tried.
"""
# ruff: noqa: SIM905

import inspect
import warnings

import linearmodels
import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.ardl import ARDL

from spetestnp import diagnose
from spetestnp._models.adapters.registry import adapted_classes

pytestmark = pytest.mark.filterwarnings("ignore")
N, RNG = 500, np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(-2, 2, N), "z": RNG.normal(size=N), "e": RNG.normal(size=N)})
DATA = DATA.assign(g=np.arange(N) // 20, t=np.arange(N) % 20, const=1.0, w=RNG.uniform(1, 2, N))
MEAN = 0.3 * DATA.x + 0.8 * (DATA.x**2 - 1) + 0.3 * DATA.z
DATA = DATA.assign(
    y=MEAN + DATA.e + RNG.normal(size=50)[DATA.g] / 2,
    k=RNG.poisson(np.exp(MEAN / 2 + 1.5) * RNG.gamma(5, 0.2, N)) * (RNG.random(N) > 0.25),
    b=1 * (RNG.random(N) < expit(1.5 * MEAN)),
    share=RNG.beta(8 * expit(MEAN), 8 * expit(-MEAN)),
    rank=np.digitize(2 * MEAN + RNG.logistic(size=N), [-1, 1]),
    T=RNG.exponential(np.exp(-MEAN)),
    E=1 * (RNG.random(N) < 0.8),
    v=RNG.normal(size=N),
)
DATA["en"] = DATA.v + DATA.e / 2
PANEL = DATA.set_index(["g", "t"], drop=False).rename_axis(["unit", "period"])
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g}}

# Arguments that hold the data, or that only steer a solver or what is printed and kept.
NO_BEARING = {
    *"self kwds retall optim_kwds_prelim use_transparams kwargs args endog exog".split(),
    *"dependent instruments missing hasconst data fml cov_config start_params maxiter".split(),
    *"max_iter tol ctol p_tol disp full_output callback max_start_irls params_niter".split(),
    *"first_dep_update niter_sa do_cg fit_kwargs use_sqrt check_rank copy_data".split(),
    *"store_data lean solver demeaner demeaner_backend fixef_tol fixef_maxiter iwls_tol".split(),
    *"iwls_maxiter reps seed context use_compression separation_check accelerate".split(),
    *"lsmr_options absorb_options use_cache old_names df show_progress initial_point".split(),
    *"batch_mode fit_options timeline label step_size formula duration_col".split(),
}
# Arguments with which a fit is refused before any diagnosis, or is a collection of fits.
REFUSED = {
    "fe_pen",
    "cov_pen",
    "constraint",
    "interactions",
    "split",
    "fsplit",
    "penalizer",
    "l1_ratio",
    "n_baseline_knots",
    "knots",
    "breakpoints",
    "baseline_estimation_method",
}


def formula_fit(cls, outcome, **needed):
    def fitted(terms, made, options):
        given = {**needed, **made}
        quiet = (
            {"disp": 0, "maxiter": 500} if "disp" in inspect.signature(cls.fit).parameters else {}
        )
        return cls.from_formula(f"{outcome} ~ {terms}", data=DATA, **given).fit(**quiet | options)

    return fitted


def lagged_fit(cls, **needed):
    def fitted(terms, made, options):
        exog = DATA[["x", "z"]].assign(**({"square": DATA.x**2} if "**" in terms else {}))
        return cls(DATA.y, exog=exog, **{**needed, **made}).fit(**options)

    return fitted


def panel_fit(cls, **needed):
    def fitted(terms, made, options):
        exog = PANEL[["const"] * (cls is linearmodels.PooledOLS) + ["x", "z"]].assign(
            **({"square": PANEL.x**2} if "**" in terms else {})
        )
        return cls(PANEL.y, exog, **{**needed, **made}).fit(**options)

    return fitted


def two_stages(terms, made, options):
    return linearmodels.IV2SLS.from_formula(f"y ~ 1 + {terms} + [en ~ v]", DATA, **made).fit(
        **options
    )


def fixest_fit(function, outcome, **needed):
    return lambda terms, made, _: function(f"{outcome} ~ {terms} | t", DATA, **{**needed, **made})


def cox_fitter(terms, made, options):
    lifelines = pytest.importorskip("lifelines")
    return lifelines.CoxPHFitter(**made).fit(DATA, "T", formula=terms, **options)


SM_COVARIANCE = [{"cov_type": "HC1"}, CLUSTERED, {"use_t": True}, CLUSTERED | {"use_t": True}]
BY_LIKELIHOOD = [*SM_COVARIANCE, {"method": "bfgs"}]
LINEAR = [
    *SM_COVARIANCE,
    {"use_t": False},
    {"method": "qr"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}},
    {"cov_type": "fixed scale", "cov_kwds": {"scale": 2}},
    {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g, "df_correction": False}, "use_t": True},
]
SHIFTS = [{"offset": DATA.z / 9}, {"exposure": DATA.w}]
INFLATED = [*SHIFTS, {"exog_infl": sm.add_constant(DATA[["w"]])}, {"inflation": "probit"}]
LAGGED = [{"trend": "ct"}, {"seasonal": True, "period": 4}, {"hold_back": 5}, {"lags": 2}]
LAGGED += [{"deterministic": None}]
LAGGED_COVARIANCE = [{"cov_type": "HC1"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}]
LAGGED_COVARIANCE += [{"use_t": True}]
PANEL_COVARIANCE = [
    {"cov_type": "robust", "debiased": False},
    {"cov_type": "clustered", "cluster_entity": True},
    {"cov_type": "kernel", "bandwidth": 2},
]
SECTION_COVARIANCE = [{"cov_type": "unadjusted"}, {"debiased": True}, {"cov_type": "kernel"}]
FIXEST = [
    {"vcov": "hetero"},
    {"vcov": {"CRV1": "g"}, "ssc": pyfixest.ssc(k_adj=False)},
    {"vcov": "DK", "vcov_kwargs": {"time_id": "g", "panel_id": "t", "lag": 2}},
    {"fixef_rm": "none"},
    {"collin_tol": 1e-12},
    {"drop_intercept": True},
]
WEIGHTED = [{"weights": "w"}, {"weights": "w", "weights_type": "aweights"}]
# For each class: what it is, how it is fitted, and the options of its constructor and of its fit.
CLASSES = {
    "OLS": (sm.OLS, formula_fit(sm.OLS, "y"), [], LINEAR),
    "WLS": (sm.WLS, formula_fit(sm.WLS, "y"), [{"weights": DATA.w}], LINEAR),
    "GLM": (
        sm.GLM,
        formula_fit(sm.GLM, "k", family=sm.families.Poisson()),
        [
            *SHIFTS,
            {"var_weights": DATA.w},
            {"freq_weights": 1 + DATA.t % 2},
            {"family": sm.families.NegativeBinomial(alpha=0.3)},
        ],
        [*BY_LIKELIHOOD, {"scale": "X2"}, {"scale": "dev"}, {"scale": 2.0}, {"method": "newton"}],
    ),
    "Gaussian GLM": (None, formula_fit(sm.GLM, "y"), [], [{"scale": 1.0}]),
    "GLM with a probit link": (
        None,
        formula_fit(sm.GLM, "b", family=sm.families.Binomial(sm.families.links.Probit())),
        [],
        [{"method": "newton"}],
    ),
    "Logit": (sm.Logit, formula_fit(sm.Logit, "b"), SHIFTS[:1], BY_LIKELIHOOD),
    "Probit": (sm.Probit, formula_fit(sm.Probit, "b"), SHIFTS[:1], BY_LIKELIHOOD),
    "Poisson": (sm.Poisson, formula_fit(sm.Poisson, "k"), SHIFTS, BY_LIKELIHOOD),
    **{
        cls.__name__: (cls, formula_fit(cls, "k"), made, BY_LIKELIHOOD[1:])
        for cls, made in {
            sm.NegativeBinomial: [*SHIFTS, {"loglike_method": "nb1"}],
            sm.NegativeBinomialP: [*SHIFTS, {"p": 1}],
            sm.GeneralizedPoisson: [*SHIFTS, {"p": 2}],
            sm.ZeroInflatedPoisson: INFLATED,
            sm.ZeroInflatedNegativeBinomialP: [*INFLATED, {"p": 1}],
            sm.ZeroInflatedGeneralizedPoisson: [*INFLATED, {"p": 1}],
        }.items()
    },
    "HurdleCountModel": (
        HurdleCountModel,
        formula_fit(HurdleCountModel, "k"),
        [
            {"dist": "poisson", "p": 1},
            {"zerodist": "poisson", "pzero": 1},
            {"offset": None, "exposure": None},
        ],
        [{"cov_type": "nonrobust", "cov_kwds": None}, {"use_t": True}, {"method": "bfgs"}],
    ),
    "BetaModel": (
        BetaModel,
        formula_fit(BetaModel, "share"),
        [
            {"link": sm.families.links.Probit()},
            {"link_precision": sm.families.links.Identity()},
            {"exog_precision": sm.add_constant(DATA[["w"]])},
        ],
        BY_LIKELIHOOD,
    ),
    "MNLogit": (sm.MNLogit, formula_fit(sm.MNLogit, "rank"), [], BY_LIKELIHOOD),
    "OrderedModel": (
        OrderedModel,
        formula_fit(OrderedModel, "rank"),
        [{"distr": "logit"}, SHIFTS[0]],
        [{"method": "bfgs"}],
    ),
    "GEE": (
        sm.GEE,
        formula_fit(sm.GEE, "k", groups="g", family=sm.families.Poisson()),
        [
            *SHIFTS,
            {"groups": "t"},
            {"family": sm.families.NegativeBinomial(alpha=0.3)},
            {"weights": DATA.w},
            {"cov_struct": sm.cov_struct.Exchangeable(), "update_dep": False},
            {"cov_struct": sm.cov_struct.Autoregressive(grid=True), "time": DATA.t},
            {"cov_struct": sm.cov_struct.Nested(), "dep_data": "0 + I(t // 5)"},
        ],
        [
            {"cov_type": "naive", "scale": "X2"},
            {"cov_type": "naive", "scale": "X2", "ddof_scale": 30},
            {"cov_type": "bias_reduced"},
            {"scaling_factor": 2.0},
        ],
    ),
    "MixedLM": (
        sm.MixedLM,
        formula_fit(sm.MixedLM, "y", groups="g"),
        [{"groups": "t"}, {"re_formula": "~z"}, {"vc_formula": {"half": "0 + C(t // 5)"}}],
        [{"reml": False}, {"method": "powell"}, {"free": None}],
    ),
    "QuantReg": (
        sm.QuantReg,
        formula_fit(sm.QuantReg, "y"),
        [],
        [{"q": 0.7}, {"vcov": "iid"}, {"kernel": "gau"}, {"bandwidth": "chamberlain"}],
    ),
    "PHReg": (
        sm.PHReg,
        formula_fit(sm.PHReg, "T"),
        [
            {"status": DATA.E},
            {"entry": DATA["T"].clip(None, 0.01) / 2},
            {"strata": DATA.t},
            {"ties": "efron"},
            SHIFTS[0],
        ],
        [{"groups": DATA.g}],
    ),
    "AutoReg": (AutoReg, lagged_fit(AutoReg, lags=1), LAGGED, LAGGED_COVARIANCE),
    "ARDL": (
        ARDL,
        lagged_fit(ARDL, lags=1, order=0),
        [*LAGGED, {"order": 0, "causal": False, "fixed": DATA[["w"]]}],
        LAGGED_COVARIANCE,
    ),
    "PanelOLS": (
        linearmodels.PanelOLS,
        panel_fit(linearmodels.PanelOLS, entity_effects=True),
        [
            {"weights": PANEL.w},
            {"entity_effects": False, "time_effects": True},
            {"other_effects": PANEL[["t"]] // 2},
            {"singletons": False},
            {"drop_absorbed": True},
        ],
        [
            *PANEL_COVARIANCE,
            {"auto_df": False, "count_effects": False},
            {"cov_type": "clustered", "cluster_entity": True, "auto_df": False},
            {"use_lsdv": True},
            {"use_lsmr": True},
            {"low_memory": True},
        ],
    ),
    "PooledOLS": (
        linearmodels.PooledOLS,
        panel_fit(linearmodels.PooledOLS),
        [{"weights": PANEL.w}, {"check_rank": False}],
        PANEL_COVARIANCE,
    ),
    "AbsorbingLS": (
        linearmodels.AbsorbingLS,
        panel_fit(linearmodels.AbsorbingLS, absorb=PANEL[["g"]].astype("category")),
        [
            {"weights": PANEL.w},
            {"absorb": PANEL[["t"]].astype("category")},
            {"drop_absorbed": True},
        ],
        [*SECTION_COVARIANCE, {"method": "lsmr"}],
    ),
    "IV2SLS": (linearmodels.IV2SLS, two_stages, [{"weights": DATA.w}], SECTION_COVARIANCE),
    "Feols": (pyfixest.feols, fixest_fit(pyfixest.feols, "y"), [*FIXEST, *WEIGHTED], []),
    "Fepois": (
        pyfixest.fepois,
        fixest_fit(pyfixest.fepois, "k"),
        [
            *FIXEST,
            *WEIGHTED,
            *[{"offset": "v"}] * ("offset" in inspect.signature(pyfixest.fepois).parameters),
        ],
        [],
    ),
    "Felogit": (
        None,
        fixest_fit(pyfixest.feglm, "b", family="logit"),
        [*FIXEST[:2], {"family": "probit"}],
        [],
    ),
    "CoxPHFitter": (
        None,
        cox_fitter,
        [{"alpha": 0.1}, {"strata": ["t"]}],
        [{"event_col": "E"}, {"weights_col": "w", "robust": True}, {"cluster_col": "g"}],
    ),
}
CASES = [
    pytest.param(name, *pair, id=f"{name}-{'-'.join({**pair[0], **pair[1]})}")
    for name, (_, _, made, options) in CLASSES.items()
    for pair in [
        ({}, {}),
        *((choice, {}) for choice in made),
        *(({}, choice) for choice in options),
    ]
]
# `from_formula` takes these arguments under other names.
BY_FORMULA = {"exog_re", "exog_vc"}


def table(fit):
    """Sorted estimates with their standard errors and the half-widths of their intervals."""
    if hasattr(fit, "coef"):
        parts = fit.coef(), fit.se(), fit.confint()
    elif hasattr(fit, "params_"):
        parts = fit.params_, fit.standard_errors_, fit.confidence_intervals_
    else:
        parts = (
            fit.params,
            fit.std_errors if hasattr(fit, "std_errors") else fit.bse,
            fit.conf_int(),
        )
    estimates, errors = (np.asarray(part).ravel("F") for part in parts[:2])
    widths = np.ptp(np.reshape(np.asarray(parts[2]), (-1, 2)), axis=1)
    return np.column_stack([estimates, errors, widths / errors])[np.argsort(estimates)]


@pytest.mark.parametrize("name", [name for name, case in CLASSES.items() if case[0] is not None])
def test_every_option_of_the_library_is_tried(name):
    cls, _, made, options = CLASSES[name]
    functions = [cls.__init__, cls.fit] if inspect.isclass(cls) else [cls]
    offered = {key for function in functions for key in inspect.signature(function).parameters}
    tried = {key for choice in [*made, *options] for key in choice}
    assert offered - tried - NO_BEARING - REFUSED - BY_FORMULA == set()


def test_every_supported_class_of_statsmodels_and_linearmodels_is_here():
    supported = {name for library, name in adapted_classes() if library.endswith("models")}
    assert supported - set(CLASSES) == {"NonlinearLS"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "made", "options"), CASES)
def test_the_refit_is_the_one_written_by_hand(name, made, options):
    fitted = CLASSES[name][1]
    fit, data = fitted("x + z", made, options), DATA if name == "CoxPHFitter" else None
    found = diagnose(fit, data=data, nboot=99, rng=0)
    row = int(np.flatnonzero(found.alternatives.family.isna())[0])
    assert len(found.terms) >= 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        refit = found.refit(fit, row, data=data)
    assert not any("may not be what you would fit" in str(warning.message) for warning in caught)
    ours, by_hand = table(refit), table(fitted(" + ".join(["x + z", *found.terms]), made, options))
    if np.isnan(
        by_hand[:, 1]
    ).all():  # only the refit, which starts from the user's estimates, converged
        assert np.isfinite(ours).all()
        return
    assert ours[:, 0] == pytest.approx(by_hand[:, 0], abs=0.03 * np.nanmax(by_hand[:, 1]))
    assert ours[:, 1] == pytest.approx(by_hand[:, 1], rel=0.005, nan_ok=True)
    assert ours[:, 2] == pytest.approx(by_hand[:, 2], rel=1e-6, nan_ok=True)
