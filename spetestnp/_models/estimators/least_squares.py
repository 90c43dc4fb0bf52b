"""The null model of a linear least-squares fit, from any library."""

import numpy as np

from ..._types import Array
from ..null_model import NullModel, Observed
from ..projections.projection import Projection


def least_squares_model(kind: str, observed: Observed, projection: Projection) -> NullModel:
    # The second pass removes the rounding that a large mean leaves in the first.
    residuals = projection.residuals(projection.residuals(observed.outcome))
    return NullModel(
        **observed.observed,
        kind=kind,
        residuals=residuals,
        tangent=projection,
        estimator=projection,
    )


def require_same_residuals(model: NullModel, reported: Array) -> None:
    """For a fit that is estimated again from the data that it keeps."""
    if np.linalg.norm(reported - model.residuals) > 0.01 * np.linalg.norm(model.residuals):
        raise ValueError(
            "The data that model keeps do not give its residuals: they changed after the fit, or a "
            "term reads other rows than its own. Store each such term as a column, and fit again."
        )
