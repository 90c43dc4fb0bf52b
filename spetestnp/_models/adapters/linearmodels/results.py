"""What all linearmodels fits share. They keep their matrices, and not their frame."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...._inputs.named_design import NamedDesign
from ...._inputs.rows import Rows
from ...._inputs.variables import Conditioning
from ...._inputs.weights import rows_taken
from ...._types import Array
from ...null_model import Observed


def observed_in(
    outcome: pd.DataFrame, design: pd.DataFrame, dropped: Array, weights: Array
) -> Observed:
    names, name = tuple(map(str, design.columns)), str(outcome.columns[0])
    matrix, values = (
        finite_array("The design of model", design),
        finite_array("The outcome of model", outcome)[:, 0],
    )
    # Its index levels and plain columns can be named in x and cluster.
    frame = design.loc[:, [one.isidentifier() for one in names]]
    known: dict[Hashable, Array] = dict(zip((name, *names), (values, *matrix.T), strict=True))
    rows = Rows(
        len(values),
        design.index,
        np.flatnonzero(dropped).tolist(),
        frame,
        known,
        taken=rows_taken(weights),
    )
    named = NamedDesign.of(rows.take(matrix), names)
    effects, effect_columns = named.fixed_effects()
    return Observed(
        outcome_name=name,
        outcome=rows.take(values),
        regressors=named.design,
        regressor_names=names,
        rows=rows,
        effects=effects,
        effect_columns=effect_columns,
        variables=lambda _, without: Conditioning(
            named.variables(without_effects=without), effects if without else ()
        ),
    )


def unequal_weights(values: Any, rows: Rows) -> Array | None:
    weights = rows.take(np.ravel(values))
    return weights if np.ptp(weights) else None
