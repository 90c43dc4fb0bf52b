"""The fitted index, as a variable to test along."""

import numpy as np

from .._models import NullModel
from .._models.projections.one_effect import disjoint_columns
from .._models.projections.projection import Projection
from .._types import Array


def with_ties(values: Array) -> Array:
    """Makes values that differ by rounding alone equal, as those of equal rows should be."""
    distinct, place = np.unique(values, return_inverse=True)
    starts = np.append(True, np.diff(distinct) > 1e-11 * np.ptp(distinct))
    return distinct[starts][np.cumsum(starts) - 1][place]


def within_span(index: Array, design: Array) -> Array:
    """The part of an index that the columns of a design explain, without any many dummies."""
    dummies = disjoint_columns(design)
    matrix = np.column_stack(
        [np.ones(len(index)), design if dummies is None else design[:, dummies[0]]]
    )
    return index - Projection.least_squares(matrix).residuals(index)


def fitted_index(model: NullModel) -> Array:
    """The fitted index. A fixed effect's estimate holds its own rows' errors, so it is left out."""
    index = model.fitted if model.index is None else model.index
    columns = model.default_columns(without_effects=True)
    matrix = columns.kept[0]
    if not model.is_held_out and (columns.left_out or disjoint_columns(matrix) is not None):
        index = within_span(index, matrix)
    return with_ties(index) if np.ptp(index) > 1e-10 * np.abs(index).max() else np.zeros(len(index))
