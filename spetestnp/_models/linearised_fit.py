"""A fit's residuals and its linearisation, beside the raw variables that it could bend along."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._engine.cached import cached_property
from .._inputs.raw_variable import Variable, all_products
from .._types import Array
from .projections.projection import Projection

UNIT_SLOPES = np.ones((1, 1))
Fit = TypeVar("Fit", bound="LinearisedFit")


@dataclass(frozen=True)
class LinearisedFit:
    """Enough of a fit to add terms to it by one Newton step."""

    variables: list[Variable]
    residuals: Array
    projection: Projection
    slopes: Array  # rows × indexes: the derivative of the mean in each index, or `UNIT_SLOPES`

    @property
    def nobs(self) -> int:
        return len(self.residuals)

    @property
    def root_weights(self) -> Array:
        """The square root of each row's weight, or a single one if they are all equal."""
        return np.ravel(self.projection.root_weights)

    @cached_property
    def white_projection(self) -> Projection:
        """The orthogonal projection that acts on residuals times `root_weights`."""
        projection, root = self.projection, self.root_weights
        if root.size == 1:
            return projection
        if not projection.is_orthogonal:
            return replace(projection.scaled(root), root_weights=1.0)
        basis, groups = projection.basis * root[:, None], projection.groups
        return Projection(basis, basis, 1.0, None if groups is None else groups.scaled(root))

    @cached_property
    def white_residuals(self) -> Array:
        """The residuals times `root_weights`: whitened, as in weighted least squares."""
        return self.residuals * self.root_weights

    @cached_property
    def feature_scale(self) -> Array:
        """The factor that turns a term of the index into a column beside the white residuals."""
        return self.slopes[:, 0] * self.root_weights

    def stepped(self: Fit, columns: Array) -> Fit:
        """The fit with more terms, rows × columns, after one Newton step."""
        if not columns.size:
            return self
        projection = self.projection.extended(all_products(columns, self.slopes))
        return replace(self, residuals=projection.residuals(self.residuals), projection=projection)
