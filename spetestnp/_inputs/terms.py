"""The terms of a fitted formula, from patsy or formulaic, and the raw variables behind them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Mask
from . import expressions
from .columns import column_names, index_of, raw_column, table_of
from .formulas import EvaluatedFormula, Formula, Table
from .integrity import ColumnCheck
from .rows import Rows
from .scope import Scope
from .variables import Conditioning, NamedColumns

MOST_PLAIN_LEVELS = 10  # a categorical with more is a fixed effect


@dataclass(frozen=True)
class Term:
    """One term of a fitted formula, with its factors and its columns in the design."""

    name: str
    levels: dict[str, int]  # by factor, with 0 for a numeric one
    columns: list[int]
    evaluate: Callable[[Table, Scope], Array]  # with NaN in incomplete rows


def _by_patsy(info: Any, table: Table, scope: Scope) -> Array:
    return EvaluatedFormula.of([info], table).with_missing()


def by_formulaic(spec: Any, term: Any, table: Table, scope: Scope) -> Array:
    frame = pd.DataFrame(table).reset_index(drop=True)
    own = spec.subset([term])
    with np.errstate(all="ignore"):
        matrix = own.get_model_matrix(frame, context=dict(scope.names), na_action="drop")
    return matrix.reindex(frame.index).to_numpy(float)


def _terms_of(spec: Any) -> Iterator[Term]:
    """The terms of patsy's DesignInfo or of formulaic's ModelSpec."""
    if hasattr(spec, "factor_infos"):
        for term, columns in spec.term_slices.items():
            levels = {
                factor.code: len(spec.factor_infos[factor].categories or ())
                for factor in term.factors
            }
            evaluate = partial(_by_patsy, spec.subset([term]))
            yield Term(term.name(), levels, list(range(columns.start, columns.stop)), evaluate)
        return
    for term, columns in spec.term_indices.items():
        states = {
            factor.expr: spec.encoder_state.get(factor.expr, (None, {}))[1]
            for factor in term.factors
        }
        levels = {
            code: len(state.get("categories", ())) for code, state in states.items() if code != "1"
        }
        yield Term(str(term), levels, list(columns), partial(by_formulaic, spec, term))


def _lacks_a_name(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, NameError) or _lacks_a_name(error.__cause__))


@dataclass(frozen=True)
class Terms:
    """A formula's terms, and the columns of the design that each one gives.

    `design` and `outcome` are on the fit's rows.
    """

    text: str
    terms: tuple[Term, ...]
    design: Array
    names: tuple[str, ...]
    outcome_code: str
    outcome: Array | None  # None unless it is one numeric column

    @classmethod
    def of(
        cls,
        text: str,
        spec: Any,
        design: Array,
        names: Sequence[str],
        code: str,
        outcome: Array | None,
    ) -> "Terms":
        terms = tuple(term for term in _terms_of(spec) if term.levels and term.columns)
        return cls(text, terms, design, tuple(names), code, outcome)

    def without_intercept(self) -> "Terms":
        """The terms of a model that drops its formula's first column, as a Cox model does."""
        terms = tuple(replace(term, columns=[j - 1 for j in term.columns]) for term in self.terms)
        return replace(self, terms=terms, design=self.design[:, 1:])

    @property
    def factors(self) -> list[str]:
        codes = (code for term in self.terms for code in term.levels)
        return expressions.in_typed_order(codes, self.text)

    def fixed_effects(self) -> tuple[tuple[str, ...], Mask]:
        """The fixed effects' names, and their columns in the design."""
        names, columns = [], np.zeros(self.design.shape[1], dtype=bool)
        for term in self.terms:
            levels = math.prod(count for count in term.levels.values() if count)
            # Levels that no row has don't count.
            if (
                levels > MOST_PLAIN_LEVELS
                and self.design[:, term.columns].any(axis=0).sum() >= MOST_PLAIN_LEVELS
            ):
                names.append(term.name)
                columns[term.columns] = True
        return tuple(names), columns

    def _outcome_term(self) -> Term:
        def evaluate(table: Table, scope: Scope) -> Array:
            return (
                Formula(f"0 + {self.outcome_code}", "model").evaluate(table, scope).with_missing()
            )

        return Term(self.outcome_code, {self.outcome_code: 0}, [], evaluate)

    def rebuild(self, source: Any, rows: Rows, name: str) -> Iterator[ColumnCheck]:
        """Each term that is more than a numeric column, built again from `source`."""
        available, scope = column_names(source), rows.scope or Scope()
        wanted = [
            (term, self.design[:, term.columns])
            for term in self.terms
            if term.name not in available
        ]
        if self.outcome is not None and self.outcome_code not in available:
            wanted.append((self._outcome_term(), self.outcome[:, None]))
        for term, fitted in wanted:
            used = expressions.columns_in(term.levels, available)
            if not used:
                continue
            first = raw_column(source, used[0])
            positions = rows.locate(index_of(first), len(first), name)
            rebuilt = None
            # The fit saw a pandas frame's own dtypes, with whatever overflow they bring.
            as_they_are = isinstance(source, pd.DataFrame) and source is rows.frame
            table = (
                {column: raw_column(source, column) for column in used}
                if as_they_are
                else table_of(source, used)
            )
            try:
                rebuilt = term.evaluate(table, scope)[positions]
            except Exception as error:  # the caller's code, on whatever the frame holds now
                if _lacks_a_name(error) or not term.columns:
                    continue
            yield ColumnCheck(frozenset(used), fitted, rebuilt)

    def _is_row_wise(self, term: Term, used: list[str], rows: Rows) -> bool:
        """Whether the term follows its rows when they are shuffled, so that it reads no others."""
        if all(expressions.is_column(code, used) for code in term.levels):
            return True
        if any(rows.column(column, "x").isna().any() for column in used):  # as under fillna
            return False
        order = np.random.default_rng(0).permutation(rows.nobs)
        # A function of one variable may use its mean or ranks. Of several, it could be a group's.
        order = order if len(used) == 1 else order[: len(order) // 2]
        table = {
            column: rows.column(column, "x").iloc[order].reset_index(drop=True) for column in used
        }
        try:
            rebuilt = term.evaluate(table, rows.scope or Scope())
        except Exception:
            return False
        return ColumnCheck(
            frozenset(), rows.take(self.design[:, term.columns])[order], rebuilt
        ).agrees

    def variables(self, rows: Rows, *, without_effects: bool) -> Conditioning[NamedColumns]:
        """The raw variables where they can stand in for a term, and otherwise its own columns."""
        available = [] if rows.frame is None else column_names(rows.frame)
        used = {term.name: expressions.columns_in(term.levels, available) for term in self.terms}
        raw = {
            term.name
            for term in self.terms
            if used[term.name] and self._is_row_wise(term, used[term.name], rows)
        }
        observed = set(expressions.columns_in([self.outcome_code], available))
        if observed <= {column for name in raw for column in used[name]}:  # they would give y away
            raw = {name for name in raw if not observed & set(used[name])}
        effects = self.fixed_effects()[0] if without_effects else ()
        declared = {
            expressions.declared_categorical(expressions.parse_factor(code))
            for code in self.factors
        }
        named: dict[str, pd.Series] = {}
        for code in self.factors:
            for term in (term for term in self.terms if code in term.levels):
                if term.name in effects and (
                    term.levels[code] > MOST_PLAIN_LEVELS or term.name not in raw
                ):
                    continue
                if term.name not in raw:
                    named |= {
                        self.names[j]: pd.Series(rows.take(self.design[:, j])) for j in term.columns
                    }
                    continue
                for column in expressions.columns_in([code], available):
                    if column not in named:
                        series = rows.column(column, "x")
                        named[column] = series.astype("category") if column in declared else series
        return Conditioning(list(named.items()), effects)
