"""The level on four nonlinear curves, and how often `nls` warns of a sound fit. In percent."""

from functools import partial

from benchmarks.designs import nonlinear
from benchmarks.replications import percents_rejected
from benchmarks.tables import table
from spetestnp import diagnose, simulate

SIZES = 12, 48, 200
TESTS = {
    "icm": {},
    "`diagnose`": lambda fit: diagnose(fit, nboot=99, rng=0).pval,
    "F": {"type": "lof", "rejection": "asymptotics"},
}


def rates(t, nrep):
    """The mean over the four curves, and their range."""

    def row(errors, n):
        designs = {name: partial(nonlinear.fit_of, name, n, errors, t) for name in nonlinear.CURVES}
        found = percents_rejected(designs, TESTS, nrep, errors, n, t, nboot=99)
        cells = (f"{of.mean():.1f} ({of.min():.0f}–{of.max():.0f})" for _, of in found.items())
        return [errors, n, *cells]

    rows = (row(errors, n) for errors in nonlinear.ERRORS for n in SIZES)
    table(f"Rejected, with t = {t}", ["errors", "n", *TESTS], rows)


def true_curves():
    rates(0, 200)


def false_alarms():
    designs = {name: partial(nonlinear.fit_of, name, 12, "equal", 0) for name in nonlinear.CURVES}
    study = simulate(designs, {"none": lambda fit: 1.0}, nrep=200, rng=0, n_jobs=-1)
    table("Of 200 fits to 12 rows", list(designs), [study.table.warned])


PARTS = [true_curves, false_alarms]
