"""True calibration lines, and the verdicts on dose tables and rate tables. In percent."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from benchmarks.designs.few_rows import DRAWS, designs, line, percents
from benchmarks.replications import replicate
from benchmarks.tables import table
from spetestnp import diagnose, spe_test


def unequal():
    """True lines whose errors have a standard deviation of 3% of the mean, plus a little."""

    def experiment(x, rng):
        deviations = 0.03 * (100 * x / x.max()) + 0.01
        data = line(x, np.square, 0, rng, deviations)
        plain = diagnose(smf.ols("y ~ x", data).fit(), nboot=DRAWS, rng=rng)
        fit = smf.wls("y ~ x", data, weights=deviations**-2.0).fit()
        is_rejected = plain.verdict == "rejected"
        return [
            is_rejected,
            is_rejected and "could explain this" not in " ".join(str(plain).split()),
            spe_test(fit, "scan", boot="parametric", nboot=DRAWS, rng=rng).pval <= 0.05,
        ]

    rows = (
        [name, *percents(replicate(partial(experiment, x), 200, name, "unequal"))]
        for name, x in designs().items()
    )
    header = ["rows", "rejected", "with no word of the spread", "rejected, with weights"]
    table("True lines with unequal variances", header, rows)


def _dose_table(n_rows, noise, bend, rng):
    """Groups of 20 to 200. A beta-binomial one has a correlation of 0.05 within each group."""
    dose, trials = np.linspace(-1, 1, n_rows), rng.integers(20, 201, n_rows)
    chances = expit(-0.5 + 1.5 * dose + bend * (dose**2 - 0.4))
    if noise == "beta-binomial":
        chances = rng.beta(19 * chances, 19 * (1 - chances))
    elif noise == "logit-normal":
        chances = expit(np.log(chances / (1 - chances)) + 0.4 * rng.normal(size=n_rows))
    dead = rng.binomial(trials, chances)
    data = pd.DataFrame({"dose": dose, "dead": dead, "alive": trials - dead})
    return smf.glm("dead + alive ~ dose", data, family=sm.families.Binomial()).fit()


def _rate_table(n_rows, noise, bend, rng):
    """Means from about 5 to 400. The overdispersed ones have the variances μ + μ²/10, and 4μ."""
    age, years = np.linspace(-1, 1, n_rows), rng.uniform(500, 2000, n_rows)
    means = years * np.exp(-3.3 + 1.8 * age + bend * (age**2 - 0.4))
    if noise == "negative binomial":
        means = rng.gamma(10, means / 10)
    elif noise == "quasi-Poisson":
        means = rng.gamma(means / 3, 3)
    data = pd.DataFrame({"age": age, "years": years, "deaths": rng.poisson(means)})
    return smf.glm("deaths ~ age", data, family=sm.families.Poisson(), exposure=years).fit()


def tables():
    """The verdicts of `diagnose`, beside the deviance test."""

    def experiment(make, n_rows, noise, bend, rng):
        fit = make(n_rows, noise, bend, rng)
        verdict = diagnose(fit, nboot=DRAWS, rng=rng).verdict
        deviance = spe_test(fit, "lof", "asymptotics").pval
        return [verdict == "rejected", verdict == "in doubt", deviance <= 0.05]

    cases = [
        (_dose_table, "binomial", 0),
        (_dose_table, "beta-binomial", 0),
        (_dose_table, "logit-normal", 0),
        (_dose_table, "binomial", -1.5),
        (_rate_table, "Poisson", 0),
        (_rate_table, "negative binomial", 0),
        (_rate_table, "quasi-Poisson", 0),
        (_rate_table, "Poisson", -1.0),
    ]

    def row(make, noise, bend):
        runs = (
            replicate(partial(experiment, make, n_rows, noise, bend), 200, noise, bend, n_rows)
            for n_rows in (5, 8, 12)
        )
        return [noise, "bent" if bend else "true", *("; ".join(percents(run)) for run in runs)]

    header = ["counts", "mean", "5 rows", "8 rows", "12 rows"]
    table("Rejected; in doubt; rejected by the deviance", header, (row(*case) for case in cases))


PARTS = [unequal, tables]
