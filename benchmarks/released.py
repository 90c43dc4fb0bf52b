"""Times one case with this checkout or with an earlier commit of it, in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm

COMMIT = "3512a0f"  # version 0.1.0
ROOT = Path(__file__).parent.parent


def curve(library, rng):
    x = rng.uniform(0, 3, 2000)
    data = {"x": x, "y": 1 + 2 * np.exp(0.4 * x) + rng.normal(size=2000)}
    return library.nls("y ~ a * exp(b * x) + c", data, {"a": 2, "b": 0.4, "c": 1}), {"nboot": 999}


def logit(library, rng):
    x = rng.normal(size=(2000, 3))
    y = x.sum(axis=1) + rng.logistic(size=2000) > 0
    return sm.Logit(y, sm.add_constant(x)).fit(disp=0), {"boot": "parametric", "nboot": 999}


def search(library, rng):
    x = rng.normal(size=(150, 3))
    fit = sm.OLS(x.sum(axis=1) + rng.normal(size=150), sm.add_constant(x)).fit()
    return fit, {"type": "hlr", "reselect": True, "nboot": 199}


CASES = {
    "icm on `nls`, three parameters, n = 2,000": curve,
    'icm on a logit, `boot="parametric"`, n = 2,000': logit,
    "hlr with `reselect`, n = 150, three variables, 199 draws": search,
}


def timed(case, commit=None):
    with tempfile.TemporaryDirectory() as folder:
        if commit is not None:
            archive = subprocess.check_output(["git", "archive", commit, "spetestnp"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        environment = os.environ | {"PYTHONPATH": folder if commit else str(ROOT)}
        return float(subprocess.check_output([sys.executable, __file__, case], env=environment))


if __name__ == "__main__":
    import spetestnp

    warnings.simplefilter("ignore", spetestnp.SpeTestWarning)
    fit, options = CASES[sys.argv[1]](spetestnp, np.random.default_rng(0))
    times = []
    for _ in range(2):
        start = time.perf_counter()
        spetestnp.spe_test(fit, rng=0, **options)
        times.append(time.perf_counter() - start)
    print(min(times))
