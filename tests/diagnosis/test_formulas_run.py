"""A suggested formula, refitted by the user's own library, is the model that was scored."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import example, given, settings
from hypothesis import strategies as st
from linearmodels import PanelOLS

from spetestnp import diagnose, spe_test

pytestmark = pytest.mark.filterwarnings("ignore:::(statsmodels|pyfixest|linearmodels|formulaic)")
DEPARTURES = {
    "square": lambda d, x: x**2,
    "step": lambda d, x: 3.0 * (x > 2.2),
    "wave": lambda d, x: 2 * np.sin(3 * x),
    "product": lambda d, x: 2 * x * d.z,
    "by period": lambda d, x: 3 * x * (d.yr == 1),
    "by cell": lambda d, x: 3 * x * (d.p == 0) * (d.q == 1),
}


def sample(name, departure, seed):
    rng, k = np.random.default_rng(seed), np.arange(240)
    data = pd.DataFrame(
        {name: rng.uniform(0.5, 4, 240), "z": rng.normal(size=240), "unit": k // 4, "yr": k % 4}
    )
    data = data.assign(p=k // 4 % 2, q=k // 8 % 2)
    return data.assign(
        y=data[name] + DEPARTURES[departure](data, data[name]) + 0.5 * rng.normal(size=240)
    )


def fitted(library, formula, data):
    if library == "pyfixest":
        return pyfixest.feols(formula, data)
    if library == "linearmodels":
        return PanelOLS.from_formula(formula, data.set_index(["unit", "yr"])).fit()
    return smf.ols(formula, data).fit()


@settings(max_examples=40)
@example("linearmodels", "x", "by period", True, 0)
@given(
    st.sampled_from(["patsy", "formulaic", "pyfixest", "linearmodels"]),
    st.sampled_from(["x", "my x"]),
    st.sampled_from(list(DEPARTURES)),
    st.booleans(),
    st.integers(0, 99),
)
def test_a_refit_has_the_scored_columns(library, name, departure, has_constant, seed):
    data = sample(name, departure, seed)
    effect = {"by period": "yr", "by cell": "p^q"}.get(departure)
    code = name
    if name != "x":
        code = f"Q({name!r})" if library in ("patsy", "formulaic") else f"`{name}`"
    formula = f"y ~ {int(has_constant)} + {code} + z"
    if effect and library == "pyfixest":
        formula = f"y ~ {code} + z | {effect}"
    elif effect == "p^q":
        formula += " + C(p) * C(q)"
    elif effect:
        formula += " + TimeEffects" if library == "linearmodels" else " + C(yr)"
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(statsmodels.formula, "options") and library in ("patsy", "formulaic"):
            patch.setattr(statsmodels.formula.options, "formula_engine", library)
        elif library == "formulaic":
            return  # statsmodels 0.14 has patsy alone
        typed = fitted(library, formula, data)
        found = diagnose(typed, nboot=99, rng=0)
        first = next(row for _, row in found.alternatives.iterrows() if row.family is None)
        refit, mended = (
            fitted(library, formula, data) for formula in (first.formula, found.suggested_formula)
        )
        assert found.terms
        assert len(refit.coef() if library == "pyfixest" else refit.params) == first["columns"]
        if library in ("patsy", "formulaic"):
            assert np.linalg.matrix_rank(mended.model.exog) == len(mended.params)
            assert mended.model.k_constant == max(typed.model.k_constant, "1" in found.terms)
        again = spe_test(mended, "scan", nboot=99, rng=0, cluster=False)
        if again.x_names == found.x_names:
            assert again.pval == pytest.approx(found.mended_pval, abs=0.1)


def test_levels_whose_labels_are_lost_get_a_term_in_words():
    data = (
        sample("x", "by cell", 0)
        .assign(h=lambda d: 10 + 10 * (d.p == 0) * (d.q == 1))
        .set_index(["unit", "yr"])
    )
    fit = PanelOLS.from_formula("y ~ x", data, other_effects=data[["h"]]).fit()
    assert diagnose(fit, nboot=19, rng=0).terms == ("x times h",)
    assert "C(h)" in diagnose(fit, data=data, nboot=19, rng=0).suggested_formula


def test_a_product_that_is_itself_a_variable():
    data = sample("x", "square", 0).assign(y=lambda d: (d.x * d.z) ** 2 + d.y - d.x - d.x**2)
    assert diagnose(fitted("linearmodels", "y ~ 1 + x:z", data), nboot=19, rng=0).terms == (
        "I((x * z)**2)",
    )


def test_powers_are_scaled_for_an_optimiser_that_needs_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"angle": rng.uniform(0, 360, 500)})
    data["y"] = rng.poisson(np.exp(1 + np.sin(np.radians(data.angle))) * rng.gamma(4, 0.25, 500))
    found = diagnose(smf.negativebinomial("y ~ angle", data).fit(disp=0), nboot=19, rng=0)
    assert smf.negativebinomial(found.suggested_formula, data).fit(disp=0).mle_retvals["converged"]
