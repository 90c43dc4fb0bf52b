"""A test whose matrix W is the caller's, and the matrix that a built-in test would give them."""

import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array
from .._engine.cells import Cells
from .._engine.exact.dense import DenseForm
from .._engine.exact.indicators import Indicators
from .._engine.row_weights import RowWeights
from .._inference.problem import Problem
from .._inference.statistic import Statistic, StatisticDefinition
from .._inputs.rows import Rows
from .._options.smoothing import Normalizing, Scaling
from .._types import Array
from .quadratic import Quadratic
from .stute import IndicatorProcess

_ASYMMETRY = 1e-7  # of the largest weight: less is the rounding of single precision


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenOptions(Normalizing, Scaling):
    pass


class ChosenMatrix(np.ndarray):
    """The matrix that the residuals chose among several, which remembers how they chose.

    A test of it chooses again in each draw, or its p-value would be too small. Whatever is computed
    from it is a matrix like any other.
    """

    among: "tuple[Quadratic, int] | None" = None  # with a checksum of the matrix as it was chosen

    def __reduce__(self) -> tuple[Any, ...]:
        return _chosen, (np.asarray(self), self.among)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]


def _chosen(matrix: Array, among: tuple[Quadratic, int] | None) -> Array:
    chosen = matrix.view(ChosenMatrix)
    chosen.among = among
    return chosen


def _checksum(matrix: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(matrix).data)


def _scaled_matrix(weights: RowWeights, scale: float) -> Array:
    matrix = weights.matrix()
    np.fill_diagonal(matrix, weights.diagonal)
    return np.multiply(matrix, scale, out=matrix)


def matrix_of(statistic: Statistic) -> Array:
    """The W between rows of a quadratic statistic that has been observed."""
    if isinstance(statistic, IndicatorProcess):
        cells = statistic.regressors.cells
        return _scaled_matrix(RowWeights(Indicators(cells), cells, True), 1 / cells.nobs)
    assert isinstance(statistic, Quadratic)
    weights = RowWeights(statistic.forms[statistic.chosen], statistic.cells, statistic.keeps_own)
    matrix = _scaled_matrix(weights, statistic.scale)
    if len(statistic.forms) == 1:
        return matrix
    detached = copy(statistic)
    for name in ("problem", "observed_denominators", "probe"):  # they hold the caller's frames
        vars(detached).pop(name, None)
    return _chosen(matrix, (detached, _checksum(matrix)))


def _on_rows(given: Any, rows: Rows, name: str) -> Array:
    """A checked copy of the matrix, on the rows that are tested."""
    matrix = finite_array(name, given.toarray() if hasattr(given, "toarray") else given)
    if matrix.shape not in [(size, size) for size in (rows.nobs, rows.count)]:
        raise ValueError(
            f"{name} has shape {matrix.shape}, but the test has {rows.nobs} rows. Give it a row "
            "and a column for each, in the order of the fit."
        )
    index = given.index if isinstance(given, pd.DataFrame) else None
    if len(matrix) != rows.nobs or not (index is None or isinstance(index, pd.RangeIndex)):
        order = rows.select(index, len(matrix), name)
        matrix = matrix[order][:, order]
    symmetric = (matrix + matrix.T) / 2
    if np.abs(symmetric - matrix).max() > _ASYMMETRY * np.abs(matrix).max():
        raise ValueError(
            f"{name} is not symmetric. Use (W + W.T) / 2, which has the same quadratic form."
        )
    return symmetric


class GivenWeights(Quadratic):
    """u′Wu / n for any symmetric W. Its own zeros say whether a row is paired with itself."""

    def __init__(self, problem: Problem, matrix: Array, name: str) -> None:
        scale = float(np.abs(matrix).max()) or 1.0
        self._form = form = DenseForm(np.divide(matrix, scale, out=matrix))
        if not form.between_rows.any():
            raise ValueError(
                f"{name} has no weight between two rows, so the test would have no power. Give "
                "weights to pairs of rows that are alike."
            )
        if form.diagonal.any() and problem.settings.is_asymptotic:
            raise ValueError(
                f"{name} has a diagonal, so its statistic has no normal limit. Set the diagonal "
                "to zero, or use rejection='bootstrap'."
            )
        super().__init__(problem, [form], scale, keeps_own=bool(form.diagonal.any()))
        self.cells = Cells(np.arange(float(len(matrix)))[:, None])

    def is_saturated(self) -> bool:
        """Only if W, like a built-in one, treats equal rows of x alike."""
        if not super().is_saturated():
            return False
        index, weights = self.regressors.cells.index, self._form.between_rows
        first = np.unique(index, return_index=True)[1][index]
        is_alike = np.isclose(weights, weights[first][:, first]) | (index[:, None] == index)
        return bool(is_alike.all())

    def cautions(self) -> list[str]:
        # Weights of both signs may add up to nothing, however many rows they compare.
        self.probe.neighbours = float(np.median(np.abs(self._form.between_rows).sum(axis=1)))
        return super().cautions()


def _build(given: Any, problem: Problem, options: GivenOptions) -> Quadratic:
    name = "The matrix in type"
    if callable(given):
        name, given = "The matrix that type returned", given(problem.regressors.z.copy())
    matrix = _on_rows(given, problem.model.rows, name)
    among = given.among if isinstance(given, ChosenMatrix) else None
    if among is not None and among[1] == _checksum(given):
        return among[0].for_problem(problem)
    return GivenWeights(problem, matrix, name)


TEST: StatisticDefinition[GivenOptions] = StatisticDefinition(
    "matrix",
    "Test with your own weight matrix",
    GivenOptions,
    partial(_build, None),
    has_limit=True,
)


def definition_for(given: Array | Callable[[Array], Array]) -> StatisticDefinition[GivenOptions]:
    return replace(TEST, build=partial(_build, given))
