"""Predictions from any model that did not see these rows. Nothing is projected out of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs import columns
from ..._inputs.rows import Rows
from ..._inputs.variables import Conditioning, NamedColumns, as_matrix
from ..._inputs.weights import rows_taken
from ..._types import Array, Mask
from ..null_model import Noise, NullModel
from ..projections.projection import Projection
from .registry import HELD_OUT, adapts, refuses

for _library in ("sklearn", "lightgbm", "xgboost", "catboost", "glum", "pygam", "sksurv"):
    refuses(_library, because=f"it keeps neither its data nor the gradient of its mean. {HELD_OUT}")

_EDGE = 1e-9  # a probability or a rate is kept this far from zero
_MANY_ZEROS = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class HeldOut:
    """Held-out predictions with their outcomes and variables, as made by `held_out`."""

    _outcome_name: str
    _outcome: Array
    _predicted: Array
    _variables: pd.DataFrame  # under the caller's index
    _weights: Array | None

    def __repr__(self) -> str:
        rows, count = self._variables.shape
        return f"Held-out predictions of {self._outcome_name}: {rows:,} rows, {count} variables"


def _table(x: Any) -> dict[str, Any]:
    """The columns of the argument `x`, by name."""
    if isinstance(x, pd.DataFrame):
        return {str(name): columns.raw_column(x, name) for name in x.columns}
    if isinstance(x, dict) or hasattr(x, "get_column"):
        return {str(name): x[name] for name in columns.column_names(x)}
    if np.ndim(x) == 1:
        return {str(getattr(x, "name", None) or "x1"): x}
    if np.ndim(x) != 2:
        raise ValueError("x is not a table. Pass a pandas or polars frame, or a 2-d array.")
    return {f"x{j + 1}": column for j, column in enumerate(np.asarray(x).T)}


def _numbers(values: Any, name: str, rows: Rows) -> Array:
    """One argument of `held_out` as a column of floats, lined up with the rows of y."""
    if np.ndim(values) == 2 and np.shape(values)[1] == 2 and name == "predicted":
        raise ValueError(
            "predicted has two columns. Pass the probability of the event alone, as in "
            "predict_proba(x)[:, 1]."
        )
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = values.iloc[:, 0] if hasattr(values, "iloc") else np.asarray(values)[:, 0]
    if np.ndim(values) == 1 and len(values) != rows.count:
        raise ValueError(
            f"{name} has {len(values)} rows, but y has {rows.count}. Pass the same rows."
        )
    return columns.numbers(rows.align(values, name), name).copy()


def collect(y: Any, predicted: Any, x: Any, weights: Any) -> HeldOut:
    """Checks the arguments of `held_out`, and copies them."""
    if np.ndim(y) == 0:
        raise ValueError("y is a single value. Pass the outcome of each row.")
    rows, table = Rows(len(y), columns.index_of(y)), _table(x)
    if rows.labels is None:
        rows.labels = columns.index_of(x)
    if not table or any(len(values) != rows.count for values in table.values()):
        raise ValueError(
            f"x has no columns, or not the {rows.count} rows of y. Pass the same rows."
        )
    variables = pd.DataFrame({name: rows.align(values, "x") for name, values in table.items()})
    outcome = _numbers(y, "y", rows)
    mean = _numbers(predicted, "predicted", rows)
    if np.isin(outcome, (0, 1)).all() and np.isin(mean, (0, 1)).all():
        raise ValueError("predicted has only zeros and ones. Pass probabilities, and not classes.")
    given = None if weights is None else _numbers(weights, "weights", rows)
    if given is not None and (given.min() < 0 or not given.any()):
        raise ValueError(
            "weights has negative values, or only zeros. Pass weights of zero or more."
        )
    name = str(getattr(y, "name", None) or "y")
    labelled = variables if rows.labels is None else variables.set_axis(rows.labels)
    return HeldOut(name, outcome, mean, labelled, given)


def _filled(series: pd.Series) -> tuple[pd.Series, Mask | None]:
    """A variable with its gaps filled, and a mask of them if it is numeric.

    A gap in a categorical becomes a level, and one in a number takes the median.
    """
    gaps = series.isna().to_numpy()
    if not gaps.any():
        return series, None
    if gaps.all():
        return pd.Series(0.0, series.index), None
    if columns.is_discrete(series):
        text = series.astype(object).map(str).mask(gaps, "missing")
        return text.astype("category"), None
    return series.fillna(series.median()), gaps


def _scale_of(outcome: Array, mean: Array) -> tuple[Noise, Array, Array | None]:
    """The kind of outcome, the index of the predictions, and their slope in it."""
    if np.isin(outcome, (0, 1)).all() and mean.min() >= 0 and mean.max() <= 1:
        chances = mean.clip(_EDGE, 1 - _EDGE)
        return "binary", np.log(chances / (1 - chances)), chances * (1 - chances)
    if mean.min() > 0 and outcome.min() == 0:
        if (outcome == np.rint(outcome)).all():
            return "count", np.log(mean), mean.clip(_EDGE)
        if np.mean(outcome == 0) >= _MANY_ZEROS:
            # The spread of such an amount varies more widely than estimated weights may.
            return "continuous", np.log(mean), mean.clip(_EDGE)
    return "continuous", mean, None


@adapts("spetestnp", "HeldOut")
def from_held_out(held: HeldOut, kind: str) -> NullModel:
    filled = {str(name): _filled(values) for name, values in held._variables.items()}
    frame = pd.DataFrame(
        {name: values.array for name, (values, _) in filled.items()},
        held._variables.index,
        copy=False,
    )
    rows = Rows(len(frame), frame.index, frame=frame, taken=rows_taken(held._weights))
    named: NamedColumns = [(name, rows.column(name, "x")) for name in filled]
    missing = {name: rows.take(gaps) for name, (_, gaps) in filled.items() if gaps is not None}
    cell_sums: NamedColumns = [
        (f"{name} is missing", pd.Series(gaps)) for name, gaps in missing.items()
    ]
    regressors, names = as_matrix(named + cell_sums, rows.nobs)
    outcome, mean = rows.take(held._outcome), rows.take(held._predicted)
    weights = None if held._weights is None else rows.take(held._weights)
    noise, index, slopes = _scale_of(outcome, mean)
    precisions = weights if slopes is None else (1 if weights is None else weights) / slopes
    empty = np.empty((rows.nobs, 0))
    nothing = Projection(empty, empty, 1.0 if precisions is None else np.sqrt(precisions))
    return NullModel(
        outcome_name=held._outcome_name,
        outcome=outcome,
        regressors=regressors,
        regressor_names=names,
        rows=rows,
        variables=lambda *_: Conditioning(named),
        missing=missing,
        kind="held-out",
        residuals=outcome - mean,
        tangent=nothing,
        estimator=nothing,
        slopes=None if slopes is None else slopes[:, None],
        index=index,
        mean=mean,
        weights=weights,
        noise=noise,
        is_held_out=True,
        claim=f"The predictions are the mean of {held._outcome_name} at every value of the "
        "conditioning variables. This assumes that whatever made them did not see these rows.",
    )
