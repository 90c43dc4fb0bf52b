"""What a fit holds fixed: its offset, a missing intercept, and the forms inside its products."""

import itertools
from collections.abc import Collection, Iterable

import numpy as np

from ..._inputs.columns import column_names, raw_column
from ..._inputs.expressions import quoted
from ..._inputs.raw_variable import Variable
from ..._models import NullModel
from ..._models.typed_design import TypedDesign

Pairs = frozenset[frozenset[str]]


def pairs_within(products: Iterable[Collection[str]]) -> Pairs:
    """Every pair of variables that are multiplied in one of these products."""
    return frozenset(
        frozenset(two) for product in products for two in itertools.combinations(product, 2)
    )


def typed_pairs(model: NullModel, variables: Collection[Variable]) -> Pairs:
    if model.engine is None:  # each column is then a variable of its own
        return frozenset()
    return pairs_within(TypedDesign.of(model, [variable.name for variable in variables]).sources)


def _name_in_frame(model: NullModel) -> str:
    """An expression for the offset, if a column of the frame has it or its exponential."""
    rows, offset = model.rows, model.offset
    assert offset is not None
    for frame in (source for source in (rows.data, rows.frame) if source is not None):
        for name in (name for name in column_names(frame) if isinstance(name, str)):
            column = raw_column(frame, name)
            if np.asarray(column[:1]).dtype.kind in "iuf":
                values = rows.align(column, "data").to_numpy(float, na_value=np.nan)
                if np.allclose(values, offset):
                    return name
                if values.min() > 0 and np.allclose(np.log(values), offset):
                    return f"np.log({quoted(name)})"
    return "the offset"


def offset_variable(model: NullModel, variables: Collection[Variable] = ()) -> list[Variable]:
    """The offset, or the log of the exposure, unless it is constant or among the `variables`."""
    offset = model.offset
    if offset is None or not np.ptp(offset):
        return []
    with np.errstate(over="ignore"):
        versions = offset, np.exp(offset)
    if any(np.allclose(variable.values, version) for variable in variables for version in versions):
        return []
    return [Variable(_name_in_frame(model), offset)]
