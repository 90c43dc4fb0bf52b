"""The null model of a linear least-squares fit, from any library."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ..noise import CONTINUOUS, NORMAL
from ..null_model import NullModel, Observed
from ..projections.absorbed import AbsorbedEffects
from ..projections.projection import Projection
from .index_fit import IndexFit


def least_squares_model(
    kind: str, observed: Observed, projection: Projection, fit: IndexFit | None = None
) -> NullModel:
    """The null model of a linear estimator, which is given as its residual maker.

    With the `fit` that the projection came from, the model can be fitted again with other terms.
    """
    # The second pass removes the rounding that a large mean leaves in the first.
    residuals = projection.residuals(projection.residuals(observed.outcome))
    root = projection.root_weights
    return NullModel(
        **observed.observed,
        kind=kind,
        residuals=residuals,
        tangent=projection,
        estimator=projection,
        weights=np.square(root) if np.ndim(root) else None,
        index_fit=None if fit is None else replace(fit, predictor=observed.outcome - residuals),
        noise=NORMAL if projection.is_orthogonal else CONTINUOUS,
        takes_other_scales=fit is not None,
        claim=None if fit is None else fit.effects.claim(kind, observed.outcome_name),
    )


def linear_model(
    kind: str,
    observed: Observed,
    weights: Array | None = None,
    effects: AbsorbedEffects | None = None,
) -> NullModel:
    """Least squares on the regressors of `observed`, beside any absorbed effects."""
    effects, outcome = effects or AbsorbedEffects(), observed.outcome
    fit = IndexFit(
        None,
        observed.regressors,
        observed.regressor_names,
        outcome,
        outcome,
        weights,
        None,
        effects,
    )
    observed = observed.with_absorbed(effects) if effects.groupings else observed
    return least_squares_model(kind, observed, fit.tangent, fit)


def require_same_residuals(model: NullModel, reported: Array, dropped: Sequence[str] = ()) -> None:
    """Refuses a fit whose residuals differ when it is estimated again from its own data.

    `dropped` names the columns that its library left out as collinear.
    """
    if np.linalg.norm(reported - model.residuals) <= 0.01 * np.linalg.norm(model.residuals):
        return
    if len(dropped):
        raise ValueError(
            f"The model dropped {', '.join(dropped)} as collinear, but its residuals are not those "
            "of the whole formula: a term may be collinear only up to rounding, or badly scaled. "
            "Remove or rescale it, and fit again."
        )
    raise ValueError(
        "The data that the model keeps do not give its residuals: they changed after the fit, or "
        "a term reads other rows than its own. Store each such term as a column, and fit again."
    )
