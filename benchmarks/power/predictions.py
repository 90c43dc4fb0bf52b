"""The scan's power on held-out predictions, beside tests of calibration. In percent."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.designs.predictions import scan_pvalue, variables
from benchmarks.replications import replicate
from benchmarks.tables import rejections, table
from spetestnp import held_out


def calibration():
    faults = {
        "a wrong slope": lambda x, index: 0.75 * index - 0.25,
        "a missed square": lambda x, index: index + 0.2 * (x.b**2 - 1),
        "a missed product": lambda x, index: index + 0.25 * (x.a * x.b - 0.5),
        "a biased subgroup": lambda x, index: index + 0.6 * (x.g == "p") - 0.15,
    }

    def experiment(fault, rng):
        x = variables(1000, rng)
        chance = expit(x.a - 1)
        y = 1.0 * (rng.random(1000) < expit(fault(x, x.a - 1)))
        sums = pd.DataFrame({"y": y, "p": chance}).groupby(pd.qcut(chance, 10, labels=False)).sum()
        hosmer_lemeshow = np.sum((sums.y - sums.p) ** 2 / (sums.p * (1 - sums.p / 100)))
        z = (
            (y - chance)
            @ (1 - 2 * chance)
            / np.sqrt(np.sum((1 - 2 * chance) ** 2 * chance * (1 - chance)))
        )
        return [
            scan_pvalue(held_out(y, chance, x), rng),
            stats.chi2.sf(hosmer_lemeshow, 10),
            2 * stats.norm.sf(abs(z)),
        ]

    found = {
        name: replicate(partial(experiment, fault), 100, name) for name, fault in faults.items()
    }
    found["mean"] = np.vstack(list(found.values()))
    table(
        "Binary predictions",
        ["fault", "scan", "Hosmer–Lemeshow", "Spiegelhalter"],
        ([name, *rejections(pvalues)] for name, pvalues in found.items()),
    )


PARTS = [calibration]
