"""What a library's adapter provides so that a fit can be made again with other terms."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.columns import column_names
from ..._inputs.expressions import columns_in, split_outside_brackets
from ..._types import Array
from ..null_model import NullModel

Options = Mapping[str, Any]


class Revision(NamedTuple):
    """How a new model differs from a fit. Its columns are on the fit's own rows."""

    dropped: tuple[int, ...]  # among the fit's columns
    added: pd.DataFrame
    outcome: pd.Series | None  # None if it is the same
    family: tuple[str, str] | None  # statsmodels' names of the family and the link, if new
    formula: str | None  # of the whole new model, if it can be written
    # Makes the added columns for other rows, from their variables and their typed columns.
    added_for: Callable[[Mapping[str, pd.Series], Array], Array]
    variables: tuple[str, ...]  # that it reads

    @property
    def becomes_poisson(self) -> bool:
        """Whether least squares gives way to a Poisson fit, whose variance cannot be right."""
        return self.family is not None and self.outcome is not None

    def design(self, typed_design: pd.DataFrame) -> pd.DataFrame:
        kept = np.delete(np.arange(typed_design.shape[1]), self.dropped)
        added = self.added.set_axis(typed_design.index)
        return pd.concat([typed_design.iloc[:, kept], added], axis=1)


class Refitter(NamedTuple):
    """One library's route from a fit to a revised one."""

    # The options with which the fit may have been made, the likeliest first. A library records
    # only some, so the set that repeats the user's own fit is the one that is used.
    options: Callable[[Any, NullModel], Iterable[Options]]
    refit: Callable[[Any, NullModel, Revision, Options], Any]
    # A row for each parameter, with its estimate, its standard error and its 95% interval.
    table: Callable[[Any], Array]
    # The frame that a refit is made on, for a library whose fits keep none.
    frame: Callable[[Any, NullModel, Revision], pd.DataFrame] | None = None


REFITTERS: dict[str, Refitter] = {}


def can_refit(model: NullModel) -> bool:
    return model.library in REFITTERS and not model.is_nonlinear


def refitter_for(model: NullModel) -> Refitter:
    if not can_refit(model):
        raise TypeError(
            f"fit is a {model.kind} model, which has no list of terms that refit could add to. "
            "Add the diagnosis's terms to its mean yourself."
        )
    return REFITTERS[model.library]


def only_in_data(formula: str, frame: Any, model: NullModel) -> dict[Any, Array]:
    """The columns of a formula that the caller passed as `data`, on the fit's own rows."""
    rows, present = model.rows, set(column_names(frame))
    if rows.data is None:
        return {}
    parts = split_outside_brackets(formula.replace("~", "+").replace("|", "+"), "+")
    factors = [factor for part in parts for factor in split_outside_brackets(part, ":")]
    wanted = columns_in(factors, [name for name in column_names(rows.data) if name not in present])
    return {name: rows.at_the_fit(rows.data[name], "data").to_numpy() for name in wanted}
