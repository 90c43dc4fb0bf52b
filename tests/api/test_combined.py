import pickle

import numpy as np
import pytest
from samples import FIVE, assert_size, ols, regression

from spetestnp import SpeTestWarning, spe_test, spe_test_all

FIT = ols(*regression(curve=0.2))


@pytest.mark.filterwarnings("ignore:This rejection needs confirming")
def test_each_result_is_that_of_the_single_test():
    types = [*FIVE, "hlr", "adaptive", "stute_cvm", "stute_ks", "stute_zhu", "scan"]
    fit = ols(*regression(150))
    combined = spe_test_all(fit, types, nboot=29, rng=3)
    assert combined.results == {name: spe_test(fit, name, nboot=29, rng=3) for name in types}


def test_the_overall_pvalue_against_a_loop():
    combined = spe_test_all(FIT, nboot=99, rng=0)
    pools = [[result.stat, *result.null_distribution] for result in combined.results.values()]
    least = [min(np.mean(np.array(pool) >= pool[b]) for pool in pools) for b in range(100)]
    assert combined.stat == least[0]
    assert combined.pval == np.mean(np.array(least) <= least[0]) > combined.stat


def test_one_test_keeps_its_pvalue():
    assert spe_test_all(FIT, ["zheng"], rng=0).pval == spe_test(FIT, "zheng", rng=0).pval


def test_tables():
    combined = spe_test_all(FIT, nboot=99, rng=0)
    table = combined.to_frame()
    assert list(table.index) == FIVE
    assert table.adjusted_pval.min() == combined.pvalue
    assert all(name in str(combined) and name in combined._repr_html_() for name in FIVE)
    assert pickle.loads(pickle.dumps(combined)) == combined


@pytest.mark.parametrize("types", [[], ["icm", "icm"], ["icn"], 3])
def test_bad_types(types):
    with pytest.raises(ValueError, match="types="):
        spe_test_all(FIT, types)


def test_an_option_is_idle_only_if_no_test_takes_it():
    assert spe_test_all(FIT, ["icm", "sicm"], nbeta=3).results["sicm"].nbeta == 3
    with pytest.warns(SpeTestWarning, match="nbeta has no effect"):
        spe_test_all(FIT, ["icm", "esca"], nbeta=3)


def test_size(compiled):
    fits = (ols(*regression(50, seed=seed, curve=0)) for seed in range(400))
    assert_size([spe_test_all(fit, nboot=199, rng=seed).pval for seed, fit in enumerate(fits)])
