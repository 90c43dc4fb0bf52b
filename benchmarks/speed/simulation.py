"""The cost of one replication of a study at n = 100 with 199 draws, and what two workers gain."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.designs.simulated import ols
from benchmarks.speed import baselines
from benchmarks.tables import table
from spetestnp import simulate, spe_test, weight_matrix

N, DRAWS, RUNS = 100, 199, 500
FIXED = np.random.default_rng(0).normal(size=(N, 2))


def _random_design(rng):
    x = rng.normal(size=(N, 2))
    return ols(x.sum(axis=1) + rng.normal(size=N), x)


def _fixed_design(rng):
    return ols(FIXED.sum(axis=1) + rng.normal(size=N), FIXED)


def replication():
    def by_hand():
        for seed in range(RUNS):
            fit = _random_design(np.random.default_rng(seed))
            baselines.icm_by_arithmetic(fit, DRAWS, seed)

    def study(design, **options):
        return partial(
            simulate, {"": design}, {"": options}, nrep=RUNS, nboot=DRAWS, rng=0, n_jobs=1
        )

    matrix = weight_matrix(_fixed_design(np.random.default_rng(0)), "esca")
    works = {
        "icm in NumPy, by hand": by_hand,
        'icm, `calibration="plain"`': study(_random_design, calibration="plain"),
        "icm": study(_random_design),
        "icm, on a fixed design": study(_fixed_design),
        "esca, on that design": study(_fixed_design, type="esca"),
        "esca's matrix, reused": study(_fixed_design, type=matrix),
    }
    spe_test(_fixed_design(np.random.default_rng(0)), "esca", nboot=19)  # compiles
    with threadpool_limits(1):
        times = np.array([baselines.seconds(work, 5) for work in works.values()]) / RUNS
    rows = zip(works, (1000 * times).round(2), (times / times[0]).round(1), strict=True)
    table("A replication, with its fit", ["work", "ms", "× NumPy by hand"], rows)


def workers():
    study = partial(simulate, {"": _random_design}, {"": {}}, nrep=5000, nboot=DRAWS, rng=0)
    one, two = (baselines.seconds(partial(study, n_jobs=count), 2) for count in (1, 2))
    row = [f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]
    table("Seconds for 5,000 replications", ["one worker", "two", "gain"], [row])


PARTS = [replication, workers]
