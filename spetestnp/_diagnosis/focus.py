"""Which of a fit's coefficients belong to each focus variable."""

import re
from collections.abc import Sequence
from typing import Any

from .._checks import suggestion
from .._inputs import expressions
from .._models import NullModel
from .._models.estimators.index_fit import IndexFit
from .advice.typed import mentions, names_in_part, typed_design


def coefficient_names(model: NullModel) -> tuple[str, ...]:
    """The regressors' names, in the order in which `effects.py` has their columns."""
    if model.endogenous is None:
        return typed_design(model)[1]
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


def _is_own(column: str, name: str) -> bool:
    """Whether a coefficient is the variable's linear term, or one of its dummies."""
    found = re.fullmatch(r"(.*?)(\[[^\[\]]*\]|::[^:]*)", column)
    if found is None or column == name:
        return column == name or expressions.is_column(column, [name])
    factors = expressions.split_outside_brackets(found[1], ":")
    return len(factors) == 1 and (found[1] == name or expressions.is_column(found[1], [name]))


def _is_of_one_variable(column: str, name: str, model: NullModel) -> bool:
    """Whether a coefficient is that of a function of this variable alone, such as its log."""
    return not column.endswith("]") and names_in_part(column) & set(model.rows.names) == {name}


def focus_columns(model: NullModel, focus: Any) -> dict[str, list[int]]:
    """Each focus variable's positions among `coefficient_names`."""
    wanted: Sequence[Any] = (
        []
        if focus is None
        else [focus]
        if isinstance(focus, str) or not hasattr(focus, "__iter__")
        else list(focus)
    )
    if not wanted:
        return {}
    _require_supported(model)
    names, found = coefficient_names(model), {}
    for name in dict.fromkeys(wanted):
        if not isinstance(name, str):
            raise TypeError(
                f"focus={name!r} is not a name. Pass a variable's name, or a list of names."
            )
        own = [j for j, column in enumerate(names) if _is_own(column, name)]
        inside = expressions.columns_in([name], model.rows.names) if not name.isidentifier() else []
        others = [
            one
            for j, one in enumerate(names)
            if j not in own and mentions(re.sub(r"\[[^\[\]]*\]", "", one), [name, *inside])
        ]
        if not own and len(others) == 1 and _is_of_one_variable(others[0], name, model):
            raise ValueError(
                f"focus={name!r} enters the model as {others[0]}. Pass focus={others[0]!r} for "
                "that coefficient."
            )
        if others:
            raise ValueError(
                f"focus={name!r} enters the model through {others[0]}, so no one coefficient is "
                "its effect. Name a variable that enters only as a linear term or as dummies."
            )
        if not own or name in ("const", "Intercept"):
            is_absorbed = any(one.name == name for one in model.absorbed_levels)
            cause = (
                "is an absorbed effect, with no coefficient"
                if is_absorbed
                else "is not among the model's regressors"
            )
            raise ValueError(
                f"focus={name!r} {cause}.{suggestion(name, names)} Name a variable that enters as "
                "a linear term or as dummies."
            )
        found[name] = own
    return found
