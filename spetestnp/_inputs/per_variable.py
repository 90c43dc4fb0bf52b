"""Options that hold one number for each conditioning variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_array, suggestion
from .._types import Array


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
