"""Writes a chosen model as a formula of the user's library, last of all."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs import expressions
from ..._inputs.scope import Scope
from ..added_terms import Addition, Factor
from ..search.evaluate import Recipe
from ..search.scales import TRANSFORMS, typed_transform
from .spelling import Speller, UnwritableError, bare, protected, unprotected

# A formula looks for a name among the columns first. For a name that one of them hides, these are
# a pattern for its use as a function, and what stands in for that. Each may use those after it.
_STAND_INS = {
    "I": (r"I(?=\()", "np.asarray"),
    "C": (r"C(?=\()", "__import__('patsy').builtins.C"),
    "pd": (r"pd(?=\.isna\()", "__import__('pandas')"),
    "np": (r"np(?=\.(?:log\w*|exp|sqrt|maximum|asarray|sin|cos|pi)\b)", "__import__('numpy')"),
}


class Written(NamedTuple):
    """A text, or the reason why there is none."""

    text: str | None
    problem: str = ""


def _summands(right: str) -> Iterator[str]:
    """The parts between the outermost plus signs, with a final "- 1" as the part "0"."""
    for part in expressions.summands(right):
        *kept, last = expressions.split_outside_brackets(part, "-")
        yield from [*filter(None, kept), "0"] if len(kept) == 1 and last == "1" else [part]


def _in_braces(text: str, operators: str = "~|+-:") -> str:
    """formulaic reads a method of a call, such as a stand-in has, only within braces."""
    if "__import__" not in text:
        return text
    if not operators:
        return f"{{{text}}}" if text.startswith("__import__") else text
    parts = expressions.split_outside_brackets(text, operators[0])
    joint = ":" if operators[0] == ":" else f" {operators[0]} "
    return joint.join(_in_braces(part, operators[1:]) for part in parts)


def in_words(addition: Addition) -> str:
    """A description of a term, for where it has no text."""

    def described(factor: Factor) -> str:
        is_plain = factor.shape in ("linear", "typed", "dummies")
        power = {1: "", 2: "the square of ", 3: "the cube of "}[factor.power]
        if is_plain:
            return power + factor.variable
        return f"{power}a {factor.shape} term in {factor.variable}"

    return " times ".join(map(described, addition.term))


@dataclass(frozen=True)
class FormulaWriter:
    """The user's formula in parts. A statsmodels fit to arrays gets one of its columns' names."""

    speller: Speller
    outcome: str  # empty if the library's formulas have none
    parts: tuple[str, ...]  # the right-hand side, split at its plus signs
    after_bar: tuple[str, ...]  # pyfixest's effects and instruments

    @classmethod
    def of(cls, speller: Speller) -> "FormulaWriter":
        model, design = speller.model, speller.design
        if model.formula:
            head, *after = expressions.split_outside_brackets(
                model.formula, "|" if model.absorbs else ""
            )
            *left, right = expressions.split_outside_brackets(head, "~")
            return cls(speller, "".join(left), tuple(_summands(right)), tuple(after))
        if model.index_fit is None or not model.traits.fits_formulas_of_names or model.terms:
            return cls(speller, "", (), ())
        varies = np.ptp(speller.source.design, axis=0) > 0
        parts = [expressions.quoted(name) for name in np.compress(varies, design.names).tolist()]
        if varies.all() and model.has_level:  # it has no intercept
            parts.insert(0, "0")
        outcome = " + ".join(map(expressions.quoted, model.outcome_columns or [model.outcome_name]))
        return cls(speller, outcome, tuple(parts), ())

    def _column_text(self, column: int) -> str:
        model, design = self.speller.model, self.speller.design
        if model.engine is None:
            return expressions.quoted(design.names[column])
        # linearmodels names a column without the backticks that its variable needs.
        is_plain = design.factors[column][0] in self.speller.source.variables
        if is_plain and design.sources[column] == set(design.factors[column]):
            return ":".join(map(self.speller.code, design.factors[column]))
        return self._respelt(":".join(design.factors[column]))

    def _respelt(self, text: str) -> str:
        """A formula string may use R's functions, which statsmodels needs NumPy's names for."""
        model = self.speller.model
        is_respelt = model.terms is not None and model.formula != model.terms.text
        return (model.rows.scope or Scope()).for_statsmodels(text) if is_respelt else text

    def _unhidden(self, text: str) -> str:
        """The text, without the functions whose names are also those of columns."""
        for name, (use, stand_in) in _STAND_INS.items():
            if name in self.speller.model.rows.names:
                text = re.sub(rf"(?<![\w.'\"`]){use}", stand_in, text)
        engine = self.speller.model.engine
        if engine is None or engine.name == "patsy":
            return text
        return _in_braces(text.replace("('patsy').builtins", "('formulaic').transforms"))

    def _present(self, dropped: Sequence[int]) -> set[frozenset[str]]:
        """The bare factors of each typed term that stays. The empty set is the intercept."""
        speller = self.speller
        kept = (factors for j, factors in enumerate(speller.design.factors) if j not in dropped)
        present = {frozenset(map(bare, factors)) for factors in kept}
        is_stated = "1" in self.parts or speller.model.traits.implies_intercept
        if speller.design.has_constant and is_stated:
            present.add(frozenset())
        return present

    def terms(self, additions: Sequence[Addition]) -> list[Written]:
        """The text of each term, as an addition to the typed formula."""
        present, written, recipe = self._present(()), [], Recipe(additions=tuple(additions))
        for addition in additions:
            try:
                spline = self._whole_spline(addition, recipe)
                if spline:  # it takes the place of the variable's line
                    name = addition.term[0].variable
                    lines = [self._column_text(column) for column in self._lines(name)]
                    if any(term == (Factor(name, "linear", (0.0,)),) for term, _ in additions):
                        lines.append(self.speller.code(name))
                    written.append(Written(self._unhidden(" - ".join([spline, *lines]))))
                    continue
                text, factors = self.speller.addition(addition, present)
            except UnwritableError as error:
                written.append(Written(None, str(error)))
            else:
                written.append(Written(self._unhidden(self._respelt(text))))
                if factors:
                    present.add(factors)
        return written

    def _lines(self, name: str) -> list[int]:
        """The typed columns that are a variable's straight line."""
        design, values = self.speller.source.design, self.speller.source.variables[name].values
        alone = self.speller.design.columns_alone(name)
        return [j for j in alone if abs(np.corrcoef(design[:, j], values)[0, 1]) > 1 - 1e-12]

    def _whole_spline(self, addition: Addition, recipe: Recipe) -> str:
        """The engine's `cr`, if it can stand for this spline and for its variable's line."""
        speller, (name, shape, knots, _) = self.speller, addition.term[0]
        if shape != "spline" or not all(addition.is_new):
            return ""
        line = (Factor(name, "linear", (0.0,)),)
        if not self._lines(name) and all(term != line for term, _ in recipe.additions):
            return ""  # other columns span the line, so the call would repeat it
        # Without the line, a product with it would give a categorical one column too many.
        variables = speller.source.variables
        products = [
            *speller.design.sources,
            *({factor.variable for factor in term} for term, _ in recipe.additions),
        ]
        partners = (other for names in products if name in names for other in names)
        if any(other in variables and variables[other].labels is not None for other in partners):
            return ""
        return speller.spline(name, knots)

    def _right_side(self, recipe: Recipe) -> str:
        """The typed parts, with new terms in the place of those that they replace."""
        splines = {addition: self._whole_spline(addition, recipe) for addition in recipe.additions}
        bent = [addition.term[0].variable for addition, text in splines.items() if text]
        lines = [(Factor(name, "linear", (0.0,)),) for name in bent]
        replaced = (j for name in bent for j in self._lines(name))
        recipe = recipe._replace(
            dropped=tuple({*recipe.dropped, *replaced}),
            additions=tuple(
                addition for addition in recipe.additions if addition.term not in lines
            ),
        )
        present, sources = self._present(recipe.dropped), self.speller.design.sources
        gone = {bare(self._column_text(j)): j for j in recipe.dropped}
        in_place: dict[str, list[str]] = {text: [] for text in gone}
        parts, at_end = list(self.parts), list[str]()
        for addition in recipe.additions:
            if addition.term[0].shape == "constant":
                stated = [] if self.speller.model.traits.implies_intercept else ["1"]
                parts = [*stated, *(part for part in parts if part != "0")]
                present.add(frozenset())
                continue
            text = splines[addition]
            if not text:
                text, factors = self.speller.addition(addition, present)
                if factors:
                    present.add(factors)
            variables = {factor.variable for factor in addition.term}
            homes = [in_place[old] for old, column in gone.items() if sources[column] == variables]
            (homes[0] if homes else at_end).append(self._respelt(text))
        for text in gone:
            if text in map(bare, parts):
                continue
            # The column is inside a bracket, or the like, so it can only be subtracted.
            if "[" in self.speller.design.names[gone[text]] and not self.speller.model.terms:
                raise UnwritableError("it replaces one column of a term that has several")
            parts[-1] += f" - {self._column_text(gone[text])}"
            at_end += in_place[text]
        placed = (new for part in parts for new in in_place.get(bare(part), [part]))
        return " + ".join([*placed, *at_end])

    def _left_side(self, recipe: Recipe) -> str:
        model, transform = self.speller.model, recipe.scale.transform
        if transform is None:
            return self.outcome
        undone, raw = typed_transform(model)
        raw = self._respelt(raw) if undone else unprotected(self.outcome)
        least = TRANSFORMS[undone].backward(model.outcome).min()
        raw = self.speller.within_range(raw, raw, least) if transform else protected(raw)
        return TRANSFORMS[transform].template.format(raw)

    def formula(self, recipe: Recipe) -> Written:
        """The model's formula, for the library that made the user's fit."""
        if not self.parts:
            return Written(None)
        try:
            right = " | ".join([self._right_side(recipe), *self.after_bar])
        except UnwritableError as error:
            return Written(None, str(error))
        text = f"{self._left_side(recipe)} ~ {right}" if self.outcome else right
        return Written(self._unhidden(text))

    def for_glm(self, formula: Written) -> Written:
        """The same for `smf.glm`, with dummies for pyfixest's effects."""
        if formula.text is None or not self.speller.model.absorbs:
            return formula
        if re.search(r"(?<![\w.])i\(", formula.text):
            return Written(None, "smf.glm cannot read pyfixest's i()")
        head, *after = expressions.split_outside_brackets(formula.text, "|")
        effects = (summand.split("^") for part in after for summand in expressions.summands(part))
        dummies = (
            ":".join(factor if factor.startswith("C(") else f"C({factor})" for factor in effect)
            for effect in effects
        )
        text = Scope().for_statsmodels(" + ".join([head, *dummies]))
        text = self._unhidden(text)
        return Written(re.sub(r"`([^`]*)`", lambda match: expressions.quoted(match[1]), text))

    def extended(self, texts: Sequence[str]) -> str:
        """The user's formula as it was typed, with more terms."""
        model = self.speller.model
        head, bar, rest = model.formula.partition("|") if model.absorbs else (model.formula, "", "")
        left, tilde, right = self._unhidden(head.rstrip()).rpartition("~")
        for text in texts:
            added, *replaced = expressions.split_outside_brackets(text, "-")
            summands = expressions.summands(right)
            if replaced and set(replaced) <= set(summands):  # a spline takes its line's place
                right, text = " " + " + ".join(p for p in summands if p not in replaced), added
            right = f"{right} + {text}" if right.strip() else f" {text}"
        return (left + tilde + right).lstrip() + (f" |{rest}" if bar else "")

    def needs_import(self, text: str) -> bool:
        """Whether a text uses NumPy, which the user's script has not imported as np."""
        model = self.speller.model
        scope = model.rows.scope or Scope()
        is_seen = model.engine.sees_numpy(scope) if model.engine else scope.imports_numpy
        return "np." in text and not is_seen
