"""NIST's 27 nonlinear regressions.

nist.json has the data, starts and certified values of NIST's Statistical Reference Datasets, which
are in the public domain.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from spetestnp import nls

PROBLEMS = json.loads(Path(__file__).with_name("nist.json").read_text())


def fitted(name, start=1):
    problem = PROBLEMS[name]
    values = {f"b{j}": value for j, value in enumerate(problem["starts"][start], 1)}
    return nls(problem["formula"], pd.DataFrame(problem["data"]), values)


def digits_of(found, certified):
    return -np.log10(np.abs(np.divide(found, certified) - 1).max() + 1e-16)
