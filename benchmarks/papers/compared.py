"""The papers' own procedures, and our rates beside theirs."""

from functools import partial

import numpy as np

import spetestnp
from benchmarks.tables import percent

spe_test = partial(spetestnp.spe_test, calibration="plain")
spe_test_all = partial(spetestnp.spe_test_all, calibration="plain")
LEVELS = (0.10, 0.05, 0.01)


def beside(pvalues, level, theirs):
    """Ours and the paper's, in bold if they differ by over three standard errors."""
    rejected = pvalues <= level
    pooled = (rejected.sum() + 10 * theirs) / (len(rejected) + 1000)
    error = np.sqrt(pooled * (1 - pooled) * (1 / len(rejected) + 1 / 1000))
    cell = f"{percent(rejected)} ({theirs})"
    return f"**{cell}**" if abs(rejected.mean() - theirs / 100) > 3 * error else cell
