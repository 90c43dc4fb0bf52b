"""The level on series and small panels with persistent errors, in shuffled rows. In percent."""

from functools import partial

import numpy as np

from benchmarks.designs.persistent import DESIGNS, LAWS, fit_of
from benchmarks.replications import replicate
from benchmarks.tables import percent, rejections, table
from spetestnp import diagnose, spe_test_all


def _rejections(design, law, rng, feedback=0.0):
    fit = fit_of(design, law, 0, rng, feedback)
    found = list(spe_test_all(fit, ["scan", "icm"], nboot=99, rng=rng).results.values())
    return [*(result.pval <= 0.05 for result in found), found[0].prewhitened is not None]


def level():
    def cell(design, law):
        scan, icm, _ = 100 * replicate(partial(_rejections, design, law), 200, design, law).mean(0)
        return f"{scan:.1f}; {icm:.1f}"

    rows = ([design, *(cell(design, law) for law in LAWS)] for design in DESIGNS)
    table("True models rejected by the scan; by icm", ["design", *LAWS], rows)


def undeclared():
    def verdict(design, law, rng):
        return diagnose(fit_of(design, law, 0, rng, is_declared=False), nboot=99, rng=rng).verdict

    def cell(design, law):
        verdicts = replicate(partial(verdict, design, law), 100, design, law, "undeclared")
        return "; ".join(str(np.sum(verdicts == word)) for word in ("rejected", "in doubt"))

    rows = ([design, *(cell(design, law) for law in LAWS)] for design in DESIGNS)
    table("With no time declared: true models rejected; in doubt", ["design", *LAWS], rows)


def other_types():
    names = [
        "zheng",
        "esca",
        "pala",
        "sicm",
        "adaptive",
        "stute_cvm",
        "stute_ks",
        "stute_zhu",
        "hlr",
    ]

    def experiment(rng):
        fit = fit_of("60 quarters", "AR(0.9)", 0, rng)
        return [
            result.pval for result in spe_test_all(fit, names, nboot=39, rng=rng).results.values()
        ]

    table("60 quarters, AR(0.9)", names, [rejections(replicate(experiment, 200, "other types"))])


def feedback():
    def cell(design, strength):
        experiment = partial(_rejections, design, "AR(0.9)", feedback=strength)
        return percent(replicate(experiment, 200, design, strength)[:, 0])

    rows = ([name, cell(name, 0.1), cell(name, 0.5)] for name in ("120 quarters", "8 states"))
    table("Feedback from the last error to a regressor", ["design", "0.1", "0.5"], rows)


def advice():
    def experiment(design, rng):
        found = diagnose(fit_of(design, "AR(0.9)", 0, rng), focus="a", nboot=99, rng=rng)
        return [bool(found.terms), found.effects.low["a"] <= 1 <= found.effects.high["a"]]

    rows = (
        [name, *map(percent, replicate(partial(experiment, name), 200, name).T)]
        for name in ("120 quarters", "8 states")
    )
    table("Diagnoses of true models", ["design", "advised a term", "focus covered"], rows)


PARTS = [level, undeclared, other_types, feedback, advice]
