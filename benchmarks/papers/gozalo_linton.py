"""The simulation of Gozalo and Linton (1997), section 5.2, on a stand-in for its survey.

The paper samples from 315 East Germans, whose data are not public. Ours are simulated, with the
same four variables and the signs of effect that it reports. So rankings can be compared, and
rates cannot.
"""

from functools import cache, partial

import numpy as np
from scipy.special import expit, logit

from benchmarks.replications import replicate
from benchmarks.tables import percent, table
from spetestnp import additivity_test

REPLICATIONS = 200
STATISTICS = {
    "distance": {},
    "distance, link": {"scale": "link"},
    "cross": {"statistic": "cross"},
    "quadratic": {"statistic": "quadratic"},
    "rss": {"statistic": "rss"},
}


def _standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


@cache
def population():
    """The regressors, the additive estimate of the log odds, and the paper's interaction (28)."""
    rng = np.random.default_rng(0)
    age, income = rng.uniform(19, 65, 315), rng.lognormal(np.log(2500), 0.4, 315)
    rent, satisfaction = rng.lognormal(np.log(100), 0.5, 315), 1 + rng.binomial(9, 0.55, 315)
    x = np.column_stack([age, income, rent, satisfaction])
    moves = rng.random(315) < expit(0.2 + _standardised(x) @ [-0.5, 0.5, 0.5, -0.5])
    additive = additivity_test(y=moves, x=x, link="logit", h=0.8, h0=1.0, nboot=1, rng=0)
    interaction = np.log(income * (rent + 5) / (age * (satisfaction + 0.5)))
    return x, logit(additive.fittedvalues), 2 * np.sin(2 * _standardised(interaction))


def _test(n, is_additive, rng):
    x, log_odds, interaction = population()
    rows = rng.choice(len(x), n, replace=False)
    y = rng.random(n) < expit(log_odds + (not is_additive) * interaction)[rows]
    return partial(additivity_test, y=y, x=x[rows], link="logit", rng=rng)


def _as_in_the_paper(n, a, normalize, is_additive, rng):
    """Each statistic and its bootstrap p-value, which the paper computes at n = 50 alone."""
    test = _test(n, is_additive, rng)
    options = {"order": 4, "h": a * n ** (-0.99 / 8), "h0": a * n ** (-1 / 5), "pilot": "kernel"}
    options |= {"normalize": normalize, "nboot": 99 if n == 50 else 1}
    return [
        (result.stat, result.pval)
        for result in (test(**options, **statistic) for statistic in STATISTICS.values())
    ]


def gozalo_linton():
    def rows():
        cells = [(n, a, True) for n in (50, 100) for a in (1.6, 2.0, 2.4)] + [(50, 2.0, False)]
        for n, a, normalize in cells:
            true, false = (
                replicate(
                    partial(_as_in_the_paper, n, a, normalize, is_additive),
                    REPLICATIONS,
                    n,
                    is_additive,
                )
                for is_additive in (True, False)
            )
            for i, name in enumerate(STATISTICS):
                adjusted = percent(false[:, i, 0] > np.quantile(true[:, i, 0], 0.9))
                normal = [percent(runs[:, i, 0] > 1.2816) * normalize for runs in (true, false)]
                drawn = [percent(runs[:, i, 1] <= 0.1) * (n == 50) for runs in (true, false)]
                yield [n, a, name + ", raw" * (not normalize), adjusted, *normal, *drawn]

    columns = ["size-adjusted power", "asymptotic size", "power", "bootstrap size", "power"]
    table("Gozalo and Linton, at the 10% level", ["n", "a", "statistic", *columns], rows())


def _by_default(n, is_additive, rng):
    return _test(n, is_additive, rng)(nboot=99).pval


def additivity_defaults():
    def rate(*cell):
        return percent(replicate(partial(_by_default, *cell), REPLICATIONS, *cell) <= 0.1)

    rows = ([n, rate(n, True), rate(n, False)] for n in (50, 100))
    table("The same with default options", ["n", "size", "power"], rows)


PARTS = gozalo_linton, additivity_defaults
