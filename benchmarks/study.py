"""Replications on every core, and Markdown tables of what they find."""

import argparse
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed

from spetestnp import SpeTestWarning


def _quietly(experiment, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpeTestWarning)
        return experiment(np.random.default_rng(seed))


def replicate(experiment, times, *label):
    """An array of `experiment(rng)`, a row for each replication. The label sets the seeds."""
    seed = zlib.crc32(repr(label).encode())
    return np.array(Parallel(-1)(delayed(_quietly)(experiment, [seed, i]) for i in range(times)))


def replicate_each(experiments, times, labels):
    """experiments × replications: the same, for many cells of few replications each."""
    seeds = [zlib.crc32(repr(label).encode()) for label in labels]
    runs = (
        delayed(_quietly)(experiment, [seed, i])
        for experiment, seed in zip(experiments, seeds, strict=True)
        for i in range(times)
    )
    found = np.array(Parallel(-1)(runs))
    return found.reshape(len(seeds), times, *found.shape[1:])


def percent(events):
    """The share of true values, with its standard error."""
    share = np.mean(events)
    return f"{100 * share:.1f} ±{100 * np.sqrt(share * (1 - share) / len(events)):.1f}"


def rejections(pvalues):
    return [percent(column <= 0.05) for column in pvalues.T]


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def chosen(description, names):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parts = parser.parse_args().parts
    if set(parts) - set(names):
        parser.error(f"the parts are {', '.join(names)}")
    return parts or list(names)


def main(description, *parts):
    by_name = {part.__name__: part for part in parts}
    for name in chosen(description, by_name):
        by_name[name]()
