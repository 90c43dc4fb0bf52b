"""Predictions from any model that did not see these rows. Nothing is projected out of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._engine.running import budget
from ..._inputs import columns
from ..._inputs.rows import Rows
from ..._inputs.variables import Conditioning, NamedColumns, as_matrix
from ..._inputs.weights import rows_taken
from ..._types import Array, Mask
from ..noise import BERNOULLI, CONTINUOUS, COUNTS, Noise
from ..null_model import NullModel
from ..projections.projection import Projection
from .registry import HELD_OUT, adapts, refuses

for _library in ("sklearn", "lightgbm", "xgboost", "catboost", "glum", "pygam", "sksurv"):
    refuses(_library, because=f"it keeps neither its data nor the gradient of its mean. {HELD_OUT}")

_EDGE = 1e-9  # a probability or a rate is kept this far from zero
_MANY_ZEROS = 0.05
_COPIES_OF_X = 6  # that a diagnosis makes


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
    if sparse.issparse(x):
        way_out = "Pass the columns that matter most, or no x at all."
        budget.require_few_variables(x.shape[1], way_out)
        budget.require_memory(_COPIES_OF_X * 8 * x.shape[0] * x.shape[1], way_out)
        x = x.toarray()
    if isinstance(x, pd.DataFrame):
        return {str(name): columns.raw_column(x, name) for name in x.columns}
    if isinstance(x, dict) or hasattr(x, "get_column"):
        return {str(name): x[name] for name in columns.column_names(x)}
    if np.ndim(x) == 1:
        return {str(getattr(x, "name", None) or "x1"): x}
    if np.ndim(x) != 2:
        raise ValueError("x is not a table. Pass a pandas or polars frame, or a 2-d array.")
    return {f"x{j + 1}": column for j, column in enumerate(np.asarray(x).T)}


def _column(values: Any, position: int) -> Any:
    return values.iloc[:, position] if hasattr(values, "iloc") else np.asarray(values)[:, position]


def _aligned(values: Any, name: str, rows: Rows) -> pd.Series:
    """One argument of `held_out` as a column, lined up with the rows of y."""
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = _column(values, 0)
    if np.ndim(values) == 1 and len(values) != rows.count:
        raise ValueError(
            f"{name} has {len(values)} rows, but y has {rows.count}. Pass the same rows."
        )
    return rows.align(values, name)


def _numbers(values: Any, name: str, rows: Rows) -> Array:
    return columns.numbers(_aligned(values, name, rows), name).copy()


def _require_one_order(given: dict[str, Any]) -> None:
    """Refuses an argument without labels, where those with labels are in different orders."""
    indexes = {name: columns.index_of(values) for name, values in given.items()}
    labelled = [(name, index) for name, index in indexes.items() if index is not None]
    other = next((name for name, index in labelled if not index.equals(labelled[0][1])), None)
    bare = next((name for name, index in indexes.items() if index is None), None)
    if other is not None and bare is not None:
        raise ValueError(
            f"The rows of {bare} are ambiguous: it has no index, and {labelled[0][0]} and {other} "
            f"have different ones. Give {bare} the index that it follows, or pass every argument "
            "in one order."
        )


def _event_column(predicted: Any, labels: list[Any], rows: Rows) -> Array:
    """The later class's column of two, as `predict_proba` orders them unless they are named."""
    both = [_numbers(_column(predicted, j), "predicted", rows) for j in range(2)]
    if len(labels) != 2 or not np.allclose(both[0] + both[1], 1, atol=0.02):
        raise ValueError(
            "predicted has two columns, but they are not the probabilities of two classes of y. "
            "Pass one column of predicted means."
        )
    return both[0 if list(getattr(predicted, "columns", ())) == labels[::-1] else 1]


def _outcome_and_mean(y: Any, predicted: Any, rows: Rows) -> tuple[str, Array, Array]:
    """The outcome's name, its values and its predictions. Two classes become zero and one."""
    name, values = str(getattr(y, "name", None) or "y"), _aligned(y, "y", rows)
    columns.require_complete(values, "y")
    labels = sorted(values.unique().tolist()) if values.nunique() == 2 else []
    width = np.shape(predicted)[1] if np.ndim(predicted) == 2 else 1
    if width > 2:
        raise ValueError(
            f"predicted has {width} columns. Test one class at a time, as in "
            "held_out(y == label, predicted[:, j], x)."
        )
    is_class = width == 2
    mean = (
        _event_column(predicted, labels, rows)
        if is_class
        else _numbers(predicted, "predicted", rows)
    )
    if labels and labels != [0, 1] and mean.min() >= 0 and mean.max() <= 1:
        event = (values == labels[1]).to_numpy(float)
        # Numbers such as -1 and 1 could be amounts, and the predictions their mean.
        if (
            is_class
            or columns.is_discrete(values)
            or (abs(event.mean() - mean.mean()) < abs(values.mean() - mean.mean()))
        ):
            return f"{name} = {labels[1]}", event, mean
    return name, columns.numbers(values, "y").copy(), mean


def collect(y: Any, predicted: Any, x: Any, weights: Any) -> HeldOut:
    """Checks the arguments of `held_out`, and copies them."""
    if np.ndim(y) == 0:
        raise ValueError("y is a single value. Pass the outcome of each row.")
    rows, table = Rows(len(y), columns.index_of(y)), {} if x is None else _table(x)
    if x is not None and (not table or any(len(column) != rows.count for column in table.values())):
        raise ValueError(
            f"x has no columns, or not the {rows.count} rows of y. Pass the same rows."
        )
    given = {"y": y, "predicted": predicted, "x": x if isinstance(x, pd.DataFrame) else None}
    given |= {"weights": weights} | ({} if isinstance(x, pd.DataFrame) else table)
    _require_one_order({name: values for name, values in given.items() if values is not None})
    if rows.labels is None and x is not None:
        rows.labels = columns.index_of(x)
    name, outcome, mean = _outcome_and_mean(y, predicted, rows)
    if np.isin(outcome, (0, 1)).all() and np.isin(mean, (0, 1)).all():
        raise ValueError("predicted has only zeros and ones. Pass probabilities, and not classes.")
    aligned = {name: rows.align(values, "x") for name, values in table.items()}
    variables = pd.DataFrame(aligned or {"predicted": mean})
    weights = None if weights is None else _numbers(weights, "weights", rows)
    if weights is not None and (weights.min() < 0 or not weights.any()):
        raise ValueError(
            "weights has negative values, or only zeros. Pass weights of zero or more."
        )
    labelled = variables if rows.labels is None else variables.set_axis(rows.labels)
    return HeldOut(name, outcome, mean, labelled, weights)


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
        # An exact 0 or 1 was rounded, or counted in votes, so it stands for half the finest step.
        step = np.minimum(mean, 1 - mean)[(mean > 0) & (mean < 1)].min(initial=0.5)
        chances = mean.clip(step / 2, 1 - step / 2).clip(_EDGE, 1 - _EDGE)
        return BERNOULLI, np.log(chances / (1 - chances)), chances * (1 - chances)
    if mean.min() > 0 and outcome.min() == 0:
        if (outcome == np.rint(outcome)).all():
            return COUNTS, np.log(mean), mean.clip(_EDGE)
        if np.mean(outcome == 0) >= _MANY_ZEROS:
            # The spread of such an amount varies more widely than estimated weights may.
            return CONTINUOUS, np.log(mean), mean.clip(_EDGE)
    return CONTINUOUS, mean, None


@adapts("spetestnp", "HeldOut")
def from_held_out(held: HeldOut, kind: str) -> NullModel:
    filled = {str(name): _filled(values) for name, values in held._variables.items()}
    frame = pd.DataFrame(
        {name: values.array for name, (values, _) in filled.items()},
        held._variables.index,
        copy=False,
    )
    # As columns that the model was made of, its own win over those in `data`, which has the gaps.
    taken = rows_taken(held._weights)
    rows = Rows(len(frame), frame.index, frame=frame, taken=taken, behind_terms=list(filled))
    named: NamedColumns = [(name, rows.column(name, "x")) for name in filled]
    missing = {name: rows.take(gaps) for name, (_, gaps) in filled.items() if gaps is not None}
    indicators: NamedColumns = [
        (f"{name} is missing", pd.Series(gaps)) for name, gaps in missing.items()
    ]
    regressors, names = as_matrix(named + indicators, rows.nobs)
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
