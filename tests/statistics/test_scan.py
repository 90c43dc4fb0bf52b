"""The scan test."""

from dataclasses import replace

import literal
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from literal_scan import literal_members, scanned, sets_of
from samples import assert_close, assert_size, frame, normal_draws, numbers, ols, regression
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit, logsumexp

from benchmarks.designs import departures, grid
from benchmarks.designs import dependent as dependent_designs
from spetestnp import SpeTestWarning, diagnose, spe_test, spe_test_all, spe_test_stat
from spetestnp._dependence.structure import Dependence
from spetestnp._inputs.clusters import Grouping
from spetestnp._models.projections.one_effect import Groups
from spetestnp._models.projections.projection import Projection
from spetestnp._statistics.scan import features, pair_screen, parts, scanner, spread, statistic
from spetestnp._statistics.scan.conventions import ESTIMATED, MODEL


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("chunk", [1, 2**22])
@pytest.mark.parametrize(("weighting", "robust"), [("model", 0.5), ("estimated", 0.15)])
def test_against_dense_matrices(weighted, chunk, weighting, robust, monkeypatch):
    monkeypatch.setattr(scanner, "variance_factors", lambda fit: None)
    monkeypatch.setattr(scanner, "_CHUNK_ELEMENTS", chunk)
    (y, x), v = regression(90, 3), normal_draws(4, 90)
    root = np.exp(x[:, 0] / 3) if weighted else np.ones(90)
    fit = sm.WLS(y, sm.add_constant(x), root**2).fit()
    maker, u = literal.residual_maker(fit.model.wexog), fit.wresid
    members, shares = list(literal_members(x, fit.fittedvalues, maker, root)), np.diag(maker)

    def evidence(e):
        squares, logs = (0.4 * e**2 + 0.6 * u**2 if weighting == "model" else e**2), []
        # The default's pooled variance is the data's, and follows sampling weights.
        pooled = squares.sum() if weighting == "model" else root**2 @ u**2 / np.mean(root**2)
        for weight, columns, spectrum in members:
            variances = robust * columns.T**2 @ (squares / shares) + (1 - robust) * pooled / 86
            prior = 20 * spectrum / spectrum.sum()
            factors = prior / (1 + prior) * (e @ columns) ** 2 / variances - np.log1p(prior)
            logs.append(np.log(weight) + factors.sum() / 2)
        return logsumexp(logs) - np.log(sum(weight for weight, *_ in members))

    expected = [evidence(u), *(evidence(maker @ (u / np.sqrt(shares) * row)) for row in v)]
    assert_close(numbers(spe_test(fit, "scan", multipliers=v, weighting=weighting)), expected, 1e-6)


@pytest.mark.parametrize("cluster", [None, np.arange(5000) // 2])
def test_draws_in_blocks_have_the_law_of_draws_by_row(cluster):
    fit, options = (
        ols(*regression(5000, 2, curve=0)),
        {"cluster": cluster, "rng": 0, "weighting": "model"},
    )
    blocks, rows = (
        spe_test(fit, "scan", **options),
        spe_test(fit, "scan", algorithm="exact", nboot=399, **options),
    )
    assert (blocks.nblocks, rows.nblocks) == (parts.BLOCKS, None)
    assert blocks.stat == rows.stat == spe_test_stat(fit, "scan", **options)
    for level, value in blocks.critical_values.items():
        assert_size((rows.null_distribution < value) * 1.0, level)
    assert spe_test_all(fit, ["scan", "stute_zhu"], **options).results["scan"] == blocks


@given(st.integers(0, 999), st.floats(-6, 6), st.floats(-50, 50))
def test_row_order_units_and_origin_do_not_matter(seed, power, shift):
    y, x = regression(70, 3, seed=seed)
    order = np.random.default_rng(seed).permutation(70)
    moved = ols(y[order] * 10**-power, (x[order] + shift) * [10**power, 1, 1])
    assert spe_test_stat(moved, "scan") == pytest.approx(spe_test_stat(ols(y, x), "scan"), abs=1e-5)


def test_a_categorical_is_one_variable_and_an_omitted_one_is_found():
    data = frame(200)
    assert spe_test("y ~ I(a**2) + a + g + np.log(b)", "scan", data=data).x_names == ("a", "g", "b")
    for omitted, effect in (("other", data.other), ("g", data.g == "west"), ("flag", data.flag)):
        fit = smf.ols("y ~ a + b", data.assign(y=data.y + effect)).fit()
        assert spe_test(fit, "scan", x=["a", "b", omitted], nboot=99, rng=0).pval == 0.01


def test_a_saturated_model():
    with pytest.warns(SpeTestWarning, match="saturated"):
        assert spe_test("y ~ g * flag", "scan", data=frame()).pval == 1


def test_pairs_are_capped_by_distinct_values_and_then_order(monkeypatch):
    monkeypatch.setattr(features, "MOST_PAIRS", 3)
    x = normal_draws(50, 5)
    x[:, 0] = x[:, 0] > 0
    found = [single.sets[0].departure.variables for single in sets_of(scanned(x))]
    assert [variables for variables in found if len(variables) == 2] == [(1, 2), (1, 3), (2, 3)]


def rare_events(rng):
    x = rng.normal(size=(400, 3))
    x[:, 2] = x[:, 2] > 1
    return grid.Sample(
        sm.GLM(
            (rng.random(400) < expit(x[:, 0] - 3.3)) * 1.0,
            sm.add_constant(x),
            sm.families.Binomial(),
        ).fit()
    )


@pytest.mark.parametrize("design", ["hprice1", "50 groups of 2", "rare events", "blocks"])
@pytest.mark.slow
def test_size(design, monkeypatch):
    if design == "blocks":
        monkeypatch.setattr(parts, "MOST_UNBLOCKED_ROWS", 0)
        monkeypatch.setattr(parts.ScoreParts, "is_streamed", False)
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        make = grid.DESIGNS.get(design, grid.DESIGNS["normal (100, 3)"])
        sample = rare_events(rng) if design == "rare events" else make("heteroskedastic", rng)
        found.append(spe_test(sample.fit, "scan", nboot=19, rng=rng).pval)
    assert_size(found)


@pytest.mark.parametrize("departure", departures.DEPARTURES)
def test_power_with_ten_columns(departure):
    rng = np.random.default_rng(0)
    data, formula = departures.departing(grid.normal(300, 10, rng), departure, rng, length=10)
    assert spe_test(formula, "scan", data=data, nboot=199, rng=0).pval <= 0.025


@pytest.mark.parametrize("nobs", [30, 300])
def test_the_joint_features_give_the_kernel_whether_or_not_rows_repeat(nobs):
    values = np.random.default_rng(0).integers(0, 6, (2, nobs)).astype(float)
    fit = scanned(values.T)
    points = np.column_stack([variable.z for variable in fit.variables])
    typical = np.median(pdist(np.unique(points, axis=0), "sqeuclidean"))
    made = sets_of(fit)[-1].features(fit)[0]
    kernel = np.exp(-squareform(pdist(points, "sqeuclidean")) / (0.2 * typical))
    assert_close(made.T @ made, kernel, 1e-6)


@pytest.mark.parametrize("cluster", [None, np.arange(9000) // 30])
def test_one_pass_over_the_rows_gives_what_projecting_each_feature_does(cluster, monkeypatch):
    y, x = regression(9000, 3, curve=0.03)
    fit = ols(x.sum(axis=1) + (y - x.sum(axis=1)) * np.exp(x[:, 1] / 2), x)
    streamed = numbers(spe_test(fit, "scan", nboot=9, rng=0, cluster=cluster))
    monkeypatch.setattr(parts.ScoreParts, "is_streamed", False)
    assert_close(streamed, numbers(spe_test(fit, "scan", nboot=9, rng=0, cluster=cluster)), 1e-4)


def test_estimated_weights_are_those_of_a_weighted_refit(monkeypatch):
    y, x = regression(200, 3)
    weights = np.exp(x[:, 0])
    monkeypatch.setattr(scanner, "variance_factors", lambda fit: weights)
    monkeypatch.setattr(statistic, "MODEL", replace(MODEL, robust_share=ESTIMATED.robust_share))
    # Along the index the two would differ, since their fitted values do.
    monkeypatch.setitem(features.PRIOR, "link", 1e-300)
    expected = spe_test_stat(
        sm.WLS(y, sm.add_constant(x), weights).fit(), "scan", weighting="model"
    )
    assert spe_test_stat(ols(y, x), "scan") == pytest.approx(expected)


def test_a_glm_that_noisy_rows_decided_is_fitted_again_with_the_weights(monkeypatch):
    fit = dependent_designs.noisy_top(np.random.default_rng(0))
    y, x = fit.model.endog, fit.model.exog
    weights = np.exp(-2 * x[:, 1])
    monkeypatch.setattr(scanner, "variance_factors", lambda fit: weights)
    monkeypatch.setattr(statistic, "MODEL", replace(MODEL, robust_share=ESTIMATED.robust_share))
    monkeypatch.setitem(features.PRIOR, "link", 1e-300)
    found = spe_test_stat(fit, "scan")
    refit = sm.GLM(y, x, sm.families.Poisson(), var_weights=weights).fit()
    assert found == pytest.approx(spe_test_stat(refit, "scan", weighting="model"), abs=1e-3)


def test_estimated_weights_follow_the_spread_and_leave_equal_variances_alone():
    x, errors = normal_draws(2000, 4), normal_draws(2000, 1, seed=2)[:, 0]

    def factors(sd):
        fit = scanned(np.column_stack([x, np.ones(2000)]))
        residuals = fit.projection.residuals(sd * errors)
        return spread.variance_factors(
            replace(fit, variables=fit.variables[:4], residuals=residuals)
        )

    assert factors(1) is None
    assert np.polyfit(x[:, 2], np.log(factors(np.exp(0.6 * x[:, 2]))), 1)[0] == pytest.approx(
        -1.2, abs=0.12
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_region_with_no_events_gets_no_great_weight(sign, monkeypatch):
    x = normal_draws(600, 2)
    y = np.random.default_rng(0).random(600) < 0.2 * (x[:, 0] > 0)
    found = []
    original = scanner.variance_factors
    monkeypatch.setattr(scanner, "variance_factors", lambda fit: found.append(original(fit)))
    spe_test_stat(ols(sign * y * 1.0, x), "scan")
    assert found[0].max() == pytest.approx(64 ** ((y.sum() + 1) / 600))
    assert found[0].min() < 0.25


def test_estimated_weights_find_what_noisy_rows_hide():
    rng, found = np.random.default_rng(0), []
    for _ in range(12):
        x = rng.normal(size=(400, 4))
        sd = np.exp(x[:, 3])
        fit = ols(x.sum(axis=1) + 0.12 * x[:, 0] ** 2 + sd * rng.normal(size=400), x)
        found.append(
            [
                spe_test(fit, "scan", nboot=39, rng=rng, weighting=weighting).pval
                for weighting in ("estimated", "model")
            ]
        )
    estimated, model = np.sum(np.array(found) <= 0.05, axis=0)
    assert estimated >= model + 5


def test_a_pair_beyond_the_cap_is_found_and_the_old_cap_is_said():
    x = normal_draws(1000, 60)
    fit = ols(x[:, 0] + 0.4 * x[:, 58] * x[:, 59] + normal_draws(1000, 1, seed=2)[:, 0], x)
    assert diagnose(fit, nboot=39, rng=0).findings.variables[0] == ("x59", "x60")
    assert "some pairs" in str(spe_test(fit, "scan", nboot=9, weighting="model"))


def test_the_draws_of_screened_pairs_are_the_largest_of_so_many():
    rng = np.random.default_rng(0)
    literal_draws = np.sort(rng.chisquare(1, (4000, 200)), axis=1)[:, :-4:-1]
    drawn = pair_screen.largest_squares(3, 200, 4000, rng)
    assert drawn.mean(axis=1) == pytest.approx(literal_draws.mean(axis=0), rel=0.02)


def test_a_misspelt_weighting():
    with pytest.raises(ValueError, match="Did you mean 'estimated'"):
        spe_test(ols(*regression()), "scan", weighting="estimate")


def test_rare_large_errors_do_not_pass_for_a_departure():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        x = rng.normal(size=(500, 3))
        chance = expit(1.2 * x[:, 0] - 2)
        errors = (rng.random(500) < chance) * rng.lognormal(-0.5, 1, 500) - chance
        found.append(spe_test(ols(x.sum(axis=1) + errors, x), "scan", nboot=19, rng=rng).pval)
    assert_size(found)


def test_few_clusters_beside_many_columns_keep_the_level():
    rng = np.random.default_rng(0)
    samples = (grid.clusters(20, 5, 20, "normal", rng) for _ in range(60))
    found = [spe_test(s.fit, "scan", cluster=s.cluster, nboot=19, rng=rng).pval for s in samples]
    assert np.mean(np.array(found) <= 0.05) <= 0.15  # more has a chance of 0.1%


def test_effects_within_many_clusters_do_not_inflate_the_draws():
    rng, unit = np.random.default_rng(0), np.arange(5000) // 2
    x, errors = rng.normal(size=(2, 5000))
    projection = Projection.least_squares(x[:, None], groups=Groups.least_squares(unit, x**0, None))
    fit = replace(
        scanned(x[:, None]),
        projection=projection,
        residuals=projection.residuals(errors),
        dependence=Dependence((Grouping.of("unit", unit),)),
    )
    own = parts.ScoreParts.of(fit, ESTIMATED, needs_rows=False)
    feature = projection.residuals(x**2)
    # The score of a feature of unit length has the variance of the errors.
    assert own.split(feature[None] / np.linalg.norm(feature))[1] == pytest.approx(1, abs=0.3)
