"""A pass through each part of the library, which CI also makes at the lowest declared versions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
import threadpoolctl

import spetestnp as sp
from spetestnp._statistics.registry import TESTS


@pytest.mark.filterwarnings("ignore:This rejection needs confirming")
def test_smoke(cps):
    data = cps.head(1000).assign(high=lambda d: (d.earnings > 20) * 1, g=np.arange(1000) // 5)
    fit, options = smf.ols("earnings ~ age + education", data).fit(), {"nboot": 19, "rng": 0}
    assert round(sp.spe_test_stat(fit), 5) == 27.31333
    assert sp.spe_test_all(fit, list(TESTS), reselect=False, para=True, **options).stat == 0.05
    for type in ("zheng", "esca", "sicm"):
        assert (
            sp.spe_test(fit, type, algorithm="approx", cluster="g", **options).algorithm == "approx"
        )
    found = sp.diagnose("log(earnings) ~ age + education + gender + C(g)", data=data, **options)
    assert np.ravel(found.plot())[0].get_xlabel() == "age"
    logit = smf.logit("high ~ age + education", data).fit(disp=0)
    assert sp.spe_test(logit, boot="parametric", **options).failed_refits == 0
    curve = sp.nls("earnings ~ a * exp(b * education)", data, {"a": 5, "b": 0.1})
    assert sp.spe_test(sp.min_distance(curve), **options).nboot == 19
    assert sp.additivity_test("earnings ~ age + education", data, **options).nobs == 1000
    assert any(pool["user_api"] == "blas" for pool in threadpoolctl.threadpool_info())
