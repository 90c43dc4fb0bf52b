"""The adapters for MNLogit and OrderedModel, which have a residual for each category."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._types import Array
from ...fitting.likelihood import require_overlap, require_small_score
from ...noise import SET_BY_MODEL
from ...null_model import NullModel, Observed, projected_model
from ...projections.projection import Projection
from ..registry import adapts, refuses
from .results import observed_in, parameters_of, require_unpenalised

refuses(
    "statsmodels",
    "NominalGEE",
    "OrdinalGEE",
    because="it stacks its rows by category. Fit MNLogit or OrderedModel, and pass cluster=",
)
_NO_MEAN = "it does not estimate its groups' effects, and so has no mean"
refuses(
    "statsmodels",
    "ConditionalLogit",
    because=f"{_NO_MEAN}. With one case in each group, PHReg(np.ones(len(y)), x, status=y, "
    "strata=groups) is the same model: pass that to diagnose",
)
refuses(
    "statsmodels",
    "ConditionalPoisson",
    because=f"{_NO_MEAN}. A Poisson GLM with C(group) has the same coefficients: test that",
)
refuses("statsmodels", "ConditionalMNLogit", because=f"{_NO_MEAN}. No supported fit is the same")

_ONE_AT_A_TIME = (
    "it is built for one outcome, and the model has one for each category. Use type='scan' or 'icm'"
)
_REFUSED = {
    "hlr": _ONE_AT_A_TIME,
    "stute_zhu": _ONE_AT_A_TIME,
    "asymptotics": "the categories' statistics are dependent. Use rejection='bootstrap'",
    "smooth": "it would lose the dependence among a row's categories. Use boot='wild'",
}


def _of_categories(
    kind: str,
    observed: Observed,
    labels: Sequence[object],
    chances: Array,
    parts: Sequence[tuple[Array, Array, Array]],
) -> NullModel:
    """A null model with a part for each category.

    `parts` has each category's index, its slopes in the model's indexes, and further columns.
    """
    outcomes = observed.outcome[:, None] == np.arange(len(labels))
    name = observed.outcome_name.partition("[")[0]
    require_overlap(outcomes - chances)
    claim = (
        f"The {kind} model gives the probability of each category of {name} at every value of "
        "the conditioning variables."
    )
    categories = []
    for label, outcome, chance, (index, slopes, by_thresholds) in zip(
        labels, outcomes.T, chances.T, parts, strict=True
    ):
        by_index = [observed.regressors * slope[:, None] for slope in slopes.T]
        weights = 1 / np.maximum(chance * (1 - chance), 1e-12)
        binary = replace(observed, outcome=outcome.astype(float), outcome_name=f"{name} = {label}")
        tangent = Projection.absorbing(np.hstack([*by_index, by_thresholds]), weights)
        categories.append(
            projected_model(
                kind,
                binary,
                outcome - chance,
                tangent,
                chance,
                slopes=slopes,
                index=index,
                noise=SET_BY_MODEL,
            )
        )
    return replace(
        categories[0],
        outcome_name=name,
        categories=tuple(categories),
        claim=claim,
        refused=_REFUSED,
        residual_label="Departure in probability",
    )


@adapts("statsmodels", "MNLogit")
def from_multinomial(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    params = parameters_of(fit)
    with np.errstate(all="ignore"):
        chances = finite_array("The fitted probabilities of the model", model.predict(params))
    require_overlap(model.wendog - chances)
    require_small_score(model.score_obs(params.ravel(order="F")))
    count, parts = chances.shape[1], []
    for category in range(count):
        # The derivative of p_c in the index of k is p_c·(1{k = c} − p_k).
        slopes = chances[:, [category]] * (np.eye(count)[category] - chances)
        others = np.delete(chances, category, axis=1).sum(axis=1)
        odds = np.log(chances[:, category].clip(1e-300)) - np.log(others.clip(1e-300))
        # The slopes add up to zero, so one is spare. The category's own leads.
        kept = [category, *np.delete(np.arange(count), category)[:-1]]
        parts.append((odds, slopes[:, kept], np.empty((observed.nobs, 0))))
    labels = [str(label).rpartition("[")[2].rstrip("]") for label in model._ynames_map.values()]
    return _of_categories(kind, observed, labels, chances, parts)


@adapts("statsmodels", "OrderedModel")
def from_ordered(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    model, observed = fit.model, observed_in(fit)
    params = parameters_of(fit)
    chances = model.predict(params)
    index = model.predict(params, which="linpred")
    require_overlap((observed.outcome[:, None] == np.arange(model.k_levels)) - chances)
    require_small_score(model.score_obs(params))
    densities = model.pdf(model.transform_threshold_params(params) - index[:, None])
    parts = [
        (index, densities[:, [level]] - densities[:, [level + 1]], densities[:, level : level + 2])
        for level in range(model.k_levels)
    ]
    return _of_categories(kind, observed, list(model.labels), chances, parts)
