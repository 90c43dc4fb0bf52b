"""The bootstrap residuals of each kind of fit."""

import literal
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import PLAIN, assert_close, assert_size, frame, normal_draws, numbers

from spetestnp import SpeTestWarning, nls, spe_test, spe_test_dist
from spetestnp._engine.random_streams import RandomStreams
from spetestnp._models.noise import BERNOULLI

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")

N = 120
DATA = frame(N)
_RNG = np.random.default_rng(4)
DATA["binary"] = (_RNG.random(N) < 0.5 + 0.1 * np.tanh(DATA.a)).astype(int)
DATA["count"] = _RNG.poisson(2 * DATA.b)
DATA["positive"] = _RNG.gamma(9, DATA.b / 9)
MULTIPLIERS = normal_draws(4, N)
W = literal.product_weights(literal.standardized(DATA[["a", "b"]].to_numpy()), 1)
FAMILIES, LINKS = sm.families, sm.families.links


def icm(residual_columns):
    return [u @ W @ u / N for u in map(np.asarray, residual_columns)]


def found(fit, **options):
    return numbers(
        spe_test(fit, x=["a", "b"], data=DATA, multipliers=MULTIPLIERS, **PLAIN, **options)
    )


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a + b - 1", "y ~ g * a", "y ~ a + I(2 * a)"])
@pytest.mark.parametrize("weights", [1.0, DATA.b**3], ids=["OLS", "WLS"])
@pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient", "ignore:The weights of the model"
)
def test_least_squares_draws_equal_refits(formula, weights):
    def refit(y):
        data = DATA.assign(y=y)
        return (
            smf.wls(formula, data, weights=weights) if np.ndim(weights) else smf.ols(formula, data)
        ).fit()

    fit = refit(DATA.y)
    refits = [refit(fit.fittedvalues + fit.resid * v).resid for v in MULTIPLIERS]
    assert_close(found(fit), icm([fit.resid, *refits]))


def glm(outcome, family, **options):
    return smf.glm(f"{outcome} ~ a + b", DATA, family=family, **options).fit(tol=1e-12)


@pytest.mark.parametrize(
    ("outcome", "family", "options"),
    [
        ("y", FAMILIES.Gaussian(), {}),
        ("binary", FAMILIES.Binomial(), {"offset": DATA.other / 3}),
        ("binary", FAMILIES.Binomial(LINKS.CLogLog()), {}),
        ("binary", FAMILIES.Binomial(LINKS.Cauchy()), {}),
        ("count", FAMILIES.Poisson(), {"exposure": DATA.b, "offset": DATA.other / 9}),
        ("count", FAMILIES.Poisson(LINKS.Sqrt()), {}),
        ("count", FAMILIES.NegativeBinomial(alpha=0.5), {}),
        ("count", FAMILIES.Tweedie(var_power=1.5), {}),
        ("positive", FAMILIES.Gamma(), {"var_weights": DATA.b}),
        ("positive", FAMILIES.InverseGaussian(LINKS.Log()), {}),
    ],
)
def test_glm_draws_follow_the_linearisation(outcome, family, options):
    fit = glm(outcome, family, **options)
    mean, u = np.asarray(fit.mu), np.asarray(fit.resid_response)
    predictor = family.link(mean)
    slope = (family.fitted(predictor + 1e-6) - family.fitted(predictor - 1e-6)) / 2e-6
    g = fit.model.exog * slope[:, None]
    weighted = g.T * (fit.model.var_weights / family.variance(mean))
    draws = [u * v - g @ np.linalg.solve(weighted @ g, weighted @ (u * v)) for v in MULTIPLIERS]
    assert_close(found(fit), icm([u, *draws]), 1e-7)


@pytest.mark.parametrize(
    ("maker", "outcome", "family", "options"),
    [
        (smf.logit, "binary", FAMILIES.Binomial(), {"offset": DATA.other / 3}),
        (smf.probit, "binary", FAMILIES.Binomial(LINKS.Probit()), {}),
        (smf.poisson, "count", FAMILIES.Poisson(), {"exposure": DATA.b}),
    ],
)
def test_discrete_models_equal_their_glm(maker, outcome, family, options):
    fit = maker(f"{outcome} ~ a + b", DATA, **options).fit(disp=0)
    assert_close(found(fit), found(glm(outcome, family, **options)), 1e-6)


def test_two_column_binomial_is_a_weighted_proportion():
    trials = DATA["count"] + DATA.age
    shares = DATA.assign(share=DATA["count"] / trials)
    weighted = smf.glm("share ~ a + b", shares, family=FAMILIES.Binomial(), var_weights=trials)
    assert_close(found(glm("count + age", FAMILIES.Binomial())), found(weighted.fit()), 1e-6)


@pytest.mark.parametrize("maker", [smf.logit, smf.probit])
def test_parametric_bootstrap_refits_binary_outcomes(maker):
    fit = maker("binary ~ a + b", DATA).fit(disp=0)
    outcomes = np.rint(
        fit.predict() + BERNOULLI.errors(fit.predict(), None, RandomStreams(3), slice(0, 2000)).T
    )
    assert set(outcomes.ravel()) == {0, 1}
    assert outcomes.mean(axis=0) == pytest.approx(fit.predict(), abs=0.045)  # four standard errors
    refits = [maker("binary ~ a + b", DATA.assign(binary=y)).fit(disp=0) for y in outcomes[:5]]
    expected = icm(refit.resid_response for refit in refits)
    assert_close(spe_test_dist(fit, boot="parametric", nboot=5, rng=3, **PLAIN), expected, 1e-5)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_badly_scaled_polynomials():
    data = DATA.assign(year=DATA.age + 1960.0, centred=(DATA.age - 40) / 10)
    expected = found(smf.ols("y ~ centred + I(centred**2) + I(centred**3)", data).fit())
    raw = "y ~ year + I(year**2) + I(year**3)"
    ours = spe_test(raw, data=data, x=["a", "b"], multipliers=MULTIPLIERS, **PLAIN)
    assert_close(numbers(ours), expected, 1e-7)
    with pytest.warns(SpeTestWarning, match="badly scaled"):
        assert_close(found(smf.ols(raw, data).fit()), expected, 1e-7)


class TestClusters:
    fit = smf.ols("y ~ a + b", DATA).fit()

    def test_each_cluster_shares_a_multiplier(self):
        each = normal_draws(5, 30)
        by_row = spe_test(self.fit, multipliers=each[:, DATA.firm], **PLAIN)
        for given in (each, each[:, DATA.firm]):
            assert_close(
                numbers(spe_test(self.fit, cluster="firm", multipliers=given, **PLAIN)),
                numbers(by_row),
            )

    def test_two_clusters_give_two_values_of_the_statistic(self):
        with pytest.warns(SpeTestWarning, match="only 2 clusters"):
            draws = spe_test_dist(self.fit, cluster="flag", multipliers="rademacher", rng=0)
        assert len(np.unique(draws.round(9))) == 2

    def test_every_way_to_give_them(self):
        expected = spe_test(self.fit, cluster="firm", rng=0)
        assert expected.nclusters == 30
        for labels in (DATA.firm.to_numpy(), DATA.firm[::-1], [f"f{n:02}" for n in DATA.firm]):
            assert_close(numbers(spe_test(self.fit, cluster=labels, rng=0)), numbers(expected))
        robust = self.fit.model.fit(cov_type="cluster", cov_kwds={"groups": DATA.firm})
        assert_close(numbers(spe_test(robust, rng=0)), numbers(expected))
        with pytest.raises(ValueError, match="does not allow for clusters"):
            spe_test(robust, "zheng", "asymptotics")

    @pytest.mark.parametrize(
        ("kind", "keywords", "options"),
        [
            ("HAC", {"maxlags": 2}, PLAIN),
            ("cluster", {"groups": DATA[["firm", "age"]].to_numpy()}, PLAIN),
        ],
    )
    def test_other_dependence_gets_a_warning(self, kind, keywords, options):
        with pytest.warns(SpeTestWarning, match="does not allow for that dependence"):
            spe_test(self.fit.model.fit(cov_type=kind, cov_kwds=keywords), **options)


@pytest.mark.parametrize("name", ["logit", "overdispersed Poisson", "WLS", "NLS", "clustered"])
@pytest.mark.slow
def test_size_and_power(name):
    from benchmarks.designs.simulated import model_design

    def pvalues(curve, replications):
        rng = np.random.default_rng(7)
        draws = 19 if name == "NLS" else 99
        fits = (model_design(name, curve, rng) for _ in range(replications))
        return np.array([spe_test(fit, nboot=draws, rng=rng).pval for fit in fits])

    assert_size(pvalues(0, 250))
    assert np.mean(pvalues(1, 20) <= 0.05) >= 0.75


def test_a_linear_nls_is_ols():
    fit = nls("y ~ p + q*a + r*b", DATA, {"p": 0, "q": 0, "r": 0})
    assert_close(found(fit), found(TestClusters.fit), 1e-6)
