"""Size and coverage for other models, noises, `additivity_test` and `min_distance`. In percent."""

import warnings
from functools import partial

import statsmodels.api as sm

from benchmarks.designs import simulated as designs
from benchmarks.level.grid import FIVE
from benchmarks.replications import replicate
from benchmarks.tables import percent, rejections, table
from spetestnp import additivity_test, min_distance, spe_test, spe_test_all

PLAIN = {"calibration": "plain"}


def models():
    def experiment(name, curve, rng):
        fit = designs.model_design(name.removesuffix(", clusters ignored"), curve, rng)
        if name.endswith("ignored"):
            fit = sm.OLS(fit.model.endog, fit.model.exog).fit()
        return [
            result.pval for result in spe_test_all(fit, nboot=99, rng=rng, **PLAIN).results.values()
        ]

    def rows():
        for name in [*designs.MODELS, "clustered, clusters ignored"]:
            size = replicate(partial(experiment, name, 0), 1000, name)
            power = replicate(partial(experiment, name, 1), 200, name, "power")
            yield [name, *rejections(size), rejections(power)[0]]

    table("Models", ["model", *FIVE, "power of icm"], rows())


def noise():
    def experiment(signal, options, rng):
        fit, x, kinds = designs.hlr_design("noise", rng)
        fit = designs.ols(fit.model.endog + signal * x[:, 2], fit.model.exog[:, 1:])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalue = spe_test(
                fit, "hlr", x=x, var_type=kinds, nboot=39, rng=rng, **options, **PLAIN
            ).pval
        return pvalue, 1.0 if caught else pvalue

    def rows():
        for signal in (0, 0.4, 0.8):
            ways = [{}, {"multipliers": "rademacher"}, {"cch": "rule"}, {"reselect": True}]
            found = [replicate(partial(experiment, signal, way), 500, signal) for way in ways]
            yield [
                signal,
                *rejections(found[0]),
                *(rejections(pvalues)[0] for pvalues in found[1:]),
            ]

    header = [
        "slope",
        "`reselect=False`",
        "of which unwarned",
        "Rademacher",
        '`"rule"`',
        "`reselect`",
    ]
    table("hlr when y is mostly noise", header, rows())


def _additive(design, interaction, ways, rng):
    y, x, link = designs.additive_design(design, interaction, rng)
    return [additivity_test(y, x, link=link, rng=rng, **way).pval for way in ways]


def additivity():
    def default_rows():
        for design in designs.ADDITIVE:
            size = replicate(partial(_additive, design, 0, [{"nboot": 39}]), 1000, design)
            power = replicate(partial(_additive, design, 0.5, [{"nboot": 99}]), 200, design, 0.5)
            yield [design, *rejections(size), *rejections(power)]

    table("Additivity, default options", ["design", "size", "power"], default_rows())

    def rows():
        for design in designs.ADDITIVE[:3]:
            statistics = [{"statistic": name} for name in ("distance", "cross", "quadratic", "rss")]
            if design == "binary":
                statistics += [
                    {"statistic": "deviance"},
                    {"statistic": "distance", "scale": "link"},
                ]
            for statistic in statistics:
                ways = [{}, {"normalize": False}, {"order": 4}, {"pilot": "kernel"}]
                ways = [{"nboot": 19} | way | statistic for way in ways]
                ways.append({"rejection": "asymptotics"} | statistic)
                times = 200 if design == "binary" else 400
                found = replicate(partial(_additive, design, 0, ways), times, design)
                yield [design, ", ".join(statistic.values()), *rejections(found)]

    header = ["design", "statistic", "normalised", "raw", "order 4", "kernel pilot", "asymptotic"]
    table("Additivity, size of each statistic", header, rows())


def coverage():
    def experiment(name, rng):
        fit, truth = designs.interval_design(name, rng)
        interval = min_distance(fit).conf_int()
        return (interval[0] < truth) & (truth < interval[1])

    rows = (
        [name, *map(percent, replicate(partial(experiment, name), 2000, name).T)]
        for name in ("linear", "nonlinear")
    )
    table("Coverage", ["model", "first parameter", "second", "third"], rows)


PARTS = [models, noise, additivity, coverage]
