"""The advice of `diagnose`: on known truths and on true models, and its variance check."""

import sys
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan

from benchmarks.advice import advisers
from benchmarks.designs import grid
from benchmarks.designs.simulated import ols
from benchmarks.replications import replicate, replicate_each
from benchmarks.tables import percent, table
from spetestnp import diagnose
from spetestnp._diagnosis import tuning

# The criterion's constants were chosen on the first set of regressors, and not on the second.
TUNED_ON = {
    "hprice2": ["nox", "dist", "lowstat", "rooms"],
    "ceosal2": ["sales", "age", "comten", "mktval"],
    "bwght2": ["mage", "npvis", "fage", "meduc"],
    "meap01": ["exppp", "enroll", "lunch", "read4"],
}
UNSEEN = {
    "hprice3": ["area", "dist", "rooms", "land"],
    "401ksubs": ["inc", "age", "fsize", "nettfa"],
    "airfare": ["dist", "fare", "bmktshr", "passen"],
    "mlb1": ["years", "gamesyr", "bavg", "pcinc"],
    "wage2": ["IQ", "exper", "educ", "hours"],
    "crime4": ["density", "taxpc", "prbarr", "wcon"],
}
POSITIVE = TUNED_ON | UNSEEN
# The true right-hand side, in which each new column is scaled to t = 10, and the outcome.
AVAILABLE = {
    "log": ("np.log(a) + b + c + d", "y"),
    "reciprocal": ("I(1 / a) + b + c + d", "y"),
    "square": ("a + I(a**2) + b + c + d", "y"),
    "product": ("a + b + c + d + a:b", "y"),
    "log and product": ("np.log(a) + b + c + d + b:c", "y"),
    "kink": ("a + b + c + d + np.maximum(b - np.quantile(b, 0.63), 0)", "y"),
    "log outcome": ("a + b + c + d", "np.log(y)"),
    "log-log": ("np.log(a) + np.log(b) + c + d", "np.log(y)"),
}
OUTSIDE = {
    "saturation": ("I(np.tanh(2 * (a - np.median(a)) / np.std(a))) + b + c + d", "y"),
    "bump": ("a + b + c + d + I(np.exp(-2 * ((b - np.median(b)) / np.std(b))**2))", "y"),
    "ratio": ("a + b + c + d + I(a / b)", "y"),
    "minimum": ("a + b + c + d + np.minimum(a / np.median(a), b / np.median(b))", "y"),
}
TYPED = "y ~ a + b + c + d"


def _regressors(name):
    data = grid.wooldridge_data(name)[POSITIVE[name]].dropna().set_axis(list("abcd"), axis=1)
    return data[(data > 0).all(axis=1)].astype(float)


def _known_truth(regressors, form, rng):
    from patsy import dmatrix

    data = _regressors(regressors).sample(
        300, replace=len(_regressors(regressors)) < 300, random_state=rng
    )
    right, outcome = (AVAILABLE | OUTSIDE)[form]
    data = data.reset_index(drop=True)
    columns = np.asarray(dmatrix(f"0 + {right}", data))
    if outcome != "y":
        index = 0.8 * grid.standardized(grid.standardized(columns).clip(-9, 9) @ [1, 1, 0.5, 0.5])
        index = sm.OLS(index, sm.add_constant(columns)).fit().fittedvalues
        return data.assign(y=np.exp(index + 0.3 * rng.normal(size=300))), np.exp(index + 0.045)
    lengths = np.array([np.linalg.norm(ols(column, data.to_numpy()).resid) for column in columns.T])
    is_new = lengths > 1e-6 * np.linalg.norm(columns, axis=0)
    mean = columns @ np.where(is_new, 10 / lengths.clip(1e-300), 0.5 / columns.std(axis=0))
    mean += 6 - mean.min()
    return data.assign(y=mean + rng.normal(size=300)), mean


def refitted(formula, family, data):
    """Predicts the mean of y for any rows. A transformed outcome is taken back by smearing."""
    fit = advisers.fitted(formula, family, data)
    outcome = formula.partition("~")[0].strip()
    backward = {"np.log(": np.exp, "np.sqrt(": np.square, "I(1 / ": np.reciprocal}
    inverse = next(
        (inverse for start, inverse in backward.items() if outcome.startswith(start)), None
    )
    if inverse is None:
        return fit, lambda rows: fit.predict(rows).to_numpy()
    errors = np.quantile(fit.resid, np.arange(0.5, 50) / 50)
    return fit, lambda rows: inverse(fit.predict(rows).to_numpy()[:, None] + errors).mean(axis=1)


def _advised(found):
    return found.alternatives.formula[0], found.alternatives.family[0]


def _with_constants(changed):
    """A context in which some tuned constants have other values."""
    stack = ExitStack()
    modules = [
        module for name, module in sys.modules.items() if name.startswith("spetestnp._diagnosis.")
    ]
    for name, value in changed.items():
        for module in (module for module in modules if hasattr(module, name)):
            stack.enter_context(mock.patch.object(module, name, value))
    return stack


def judged_truths(adviser, forms, regressors, runs, changed=None):
    """forms × samples × (the advice's spare columns, its error over the true form's)."""

    def experiment(regressors, form, rng):
        data, mean = _known_truth(regressors, form, rng)
        right, outcome = (AVAILABLE | OUTSIDE)[form]
        with _with_constants(changed or {}):
            advice = advisers.BY_NAME[adviser](TYPED, None, data, rng)
        ours, predict = refitted(*advice.models[0], data)
        true, best = refitted(f"{outcome} ~ {right}", None, data)
        return [
            len(ours.params) - len(true.params),
            np.sum((predict(data) - mean) ** 2) / np.sum((best(data) - mean) ** 2),
        ]

    cells = [(name, form) for form in forms for name in regressors]
    found = replicate_each([partial(experiment, *cell) for cell in cells], runs, cells)
    return found.reshape(len(forms), -1, 2).tolist()


def _summary(found):
    """The percent that are right, and the error over the true form's."""
    spare, ratios = np.reshape(found, (-1, 2)).T
    right = 100 * np.mean((spare <= 0) & (ratios <= 1.5))
    return f"{right:.1f}; {np.exp(np.log(ratios).mean()):.2f}"


def _truths(title, regressors, runs):
    rows = []
    for name, forms in (("available", AVAILABLE), ("outside", OUTSIDE)):
        found = advisers.of_each(__spec__.name, "judged_truths", [*forms], [*regressors], runs)
        rows += [[form, *map(_summary, cells)] for form, *cells in zip(forms, *found, strict=True)]
        rows.append([f"all {name} forms", *map(_summary, found)])
    table(f"{title}: percent right; error over the true form's", ["truth", *advisers.NAMES], rows)


def truths():
    _truths("Known truths, on regressors that were not tuned on", UNSEEN, 10)


def tuning_truths():
    _truths("Known truths, on the regressors that were tuned on", TUNED_ON, 10)


def sensitivity():
    """The same samples each time, so that the rows differ by the constant alone."""

    def cell(changed):
        return _summary(judged_truths("diagnose", list(AVAILABLE), UNSEEN, 3, changed))

    names = ["GAMMA", "PREFERENCE", "STRONG_GAIN", "LOG_ON_LOG", "GAIN_THAT_MATTERS", "FAR_BETTER"]
    as_set = cell({})
    rows = (
        [name, value, cell({name: value / 2}), as_set, cell({name: value * 2})]
        for name, value in ((name, getattr(tuning, name)) for name in names)
    )
    table("Percent right", ["constant", "value", "halved", "as set", "doubled"], rows)


# The errors of a true linear model with lognormal regressors, given those and the mean.
SPREADS = {
    "skewed, equal": lambda x, mean, rng: grid.errors("skewed", x[:, 0], rng),
    "skewed, spread follows a regressor": lambda x, mean, rng: grid.errors(
        "skewed, heteroskedastic", x[:, 0], rng
    ),
    "spread proportional to a regressor": lambda x, mean, rng: (
        0.5 * x[:, 0] * rng.normal(size=len(x))
    ),
    "spread proportional to the mean": lambda x, mean, rng: (
        mean * (rng.gamma(9, 1 / 9, len(x)) - 1)
    ),
}
TRUE_CELLS = [(n, k, spread) for n in (20, 100, 1000) for k in (1, 4) for spread in SPREADS]


def changed_true_models(adviser, runs):
    """For each cell, whether each true model is told to change."""

    def experiment(n, k, spread, rng):
        x = grid.lognormal(n, k, rng)
        mean, names = 2 + x.sum(axis=1), list("abcd"[:k])
        data = pd.DataFrame(x, columns=names).assign(y=mean + SPREADS[spread](x, mean, rng))
        typed = f"y ~ {' + '.join(names)}"
        return advisers.BY_NAME[adviser](typed, None, data, rng).models[0] != (typed, None)

    experiments = [partial(experiment, *cell) for cell in TRUE_CELLS]
    return replicate_each(experiments, runs, TRUE_CELLS).tolist()


def true_models():
    found = advisers.of_each(__spec__.name, "changed_true_models", 100)
    by_cell = zip(TRUE_CELLS, *found, strict=True)
    rows = ([*cell, *(f"{100 * np.mean(run):.0f}" for run in runs)] for cell, *runs in by_cell)
    table("True models told to change", ["rows", "regressors", "errors", *advisers.NAMES], rows)


def variance():
    spreads = {
        "constant": lambda x: np.ones(len(x)),
        "monotone in the mean": lambda x: np.exp(0.2 * grid.standardized(x.sum(axis=1))),
        "monotone in a variable": lambda x: np.exp(0.2 * x[:, 1]),
        "U-shaped": lambda x: np.exp(0.35 * np.abs(x[:, 0])),
        "by group": lambda x: 1 + 0.45 * x[:, 3],
    }
    laws = {
        "normal": lambda rng: rng.normal(size=200),
        "skewed": lambda rng: rng.exponential(size=200) - 1,
        "t(5)": lambda rng: rng.standard_t(5, 200),
    }

    def linear(spread, law, rng):
        x = np.column_stack([grid.normal(200, 3, rng), rng.random(200) < 0.4])
        fit = ols(x.sum(axis=1) + spreads[spread](x) * laws[law](rng), x)
        return [
            diagnose(fit, nboot=19, rng=rng).variance.pval <= 0.05,
            het_breuschpagan(fit.resid, fit.model.exog)[1] <= 0.05,
        ]

    def poisson(rng):
        x = grid.normal(300, 4, rng)
        fit = sm.Poisson(rng.poisson(np.exp(0.3 + 0.25 * x.sum(axis=1))), sm.add_constant(x)).fit(
            disp=0
        )
        return diagnose(fit, nboot=19, rng=rng).variance.pval <= 0.05

    rows = [
        ["constant", law, *map(percent, replicate(partial(linear, "constant", law), 1000, law).T)]
        for law in laws
    ]
    rows.append(["a true Poisson model", "", percent(replicate(poisson, 1000, "Poisson")), ""])
    power = {
        kind: np.vstack([replicate(partial(linear, kind, law), 40, kind, law) for law in laws])
        for kind in list(spreads)[1:]
    }
    power["mean of the four"] = np.vstack(list(power.values()))
    rows += [[name, "each of the three", *map(percent, found.T)] for name, found in power.items()]
    table("The variance check", ["spread", "errors", "rejected", "Koenker's Breusch–Pagan"], rows)


PARTS = [truths, tuning_truths, sensitivity, true_models, variance]
