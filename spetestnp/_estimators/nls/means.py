"""The two ways to state a nonlinear mean: a formula, and a function in curve_fit's style."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import finite_array, suggestion
from ..._inputs import columns
from ..._inputs.regression import incomplete
from ..._inputs.rows import Rows, rows_without
from ..._models.fitting.nonlinear import regressors_of
from ..._models.null_model import Observed
from ..._types import Array
from .expression import Expression


@dataclass(frozen=True)
class FormulaMean:
    """The mean of a nonlinear formula, as a function of its parameters."""

    expression: Expression
    parameters: tuple[str, ...]
    variables: dict[str, Array]

    def __call__(self, params: Array) -> Array:
        values = {"pi": np.pi, **self.variables, **dict(zip(self.parameters, params, strict=True))}
        return self.expression(values)

    def on(self, data: Any) -> "FormulaMean":
        absent = [name for name in self.variables if name not in columns.column_names(data)]
        if absent:
            raise ValueError(f"data lacks the columns {absent}, which the formula uses. Add them.")
        fresh = {name: _numeric(columns.raw_column(data, name), name) for name in self.variables}
        return replace(self, variables=fresh)

    def at(self, regressors: Array) -> "FormulaMean":
        """The mean on other rows, given as a matrix with a column for each variable."""
        return replace(self, variables=dict(zip(self.variables, regressors.T, strict=True)))


@dataclass(frozen=True)
class FunctionMean:
    """The mean of a user's function f(x, *params), as a function of its parameters."""

    function: Callable[..., Any]
    parameters: tuple[str, ...]
    x: Any

    def __call__(self, params: Array) -> Array:
        return np.asarray(self.function(self.x, *params), dtype=float)

    def on(self, data: Any) -> "FunctionMean":
        values = finite_array("x", data).copy()
        if isinstance(data, pd.DataFrame):
            return replace(self, x=pd.DataFrame(values, data.index, data.columns))
        return replace(self, x=values)

    def at(self, regressors: Array) -> "FunctionMean":
        """The mean on other rows, given as a matrix with a column for each variable."""
        if isinstance(self.x, pd.DataFrame):
            return replace(self, x=pd.DataFrame(regressors, columns=self.x.columns))
        if self.x.ndim == 1:
            return replace(self, x=regressors[:, 0])
        return replace(
            self, x=regressors if self.x.shape[1] == regressors.shape[1] else regressors.T
        )


@dataclass(frozen=True)
class Specification:
    """A nonlinear model before it is fitted: its mean, its starting values and its data."""

    text: str
    mean: FormulaMean | FunctionMean
    start: Array
    observed: Observed
    # Formats 1 to 5 have none of the fields below.
    weights: Array | None = None
    cov_type: str = "nonrobust"
    cov_kwds: dict[str, Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "fields" in state:  # format 1 kept the data in a dict
            fields = {
                name: value for name, value in state.pop("fields").items() if name != "factors"
            }
            state["observed"] = Observed(outcome=state.pop("outcome"), **fields)
        vars(self).update(state)


def _numeric(values: Any, name: str) -> Array:
    """A column as floats. Dates become days since 1970."""
    series = columns.plain(values, f"data[{name!r}]")
    if series.dtype.kind in "mM":  # from a fixed origin, so that predictions line up with the fit
        columns.require_complete(series, f"data[{name!r}]")
        if series.dtype.kind == "M":
            series = series - pd.Timestamp(0, tz="UTC" if series.dt.tz else None)
        series = series / pd.Timedelta(days=1)
    if series.dtype.kind not in "bif":
        raise ValueError(f"data[{name!r}] is not numeric. Code it as numbers, such as 0/1 dummies.")
    return columns.numbers(series, f"data[{name!r}]").copy()


def _start_values(values: Any) -> Array:
    start = np.atleast_1d(finite_array("start", values)).copy()
    if start.ndim != 1 or not start.size:
        raise ValueError("start is not a list of numbers. Give one for each parameter.")
    return start


def _by_name(start: Any, names: list[str]) -> dict[str, float]:
    """Starting values that were listed in the order of a formula's parameters."""
    if start is None or np.shape(start) != (len(names),):
        example = ", ".join(f"{name!r}: 1" for name in names)
        raise ValueError(
            f"start must give a value for each of the formula's parameters, {names}. Pass a list "
            f"in that order, or name them as in start={{{example}}}."
        )
    return dict(zip(names, start, strict=True))


def from_formula(text: str, data: Any, start: Any) -> Specification:
    """Reads a nonlinear formula with its data and starting values."""
    if text.count("~") != 1:
        raise ValueError(f"The formula {text!r} needs one ~. Write it as 'y ~ a * exp(b * x)'.")
    left, right = map(Expression, text.split("~"))
    available = columns.column_names(data)
    if not isinstance(start, Mapping | pd.Series):
        start = _by_name(start, [name for name in right.names if name not in (*available, "pi")])
    parameters = tuple(start.keys())
    for name in parameters:
        if name in available:
            raise ValueError(f"start names {name!r}, which is also a column of data. Rename one.")
        if name not in right.names or name in left.names:
            raise ValueError(
                f"start names {name!r}, which must be on the right of the formula and not on its "
                "left. Remove it, or correct the formula."
            )
    for name in left.names + right.names:
        if name not in (*parameters, *available, "pi"):
            raise ValueError(
                f"The formula uses {name!r}, which is neither a column of data nor in start."
                f"{suggestion(name, [*available, *parameters])} Add it to one of them."
            )
    used = [name for name in right.names if name in available]
    observed = [name for name in left.names if name in available]
    if not used or not observed:
        raise ValueError("The formula needs a column of data on each side. Add one.")
    table = columns.table_of(data, observed + used)
    rows = rows_without(
        incomplete(table), columns.index_of(columns.raw_column(data, used[0])), data
    )
    values = {name: _numeric(rows.column(name, "data"), name) for name in observed + used}
    outcome_name = text.split("~")[0].strip()
    with np.errstate(all="ignore"):
        outcome = finite_array(f"The outcome {outcome_name}", left({"pi": np.pi, **values}))
    sample = Observed(
        outcome_name=outcome_name,
        outcome=outcome,
        regressors=np.column_stack([values[name] for name in used]),
        regressor_names=tuple(used),
        rows=replace(rows, frame=columns.copy_of(data), known=dict(values.items())),
    )
    mean = FormulaMean(right, parameters, {name: values[name] for name in used})
    return Specification(text, mean, _start_values([start[k] for k in parameters]), sample)


def _parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    positional = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return [argument.name for argument in arguments if argument.kind in positional][1:]


def from_function(function: Callable[..., Any], x: Any, y: Any, start: Any) -> Specification:
    """Reads a mean function with its data and starting values."""
    names = _parameter_names(function)
    if start is None and not names:
        raise ValueError("start is missing. Give a starting value for each parameter.")
    if start is None:  # as for curve_fit
        start = np.ones(len(names))
    if isinstance(start, Mapping):
        # Keys that name the function's arguments follow its order, not the dict's.
        names = names[: len(start)] if set(names[: len(start)]) == set(start) else list(start)
        start = [start[name] for name in names]
    values = _start_values(start)
    if len(names) < len(values):
        names = [f"p{position}" for position in range(len(values))]
    outcome = columns.numbers(columns.plain(y, "y"), "y").copy()
    labels = columns.index_of(y)
    x_labels = columns.index_of(x)
    if labels is not None and x_labels is not None and not labels.equals(x_labels):
        raise ValueError("x and y have different indexes. Line them up, or pass NumPy arrays.")
    rows = Rows(len(outcome), x_labels if labels is None else labels)
    mean = FunctionMean(function, tuple(names[: len(values)]), None).on(x)
    rows.frame = columns.copy_of(x) if isinstance(x, pd.DataFrame) else None
    regressors, names_of_x = regressors_of(x, rows)
    rows.known = dict(zip(names_of_x, regressors.T, strict=True)) if rows.frame is not None else {}
    sample = Observed(
        outcome_name=str(getattr(y, "name", None) or "y"),
        outcome=outcome,
        regressors=regressors,
        regressor_names=names_of_x,
        rows=rows,
    )
    text = f"{getattr(function, '__name__', 'f')}(x, {', '.join(mean.parameters)})"
    return Specification(text, mean, values, sample)
