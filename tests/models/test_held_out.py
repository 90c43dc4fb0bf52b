"""Predictions from any learner."""

import literal
import numpy as np
import pandas as pd
import polars
import pytest
from samples import assert_size, frame
from scipy import sparse
from scipy.special import expit

from benchmarks.designs import predictions
from spetestnp import (
    diagnose,
    held_out,
    plot_residual_process,
    spe_test,
    spe_test_all,
    spe_test_stat,
)

DATA = frame(1500)
X = DATA[["a", "b", "g"]].assign(
    gap=DATA.other.mask(DATA.age < 28), day=pd.date_range("2020", periods=1500)
)
MEAN = 1 + DATA.a + DATA.b
QUICK = {"nboot": 99, "rng": 0}


def test_nothing_is_projected_out():
    x, u = DATA[["a", "b"]][:50], (DATA.y - MEAN + 1)[:50].to_numpy()
    w = literal.product_weights(literal.standardized(x.to_numpy()), 1)
    assert spe_test_stat(held_out(DATA.y[:50], MEAN[:50] - 1, x)) == pytest.approx(u @ w @ u / 50)


@pytest.mark.parametrize(
    ("fault", "kind", "variables", "direction"),
    [
        (0.3, "level", (), "too low by 0.3"),
        (-0.2 * (MEAN - 3), "slope", (), "too"),
        (-0.6 * ((DATA.g == "west") - 1 / 3), "variable", ("g",), "too high by 0.4"),
        (0.8 * (X.gap.isna() - 0.2), "variable", ("gap",), "where gap is missing"),
    ],
)
def test_findings_say_where_predictions_are_off(fault, kind, variables, direction):
    found = diagnose(held_out(DATA.y + fault, MEAN, X), **QUICK)
    first = found.findings.iloc[0]
    assert (first.kind, first.variables) == (kind, variables)
    assert direction in first.direction
    share = np.mean(np.square(fault)) / (1 + np.mean(np.square(fault)))
    assert found.misfit == pytest.approx(share, abs=0.04)
    assert "did not see these rows" in " ".join(str(found.summary()).split())
    np.ravel(found.plot())[0].figure.canvas.draw()


def test_a_missed_product_in_probabilities():
    y = np.random.default_rng(0).random(1500) < expit(DATA.a + 1.2 * DATA.a * (DATA.b - 2))
    assert diagnose(held_out(y, expit(DATA.a), X), **QUICK).findings.variables[0] == ("a", "b")


def test_every_function_takes_a_polars_frame():
    table = polars.from_pandas(X[:200])
    model = held_out(polars.Series(DATA.y[:200].to_numpy()), MEAN[:200].to_numpy(), table)
    assert spe_test_stat(model, "scan") == spe_test_stat(
        held_out(DATA.y[:200], MEAN[:200], X[:200]), "scan"
    )
    types = ["icm", "zheng", "esca", "pala", "sicm", "hlr", "stute_zhu", "scan"]
    assert list(spe_test_all(model, types, nboot=9, rng=0).results) == types
    assert plot_residual_process(model, "a", nboot=19).get_xlabel() == "a"


@pytest.mark.parametrize("kind", ["continuous", "counts with exposure"])
def test_size(kind):
    rng = np.random.default_rng(0)
    assert_size(
        [
            spe_test(predictions.true_predictions(kind, rng), "scan", nboot=19, rng=rng).pval
            for _ in range(50)
        ],
        0.1,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DATA.y, MEAN[:9], X), "predicted has 9 rows"),
        ((DATA.y, MEAN, X[:9]), "not the 1500 rows"),
        ((DATA.y, MEAN.mask(DATA.a > 2), X), "predicted is missing"),
        ((DATA.flag, DATA.a > 0, X), "Pass probabilities"),
        ((DATA.flag, np.ones((1500, 2)) / 3, X), "not the probabilities of two classes"),
        ((DATA.flag, np.ones((1500, 3)) / 3, X), "one class at a time"),
        ((DATA.y, MEAN.to_numpy(), X[::-1]), "rows of predicted are ambiguous"),
        ((DATA.y.to_numpy(), MEAN, X[::-1]), "rows of y are ambiguous"),
        ((DATA.y, MEAN, sparse.csr_array((1500, 50_000))), "2,000 at most"),
        ((DATA.y, MEAN.set_axis(DATA.index + 5), X), "cannot be lined up"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        held_out(*arguments)


def test_costs_with_many_zeros_are_weighted_as_counts_are():
    rng = np.random.default_rng(0)
    mean = np.exp(DATA.a / 2)
    counts = rng.poisson(mean)
    # In other units the same outcomes are no longer whole numbers.
    as_counts, as_costs = (
        spe_test_stat(held_out(unit * counts, unit * mean, X), "scan", weighting="model")
        for unit in (1, 0.37)
    )
    assert as_costs == pytest.approx(as_counts)


CHANCE = (1 / (1 + np.exp(-3 * DATA.a))).to_numpy()
EVENT = np.random.default_rng(0).random(1500) < CHANCE


def scanned(*arguments, **options):
    return spe_test(held_out(*arguments), "scan", nboot=99, rng=0, **options)


@pytest.mark.parametrize("labels", [(1, 2), (-1, 1), (0, 4), ("no", "yes"), (False, True)])
def test_any_two_labels_and_both_columns_give_the_test_of_zeros_and_ones(labels):
    y, expected = np.where(EVENT, labels[1], labels[0]), scanned(1 * EVENT, CHANCE, X).stat
    named = pd.DataFrame({labels[1]: CHANCE, labels[0]: 1 - CHANCE})
    for predicted in (CHANCE, np.column_stack([1 - CHANCE, CHANCE]), named):
        assert scanned(y, predicted, X).stat == pytest.approx(expected)


def test_two_amounts_with_their_mean_are_no_classes():
    rare = np.random.default_rng(0).random(1500) < CHANCE / 10
    assert scanned(5 * rare, CHANCE / 2, X).y_name == "y"


@pytest.mark.parametrize("predicted", [CHANCE.round(1), CHANCE**20])
def test_a_size_is_a_probability_however_sure_the_predictions(predicted):
    found = diagnose(held_out(EVENT, predicted, X), nboot=99, rng=0)
    truth = np.sqrt(np.mean((predicted - CHANCE) ** 2))
    assert found.findings["size"].max() < 2 * truth + 0.05


def test_a_sparse_x_is_its_dense_one():
    dense = DATA[["a", "b"]].to_numpy().clip(0)
    assert scanned(DATA.y, MEAN, sparse.csr_matrix(dense)).stat == scanned(DATA.y, MEAN, dense).stat


def test_without_x_the_level_and_the_calibration_are_tested():
    assert scanned(EVENT, CHANCE).x_names == ("predicted",)
    timid = diagnose(held_out(EVENT, 0.25 + CHANCE / 2), nboot=99, rng=0)
    assert "slope" in timid.findings.kind.tolist()
    low = diagnose(held_out(DATA.y, MEAN - 0.5), nboot=99, rng=0)
    assert low.findings.kind[0] == "level"


def test_x_may_name_a_column_with_gaps_in_data():
    gaps = X.assign(a=X.a.mask(X.index < 40))
    assert scanned(DATA.y, MEAN, gaps, x="a", data=gaps) == scanned(DATA.y, MEAN, gaps, x="a")


def test_too_many_variables_are_refused_before_the_work():
    with pytest.raises(ValueError, match="2,001 variables, and a scan takes 2,000 at most"):
        scanned(DATA.y[:30], MEAN[:30], np.random.default_rng(0).random((30, 2001)))


def test_a_scan_that_would_not_fit_in_memory_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr("spetestnp._engine.running.budget.available_bytes", lambda: 2**27)
    with pytest.raises(MemoryError, match="Name fewer variables"):
        scanned(DATA.y, MEAN, np.random.default_rng(0).random((1500, 300)))
