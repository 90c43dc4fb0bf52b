"""Who gives advice in the benchmarks: `diagnose`, an earlier release's, and a simple search."""

from functools import cache
from typing import NamedTuple

import numpy as np
import statsmodels.formula.api as smf

from benchmarks import released
from spetestnp import diagnose

RIVAL_RELEASE = "0.5.0", "8220631"
NAMES = ["diagnose", RIVAL_RELEASE[0], "simple search"]
# A regressor's forms in the simple search, each with its price.
_FORMS = {
    "{0}": 0,
    "np.log({0})": 1,
    "{0} + I({0}**2)": 2,
    "np.log({0}) + I(np.log({0})**2)": 4,
}


class Advice(NamedTuple):
    models: list  # formulas with their families, the recommended one first
    is_rejected: bool | None = None


def fitted(formula, family, data):
    return (smf.glm(formula, data, family=family) if family else smf.ols(formula, data)).fit()


def bic(formula, family, data):
    """With the Jacobian of the outcome's log, so that scales can be compared."""
    fit = fitted(formula, family, data)
    jacobian = fit.model.endog.sum() if formula.startswith("np.log(") else 0
    return -2 * (fit.llf - jacobian) + len(fit.params) * np.log(fit.nobs)


def by_diagnosis(formula, family, data, rng=0):
    found = diagnose(fitted(formula, family, data), nboot=199, rng=rng)
    rows = found.alternatives.itertuples()
    models = [(row.formula or formula, row.family or family) for row in rows]
    return Advice(models, found.verdict == "rejected")


def by_simple_search(formula, family, data, rng=None):
    """A greedy search over logs and squares, by BIC, from the typed terms and from all logs."""
    outcome, terms = formula.split(" ~ ")[0], formula.split(" ~ ")[1].split(" + ")
    numbers = [name for name in terms if name in data.select_dtypes("number")]
    numbers = [name for name in numbers if data[name].nunique() > 2]
    positive = [name for name in numbers if data[name].min() > 0]

    known_bic = cache(lambda text: bic(text, family, data))

    def scored(left, forms):
        text = f"{left} ~ " + " + ".join(forms.get(name, "{0}").format(name) for name in terms)
        price = sum(_FORMS[form] for form in forms.values()) + 2 * (left != outcome)
        return known_bic(text) + price, text

    ends = [(bic(formula, family, data) - 4, formula)]
    has_log = family is None and data[outcome].min() > 0
    for left in [outcome, f"np.log({outcome})"][: 1 + has_log]:
        for forms in ({}, dict.fromkeys(positive, "np.log({0})")):
            for name in 2 * numbers:
                allowed = (form for form in _FORMS if name in positive or "log" not in form)
                forms[name] = min(allowed, key=lambda form: scored(left, forms | {name: form}))
            ends.append(scored(left, forms))
    return Advice([(min(ends)[1], family)])


BY_NAME = {"diagnose": by_diagnosis, "simple search": by_simple_search}


def of_each(module, function, *arguments):
    """Each adviser's result of a function that takes the adviser's name first, and gives JSON."""
    with released.checked_out(None) as ours, released.checked_out(RIVAL_RELEASE[1]) as theirs:
        runs = (ours, "diagnose"), (theirs, "diagnose"), (ours, "simple search")
        return [released.run_in(code, module, function, name, *arguments) for code, name in runs]
