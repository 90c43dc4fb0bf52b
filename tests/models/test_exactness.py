"""Each adapter reads its library as that library means it, or refuses."""

import itertools

import lmfit
import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS
from linearmodels.iv import AbsorbingLS
from samples import assert_close, numbers
from statsmodels.tsa.ardl import ARDL

from spetestnp import SpeTestWarning, spe_test
from spetestnp._inputs.scope import Scope
from spetestnp._models import null_model
from spetestnp._models.projections import projection

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels|formulaic)")
RNG, K = np.random.default_rng(0), np.arange(300)
DATA = pd.DataFrame(RNG.normal(size=(300, 3)), columns=list("xze")).assign(id=K // 10, t=K % 10)
DATA = DATA.assign(
    y=DATA.x + DATA.e, w=DATA.z + RNG.normal(size=300), day=pd.date_range("2020", periods=300)
)


def assert_same(first, second, tolerance=1e-6, **options):
    expected = numbers(spe_test(second, nboot=9, rng=0, **options))
    assert_close(numbers(spe_test(first, nboot=9, rng=0)), expected, tolerance)


def test_lmfits_chained_ties():
    x = np.linspace(0, 5, 60)
    y = 3 * np.exp(-x / 1.5) + 0.1 * DATA.e.to_numpy()[:60]
    chained, direct = (
        lmfit.models.ExponentialModel().fit(
            y, lmfit.create_params(amplitude=3, lk=-0.4, **ties), x=x
        )
        for ties in (
            {"k": {"expr": "exp(lk)"}, "decay": {"expr": "1/k"}},
            {"decay": {"expr": "1/exp(lk)"}},
        )
    )
    assert_same(chained, direct, 1e-4)


def test_a_tie_to_a_peaks_width():
    x, model = np.linspace(-4, 4, 60), lmfit.models.GaussianModel() + lmfit.models.ConstantModel()
    params = model.make_params(amplitude=5, center=0.1, sigma=1, c=0.2)
    params["c"].expr = "fwhm / 10"
    fit = model.fit(2 * np.exp(-(x**2) / 2) + 0.24 + 0.1 * DATA.e.to_numpy()[:60], params, x=x)
    assert spe_test(fit, nboot=9).failed_refits == 0


def plane(table, slope, other):
    return slope * np.asarray(table)[:, 0] + other * np.asarray(table)[:, 1]


def test_an_lmfit_variable_that_is_a_frame():
    fit = lmfit.Model(plane).fit(
        DATA.y.to_numpy(), table=DATA[["x", "z"]], slope=1, other=1, coerce_farray=False
    )
    assert spe_test(fit, nboot=9).x_names == ("x", "z")
    assert_same(fit, smf.ols("y ~ 0 + x + z", DATA).fit(), 1e-4)


@pytest.mark.parametrize("name", ["clustered", "one-way", "OneWayClusteredCovariance"])
def test_every_name_of_a_clustered_covariance(name):
    model = IV2SLS.from_formula("y ~ 1 + x + [w ~ z]", DATA)
    assert_same(model.fit(cov_type=name, clusters=DATA.id), model.fit(), cluster=DATA.id.to_numpy())


@pytest.mark.parametrize(
    ("make", "same"),
    [
        (lambda: pyfixest.feols("y ~ x | C(id)", DATA), "y ~ x + C(id)"),
        (lambda: pyfixest.feols("y ~ x | day.dt.month", DATA), "y ~ x + C(month)"),
        (lambda: pyfixest.feols("y ~ x", DATA, drop_intercept=True), "y ~ 0 + x"),
        (
            lambda: AbsorbingLS(
                DATA.y, DATA[["x"]], absorb=DATA[["id", "t"]].astype("category")
            ).fit(),
            "y ~ x + C(t) + C(id)",
        ),
    ],
)
def test_fits_that_are_ordinary_least_squares(make, same):
    assert_same(make(), smf.ols(same, DATA.assign(month=DATA.day.dt.month)).fit(), 1e-5)


def test_ardl_is_a_regression_on_lags():
    lagged = DATA.assign(y1=DATA.y.shift(), x1=DATA.x.shift())[1:]
    assert_same(ARDL(DATA.y, 1, DATA[["x"]], 1).fit(), smf.ols("y ~ y1 + x + x1", lagged).fit())


def test_clusters_that_pyfixest_got_after_the_fit():
    fit = pyfixest.feols("y ~ x", DATA[["y", "x"]]).vcov({"CRV1": "id"}, data=DATA)
    assert_same(fit, smf.ols("y ~ x", DATA).fit(), cluster="id")


def test_instruments_without_an_intercept():
    fit = pyfixest.feols("y ~ 1 | w ~ z", DATA, drop_intercept=True)
    assert_same(fit, IV2SLS.from_formula("y ~ 0 + [w ~ z]", DATA).fit())


def test_a_frame_for_x_when_the_last_group_was_separated():
    data = DATA.assign(y=(1 + np.abs(DATA.e).round()) * (DATA.id < 29))
    fit = pyfixest.fepois("y ~ x | id", data)
    assert spe_test(fit, x=data[["x", "z"]], nboot=9, rng=0) == spe_test(
        fit, x=["x", "z"], nboot=9, rng=0
    )


@pytest.mark.skipif(np.__version__ < "2.1", reason="pyfixest's own event_study fails there")
def test_a_saturated_event_study():
    data = DATA.assign(g=np.array([3, 6, 0])[DATA.id % 3])
    fit = pyfixest.event_study(data, "y", "id", "t", "g", estimator="saturated")
    with pytest.warns(SpeTestWarning, match="nothing to test"):
        assert spe_test(fit, "scan", nboot=9).pval == 1


class Ridge(sm.OLS):
    def fit(self):
        return super().fit()


def did2s():
    data = DATA.assign(on=(DATA.id < 15) & (DATA.t >= 5))
    return pyfixest.did2s(data, "y", "~ 0 | id + t", "~ on", "on", "id")


def unknown_covariance():
    fit = smf.ols("y ~ x", DATA).fit()
    fit._results.cov_type = "spatial"
    return fit


@pytest.mark.parametrize(
    "make",
    [
        did2s,
        unknown_covariance,
        lambda: sm.MixedLM(
            DATA.y.to_numpy(), sm.add_constant(DATA.x.to_numpy()), DATA.id.to_numpy()
        ).fit_regularized(alpha=5000.0),
        lambda: smf.gee("y ~ x", "id", DATA).fit_regularized(0.1),
        lambda: Ridge(DATA.y, DATA[["x"]]).fit(),
        lambda: AbsorbingLS(DATA.y, DATA[["x"]], absorb=DATA[["z"]]).fit(),
    ],
)
def test_what_is_not_known_is_refused(make):
    with pytest.raises((TypeError, ValueError), match="not supported"):
        spe_test(make())


def test_an_old_version_is_refused_by_name(monkeypatch):
    fit = pyfixest.feols("y ~ x", DATA)
    monkeypatch.setattr(pyfixest, "__version__", "0.40.1")
    with pytest.raises(TypeError, match=r"pyfixest 0\.40\.1, which is not supported.*0\.50\.1"):
        spe_test(fit)


def test_a_missing_private_attribute_names_the_version():
    fit = pyfixest.feols("y ~ x", DATA)
    del fit._model_spec
    with pytest.raises(TypeError, match=f"_model_spec.*pyfixest {pyfixest.__version__}"):
        spe_test(fit)


@pytest.mark.parametrize("correlation", [0, 0.9999, 1])
def test_the_quick_factorisation_of_a_large_design(correlation, monkeypatch):
    design = np.column_stack(
        [DATA.x, correlation * DATA.x + (1 - correlation) * DATA.z, DATA.w + 100]
    )
    expected = projection.Projection.least_squares(design)
    monkeypatch.setattr(projection, "GRAM_FROM_ELEMENTS", 0)
    found = projection.Projection.least_squares(design)
    assert found.rank == expected.rank
    assert_close(found.residuals(DATA.y.to_numpy()), expected.residuals(DATA.y.to_numpy()), 1e-10)


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
def test_a_probability_that_rounds_to_one_carries_no_information(link):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    chances = family.link.inverse(DATA.x.to_numpy())
    data = DATA.assign(y=1.0 * (np.random.default_rng(0).random(300) < chances))
    slope = smf.glm("y ~ x", data, family=family).fit().params.x
    # At these indexes one less the probability is zero in floating point, and its slope is not.
    index = {"Logit": 40, "Probit": 9, "CLogLog": 4}[link]
    far = pd.concat([data, data[:1].assign(x=(index + 0.5) / slope, y=1.0)], ignore_index=True)
    fit = smf.glm("y ~ x", far, family=family).fit()
    assert fit.mu[-1] == 1
    tangent = null_model(fit, None, Scope()).tangent
    without = smf.glm("y ~ x", data, family=family).fit().get_hat_matrix_diag(observed=False)
    assert_close(tangent.inflation, 1 / (1 - np.append(without, 0)), 1e-4)


@pytest.mark.parametrize("type", ["icm", "zheng"])
def test_a_logit_that_is_saturated_apart_from_its_separated_rows(type):
    cells = pd.DataFrame(itertools.product((0, 1), repeat=3), columns=list("abc"))
    data = cells.loc[cells.index.repeat(20)].reset_index(drop=True)
    # Only the rows with a = 1 and c = 0 have any events, and both their cells have a free mean.
    data["y"] = 1.0 * (data.a > data.c) * (data.index % 20 < 5 + 4 * data.b)
    fit = smf.glm("y ~ a + b + c", data, family=sm.families.Binomial()).fit()
    with pytest.warns(SpeTestWarning, match="saturated"):
        assert spe_test(fit, type, nboot=99, rng=0).pval == 1


@pytest.mark.filterwarnings("ignore:The model is saturated")
def test_rounding_does_not_decide_a_scan_whose_draws_all_repeat_the_data():
    rng, tied = np.random.default_rng(0), []
    for _ in range(40):
        x = sm.add_constant(1.0 * (rng.random((150, 6)) < 0.08))
        y = 1.0 * (x[:, 1] + x[:, 2] * (np.arange(150) % 2) > 0)
        fit = sm.GLM(y, x, sm.families.Binomial()).fit()
        if np.abs(fit.resid_response).max() < 0.01:  # a perfect fit is refused
            continue
        found = spe_test(fit, "scan", nboot=19, rng=0)
        if found.nfeatures and np.ptp(numbers(found)) < 1e-6:
            tied.append(found.pval)
    assert set(tied) == {1}


def test_a_term_that_pyfixest_dropped_for_rounding_is_named():
    data = DATA[:30].assign(near=lambda d: d.x + 1e-7 * (d.e + d.z))
    with pytest.raises(ValueError, match="dropped near as collinear"):
        spe_test(pyfixest.feols("y ~ x + near", data))


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("gram_from", [0, np.inf])
def test_an_extended_projection_is_that_of_all_the_columns(is_weighted, gram_from, monkeypatch):
    monkeypatch.setattr(projection, "GRAM_FROM_ELEMENTS", gram_from)
    x, z, w, y = (DATA[name].to_numpy() for name in "xzwy")
    weights = np.exp(z) * np.where(x > 1, 1e-12, 1) if is_weighted else None
    first, added = np.column_stack([x**0, x]), np.column_stack([w + 100, 2 * x, z, z - w])
    found = projection.Projection.least_squares(first, weights).extended(added)
    literal = sm.WLS(y, np.column_stack([first, w, z]), 1 if weights is None else weights).fit()
    assert found.rank == 4
    assert_close(found.residuals(y), literal.resid, 1e-9)
