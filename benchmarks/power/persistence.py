"""The power on small panels with persistent errors, with and without the filter. In percent."""

from functools import partial

from benchmarks.designs.persistent import fit_of
from benchmarks.replications import replicate
from benchmarks.tables import percent, table
from spetestnp import spe_test


def power():
    def experiment(design, square, rng):
        fit = fit_of(design, "AR(0.9)", square, rng)
        return [
            spe_test(fit, "scan", cluster=cluster, nboot=99, rng=rng).pval <= 0.05
            for cluster in (None, "state")
        ]

    cases = {"8 states": 1.0, "12 states, with gaps": 1.0, "48 states": 0.2}
    rows = (
        [
            design,
            square,
            *map(percent, replicate(partial(experiment, design, square), 150, design).T),
        ]
        for design, square in cases.items()
    )
    table("Power with AR(0.9) errors", ["design", "square", "default", "clustered"], rows)


PARTS = [power]
