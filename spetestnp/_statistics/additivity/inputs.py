"""The outcome and regressors of an additivity test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.cached import cached_property
from ..._engine.cells import Cells
from ..._inputs import columns
from ..._inputs.expressions import columns_in
from ..._inputs.regression import Regression
from ..._inputs.regressors import distinct_names, varies
from ..._inputs.rows import Rows
from ..._inputs.scope import Scope
from ..._inputs.variables import as_matrix, named_columns
from ..._models.null_model import require_usable_units
from ..._models.projections.projection import Projection
from ..._types import Array

_FEWEST_ROWS = 20


@dataclass(frozen=True)
class AdditivityData:
    """The outcome and the regressors, rows × regressors, checked for smoothing."""

    outcome: Array
    outcome_name: str
    x: Array
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        if len(self.names) < 2:
            raise ValueError("x has fewer than two regressors, and so is additive. Add another.")
        if len(self.x) < max(_FEWEST_ROWS, 3 * len(self.names) + 3):
            raise ValueError(
                f"The data have too few rows: {len(self.x)}. Smoothing needs at least "
                f"{_FEWEST_ROWS}, and more than three for each regressor."
            )
        require_usable_units(self.outcome)
        moving = varies(np.column_stack([self.outcome, self.x]))
        if not moving.all():
            name = (self.outcome_name, *self.names)[np.argmin(moving)]
            raise ValueError(f"{name!r} is constant. Pass only variables that vary.")

        linear = Projection.least_squares(np.column_stack([np.ones(len(self.x)), self.z]))
        self.require_noise(linear.residuals(self.outcome))

    def require_noise(self, residuals: Array) -> None:
        if np.linalg.norm(residuals) <= 1e-6 * np.linalg.norm(self.outcome - self.outcome.mean()):
            raise ValueError(
                "An additive model is a perfect fit to these data, so there is nothing to test. "
                "Check that the outcome is not among the regressors."
            )

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.outcome, (0, 1)).all())

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.z)

    @cached_property
    def z(self) -> Array:
        return (self.x - self.x.mean(axis=0)) / self.x.std(axis=0, ddof=1)


def _from_formula(text: str, data: Any, scope: Scope) -> AdditivityData:
    regression = Regression.of(text, data, scope)
    rows, formula = regression.rows, regression.formula
    design, names = regression.design, regression.names
    kept = [position for position, name in enumerate(names) if name != "Intercept"]
    used = [name for code in formula.factors for name in columns_in([code], rows.names)]
    if formula.has_interactions or len(kept) != len(formula.factors) or len(set(used)) < len(used):
        raise ValueError(
            f"model={text!r} is not a list of separate regressors. Give each variable once, as one "
            "numeric column: no interactions, powers beside the variable, splines, or "
            "categoricals of more than two levels."
        )
    return AdditivityData(
        regression.outcome, regression.outcome_name, design[:, kept], tuple(names[k] for k in kept)
    )


def _from_arrays(y: Any, x: Any) -> AdditivityData:
    outcome = columns.numbers(columns.plain(y, "y"), "y")
    named = named_columns(x, Rows(len(outcome), columns.index_of(y)))
    matrix, names = as_matrix(named, len(outcome))
    if len(names) > len(named):
        raise ValueError("x has a categorical of more than two levels. Pass numeric regressors.")
    return AdditivityData(
        outcome, str(getattr(y, "name", None) or "y"), matrix, distinct_names(names)
    )


def sample_of(model: Any, data: Any, x: Any, y: Any, scope: Scope) -> AdditivityData:
    """Reads the data of `additivity_test`, from a formula or from arrays."""
    if x is None and y is None and isinstance(model, str):
        return _from_formula(model, data, scope)
    if x is None and y is None and model is not None and data is not None:
        return _from_arrays(model, data)
    if x is not None and y is not None and model is None and data is None:
        return _from_arrays(y, x)
    raise TypeError(
        "model must be a formula with data, or else pass arrays. Call "
        "additivity_test('y ~ x1 + x2 + x3', data) or additivity_test(y=y, x=x)."
    )
