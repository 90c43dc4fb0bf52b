"""What a release offered keeps working, and what it stored keeps opening."""

import inspect
import json
import pickle

import numpy as np
import pytest
from released import record
from samples import assert_close

import spetestnp
from spetestnp import spe_test

pytestmark = pytest.mark.filterwarnings("ignore::spetestnp.SpeTestWarning")

OFFERED = json.loads((record.HERE / "0.1.0.json").read_text())
REPEAT = {"calibration": "plain"}
# These rest on an optimiser, and agree to its tolerance.
SEARCHED = ("nls", "nonlinear", "hlr", "reselect", "parametric", "logit")


@pytest.fixture(scope="module")
def today():
    return record.verdicts(**REPEAT), record.estimates()


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((record.HERE / "0.1.0.pickle").read_bytes())


def assert_holds(found, released, tolerance):
    """Everything released is there with its value. More may have been added."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value, tolerance)
    elif np.asarray(released).dtype.kind == "f" and np.size(released):
        assert_close(found, released, tolerance)
    else:
        assert found == released


def as_json(result):
    return json.loads(json.dumps(result.to_dict()))


def test_names_and_attributes(today):
    assert set(OFFERED["names"]) <= set(spetestnp.__all__)
    for result in [*today[0].values(), *today[1].values()]:
        assert set(OFFERED["attributes"][type(result).__name__]) <= set(dir(result))


@pytest.mark.parametrize("name", OFFERED["signatures"])
def test_signatures(name):
    released = [
        # None selects again where that is quick, which corrects wrong p-values.
        ["reselect", kind, "None"] if argument == "reselect" else [argument, kind, default]
        for argument, kind, default in OFFERED["signatures"][name]
    ]
    found = record.signature(getattr(spetestnp, name))
    assert found[: len(released)] == released
    assert all(default != repr(inspect.Parameter.empty) for *_, default in found[len(released) :])


@pytest.mark.parametrize("name", OFFERED["verdicts"])
def test_seeded_numbers(name, today):
    tolerance = 1e-5 if name.startswith(SEARCHED) else 1e-9
    assert_holds(as_json(today[0][name]), OFFERED["verdicts"][name], tolerance)


@pytest.mark.parametrize("name", OFFERED["verdicts"])
def test_stored_verdicts(name, stored, today):
    result = stored[0][name]
    assert_holds(as_json(result), OFFERED["verdicts"][name], 0)
    assert getattr(result, "calibration", None) == getattr(today[0][name], "calibration", None)
    assert str(result)[:30] == str(today[0][name])[:30]
    assert "Observations" in str(result.summary())
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("name", OFFERED["estimates"])
def test_stored_estimates_can_be_tested_again(name, stored, today):
    fit, fresh = pickle.loads(pickle.dumps(stored[1][name])), today[1][name]
    assert_close(fresh.params, OFFERED["estimates"][name], 1e-6)
    assert fit.params.tolist() == OFFERED["estimates"][name]
    assert "std. error" in str(fit)
    repeated = spe_test(fit, nboot=9, rng=0, **REPEAT)
    assert_holds(as_json(repeated), OFFERED["verdicts"][name], 1e-5)
    options = {"nboot": 9, "rng": 0} | ({} if "function" in name else {"x": "a + np.log(b)"})
    assert_close(
        spe_test(fit, **options).null_distribution,
        spe_test(fresh, **options).null_distribution,
        1e-5,
    )
    assert spe_test(fit, "hlr", cch="rule").x_names == spe_test(fresh, "hlr", cch="rule").x_names
