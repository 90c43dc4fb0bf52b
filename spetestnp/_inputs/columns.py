"""Columns of pandas frames, polars frames and mappings, in plain NumPy dtypes."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._checks import finite_array
from .._types import Array


def is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")


def column_names(data: Any) -> list[Hashable]:
    """The names of a frame's columns, with those of a pandas index's levels."""
    if isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if name is not None and name not in data]
        return [*data.columns.tolist(), *levels]
    if isinstance(data, Mapping):
        return list(data)
    if is_polars(data) and hasattr(data, "get_column"):
        return list(data.columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    raise TypeError(
        f"data is a {type(data).__name__}, which has no named columns. "
        "Pass a pandas or polars DataFrame, or a dict of arrays."
    )


def raw_column(data: Any, name: Hashable) -> Any:
    """A column or an index level, as the frame has it."""
    if not isinstance(data, pd.DataFrame):
        return data[name]
    if name not in data:
        return pd.Series(data.index.get_level_values(name), index=data.index)
    if isinstance(data[name], pd.DataFrame):
        raise ValueError(f"data has several columns named {name!r}. Rename them.")
    return data[name]


def index_of(values: Any) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def _from_polars(values: Any) -> pd.Series:
    if type(values.dtype).__name__ == "Enum":
        levels = values.dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_list(), levels, ordered=True))
    return pd.Series(values.to_numpy())


def plain(values: Any, name: str) -> pd.Series:
    """One column, indexed by position: float64, bool, int64, categorical, date or object."""
    if np.ndim(values) != 1:
        raise ValueError(f"{name} has shape {np.shape(values)}. Pass a single column.")
    series = _from_polars(values) if is_polars(values) else pd.Series(values)
    series = series.reset_index(drop=True)
    dtype, missing = series.dtype, series.isna().to_numpy()
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return series
    if types.is_complex_dtype(dtype):
        raise ValueError(f"{name} has complex values. Pass real numbers.")
    content = types.infer_dtype(series, skipna=True)
    if content in ("boolean", "integer") and not missing.any():
        if content == "boolean":
            return series.astype(bool)
        if series.abs().max() < 2**63:
            return series.astype(np.int64)
    objects = series.to_numpy(dtype=object, na_value=np.nan) if missing.any() else series.to_numpy()
    if content in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.Series(objects.astype(float))
    return pd.Series(objects, dtype=object)


def table_of(data: Any, names: Iterable[str]) -> dict[str, Any]:
    """The named columns for a formula: plain, but under the index that they came with."""
    table = {}
    for name in names:
        table[name] = values = raw_column(data, name)
        if np.ndim(values) == 1:
            table[name] = plain(values, f"data[{name!r}]")
            index = index_of(values)
            if index is not None:
                table[name].index = index
    if len({len(values) for values in table.values()}) > 1:
        raise ValueError("The columns of data differ in length. Give each one value for each row.")
    return table


def copy_of(data: Any, without: Collection[Hashable] = ()) -> Any:
    if isinstance(data, pd.DataFrame):
        return data.loc[:, ~data.columns.isin(list(without))].copy()
    return {name: deepcopy(data[name]) for name in column_names(data) if name not in without}


def require_complete(series: pd.Series, name: str) -> None:
    if series.array.isna().any():
        raise ValueError(
            f"{name} is missing (NaN) in {series.isna().sum()} of the rows that the fit used. "
            "Fill those in, or fit the model without them."
        )


def is_discrete(series: pd.Series) -> bool:
    return series.dtype.kind in "bO"


def numbers(series: pd.Series, name: str) -> Array:
    """A complete column as floats; dates count in days."""
    require_complete(series, name)
    if series.dtype.kind in "mM":
        series = (series - series.min()) / pd.Timedelta(days=1)
    return finite_array(name, series)
