"""A wage equation, from rejected to mended, and how much it mattered."""

import numpy as np
import statsmodels.formula.api as smf

from spetestnp import datasets, diagnose

cps = datasets.load_cpssw8()
cps["log_earnings"] = np.log(cps.earnings)
first, others = cps[:1000], cps[1000:]

fit = smf.ols("log_earnings ~ age + education + gender + region", first).fit()
found = diagnose(fit, rng=0)
print(found)

bent = found.refit(fit)
again = diagnose(bent, rng=0)
print(f"\n{again}")

mended = smf.ols(f"{bent.model.formula} + {again.findings.term[0]}", first).fit()
print(f"\n{diagnose(mended, rng=0)}")

before, after = (
    np.mean((others.log_earnings - model.predict(others)) ** 2) for model in (fit, mended)
)
print(f"\nOn the other {len(others):,} workers, squared errors fall by {1 - after / before:.1%}.")
