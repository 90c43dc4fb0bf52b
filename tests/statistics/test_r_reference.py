"""Against the numbers recorded from SpeTestNP 1.1.0."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import PLAIN, ROOT, numbers

from spetestnp import nls, spe_test

REFERENCE = json.loads((ROOT / "tests/reference/spetestnp.json").read_text())
CASES = [
    pytest.param(entry, case, compat, id=f"{name}-{'-'.join(case['options'].values())}-{compat}")
    for name, entry in REFERENCE.items()
    for case in entry["cases"]
    for compat in ([True] if case["needs_compat"] else [True, False])
]
QUADRATIC = "earnings ~ age + I(age^2) + education + I(education^2)"
PRODUCTS = "I(education*age) + I(education^2*age) + I(education*age^2) + I(education^2*age^2)"


def check(entry, case, compat):
    data, options = pd.DataFrame(entry["data"]), dict(case["options"])
    random = entry["random"][options["type"]]
    if options["type"] in ("pala", "sicm"):
        options["betas"] = random["betas"]
    if "start" in entry:
        fit, tolerance = nls(entry["formula"], data, entry["start"]), 1e-3
    else:
        fit, tolerance = smf.ols(entry["formula"], data).fit(), 1e-8
    result = spe_test(fit, **options, multipliers=random["multipliers"], compat=compat, **PLAIN)
    np.testing.assert_allclose(numbers(result), [case["stat"], *case["draws"]], rtol=tolerance)


@pytest.mark.filterwarnings("ignore:knorm has no effect on the sinc")
@pytest.mark.parametrize(("entry", "case", "compat"), CASES)
def test_statistic_and_draws(entry, case, compat):
    check(entry, case, compat)


@pytest.mark.parametrize("name", ["one_regressor", "three_regressors", "tied_rows"])
def test_r_angles_on_every_path(name, engine):
    entry = REFERENCE[name]
    check(entry, next(c for c in entry["cases"] if c["options"]["type"] == "esca"), compat=True)


@pytest.mark.parametrize(
    ("formula", "icm", "zheng", "pvalue"),
    [
        ("earnings ~ age + education", 27.31333, 1.47353, 0.0703),
        (QUADRATIC, 1.45746, -0.98736, 0.16173),
        (f"{QUADRATIC} + {PRODUCTS}", 0.02541, -1.8227, 0.03417),
    ],
)
def test_vignette(cps, formula, icm, zheng, pvalue):
    data = cps.head(1000)
    assert round(spe_test(formula, data=data).stat, 5) == icm
    like_r = spe_test(formula, "zheng", "asymptotics", data=data, compat=True)
    assert (round(like_r.stat, 5), round(like_r.pval, 5)) == (zheng, pvalue)
    ours = spe_test(formula, "zheng", "asymptotics", data=data)
    assert ours.pval == pytest.approx(like_r.pval if zheng > 0 else 1 - like_r.pval)


def test_r_bootstrap_pvalue_has_fifty_draws_and_can_be_zero(cps):
    result = spe_test("earnings ~ age + education", data=cps.head(1000), compat=True, rng=0)
    assert result.nboot == 50
    assert result.pval == np.mean(result.null_distribution > result.stat) == 0
