"""Seeded replications on every core.

A table of rejection rates comes from `spetestnp.simulate`. `replicate` is for the experiments that
measure more than a p-value, such as a verdict, a warning or an interval.
"""

import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed

import spetestnp


def _seed_of(label):
    return zlib.crc32(repr(label).encode())


def percents_rejected(designs, tests, nrep, *label, nboot=199):
    """A frame of designs × tests. The label sets the seed."""
    study = spetestnp.simulate(
        designs, tests, nrep=nrep, nboot=nboot, rng=_seed_of(label), n_jobs=-1
    )
    return 100 * study.table.rate.unstack().loc[list(designs), list(tests)]


def _quietly(experiment, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spetestnp.SpeTestWarning)
        return experiment(np.random.default_rng(seed))


def replicate_each(experiments, times, labels):
    """experiments × replications, of `experiment(rng)`. Each one's label sets its seeds."""
    seeds = [_seed_of(label) for label in labels]
    runs = (
        delayed(_quietly)(experiment, [seed, replication])
        for experiment, seed in zip(experiments, seeds, strict=True)
        for replication in range(times)
    )
    found = np.array(Parallel(-1)(runs))
    return found.reshape(len(seeds), times, *found.shape[1:])


def replicate(experiment, times, *label):
    """The same for one experiment."""
    return replicate_each([experiment], times, [label])[0]
