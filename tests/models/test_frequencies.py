"""freq_weights, outcomes that a family cannot have, and the remedies that messages give."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import assert_close, frame, numbers

from spetestnp import SpeTestWarning, spe_test

RNG = np.random.default_rng(0)
DATA = frame().assign(
    times=RNG.integers(0, 4, 60), count=RNG.poisson(3, 60), trials=RNG.integers(5, 30, 60)
)
DATA["share"] = RNG.binomial(DATA.trials, 0.4) / DATA.trials
BINOMIAL, POISSON = sm.families.Binomial, sm.families.Poisson


def run(formula, family, data=DATA, options=None, **weights):
    fit = smf.glm(formula, data, family=family, **weights).fit()
    return numbers(spe_test(fit, nboot=9, rng=0, **options or {}))


@pytest.mark.parametrize("options", [{}, {"type": "scan"}, {"x": "a + other", "cluster": "firm"}])
@pytest.mark.parametrize(("outcome", "family"), [("count", POISSON), ("I(1 * flag)", BINOMIAL)])
def test_whole_frequencies_are_repeated_rows(outcome, family, options):
    formula, repeated = f"{outcome} ~ a + np.log(b)", DATA.loc[DATA.index.repeat(DATA.times)]
    found = run(formula, family(), DATA, options, freq_weights=DATA.times)
    assert_close(found, run(formula, family(), repeated, {"cluster": False} | options), 1e-6)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_the_frequencies_of_an_average_are_its_var_weights(family):
    found, expected = (
        run("share ~ a", family(), **{way: DATA.trials}) for way in ("freq_weights", "var_weights")
    )
    assert_close(found, expected, 1e-6)


def test_frequencies_of_a_continuous_outcome_that_look_like_averages():
    with pytest.warns(SpeTestWarning, match="refit with var_weights"):
        run("y ~ a", sm.families.Gaussian(), freq_weights=DATA.trials)


@pytest.mark.filterwarnings("ignore:::statsmodels")
@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("count", BINOMIAL()),
        ("I(count - 1)", POISSON()),
        ("count", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_an_outcome_outside_the_family(outcome, family):
    with pytest.raises(ValueError, match="outside the range of its family"):
        run(f"{outcome} ~ a", family, DATA.assign(count=np.append(0, DATA["count"][1:])))


def test_a_family_shared_with_a_later_fit():
    family = BINOMIAL()
    fit = smf.glm("I(1 * flag) ~ a", DATA, family=family).fit()
    expected = spe_test(fit, boot="parametric", nboot=19, rng=0)
    smf.glm("count + trials ~ a", DATA.head(20), family=family).fit()
    assert spe_test(fit, boot="parametric", nboot=19, rng=0) == expected
