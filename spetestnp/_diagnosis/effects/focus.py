"""Which of a fit's coefficients belong to each focus variable."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import suggestion
from ..._inputs import expressions
from ..._models import NullModel
from ..._models.fitting.index_fit import IndexFit
from ..._models.typed_design import TypedDesign, typed_columns
from ..text.spelling import bare


def coefficient_names(model: NullModel) -> tuple[str, ...]:
    """The regressors' names, in the order in which `estimates.py` has their columns."""
    if model.endogenous is None:
        return typed_columns(model)[1]
    exogenous = zip(model.regressor_names, model.endogenous.is_excluded, strict=False)
    return (*(name for name, is_excluded in exogenous if not is_excluded), *model.endogenous.names)


def _require_supported(model: NullModel) -> None:
    """Refuses a focus for a kind of model, or a link, that double selection does not cover."""
    fit = model.index_fit
    if model.endogenous is not None:
        return
    if not isinstance(fit, IndexFit) or not model.takes_other_scales:
        raise ValueError(
            f"focus is not supported for this {model.kind} model. It is for OLS, WLS, absorbed "
            "effects, two-stage least squares, and GLMs with a log or logit link."
        )
    if fit.family is not None and fit.family.link_name not in ("log", "logit", "identity"):
        raise ValueError(
            f"focus is not supported with the {fit.family.link_name} link. Refit with a log or "
            "logit link."
        )


def _is_coefficient_of(column: str, name: str) -> bool:
    """Whether a coefficient is the variable's linear term, or one of its dummies."""
    dummy = re.fullmatch(r"([^\[]*)(\[.*\]|::[^:]*)", column)  # as in C(g)[T.a] or g::a
    if dummy is None or column == name:
        return column == name or expressions.is_column(column, [name])
    factor, level = dummy.groups()
    if len(expressions.split_outside_brackets(factor, ":")) > 1 or "]:" in level:  # a product
        return False
    return factor == name or expressions.is_column(factor, [name])


def _variables_in(code: str, design: TypedDesign, model: NullModel) -> frozenset[str]:
    """The variables behind a focus, which is a variable or a column made from one."""
    if code in design.names:
        return design.sources[design.names.index(code)] or frozenset([code])
    return frozenset(expressions.columns_in([code], model.rows.names) or [code])


def held_variables(model: NullModel, design: TypedDesign, focus: Sequence[str]) -> frozenset[str]:
    """The variables that no advice may touch: the focus, and any excluded instruments."""
    excluded = () if model.endogenous is None else np.flatnonzero(model.endogenous.is_excluded)
    codes = [*focus, *(design.names[column] for column in excluded)]
    return frozenset().union(*(_variables_in(code, design, model) for code in codes))


def _columns_of(name: str, model: NullModel) -> list[int]:
    """A focus variable's own coefficients. Refuses one that has none, or has others too."""
    names = coefficient_names(model)
    design = TypedDesign.of(
        model, [column for column in model.rows.names if str(column).isidentifier()], names
    )
    # An engine may change the spaces and the quotation marks in a term.
    spelt = next((column for column in names if bare(column) == bare(name)), name)
    own = [j for j, column in enumerate(names) if _is_coefficient_of(column, spelt)]
    variables = _variables_in(spelt, design, model)
    others = [j for j, used in enumerate(design.sources) if j not in own and used & variables]
    if not own and len(others) == 1 and design.sources[others[0]] == {name}:
        raise ValueError(
            f"focus={name!r} enters the model as {names[others[0]]}. Pass "
            f"focus={names[others[0]]!r} for that coefficient."
        )
    if others:
        partners = sorted(frozenset().union(*(design.sources[j] for j in others)) - variables)
        drawn = f"{partners[0]!r}, by={name!r}" if partners else repr(name)
        raise ValueError(
            f"focus={name!r} enters the model through {names[others[0]]}, so no one coefficient is "
            f"its effect. See it with curve(fit, {drawn}), or name a variable that enters only as "
            "a linear term or as dummies."
        )
    if not own or name in ("const", "Intercept"):
        is_absorbed = any(effect.name == name for effect in model.absorbed_levels)
        cause = (
            "an absorbed effect, with no coefficient"
            if is_absorbed
            else "not among the model's regressors"
        )
        raise ValueError(
            f"focus={name!r} is {cause}.{suggestion(name, names)} Name a variable that enters as "
            "a linear term or as dummies."
        )
    return own


def focus_columns(model: NullModel, focus: Any) -> dict[str, list[int]]:
    """Each focus variable's positions among `coefficient_names`."""
    if focus is None:
        return {}
    is_single = isinstance(focus, str) or not hasattr(focus, "__iter__")
    wanted = [focus] if is_single else list(focus)
    if wanted:
        _require_supported(model)
    for name in wanted:
        if not isinstance(name, str):
            raise TypeError(
                f"focus={name!r} is not a name. Pass a variable's name, or a list of names."
            )
    return {name: _columns_of(name, model) for name in wanted}
