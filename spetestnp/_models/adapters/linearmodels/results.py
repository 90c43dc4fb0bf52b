"""What all linearmodels fits share. They keep their matrices, and not their frame."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...._checks import finite_array
from ...._inputs.engines import FormulaEngine
from ...._inputs.named_design import NamedDesign
from ...._inputs.rows import Rows
from ...._inputs.variables import Conditioning
from ...._inputs.weights import rows_taken
from ...._types import Array
from ...covariance import Covariance
from ...null_model import Observed
from ..registry import require_known


def observed_in(
    fit: Any, outcome: pd.DataFrame, design: pd.DataFrame, dropped: Array, weights: Array
) -> Observed:
    """The data of a linearmodels fit, with raw variables read from its column names."""
    names, name = tuple(map(str, design.columns)), str(outcome.columns[0])
    matrix = finite_array("The design of the model", design)
    values = finite_array("The outcome of the model", outcome)[:, 0]
    # Its index levels and plain columns can be named in x and cluster.
    frame = design.loc[:, [name.isidentifier() for name in names]]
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
        formula=getattr(fit.model, "formula", None) or "",
        engine=FormulaEngine("formulaic"),
        coefficients=lambda: (fit.params, fit.std_errors),
        variables=lambda _, without: Conditioning(
            named.variables(without_effects=without), effects if without else ()
        ),
    )


def unequal_weights(values: Any, rows: Rows) -> Array | None:
    weights = rows.take(np.ravel(values))
    return weights if np.ptp(weights) else None


def cross_section_covariance(fit: Any) -> Covariance:
    """The fit's covariance, read from its estimator's class, as each has several names."""
    kind = type(fit._cov_estimator).__name__.removesuffix("Covariance")
    known = ("Homoskedastic", "Heteroskedastic", "Clustered", "Kernel")
    require_known("covariance", kind, known, "refit it with cov_type 'robust' or 'clustered'")
    if kind == "Clustered":
        return Covariance.clustered(fit.cov_config["clusters"])
    if kind == "Kernel":
        return Covariance("HAC", lags=int(fit.cov_config["bandwidth"]))
    return Covariance("classical" if kind == "Homoskedastic" else "robust")
