"""The typed formula, which is the user's own, in parts that advice can keep or replace."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..._inputs import expressions
from ..._models import NullModel
from ..._types import Array

_CONSTANTS = ("const", "Intercept")


def _bare(code: str) -> str:
    """A term without spaces and with one kind of quotation mark, as engines change both."""
    return re.sub(r"[\s`]", "", code).replace('"', "'")


def typed_design(model: NullModel) -> tuple[Array, tuple[str, ...]]:
    """The columns that were fitted, with their names."""
    if model.index_fit is not None:
        return model.index_fit.design, model.index_fit.names
    return model.regressors, model.regressor_names


def _summands(right: str) -> list[str]:
    parts = []
    for part in expressions.summands(right):
        *kept, last = expressions.split_outside_brackets(part, "-")
        parts += [*filter(None, kept), "0"] if len(kept) == 1 and last == "1" else [part]
    return parts


@dataclass(frozen=True)
class TypedFormula:
    """The user's formula, split into parts.

    A fit without a formula gets one made of its columns' names, if it can be refitted.
    """

    outcome: str  # empty if the library's formulas have none
    parts: tuple[str, ...]  # the right-hand side, split at its plus signs
    effects: str  # what follows pyfixest's bar
    columns: dict[str, list[int]]  # in the design, for each part that is one numeric term
    is_written: bool  # whether there is a formula at all

    @classmethod
    def of(cls, model: NullModel) -> "TypedFormula":
        names = typed_design(model)[1]
        if model.formula:
            *left, right = expressions.split_outside_brackets(model.formula, "~")
            right, *effects = (
                expressions.split_outside_brackets(right, "|") if model.absorbs else [right]
            )
            outcome, parts = "".join(left), _summands(right)
        else:
            outcome, effects = expressions.quoted(model.outcome_name), []
            parts = [expressions.quoted(name) for name in names if name not in _CONSTANTS]
        known = {_bare(name): [j] for j, name in enumerate(names)}
        if model.terms is not None:
            scope = model.rows.scope
            respelt = scope.for_statsmodels if scope and model.formula != model.terms.text else str
            numeric = (one for one in model.terms.terms if list(one.levels.values()) == [0])
            known = {_bare(respelt(one.name)): one.columns for one in numeric}
        elif not model.formula:
            known = {_bare(expressions.quoted(name)): [j] for j, name in enumerate(names)}
        columns = {part: known[_bare(part)] for part in parts if _bare(part) in known}
        is_written = bool(model.formula) or (model.index_fit is not None and model.terms is None)
        if (
            not model.formula
            and is_written
            and not set(names) & set(_CONSTANTS)
            and not model.absorbed_levels
            and model.kind != "Cox"
        ):
            parts = ["0", *parts]
        return cls(outcome, tuple(parts), " | ".join(effects), columns, is_written)

    def parts_with(self, names: Collection[str]) -> list[str]:
        """The parts that mention any of these variables, which may themselves be expressions."""
        return [part for part in self.parts if mentions(part, names)]

    def text(
        self,
        replaced: dict[str, list[str]] | None = None,
        added: Sequence[str] = (),
        outcome: str | None = None,
        *,
        as_dummies: bool = False,
    ) -> str:
        """The formula with some parts replaced in their place, and with others added."""
        parts = [new for part in self.parts for new in (replaced or {}).get(part, [part])]
        parts += added
        if as_dummies:
            effects = expressions.summands(self.effects)
            parts += [
                ":".join(one if one.startswith("C(") else f"C({one})" for one in effect.split("^"))
                for effect in effects
            ]
        right = " + ".join(parts) + (
            f" | {self.effects}" if self.effects and not as_dummies else ""
        )
        return f"{outcome or self.outcome} ~ {right}" if self.outcome else right


def names_in_part(part: str) -> set[str]:
    """Every column that a part of a formula might refer to."""
    quoted = {
        a or b or c for a, b, c in re.findall(r"""Q\('([^']*)'\)|Q\("([^"]*)"\)|`([^`]*)`""", part)
    }
    return quoted | set(re.findall(r"(?<![\w.])[^\W\d]\w*(?![\w(])", part))


def mentions(part: str, names: Collection[str]) -> bool:
    own = names_in_part(part)
    return any(
        name in own or (not name.isidentifier() and _bare(name) in _bare(part)) for name in names
    )


def spans_constant(model: NullModel) -> bool:
    if model.kind == "Cox" or model.absorbed_levels:
        return True
    slopes = np.ones(model.nobs) if model.slopes is None else model.slopes[:, 0]
    return bool(np.abs(model.tangent.residuals(slopes)).max() < 1e-6 * np.abs(slopes).max())
