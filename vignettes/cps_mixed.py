"""A wage equation with gender and region: is an intercept for each group enough?"""

import numpy as np
import statsmodels.formula.api as smf

from spetestnp import datasets, spe_test

MINCER = "age + I(age**2) + education"
MODELS = {
    "additive": f"{MINCER} + gender + region",
    "with interactions": f"({MINCER}) * (gender + region) + age:education",
    "flexible, with interactions": (
        "(bs(age, df=5) + C(education)) * (gender + region) + gender:region"
        " + bs(age, df=5):education * gender"
    ),
}

cps = datasets.load_cpssw8()
cps["log_earnings"] = np.log(cps.earnings)
bandwidths = None
for name, terms in MODELS.items():
    fit = smf.ols(f"log_earnings ~ {terms}", cps).fit()
    # The bandwidths depend on y and x alone, so one search serves every model.
    result = spe_test(fit, "hlr", cch=bandwidths, nboot=399, para=True, rng=0)
    if bandwidths is None:
        bandwidths = result.cch
        for (variable, bandwidth), kind in zip(bandwidths.items(), result.var_type, strict=True):
            print(f"{variable:10} kind {kind}, bandwidth {bandwidth:.2f}")
        print(f"\n{'model':28} parameters  statistic  p-value")
    print(f"{name:28} {fit.df_model + 1:10.0f} {result.stat:10.2f} {result.pval:8.4f}")
