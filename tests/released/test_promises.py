"""What a release offered keeps working, and what it stored keeps opening."""

import inspect
import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from released import record
from samples import assert_close

import spetestnp
from spetestnp import spe_test

pytestmark = pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")

VERSIONS = ["0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"]
OFFERED = {
    version: json.loads((record.HERE / f"{version}.json").read_text()) for version in VERSIONS
}
# docs/upgrading.md lists these.
REPEAT = {
    "0.1.0": {"calibration": "plain"},
    "0.2.0": {"cluster": False, "residuals": "raw", "weighting": "model"},
    "0.3.0": {},
    "0.4.0": {},
    "0.5.0": {},
}
# These rest on an optimiser, and agree to its tolerance.
SEARCHED = ("nls", "nonlinear", "hlr", "reselect", "parametric", "logit")
# The release itself gives these to nine digits only, from one version of NumPy to another.
ILL_CONDITIONED = ("effects: stute_zhu", "large: scan", "large: diagnosis", "rows: diagnosis")
ILL_CONDITIONED += ("clusters: diagnosis",)
# The default scan of this release rejected too often with skewed errors, and is corrected.
SKEWED = "0.3.0"
# So is the default scan with clusters, which had little power up to 0.4.0.
CLUSTERED = ("effects: scan", "effects: diagnosis", "clustered: scan", "clustered: diagnosis")
OF_THE_SCAN = {"stat", "pval", "null_distribution", "critical_values", "nblocks", "findings"}
OF_THE_SCAN |= {"multipliers", "table"}
# The advice is new. Its figures are those of other terms, and its findings have other terms too.
ADVICE = {"suggested_formula", "terms", "mended_pval", "misfit", "misfit_interval", "findings"}
WORDS = {"term", "direction"}
ADVICE |= {"alternatives", "effects", "variance"}
# The table of 0.4.0 acted on a doubt, which `pval` and `findings` did not. That is corrected.
DOUBTED = ("rows: diagnosis", "sites: diagnosis")


def each(part):
    cases = [(version, name) for version in VERSIONS for name in OFFERED[version][part]]
    return pytest.mark.parametrize(("version", "name"), cases)


@cache
def replayed(recording, **repeat):
    return recording(**repeat)


@cache
def today(version):
    if version == "0.1.0":
        return replayed(record.verdicts, **REPEAT[version]), replayed(record.estimates)
    verdicts = replayed(record.verdicts) | replayed(record.since_0_2, **REPEAT[version])
    later = {"0.3.0": record.since_0_3, "0.4.0": record.since_0_4, "0.5.0": record.since_0_5}
    for since, recording in later.items():
        verdicts |= replayed(recording) if version >= since else {}
    return verdicts, replayed(record.estimates)


@cache
def stored(version):
    return pickle.loads((record.HERE / f"{version}.pickle").read_bytes())


def assert_holds(found, released, tolerance):
    """Everything released is there with its value. More may have been added."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value, tolerance)
    elif isinstance(released, list) and released and isinstance(released[0], dict):
        for ours, theirs in zip(found, released, strict=True):
            assert_holds(ours, theirs, tolerance)
    elif np.asarray(released).dtype.kind == "f" and np.size(released):
        assert_close(found, released, tolerance)
    else:
        assert found == released


def as_json(result):
    return json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize("version", VERSIONS)
def test_names_and_attributes(version):
    assert set(OFFERED[version]["names"]) <= set(spetestnp.__all__)
    for result in [*today(version)[0].values(), *today(version)[1].values()]:
        assert set(OFFERED[version]["attributes"][type(result).__name__]) <= set(dir(result))


@each("signatures")
def test_signatures(version, name):
    released = [
        # None selects again where that is quick, which corrects wrong p-values.
        ["reselect", kind, "None"] if argument == "reselect" else [argument, kind, default]
        for argument, kind, default in OFFERED[version]["signatures"][name]
    ]
    found = record.signature(getattr(spetestnp, name))
    for ours, (argument, kind, default) in zip(found, released, strict=False):
        is_required = default == repr(inspect.Parameter.empty)  # and so it may gain a default
        assert ours == [argument, kind, ours[2] if is_required else default]
    assert len(found) >= len(released)
    assert all(default != repr(inspect.Parameter.empty) for *_, default in found[len(released) :])


@each("verdicts")
def test_seeded_numbers(version, name):
    tolerance = 1e-7 if name in ILL_CONDITIONED else 1e-9
    # The default scan draws in single precision, whose rounding differs between versions of NumPy.
    if name.startswith(SEARCHED) or (version >= "0.4.0" and name.endswith(": scan")):
        tolerance = 1e-5
    found, released = as_json(today(version)[0][name]), dict(OFFERED[version]["verdicts"][name])
    is_skewed = version == SKEWED and name.endswith((": scan", ": diagnosis"))
    if is_skewed or (version == "0.4.0" and name in CLUSTERED):
        released = {key: value for key, value in released.items() if key not in OF_THE_SCAN}
    if name.endswith("diagnosis"):
        pairs = (
            zip(found["findings"], released["findings"], strict=True)
            if "findings" in released
            else ()
        )
        for ours, theirs in pairs:
            assert_holds(ours, {key: theirs[key] for key in theirs if key not in WORDS}, 1e-6)
        released = {key: value for key, value in released.items() if key not in ADVICE}
        table = {} if name in DOUBTED else released.get("table", {})
        released["table"] = {
            variable: {key: row[key] for key in row if key != "form"}
            for variable, row in table.items()
        }
    assert_holds(found, released, tolerance)


@each("verdicts")
def test_stored_verdicts(version, name):
    result, fresh = stored(version)[0][name], today(version)[0][name]
    assert_holds(as_json(result), OFFERED[version]["verdicts"][name], 0)
    for setting in ("calibration", "weighting"):
        assert getattr(result, setting, None) == getattr(fresh, setting, None)
    assert str(result)[:20] == str(fresh)[:20]
    assert "Null hypothesis" in str(result.summary()) or "Observations" in str(result.summary())
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_stored_diagnosis_prints_and_plots():
    found = stored("0.2.0")[0]["ols: diagnosis"]
    assert found.suggested_formula in str(found)
    assert (found.influential, found.variance, len(found.effects)) == ((), None, 0)
    assert np.ravel(found.plot())[0].get_xlabel() == "a"


@pytest.mark.parametrize("name", ["focus", "scale", "held out", "cox", "rows", "sites"])
def test_a_stored_diagnosis_keeps_what_it_found(name):
    found = stored("0.3.0")[0][f"{name}: diagnosis"]
    expected = {
        "focus": "with flexible controls",
        "scale": "np.log(y) ~ a + b",
        "held out": "The predictions of y are rejected",
        "cox": "cross-validated deviance",
        "rows": "4 rows with b = 999",
        "sites": "correlated",
    }
    assert expected[name] in " ".join(str(found).split())
    assert np.ravel(found.plot())[0].has_data()
    with pytest.raises(ValueError, match="stored by an earlier release"):
        found.refit(None)


def test_a_program_that_uses_all_of_0_5():
    found, released = record.whole_program(), OFFERED["0.5.0"]["program"]
    for name, columns in released["columns"].items():
        assert [column for column in found["columns"][name] if column in columns] == columns
    assert_holds(found["numbers"], released["numbers"], 1e-6)


def test_every_stored_result_of_0_5_prints_and_plots():
    tested, _, others = stored("0.5.0")
    diagnoses = [found for name, found in tested.items() if name.endswith("diagnosis")]
    for found in diagnoses:
        assert "rejected" in str(found)
        assert "<table" in found.summary()._repr_html_()
        assert len(found.alternatives) == len(found.to_dict()["alternatives"]) > 0
    for found in [*diagnoses[::4], others["curve"], others["curve by"]]:
        assert np.ravel(found.plot())[0].has_data()
    assert len(others["curve"].smooth) > 0


@pytest.mark.parametrize("version", ["0.4.0", "0.5.0"])
@pytest.mark.parametrize("name", ["square", "logs"])
def test_a_stored_diagnosis_still_refits(version, name):
    found, fit = stored(version)[0][f"{name}: diagnosis"], record.fits_of_0_4()[name]
    by_hand = smf.ols(found.alternatives.formula[0], fit.model.data.frame).fit()
    assert by_hand.model.formula != fit.model.formula
    assert_close(found.refit(fit).params, by_hand.params.to_numpy())


@pytest.mark.parametrize("name", ["curve", "curve by"])
def test_a_stored_curve_keeps_its_bins_and_plots(name):
    found, fresh = stored("0.4.0")[2][name], record.figures_and_tables()[name]
    # The means beside controls were corrected since, by far less than their bands here.
    places = found.bins.columns.difference(["mean", "low", "high", "model"])
    pd.testing.assert_frame_equal(found.bins[places], fresh.bins[places], check_dtype=False)
    assert found.bins["mean"].between(fresh.bins.low, fresh.bins.high).all()
    assert (found.pval, found.rises, found.falls) == (fresh.pval, fresh.rises, fresh.falls)
    assert set(OFFERED["0.4.0"]["attributes"]["Curve"]) <= set(dir(fresh))
    assert "rejected" in str(found)
    assert np.ravel(found.plot())[0].has_data()


def test_a_stored_comparison_still_escapes_its_labels():
    table = stored("0.4.0")[2]["comparison"]
    assert table.loc["To change", "m_1"] == "a"
    assert "<table" in table._repr_html_()
    assert list(table._escaped({"_": "-"})) == ["m-1"]


@each("estimates")
def test_stored_estimates_can_be_tested_again(version, name):
    fit, fresh = pickle.loads(pickle.dumps(stored(version)[1][name])), today(version)[1][name]
    assert_close(fresh.params, OFFERED[version]["estimates"][name], 1e-6)
    assert fit.params.tolist() == OFFERED[version]["estimates"][name]
    assert "std. error" in str(fit)
    repeated = spe_test(fit, nboot=9, rng=0, **REPEAT[version] if version == "0.1.0" else {})
    assert_holds(as_json(repeated), OFFERED[version]["verdicts"][name], 1e-5)
    options = {"nboot": 9, "rng": 0} | ({} if "function" in name else {"x": "a + np.log(b)"})
    assert_close(
        spe_test(fit, **options).null_distribution,
        spe_test(fresh, **options).null_distribution,
        1e-5,
    )
    assert spe_test(fit, "hlr", cch="rule").x_names == spe_test(fresh, "hlr", cch="rule").x_names
    assert spetestnp.diagnose(fit, nboot=19, rng=0).nobs == 72
