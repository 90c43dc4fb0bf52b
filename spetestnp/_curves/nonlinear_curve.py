"""A nonlinear fit's own curve along one variable, with its other regressors at their means."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._inputs.raw_variable import Variable
from .._models import NullModel
from .._types import Array, Indices, Selection
from .binned_regression import NoCurveError
from .plain_functions import is_exact


def _is_pointwise(model: NullModel) -> bool:
    """Whether the mean can be had for new rows. A function may depend on all its rows at once."""
    if model.curve is None:
        return False
    some = np.arange(model.nobs)[::-2]
    try:
        means = model.curve(model.regressors[some])
    except (ValueError, IndexError, TypeError):  # the user's code, which never promised this
        return False
    return np.shape(means) == some.shape and bool(is_exact(means, model.fitted[some]))


def _through_fitted_values(model: NullModel) -> Callable[[Array], Array]:
    if model.regressors.shape[1] != 1:
        raise NoCurveError(
            "The model's mean cannot be evaluated with its other variables held. Write it as a "
            "function of each row's own variables, or use diagnose(fit).plot()."
        )
    values, rows = np.unique(model.regressors, return_index=True)
    return lambda regressors: np.interp(regressors[:, 0], values, model.fitted[rows])


@dataclass(frozen=True)
class NonlinearCurve:
    """Call it with values of the variable, and the level of the second variable for each."""

    mean: Callable[[Array], Array]  # of rows × regressors
    held: Array  # levels × regressors
    place: int | None  # of the variable among the regressors, if it is one
    n_parameters: int

    @classmethod
    def of(
        cls, model: NullModel, rows: Selection, along: Variable, by: Variable | None
    ) -> "NonlinearCurve":
        """`by` is already cut into levels, and it and `along` are on the given `rows`."""
        names, regressors = model.regressor_names, model.regressors[rows]
        held = np.tile(regressors.mean(axis=0), (1 if by is None else len(by.labels or ()), 1))
        if by is not None and by.name in names:
            codes, column = by.values.astype(np.intp), names.index(by.name)
            held[:, column] = np.bincount(codes, regressors[:, column]) / np.bincount(codes)
        matches = [
            j for j, column in enumerate(regressors.T) if np.array_equal(column, along.values)
        ]
        mean = model.curve if _is_pointwise(model) else _through_fitted_values(model)
        assert mean is not None
        return cls(mean, held, next(iter(matches), None), len(model.parameter_names))

    def __call__(self, values: Array, levels: Indices) -> Array:
        regressors = self.held[levels]
        if self.place is not None:
            regressors[:, self.place] = values
        means = self.mean(regressors)
        if not np.isfinite(means).all():
            raise NoCurveError(
                "The model's mean is not finite between its rows, or with its other variables at "
                "their means. Use diagnose(fit).plot(), which draws the residuals."
            )
        return means
