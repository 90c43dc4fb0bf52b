"""Whether a design has too few rows for each to tell its own variance. No outcome is looked at.

docs/methods.md, "Few rows", has the rule.
"""

from dataclasses import replace

import numpy as np

from .._models import NullModel
from .._options.settings import Settings
from .problem import Problem

# The effective rows of a line on fifteen even rows, from which the wild bootstrap loses no power.
FEW_ROWS = 11.0
# Those of a line on nine. Up to there, Mammen's multipliers are all equal in over 5% of the draws.
BLINDING_ROWS = 6.0


def has_fewer_rows_than(model: NullModel, limit: float) -> bool:
    """Whether Σ (1 − h)², for the leverages h of the unweighted design, is under the limit.

    That sum is the number of rows in a long sample, and falls as parameters use the rows up. A
    nonlinear model's leverages depend on its estimate, so they are taken to be equal.
    """
    fit, n_parameters = model.index_fit, len(model.parameter_names) or model.tangent.rank
    with_equal_leverages = (model.nobs - n_parameters) ** 2 / model.nobs
    if with_equal_leverages >= limit or fit is None:  # unequal ones only raise the sum
        return with_equal_leverages < limit
    inflation = fit.effects.projection(fit.design, None).inflation
    return bool(np.sum(inflation[inflation > 0] ** -2.0) < limit)


def _may_be_pooled(problem: Problem) -> bool:
    """Whether the rows are independent, and the fit says how their variances compare."""
    model, dependence, noise = problem.model, problem.dependence, problem.model.noise
    if not dependence.is_independent or dependence.filtering != "never" or model.is_held_out:
        return False
    return not (noise.is_binary or noise.is_set_by_model) and model.linearised.is_orthogonal


def _without_scheme(settings: Settings) -> Settings:
    assert settings.resampling is not None
    return replace(settings, resampling=replace(settings.resampling, scheme="wild"))


def with_test_for_design(problem: Problem) -> Problem:
    """The problem as `diagnose` and `curve` test it: with one pooled variance if rows are few.

    A caller's own multipliers or smooth bootstrap stand. `boot="parametric"` asks for the pooled
    variance on any design, and for counts it still allows for overdispersion.
    """
    settings, resampling = problem.settings, problem.settings.resampling
    assert resampling is not None
    if problem.dependence.is_pooled:
        is_drawn_by_family = problem.model.noise.has_known_variance and _may_be_pooled(problem)
        return (
            replace(problem, settings=_without_scheme(settings)) if is_drawn_by_family else problem
        )
    is_default = (resampling.scheme, resampling.law) == ("wild", "mammen")
    if is_default and has_fewer_rows_than(problem.model, FEW_ROWS) and _may_be_pooled(problem):
        return replace(problem, dependence=replace(problem.dependence, is_pooled=True))
    return problem
