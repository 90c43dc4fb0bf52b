"""Counts, choices, quantiles, series, panels and instruments."""

import literal
import lmfit
import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, IVLIML, PanelOLS, RandomEffects
from samples import PLAIN, assert_close, normal_draws, numbers
from statsmodels.miscmodels.ordinal_model import OrderedModel

from benchmarks.level import kinds
from spetestnp import SpeTestWarning, diagnose, nls, plot_residual_process, spe_test, spe_test_all
from spetestnp._dependence.structure import Dependence
from spetestnp._inference.bootstrap import RandomStreams, wild_errors
from spetestnp._models.projections import absorbed

pytestmark = pytest.mark.filterwarnings(
    "ignore:::(statsmodels|pyfixest|linearmodels)", "ignore:The design matrix is rank-deficient"
)

RNG = np.random.default_rng(0)
DATA = kinds.sample(0.1, RNG).assign(w=RNG.uniform(1, 3, 400), z=RNG.normal(size=400))
DATA = DATA.assign(
    y=DATA.eta + DATA.effect + DATA.e, v=DATA.z + DATA.e + RNG.normal(size=400), state=DATA.g // 4
)
GAPS = DATA.assign(a=DATA.a.mask(DATA.index.isin([3, 17])))
BOTH = pytest.mark.parametrize("type", ["icm", "scan"])


def assert_agree(type, *fits, tolerance=1e-6, **options):
    first, *others = (numbers(spe_test(fit, type, nboot=9, rng=0, **options)) for fit in fits)
    for other in others:
        assert_close(other, first, tolerance)


@BOTH
@pytest.mark.parametrize("cluster", ["g", "state"])
def test_absorbed_effects_are_dummies(type, cluster):
    panel, complete = GAPS.set_index(["g", "t"], drop=False), GAPS.dropna()
    assert_agree(
        type,
        smf.wls("y ~ a + b + C(t) + C(g)", GAPS, weights=GAPS.w).fit(
            cov_type="cluster", cov_kwds={"groups": complete[cluster]}
        ),
        pyfixest.feols("y ~ a + b | g + t", GAPS, weights="w", vcov={"CRV1": cluster}),
        PanelOLS.from_formula(
            "y ~ a + b + EntityEffects + TimeEffects", panel, weights=panel.w
        ).fit(**({} if cluster == "g" else {"cov_type": "clustered", "clusters": panel.state})),
    )


@BOTH
def test_fepois_is_poisson_with_dummies(type):
    data = DATA.assign(y=1 + RNG.poisson(np.exp(DATA.eta + 0.3 * DATA.effect)))
    dummies = smf.glm("y ~ a + b + C(g)", data, family=sm.families.Poisson()).fit()
    assert_agree(type, dummies, pyfixest.fepois("y ~ a + b | g", data), tolerance=1e-4)


@BOTH
@pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("y ~ a + i(kind) | g", "y ~ a + kind + C(g)"),
        ("y ~ a + i(kind, ref='q') | g", "y ~ a + C(kind, Treatment('q')) + C(g)"),
        ("y ~ a + i(kind, b) | g", "y ~ a + kind:b + C(g)"),
        ("y ~ a + b + i(g)", "y ~ a + b + C(g)"),
        ("y ~ a + b | g + kind^t", "y ~ a + b + C(g) + C(cell)"),
        ("y ~ a + b | kind^t + `a firm`", "y ~ a + b + C(g) + C(cell)"),
    ],
)
def test_pyfixests_own_syntax(type, theirs, ours):
    data = DATA.assign(kind=np.array(list("pqr"))[np.arange(400) % 3], **{"a firm": DATA.g})
    data["cell"] = data.kind + data.t.astype(str)
    assert_agree(type, smf.ols(ours, data).fit(), pyfixest.feols(theirs, data))


@pytest.mark.parametrize(
    ("terms", "variables"),
    [
        ("a + I(a**2) + np.exp(b / 4) + b", ("a", "b")),
        ("a + kind + b + kind:a + a:b", ("a", "kind", "b")),
        ("a + C(t) + I(a > 0):b + b", ("a", "t", "b")),
        ("a + b + C(h)", ("a", "b")),
    ],
)
def test_linearmodels_is_scanned_on_the_raw_variables(terms, variables):
    data = DATA.assign(kind=np.array(list("pqr"))[np.arange(400) % 3], h=np.arange(400) % 13)
    panel = data.set_index(["g", "t"], drop=False)
    fit = PanelOLS.from_formula(f"y ~ 1 + {terms} + EntityEffects", panel).fit()
    assert spe_test(fit, "scan", nboot=9).x_names == variables
    assert_agree("scan", smf.ols(f"y ~ {terms} + C(g)", data).fit(), fit, cluster=data.g.to_numpy())


def test_a_term_of_linearmodels_that_reads_other_rows_stands_for_itself():
    panel = DATA.set_index(["g", "t"])
    fit = PanelOLS.from_formula("y ~ a + np.cumsum(a) + EntityEffects", panel).fit()
    assert spe_test(fit, "scan", nboot=9).x_names == ("a", "np.cumsum(a)")


def test_linearmodels_is_mended_by_a_product_with_a_categorical():
    data = DATA.assign(kind=np.arange(400) % 3)
    panel = data.assign(y=data.a * (data.kind == 1) + data.e).set_index(["g", "t"])
    fit = PanelOLS.from_formula("y ~ 1 + a + b + C(kind) + EntityEffects", panel).fit()
    found = diagnose(fit, nboot=99, rng=0)
    assert found.terms[0] == "a:C(kind)"
    legend = np.ravel(found.plot())[0].get_legend()
    assert any(text.get_text().endswith("1") for text in legend.get_texts())
    mended = PanelOLS.from_formula(found.suggested_formula, panel).fit()
    assert mended.resid_ss < 0.9 * fit.resid_ss


def test_a_second_large_effect_is_taken_out_without_columns(monkeypatch):
    fit = pyfixest.feols("y ~ a + b | g + h", DATA.assign(h=np.arange(400) % 37), weights="w")
    dense = numbers(spe_test(fit, nboot=9, rng=0, **PLAIN))
    monkeypatch.setattr(absorbed, "DENSE_ELEMENTS", 0)
    with pytest.warns(SpeTestWarning, match="corrects for the largest alone"):
        assert_close(numbers(spe_test(fit, nboot=9, rng=0, **PLAIN)), dense, 1e-7)


def growth(b, scale, rate, floor):
    return floor + scale * np.exp(rate * b)


@BOTH
@pytest.mark.parametrize("most", [np.inf, 0.05])
def test_lmfit_is_nls(type, most):
    data, model = DATA.assign(y=1 + 2 * np.exp(0.3 * DATA.b) + DATA.e), lmfit.Model(growth)
    params = model.make_params(
        scale=2, rate={"value": 0.04, "max": most}, floor={"value": 1, "vary": False}
    )
    ours = nls("y ~ 1 + p * exp(q * b)", data, {"p": 2, "q": 0.04}, bounds={"q": (None, most)})
    assert_agree(
        type, ours, model.fit(data.y, params, b=data.b, method="least_squares"), tolerance=1e-4
    )


@BOTH
def test_two_categories_are_a_logit(type):
    data = DATA.assign(y=(DATA.y > 0) * 1)
    ordered = OrderedModel.from_formula("y ~ a + b", data, distr="logit").fit(
        method="newton", disp=0
    )
    fits = [maker("y ~ a + b", data).fit(disp=0) for maker in (smf.logit, smf.mnlogit)]
    # A logit's scan otherwise draws outcomes, which that of several categories does not.
    options = {"weighting": "model"} if type == "scan" else {}
    assert_agree(type, *fits, ordered, tolerance=1e-4, **options)


@BOTH
def test_regressors_as_their_own_instruments_are_ols(type):
    data = GAPS.assign(same=GAPS.b)
    assert_agree(
        type,
        smf.ols("y ~ a + b", data).fit(),
        IV2SLS.from_formula("y ~ 1 + a + [b ~ same]", data).fit(),
        IV2SLS.from_formula("y ~ 1 + a + b", data).fit(),
    )


def test_draws_repeat_two_stage_least_squares():
    data, v = DATA.assign(z2=DATA.z**2), normal_draws(4, 400)

    def fit(y):
        return IV2SLS.from_formula(
            "y ~ 1 + a + [v ~ z + z2]", data.assign(y=y), weights=data.w
        ).fit()

    first, w = (
        fit(data.y),
        literal.product_weights(literal.standardized(data[["a", "z", "z2"]].to_numpy()), 1),
    )
    draws = [first.resids, *(fit(data.y + first.resids * (row - 1)).resids for row in v)]
    for iv_fit in (first, pyfixest.feols("y ~ a | v ~ z + z2", data, weights="w")):
        assert_close(
            numbers(spe_test(iv_fit, multipliers=v, **PLAIN)), [u @ w @ u / 400 for u in draws]
        )


def test_a_weak_first_stage():
    with pytest.warns(SpeTestWarning, match="first stage of the model is weak"):
        spe_test(IV2SLS.from_formula("y ~ 1 + a + [v ~ w]", DATA).fit(), nboot=9)


def test_dependent_multipliers_have_bartletts_correlations():
    v = wild_errors(np.ones(300), "mammen", RandomStreams(0), Dependence(lags=3))(slice(0, 4000))
    found = [np.mean(v[lag:] * v[: 300 - lag]) for lag in range(6)]
    assert found == pytest.approx([1, 0.75, 0.5, 0.25, 0, 0], abs=0.01)
    assert spe_test(smf.ols("y ~ a", DATA).fit(cov_type="HAC", cov_kwds={"maxlags": 3})).lags == 3


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_function_takes_every_kind(kind):
    fit, options = kinds.fit_of(kind, 0.25, np.random.default_rng(0)), {"nboot": 19, "rng": 0}
    combined = spe_test_all(fit, ["icm", "stute_ks", "scan"], **options)
    found = diagnose(fit, **options)
    assert found.pval == combined.results["scan"].pval
    assert set(found.x_names) >= {"a", "b", "d"}
    assert "Null hypothesis" in str(combined.results["icm"].summary())
    assert plot_residual_process(fit, "a", **options).get_title().startswith("p = ")
    assert np.ravel(found.plot())[0].get_xlabel() in [*found.x_names, "Fitted value"]


@pytest.mark.parametrize("kind", kinds.KINDS)
@pytest.mark.filterwarnings("ignore:The errors persist and were prewhitened")
@pytest.mark.slow
def test_size_and_power(kind):
    rng = np.random.default_rng(1)
    found = np.array([kinds.pvalues(kind, 0, rng, nboot=9) for _ in range(12)])
    assert not np.isnan(found).all()
    assert np.sum(found <= 0.1, axis=0).max() <= 5  # a right test does worse once in 1,800 times
    departing = np.array([kinds.pvalues(kind, 0.3, rng, nboot=9) for _ in range(5)])
    assert np.nanmedian(departing[:, 1]) <= 0.2


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("MNLogit", {"type": "hlr"}, "type='hlr' does not apply"),
        (
            "OrderedModel",
            {"type": "zheng", "rejection": "asymptotics"},
            "rejection='asymptotics' does not",
        ),
        ("MNLogit", {"boot": "smooth"}, "boot='smooth' does not apply"),
        ("QuantReg, median", {"type": "stute_zhu"}, "type='stute_zhu' does not apply"),
        ("IV2SLS", {"type": "hlr"}, "endogenous"),
        ("NegativeBinomial", {"boot": "parametric"}, "boot='parametric' cannot draw"),
    ],
)
def test_options_that_make_no_sense(kind, options, message):
    with pytest.raises(ValueError, match=message):
        spe_test(kinds.fit_of(kind, 0, np.random.default_rng(0)), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: RandomEffects.from_formula("y ~ a", DATA.set_index(["g", "t"])).fit(),
            "PooledOLS with clusters",
        ),
        (lambda: IVLIML.from_formula("y ~ 1 + [v ~ z]", DATA).fit(), "Fit IV2SLS"),
        (lambda: pyfixest.feols("y + v ~ a", DATA), "Pick one"),
        (lambda: pyfixest.feols("y ~ a", DATA, lean=True), "lean=True"),
        (lambda: smf.quantreg("y ~ d", DATA.assign(y=DATA.y.round())).fit(), "many ties"),
    ],
)
def test_what_stays_unsupported_has_a_way_out(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        spe_test(make())


def test_a_series_in_another_order_than_pyfixest_saw():
    fit = pyfixest.feols("y ~ a", DATA)
    assert spe_test(fit, cluster=DATA.g, rng=0) == spe_test(fit, cluster="g", rng=0)
    with pytest.raises(ValueError, match="in another order"):
        spe_test(fit, cluster=DATA.sort_values("a").g)


def test_text_categories():
    data = DATA.assign(y=pd.cut(DATA.y, 3, labels=["low", "mid", "top"]))
    coded = smf.mnlogit("y ~ a + b", data.assign(y=data.y.cat.codes)).fit(disp=0)
    assert_agree(
        "scan", coded, sm.MNLogit(data.y.astype(str), sm.add_constant(data[["a", "b"]])).fit(disp=0)
    )


def test_categories_on_rows_that_repeat():
    fit = smf.mnlogit("PID ~ selfLR + educ", sm.datasets.anes96.load_pandas().data).fit(disp=0)
    assert spe_test(fit, "scan", nboot=9).x_names == ("selfLR", "educ")
