"""Directions in z, and the kernel weights along them, for the tests of Lavergne and Patilea."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array, suggestion, warn
from .._engine import budget
from .._engine.binning import BinnedForm
from .._engine.forms import Form
from .._engine.pairwise import MeanWeights, ProductWeights
from .._engine.tiles import TiledForm
from .._inference.problem import Problem
from .._types import Array
from .quadratic import choose_form


def unit_length(directions: Array) -> Array:
    directions = directions / np.abs(directions).max(axis=-1, keepdims=True)
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def per_variable(
    name: str, values: Any, names: tuple[str, ...], fill: float | None = None
) -> Array:
    """One number for each variable, given in order or by name. `fill` is for those not named."""
    if isinstance(values, Mapping) or (
        isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    ):
        by_name = {str(key): value for key, value in values.items()}
        for key in by_name:
            if key not in names:
                raise ValueError(
                    f"{name} names {key!r}, but the conditioning variables are {list(names)}."
                    f"{suggestion(key, names)} Name only those."
                )
        values = [by_name.get(key, fill) for key in names if key in by_name or fill is not None]
    array = np.atleast_1d(finite_array(name, values))
    if array.shape != (len(names),):
        raise ValueError(
            f"{name} has shape {array.shape}, but the conditioning variables are {list(names)}. "
            "Give one value for each, in that order."
        )
    return array


def random_directions(problem: Problem) -> Array:
    settings, regressors = problem.settings, problem.regressors
    dimension, given = regressors.dimension, settings.directions
    if given is not None:
        if given.ndim != 2 or given.shape[1] != dimension or not len(given):
            raise ValueError(
                f"betas has shape {given.shape}, but the conditioning variables are "
                f"{list(regressors.names)}. Pass an array of shape (nbeta, {dimension})."
            )
        if not given.any(axis=1).all():
            raise ValueError("betas has a row of zeros, which is no direction. Remove it.")
        if settings.direction_count not in (None, len(given)):
            warn(f"nbeta has no effect beside betas, which has {len(given)} rows.")
    total = len(given) if given is not None else settings.direction_count
    total = total or 20 * math.isqrt(dimension)
    budget.require_memory(16 * total * (regressors.cells.size + dimension), "Lower nbeta.")
    if given is None:
        given = problem.streams.directions().standard_normal((total, dimension))
    return unit_length(given)


def form_along(problem: Problem, directions: Array, bandwidth: float, forms: int = 1) -> Form:
    """The mean of the kernel weights along `directions`, as one of `forms` such matrices."""
    points, kernel = problem.regressors.cells.points, problem.settings.kernel
    weights = MeanWeights(points, directions, kernel, bandwidth)
    # With one variable the points are sorted, and the product weights can skip tiles.
    on_a_line = ProductWeights(points, kernel, bandwidth) if points.shape[1] == 1 else weights
    exact = TiledForm(on_a_line, cache_share=1 / forms)
    return choose_form(problem, exact, lambda: BinnedForm(weights), forms)
