"""The scan's power with declared clusters, on real regressors. In percent."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.designs import clustered as designs
from benchmarks.designs.departures import DEPARTURES
from benchmarks.designs.dependent import autoregressive
from benchmarks.replications import percents_rejected, replicate_each
from benchmarks.tables import table
from spetestnp import spe_test

RUNS = 4


def _rejects(cell, departure, rng):
    """Whether the scan rejects, and whether the rival does."""
    data, formula = designs.sample(*cell, rng, departure)
    own = spe_test(formula, "scan", data=data, cluster="unit", nboot=99, rng=rng).pval
    return [own <= 0.05, designs.largest_clustered_t(data, rng) <= 0.05]


def _power(named):
    """A frame with a row for each design, size, law and departure."""
    cases = [(cell, departure) for cell in designs.cells(named) for departure in DEPARTURES]
    found = replicate_each([partial(_rejects, *case) for case in cases], RUNS, cases)
    labels = [(*cell, departure) for cell, departure in cases]
    frame = pd.DataFrame(labels, columns=["design", "sizes", "law", "departure"])
    return frame.assign(
        scan=100 * found[..., 0].mean(axis=1), rival=100 * found[..., 1].mean(axis=1)
    )


def power():
    for half, named in designs.HALVES.items():
        found = _power(named)
        for keys in (["design", "sizes"], ["law"], ["departure"]):
            means = found.groupby(keys, sort=False)[["scan", "rival"]].mean().round().astype(int)
            title = f"Power, {half}: {found.scan.mean():.1f} against {found.rival.mean():.1f}"
            table(title, [*keys, "scan", "largest clustered t"], means.reset_index().to_numpy())


def bent_trend():
    def design(kink, rng):
        t = np.arange(120)
        data = pd.DataFrame({"t": t, "post": 1 * (t >= 72)})
        errors = 0.5 * autoregressive(0.3, 120, rng)
        data["y"] = 0.05 * t + 3 * data.post + kink * (t - 72).clip(0) + errors
        return smf.ols("y ~ t + post", data).fit(cov_type="HAC", cov_kwds={"maxlags": 4})

    trends = {kink: partial(design, kink) for kink in (0, 0.1)}
    rates = percents_rejected(trends, {"scan": {"type": "scan"}}, 400, "bent trend").scan.round(1)
    table("An interrupted series with AR(0.3) errors", ["no kink", "a kink"], [rates])


PARTS = [power, bent_trend]
