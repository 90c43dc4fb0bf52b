"""The scan's level on held-out predictions and on Cox models. In percent."""

from functools import partial

import numpy as np
import statsmodels.api as sm

from benchmarks.designs import grid
from benchmarks.designs.predictions import cox_fit, scan_pvalue, true_predictions
from benchmarks.replications import replicate
from benchmarks.tables import percent, rejections, table
from spetestnp import held_out


def size():
    cases = {
        **{
            f"held out: {kind}": partial(true_predictions, kind)
            for kind in (
                "continuous",
                "binary, 2% events",
                "counts with exposure",
                "costs, 70% zeros",
            )
        },
        **{
            f"Cox: {kind}": partial(cox_fit, kind)
            for kind in (
                "20% censored",
                "80% censored",
                "heavy ties",
                "strata",
                "skewed covariates",
            )
        },
    }
    rows = (
        [
            name,
            percent(
                replicate(lambda rng, make=make: scan_pvalue(make(rng), rng), 400, name) <= 0.05
            ),
        ]
        for name, make in cases.items()
    )
    table("Size", ["true model", "rejected"], rows)


def seen_rows():
    """A learner with the right terms, whose only fault is its estimation error."""

    def experiment(rng):
        x = grid.normal(20_400, 10, rng)
        y = x.sum(axis=1) / 3 + rng.normal(size=len(x))
        design = sm.add_constant(x)
        own = np.arange(400)

        def predicted(train, test):
            return design[test] @ np.linalg.lstsq(design[train], y[train], rcond=None)[0]

        crossed = np.concatenate(
            [predicted(np.delete(own, fold), fold) for fold in np.split(own, 5)]
        )
        ways = (
            predicted(own, own),
            crossed,
            predicted(own + 400, own),
            predicted(slice(400, None), own),
        )
        return [scan_pvalue(held_out(y[own], way, x[own]), rng) for way in ways]

    header = ["in sample", "cross-validated", "trained on 400 others", "trained on 20,000 others"]
    table(
        "Predictions of a learner with the right form",
        header,
        [rejections(replicate(experiment, 200, "seen"))],
    )


PARTS = [size, seen_rows]
