"""A test that can see almost nothing says so, and one that can see does not."""

import numpy as np
import pytest
from samples import FIVE, PLAIN, ols, regression

from spetestnp import SpeTestWarning, plot_residual_process, spe_test, spe_test_all, spe_test_dist

pytestmark = pytest.mark.filterwarnings("error::spetestnp.SpeTestWarning")


def messages(call, *arguments, **options):
    with pytest.warns(SpeTestWarning) as caught:
        call(*arguments, nboot=19, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("type", ["icm", "zheng", "stute_cvm", "stute_ks"])
@pytest.mark.parametrize("call", [spe_test, spe_test_dist])
def test_too_many_variables(call, type):
    assert "almost nothing here" in messages(call, ols(*regression(200, 14)), type)


def test_several_tests_share_one_warning():
    assert "icm, zheng: This test can see" in messages(spe_test_all, ols(*regression(200, 14)))


@pytest.mark.parametrize("n", [200, 2000])
@pytest.mark.parametrize("call", [spe_test, plot_residual_process])
def test_a_few_outliers(call, n):
    y, x = regression(n, 2, curve=0)
    y[np.argsort(np.abs(x).sum(axis=1))[:2]] += 2 * np.sqrt(n)
    assert "A few rows carry" in messages(call, ols(y, x))


@pytest.mark.parametrize("options", [{}, PLAIN])
def test_ordinary_models_get_none(cps, options):
    for model in (
        ols(*regression(300, 3, curve=0)),
        "earnings ~ age + education + gender + region",
    ):
        data = cps.head(1000) if isinstance(model, str) else None
        assert list(spe_test_all(model, data=data, nboot=19, **options).results) == FIVE
