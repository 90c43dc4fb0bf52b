"""hlr's search for the bandwidths of all the draws at once."""

import literal
import numpy as np
import pytest
import statsmodels.api as sm
from samples import assert_close, normal_draws, ols

from spetestnp import spe_test
from spetestnp._engine.cells import Cells
from spetestnp._engine.exact.mixed_weights import rates_of
from spetestnp._engine.running.workers import Workers
from spetestnp._statistics.hlr import batch_search, cross_validation, reselection

KINDS = "cuo"


def mixed(n, digits=9):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=n).round(digits), rng.integers(0, (2, 4), (n, 2))])
    cells = Cells(x)
    outcomes = x.sum(axis=1)[:, None] + rng.normal(size=(n, 20))
    return x, outcomes, cross_validation.CrossValidation(cells, cells.points, KINDS)


@pytest.mark.parametrize("digits", [9, 0])
def test_the_screening_gives_each_outcome_its_own_criterion(digits, monkeypatch):
    monkeypatch.setattr(cross_validation, "BLOCK_PAIRS", 500)
    _, outcomes, search = mixed(90, digits)
    places = batch_search.shared_places(search)[:12]
    found = batch_search.screened(search, places, np.array([*map(search.cell_data, outcomes.T)]))
    one_by_one = [
        [search.criterion(rates, y, Workers())[0] for y in outcomes.T]
        for rates in search.rates_at(places)[0]
    ]
    assert_close(found, one_by_one, 1e-10)


def test_the_quick_search_usually_ends_as_low_as_the_thorough_one():
    _, outcomes, search = mixed(120)

    def height(bandwidths, y):
        return len(y) * np.log(search.criterion(rates_of(bandwidths, KINDS), y, Workers())[0])

    gaps = [
        height(quick, y) - height(search.select(y, Workers()), y)
        for quick, y in zip(batch_search.select_all(search, outcomes), outcomes.T, strict=True)
    ]
    assert np.quantile(gaps, 0.8) < 0.05


@pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")
@pytest.mark.parametrize("cluster", [None, np.arange(120) // 2])
def test_the_data_and_the_draws_are_searched_alike(cluster):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(120, 5))  # their criterion has many valleys
    fit = ols(x.sum(axis=1) + rng.normal(size=120), x)
    v = normal_draws(4, 120 if cluster is None else 60)
    v[2] = v[0]
    if cluster is None:  # this draw's outcome is the data's
        v[1] = np.sqrt(1 - fit.get_influence().hat_matrix_diag)
    result = spe_test(fit, "hlr", multipliers=v, cluster=cluster, reselect=True)
    draws = result.null_distribution
    assert draws[2] == pytest.approx(draws[0]) != draws[3]
    assert (draws[1] == pytest.approx(result.stat)) == (cluster is None)


@pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")
def test_each_draw_is_studentised_at_its_own_bandwidths():
    x, outcomes, search = mixed(80)
    fit, v = ols(outcomes[:, 0], x), normal_draws(5, 80)
    result = spe_test(fit, "hlr", var_type=KINDS, multipliers=v, reselect=True)
    maker = literal.residual_maker(fit.model.exog)
    drawn = fit.fittedvalues + v * fit.resid / np.sqrt(np.diag(maker))

    def pivot(y):
        h, unordered, ordered = batch_search.select_all(search, y[:, None])[0]
        gaps = np.abs(x[:, None] - x).T
        w = np.exp(-((gaps[0] / h) ** 2) / 2) * unordered ** gaps[1] * ordered ** gaps[2]
        w, u = literal.without_diagonal(w), maker @ y
        cross = w - np.diag(np.diag(maker @ w @ maker) / np.diag(maker))
        variances = (u / np.diag(maker)) ** 2
        return u @ cross @ u / np.sqrt(variances @ (maker @ cross @ maker) ** 2 @ variances)

    excess = np.array([*map(pivot, drawn)]) - pivot(outcomes[:, 0])
    scales = (result.null_distribution - result.stat) / excess
    assert scales[0] > 0
    assert_close(scales, np.full(5, scales[0]), 1e-6)


@pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")
@pytest.mark.parametrize("digits", [9, 0])
def test_the_draws_on_merged_cells_are_those_on_rows(digits, monkeypatch):
    x, outcomes, _ = mixed(90, digits)
    design = np.column_stack([np.ones(90), x, normal_draws(90, 1)])  # not a function of the cells
    fit = sm.WLS(outcomes[:, 0], design, np.exp(x[:, 0] / 3)).fit()
    options = {"x": x, "var_type": KINDS, "nboot": 9, "rng": 0, "reselect": True}
    merged = spe_test(fit, "hlr", **options).null_distribution
    monkeypatch.setattr(reselection, "cross_terms", lambda *given: np.full((2, 10), np.nan))
    assert_close(merged, spe_test(fit, "hlr", **options).null_distribution)
