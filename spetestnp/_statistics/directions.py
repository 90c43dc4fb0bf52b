"""Directions in z, and the kernel weights along them, for the tests of Lavergne and Patilea."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import count, finite_array, warn
from .._engine.approximations.binning import BinnedForm
from .._engine.exact.pairwise import MeanWeights, ProductWeights
from .._engine.exact.tiles import TiledForm
from .._engine.quadratic_forms import QuadraticForm
from .._engine.running import budget
from .._inference.details import Details, shown_as
from .._inference.problem import Problem
from .._inputs.per_variable import per_variable
from .._options.given import optional
from .._options.smoothing import KernelTest
from .._types import Array, Default
from .quadratic import choose_form


@dataclass(frozen=True, kw_only=True, eq=False)
class DirectionOptions(KernelTest):
    """The options of pala and sicm that choose their directions."""

    nbeta: int | Default = None
    betas: ArrayLike | None = None
    direct: ArrayLike | Mapping[str, float] | Default = None

    def favoured(self, problem: Problem) -> Array | None:
        if self.direct is not None and not problem.settings.conventions.uses_direct:
            warn("direct has no effect with compat=True, and is ignored.")
        elif self.direct is not None:
            return per_variable("direct", self.direct, problem.regressors.names, fill=0)
        return None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DirectionDetails(Details):
    nbeta: int | None = shown_as("Directions")
    direct: tuple[float, ...] | None = shown_as("Favoured direction")


def unit_length(directions: Array) -> Array:
    directions = directions / np.abs(directions).max(axis=-1, keepdims=True)
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def random_directions(problem: Problem, options: DirectionOptions) -> Array:
    """Unit directions in z, directions × variables: those of `betas`, or else random ones."""
    regressors = problem.regressors
    wanted = optional(count, "nbeta", options.nbeta)
    dimension = regressors.dimension
    given = optional(finite_array, "betas", options.betas)
    if given is not None:
        if given.ndim != 2 or given.shape[1] != dimension or not len(given):
            raise ValueError(
                f"betas has shape {given.shape}, but the conditioning variables are "
                f"{list(regressors.names)}. Pass an array of shape (nbeta, {dimension})."
            )
        if not given.any(axis=1).all():
            raise ValueError("betas has a row of zeros, which is no direction. Remove it.")
        if wanted not in (None, len(given)):
            warn(f"nbeta has no effect beside betas, which has {len(given)} rows.")
    total = len(given) if given is not None else wanted
    total = total or 20 * math.isqrt(dimension)
    budget.require_memory(16 * total * (regressors.cells.size + dimension), "Lower nbeta.")
    if given is None:
        given = problem.streams.directions().standard_normal((total, dimension))
    return unit_length(given)


def form_along(
    problem: Problem, directions: Array, bandwidth: float, forms: int = 1
) -> QuadraticForm:
    """The mean of the kernel weights along `directions`, as one of `forms` such matrices."""
    points, kernel = problem.regressors.cells.points, problem.settings.kernel
    weights = MeanWeights(points, directions, kernel, bandwidth)
    # With one variable the points are sorted, and the product weights can skip tiles.
    on_a_line = ProductWeights(points, kernel, bandwidth) if points.shape[1] == 1 else weights
    exact = TiledForm(on_a_line, cache_share=1 / forms)
    if not kernel.is_built_in:  # no grid is known to be fine enough for it
        return exact
    return choose_form(problem, exact, lambda: BinnedForm(weights), forms)
