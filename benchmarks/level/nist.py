"""The digits that `nls` reaches on NIST's 27 certified regressions."""

import warnings

from benchmarks.designs.nist import PROBLEMS, digits_of, fitted
from benchmarks.tables import table
from spetestnp import SpeTestWarning


def _outcome(name, start):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpeTestWarning)
        try:
            digits = digits_of(fitted(name, start).params, PROBLEMS[name]["certified"])
        except ValueError:
            return "an error"
    if digits >= 4:
        return "four digits, with a warning" if caught else "four digits"
    return "wrong, with a warning" if caught else "wrong in silence"


def digits():
    runs = {}
    for name in PROBLEMS:
        for start in (0, 1):
            runs.setdefault(_outcome(name, start), []).append(f"{name} from start {start + 1}")
    rows = (
        [what, len(names), ", ".join(names[: 4 * (len(names) < 5)])] for what, names in runs.items()
    )
    table("The 54 runs", ["outcome", "runs", "which"], rows)


PARTS = [digits]
