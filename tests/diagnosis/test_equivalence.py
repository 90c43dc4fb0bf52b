"""The same model gets the same numbers, however it is written and whichever library fits it."""

import re

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS, PanelOLS
from samples import assert_close, run_python

from spetestnp import diagnose

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels|formulaic)")
N = 360
OPTIONS = {"focus": "D", "nboot": 99, "rng": 0}
BENDS = {
    "square": lambda d: d.a**2,
    "log": lambda d: 2 * np.log(d.b),
    "wave": lambda d: 2 * np.sin(1.3 * d.b),
    "kink": lambda d: np.maximum(d.b - 5, 0),
    "product": lambda d: d.a * d.b / 2,
    "by group": lambda d: 2 * d.a * (d.g == "q"),
}


def sample(bend, seed):
    """The bend confounds D. Three rows have gaps, and two of them lie far out in b."""
    rng, k = np.random.default_rng(seed), np.arange(N)
    data = pd.DataFrame(rng.normal(size=(N, 4)), columns=["a", "z", "u", "v"])
    data = data.assign(b=rng.uniform(0.2, 9, N), g=rng.choice(list("pqr"), N), id=k // 9, t=k % 9)
    shape = BENDS[bend](data)
    data = data.assign(D=shape / 2 + data.v, en=data.z + data.u / 2, c=rng.uniform(1, 2, N))
    data["y"] = data.D + shape + data.en + data.u
    data["count"] = rng.poisson(np.exp(1 + 0.1 * data.D + 0.5 * np.tanh(shape / 3) + shape / 12))
    data.loc[0, "b"] = np.nan
    data.loc[[1, 2], ["y", "count", "b"]] = np.nan, np.nan, 40
    return data


def panel(data):
    return data.set_index(["id", "t"])


# The formula around the controls, and how each library fits a formula.
LIBRARIES = {
    "OLS": ("y ~ D + en + {}", lambda f, d: smf.ols(f, d).fit()),
    "WLS": ("y ~ D + en + {}", lambda f, d: smf.wls(f, d, weights=d.c).fit()),
    "GLM": ("count ~ D + {}", lambda f, d: smf.glm(f, d, family=sm.families.Poisson()).fit()),
    "feols": ("y ~ D + en + {} | id", pyfixest.feols),
    "fepois": ("count ~ D + {} | id", pyfixest.fepois),
    "PanelOLS": (
        "y ~ 1 + D + en + {} + EntityEffects",
        lambda f, d: PanelOLS.from_formula(f, panel(d)).fit(),
    ),
    "IV2SLS": ("y ~ 1 + D + {} + [en ~ z]", lambda f, d: IV2SLS.from_formula(f, d).fit()),
}
# Other ways to write the controls and the data of "a + b + g".
REWRITES = {
    "gaps dropped": lambda d: ("a + b + g", d.dropna()),
    "columns reordered": lambda d: ("g + b + a", d[d.columns[::-1]]),
    "rows reordered": lambda d: ("a + b + g", d.sample(frac=1, random_state=0)),
    "another unit": lambda d: ("a + b + g", d.assign(b=1000 * d.b, a=d.a / 100)),
    "respelled": lambda d: ("I(a + 0) + I(b / 10) + C(g)", d),
}


def diagnosed(library, controls, data):
    template, fitter = LIBRARIES[library]
    fit = fitter(template.format(controls), data)
    return fit, diagnose(fit, data=None if library != "IV2SLS" else data, **OPTIONS)


def letters(names):
    """linearmodels keeps no frame, so there a variable goes by the name of its column."""
    return frozenset(re.sub(r"^[IC]\((\w).*", r"\1", name) for name in names)


def assert_same(found, expected):
    """The draws follow the rows, so only what rests on no draw is compared in full."""
    assert letters(found.findings.variables[0]) == letters(expected.findings.variables[0])
    assert found.findings["size"][0] == pytest.approx(expected.findings["size"][0], rel=1e-3)
    forms = [
        {(letters(change.where.split(" × ")), change.form) for change in diagnosis._changes}
        for diagnosis in (found, expected)
    ]
    assert forms[0] == forms[1]
    assert found.alternatives.error[0] == pytest.approx(expected.alternatives.error[0], rel=1e-4)
    numbers = ["estimate", "robust", "robust_se"]
    assert_close(found.effects[numbers], expected.effects[numbers].to_numpy(), 1e-4)


@pytest.mark.parametrize("rewrite", REWRITES)
@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=2)
@given(st.sampled_from(list(BENDS)), st.integers(0, 99))
@pytest.mark.slow
def test_a_rewritten_model_gets_the_same_diagnosis(library, rewrite, bend, seed):
    data = sample(bend, seed)
    expected = diagnosed(library, "a + b + g", data)[1]
    assert_same(diagnosed(library, *REWRITES[rewrite](data))[1], expected)


@settings(max_examples=6)
@given(st.sampled_from(list(BENDS)), st.integers(0, 99))
def test_arrays_get_the_diagnosis_of_the_formula(bend, seed):
    data = sample(bend, seed).dropna()
    expected = diagnose(smf.ols("y ~ D + en + a + b", data).fit(), **OPTIONS)
    design = sm.add_constant(data[["D", "en", "a", "b"]])
    assert_same(diagnose(sm.OLS(data.y, design).fit(), **OPTIONS), expected)
    plain = sm.OLS(data.y.to_numpy(), design.to_numpy()).fit()
    found = diagnose(plain, **OPTIONS | {"focus": "x1"})
    assert found.effects.robust["x1"] == pytest.approx(expected.effects.robust["D"])
    assert found.alternatives.error[0] == pytest.approx(expected.alternatives.error[0])


@pytest.mark.slow
def test_no_library_needs_numpy_to_be_imported():
    code = """
import warnings, pyfixest, statsmodels.formula.api as smf
from linearmodels import PanelOLS
from spetestnp import diagnose
from diagnosis.test_equivalence import OPTIONS, panel, sample
warnings.simplefilter("ignore")
data = sample("log", 0)
for fit in (
    smf.ols("y ~ D + en + b", data).fit(),
    pyfixest.feols("y ~ D + en + b | id", data),
    PanelOLS.from_formula("y ~ D + en + b + EntityEffects", panel(data)).fit(),
):
    print(diagnose(fit, **OPTIONS).to_dict())"""
    code = f"import sys; sys.path.append('tests'){code}"
    without = run_python(code)
    assert without.count("np.log(b)") >= 3
    assert without == run_python(f"import numpy as np; {code}")


def residuals(fit):
    own = next(
        getattr(fit, attribute)
        for attribute in ("resid_response", "resids", "resid")
        if hasattr(fit, attribute)
    )
    return np.ravel(own() if callable(own) else own)


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=4)
@given(st.sampled_from(list(BENDS)), st.integers(0, 99), st.booleans())
def test_refit_and_the_text_give_the_reported_model(library, bend, seed, is_positive):
    data = sample(bend, seed)
    data["y"] = np.exp(data.y / 6) if is_positive else data.y
    fit, found = diagnosed(library, "a + b + g", data)
    for position, row in found.alternatives.iterrows():
        refit = found.refit(fit, position, data=data if library == "IV2SLS" else None)
        assert len(residuals(refit)) == N - 3
        assert len(refit.coef() if library.startswith("fe") else refit.params) == row["columns"]
        if row.family is None and row.formula is not None:
            assert_close(
                residuals(LIBRARIES[library][1](row.formula, data)), residuals(refit), 1e-5
            )


@pytest.mark.parametrize("library", ["OLS", "WLS", "GLM", "feols", "fepois", "PanelOLS"])
def test_the_terms_of_an_effect_give_its_estimate_despite_gaps(library):
    data = sample("wave", 0)
    effect = diagnosed(library, "a + b + g", data)[1].effects.loc["D"]
    template, fitter = LIBRARIES[library]
    refit = fitter(template.format(" + ".join(["a + b + g", *effect.terms])), data)
    estimates = refit.coef() if library.startswith("fe") else refit.params
    assert effect.terms
    assert estimates["D"] == pytest.approx(effect.robust, rel=1e-4)


@pytest.mark.parametrize("control", ["g", "np.log(b)", "I(b**2)"])
def test_a_control_that_cannot_be_read_back_does_not_stop_the_search(control):
    data = sample("square", 0).dropna()
    for fit in (
        IV2SLS.from_formula(f"y ~ 1 + D + a + {control} + [en ~ z]", data).fit(),
        PanelOLS.from_formula(f"y ~ 1 + D + a + en + {control} + EntityEffects", panel(data)).fit(),
    ):
        effect = diagnose(fit, **OPTIONS).effects.loc["D"]
        assert effect.estimate > 1.4
        assert effect.robust == pytest.approx(1, abs=3 * effect.robust_se)


def test_a_variable_from_outside_the_frame_is_searched():
    data = sample("square", 0).dropna()
    outside = data.pop("a").to_numpy()  # noqa: F841 (the formula reads it)
    effect = diagnose(smf.ols("y ~ D + en + outside", data).fit(), **OPTIONS).effects.loc["D"]
    assert "I(outside**2)" in effect.terms
    assert effect.robust == pytest.approx(1, abs=3 * effect.robust_se)
