"""Predictions from any learner."""

import literal
import numpy as np
import pandas as pd
import polars
import pytest
from samples import assert_size, frame
from scipy.special import expit

from benchmarks import predictions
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
        ((DATA.flag, np.ones((1500, 2)) / 2, X), "two columns"),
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
