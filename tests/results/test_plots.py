import sys

import numpy as np
import pytest
from matplotlib import pyplot
from samples import PLAIN, assert_close, frame, normal_draws, ols, regression

from spetestnp import additivity_test, plot_residual_process, spe_test

FIT = ols(*regression())
LINEAR = "earnings ~ age + education"


def curve_and_band(ax):
    values, process = ax.lines[-1].get_data()
    # The outline of the band starts along its lower edge, with two corners to a step.
    band = -ax.collections[0].get_paths()[0].vertices[1 : 2 * len(values) - 2 : 2, 1]
    return values[1:], process[1:], band


@pytest.mark.parametrize("rejection", ["bootstrap", "asymptotics"])
def test_null_distribution(rejection):
    result, (_, ax) = spe_test(FIT, "zheng", rejection), pyplot.subplots()
    assert result.plot(ax=ax) is ax
    assert [line.get_xdata()[0] for line in ax.lines] == [result.critical_values[0.05], result.stat]


def test_a_few_tied_draws_can_be_drawn():
    result = spe_test(FIT, multipliers=np.ones((3, 40)))
    assert [line.get_xdata()[0] for line in result.plot().lines] == [result.stat]


def test_the_process_and_its_band_against_a_loop():
    (y, x), v = regression(50, 2, ties=True), normal_draws(99, 50)
    fit, index = ols(y, x), x @ [1, -2]
    values, process, band = curve_and_band(
        plot_residual_process(fit, [1, -2], multipliers=v, **PLAIN)
    )

    def cumulated(u):
        return np.array([u[index <= value].sum() for value in np.unique(index)]) / np.sqrt(50)

    assert_close(values, np.unique(index))
    assert_close(process, cumulated(fit.resid))
    deviation = np.linalg.norm([cumulated(ols(e, x).resid) for e in np.diag(fit.resid)], axis=0)
    shape = np.maximum(deviation, 0.3 * deviation.max())
    peaks = sorted(np.abs(cumulated(ols(fit.resid * row, x).resid) / shape).max() for row in v)
    assert_close(band, peaks[-5] * shape)


def test_the_linear_wage_equation_leaves_its_bands(cps):
    data = cps.head(1000)
    age, education, fitted = map(curve_and_band, plot_residual_process(LINEAR, data=data, rng=0))
    assert all((np.abs(process) > band).any() for _, process, band in (age, education))
    assert len(fitted[0]) == len(data[["age", "education"]].drop_duplicates())


@pytest.mark.parametrize(
    ("along", "labels"),
    [
        ("fitted", ["Fitted values"]),
        (["a", "other"], ["a", "other"]),
        ("np.log(b)", ["np.log(b)"]),
        ({"a": 1, "b": -2}, ["1·a − 2·b"]),
        (frame().age, ["age"]),
    ],
)
def test_along(along, labels):
    axes = plot_residual_process("y ~ a + b", along, data=frame())
    assert [ax.get_xlabel() for ax in np.ravel(axes)] == labels


def test_a_dummy_of_the_model_is_flat():
    _, process, band = curve_and_band(plot_residual_process("y ~ a + flag", "flag", data=frame()))
    assert band.max() == np.abs(process).max() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "x3"}, "along must be 'fitted'"),
        ({"along": [1, 2, 3]}, "along has shape"),
        ({"along": [0, 0]}, "along is constant"),
        ({"nboot": 5}, "nboot is too small"),
        ({"level": 95}, "level=95"),
        ({"ax": "left"}, "ax does not hold 3"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        plot_residual_process(FIT, **options)


def test_components_and_names_that_look_like_mathematics():
    name = r"$\nonsense{$"
    data = frame().rename(columns={"a": name})
    result = additivity_test(y=data.y, x=data[[name, "b"]], nboot=9)
    first, _ = result.plot_components()
    assert_close(first.lines[0].get_ydata(), result.components[name][np.argsort(data[name])])
    shared = result.plot_components(pyplot.subplots()[1])
    process = plot_residual_process("y ~ b", [name], data=data)
    for ax in (first, shared, process):
        ax.figure.canvas.draw()  # matplotlib would raise on the name, if it parsed it
    assert first.get_xlabel() == process.get_xlabel() == name


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        spe_test(FIT).plot()


def test_dummies_get_no_panel_and_the_others_a_pvalue():
    axes = plot_residual_process("y ~ a + flag + g", data=frame(), nboot=99, rng=0)
    assert [ax.get_xlabel() for ax in axes] == ["a", "Fitted values"]
    for ax in axes:
        _, process, band = curve_and_band(ax)
        leaves = (np.abs(process[:-1]) > band[: len(process) - 1]).any()
        assert leaves == (float(ax.get_title().removeprefix("p = ")) <= 0.05)
    every = pyplot.subplots(1, 5)[1]
    assert len(plot_residual_process("y ~ a + flag + g", data=frame(), ax=every)) == 5
