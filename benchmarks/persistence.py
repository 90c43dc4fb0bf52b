"""Series and small panels with real regressors and persistent errors, in shuffled rows."""

from functools import partial

import numpy as np

from spetestnp import diagnose, spe_test, spe_test_all

from .persistent_designs import DESIGNS, LAWS, fit_of
from .study import main, percent, rejections, replicate, table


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


if __name__ == "__main__":
    main(__doc__, level, undeclared, other_types, power, feedback, advice)
