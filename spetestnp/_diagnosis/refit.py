"""Fits an alternative of a diagnosis in the library that made the user's fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import warn
from .._inputs.expressions import split_outside_brackets
from .._inputs.mixed import raw_columns
from .._inputs.raw_variable import Variable
from .._inputs.scope import Scope
from .._models import NullModel, null_model
from .._models.adapters.refitting import Revision, refitter_for
from .._models.typed_design import typed_columns
from .._statistics.scan.fixed_parts import offset_variable
from .._types import Array
from .added_terms import Source, added_columns
from .refit_checks import differences_from_advice, matching_options
from .search.evaluate import Recipe


class StoredModel(NamedTuple):
    """What a diagnosis keeps of an alternative, to fit it again."""

    recipe: Recipe
    labels: tuple[str, ...]  # one for each addition
    formula: str | None  # in the syntax of the fit's library
    units: tuple[float, ...] = ()  # that each addition's text divides by; format 4 lacks them
    typed_formula: str | None = None  # the user's own terms, as `formula` would write them

    @property
    def variables(self) -> tuple[str, ...]:
        factors = (factor for addition in self.recipe.additions for factor in addition.term)
        read = (factor for factor in factors if factor.shape not in ("typed", "constant"))
        return tuple(dict.fromkeys(factor.variable for factor in read))

    @property
    def column_names(self) -> list[str]:
        names = []
        for label, addition in zip(self.labels, self.recipe.additions, strict=True):
            count, first = sum(addition.is_new), addition.term[0]
            pieces = split_outside_brackets(label, "+")
            if first.shape == "spline":  # its columns are not those of the formula's function
                names += [f"spline({first.variable})[{j}]" for j in range(count)]
            else:
                names += pieces if len(pieces) == count else [f"{label}[{j}]" for j in range(count)]
        return names

    def columns(self, values: Mapping[str, pd.Series], design: Array) -> Array:
        """The added columns in the units of their text, from their variables and the typed ones."""
        additions = self.recipe.additions
        factors = [factor for addition in additions for factor in addition.term]
        coded = {factor.variable for factor in factors if factor.shape == "dummies"}
        variables = {
            name: Variable.of(
                name, values[name].astype("category") if name in coded else values[name]
            )
            for name in self.variables
        }
        added = added_columns(additions, Source(variables, design, np.arange(len(design))))
        widths = [sum(addition.is_new) for addition in additions]
        return added / np.repeat(self.units or [1.0] * len(widths), widths)


def _read(model: NullModel, names: tuple[str, ...]) -> dict[str, pd.Series]:
    """Some variables, read from the fit as the diagnosis read them."""
    known = dict(model.default_variables(without_effects=True).kept)
    known |= {offset.name: pd.Series(offset.values) for offset in offset_variable(model)}
    known |= {group.name: pd.Series(group.labels[group.codes]) for group in model.absorbed_levels}
    return {
        name: known[name] if name in known else raw_columns(name, model.rows)[0][1]
        for name in names
    }


def _on_rows_of_fit(stored: StoredModel, model: NullModel) -> tuple[Array, Array]:
    """The added columns and the new outcome on the fit's own rows, those of weight zero too."""
    design, names = typed_columns(model)
    rows, scale = model.rows, stored.recipe.scale
    added = stored.columns(_read(model, stored.variables), design)
    outcome = scale.outcome(model.outcome)
    if rows.taken is None:
        return added, outcome
    all_rows = replace(rows, taken=None)
    all_added, all_outcomes = np.zeros((rows.count, added.shape[1])), np.zeros(rows.count)
    if {*stored.variables, *names, model.outcome_name} <= set(all_rows.names):
        values = {name: all_rows.column(name, "x") for name in stored.variables}
        typed = np.column_stack([all_rows.column(name, "x") for name in names]).astype(float)
        typed_outcome = all_rows.column(model.outcome_name, "x").to_numpy(float)
        # A row outside a log's domain has no true value, and with no weight it needs none.
        with np.errstate(all="ignore"):
            all_added = np.nan_to_num(stored.columns(values, typed), posinf=0, neginf=0)
            all_outcomes = np.nan_to_num(scale.outcome(typed_outcome), posinf=0, neginf=0)
    all_added[rows.taken], all_outcomes[rows.taken] = added, outcome
    return all_added, all_outcomes


def _revision(stored: StoredModel, model: NullModel) -> Revision:
    recipe, outcome = stored.recipe, None
    added, values = _on_rows_of_fit(stored, model)
    if recipe.scale.transform is not None:
        name = (stored.formula or "").partition("~")[0].strip()
        outcome = pd.Series(values, name=name or f"{model.outcome_name}, transformed")
    columns = pd.DataFrame(added, columns=stored.column_names)
    reading = partial(StoredModel.columns, stored), stored.variables
    return Revision(recipe.dropped, columns, outcome, recipe.scale.family, stored.formula, *reading)


class Fingerprint(NamedTuple):
    """Enough to tell the diagnosed fit from another."""

    names: tuple[str, ...]
    nobs: int
    squared_error: float

    @classmethod
    def of(cls, model: NullModel) -> "Fingerprint":
        squared_error = float(model.residuals @ model.residuals)
        return cls(typed_columns(model)[1] if model.index_fit else (), model.nobs, squared_error)

    def matches(self, other: "Fingerprint") -> bool:
        is_close = np.isclose(self.squared_error, other.squared_error, rtol=1e-4, atol=0)
        return (self.names, self.nobs) == (other.names, other.nobs) and bool(is_close)


def refit_of(
    fingerprint: Fingerprint, stored: StoredModel | None, fit: Any, data: Any, scope: Scope
) -> Any:
    """The stored model, fitted as `fit` was. None stands for the typed model."""
    model = null_model(fit, data, scope)
    if not fingerprint.matches(Fingerprint.of(model)):
        raise ValueError(
            "fit is not the model that was diagnosed: its rows, columns or residuals differ. "
            "Pass the fit that was given to diagnose."
        )
    if stored is None and not isinstance(fit, str):
        return fit
    stored = stored or StoredModel(Recipe(), (), model.formula)
    refitter, revision = refitter_for(model), _revision(stored, model)
    by_hand = f" Fit {stored.formula or ' + '.join(stored.labels)} by hand, with your options."
    typed_formula = stored.formula and (stored.typed_formula or model.formula or None)
    unchanged = _revision(StoredModel(Recipe(), (), typed_formula), model)

    def read(refit: Any, its_revision: Revision) -> NullModel:
        frame = data if refitter.frame is None else refitter.frame(fit, model, its_revision)
        return null_model(refit, frame, scope)

    options, differences = matching_options(fit, model, refitter, unchanged, read, by_hand)
    refit = refitter.refit(fit, model, revision, options)
    differences += differences_from_advice(refit, model, stored.recipe, revision, read)
    if differences:
        warn(f"The refit may not be what you would fit: {'; '.join(differences)}.{by_hand}")
    if revision.becomes_poisson and model.covariance.kind == "classical":
        warn(
            "The refit is a Poisson pseudo-likelihood fit, so it has a robust covariance in "
            "place of your classical one, which would depend on the outcome's units."
        )
    return refit
