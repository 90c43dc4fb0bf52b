"""Fits an alternative of a diagnosis in the library that made the user's fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs.mixed import raw_columns
from .._inputs.raw_variable import Variable
from .._inputs.scope import Scope
from .._models import NullModel, null_model
from .._models.adapters.registry import Revision, refitted
from .._models.typed_design import typed_columns
from .._statistics.scan.fixed_parts import offset_variable
from .added_terms import Source, added_columns
from .search.evaluate import Recipe


class StoredModel(NamedTuple):
    """What a diagnosis keeps of an alternative, to fit it again."""

    recipe: Recipe
    labels: tuple[str, ...]  # one for each addition
    formula: str | None  # in the syntax of the fit's library


def _source(model: NullModel, recipe: Recipe) -> Source:
    """The variables that a recipe uses, read from the fit as the diagnosis read them."""
    own, variables = dict(model.default_variables(without_effects=True).kept), {}
    own |= {one.name: pd.Series(one.values) for one in offset_variable(model)}
    own |= {one.name: pd.Series(one.labels[one.codes]) for one in model.absorbed_levels}
    for factor in (factor for one in recipe.additions for factor in one.term):
        if factor.shape not in ("typed", "constant"):
            name = factor.variable
            series = own[name] if name in own else raw_columns(name, model.rows)[0][1]
            is_coded = factor.shape == "dummies"
            variables[name] = Variable.of(name, series.astype("category") if is_coded else series)
    return Source(variables, typed_columns(model)[0], np.arange(model.nobs))


def _on_rows_of_fit(values: Any, model: NullModel) -> Any:
    """Values on the fit's own rows. Those of weight zero were never read, and get zeros."""
    rows = model.rows
    if rows.taken is None:
        return values
    spread = np.zeros((rows.count, *values.shape[1:]))
    spread[rows.taken] = values
    return spread


class Fingerprint(NamedTuple):
    """Enough to tell the diagnosed fit from another. A diagnosis refits through this record."""

    names: tuple[str, ...]
    nobs: int
    squared_error: float

    @classmethod
    def of(cls, model: NullModel) -> "Fingerprint":
        squared_error = float(model.residuals @ model.residuals)
        return cls(typed_columns(model)[1] if model.index_fit else (), model.nobs, squared_error)

    def matches(self, other: "Fingerprint") -> bool:
        return self[:2] == other[:2] and bool(np.isclose(self[2], other[2], rtol=1e-4, atol=0))

    def refit(self, stored: StoredModel | None, fit: Any, data: Any, scope: Scope) -> Any:
        """The stored model, fitted as `fit` was. None stands for the typed model."""
        model = null_model(fit, data, scope)
        if not self.matches(Fingerprint.of(model)):
            raise ValueError(
                "fit is not the model that was diagnosed: its rows, columns or residuals differ. "
                "Pass the fit that was given to diagnose."
            )
        if stored is None and not isinstance(fit, str):
            return fit
        recipe, labels, formula = stored or StoredModel(Recipe(), (), model.formula)
        names = [
            label if sum(one.is_new) == 1 else f"{label}[{j}]"
            for label, one in zip(labels, recipe.additions, strict=True)
            for j in range(sum(one.is_new))
        ]
        added = _on_rows_of_fit(added_columns(recipe.additions, _source(model, recipe)), model)
        outcome = None
        if recipe.scale.transform is not None:
            name = (formula or "").partition("~")[0].strip() or f"{model.outcome_name}, transformed"
            outcome = pd.Series(
                _on_rows_of_fit(recipe.scale.outcome(model.outcome), model), name=name
            )
        revision = Revision(
            recipe.dropped,
            pd.DataFrame(added, columns=names),
            outcome,
            recipe.scale.family,
            formula,
        )
        return refitted(fit, model, revision)
