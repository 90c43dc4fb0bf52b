"""Evaluates a term with the fit's own formula engine, before anyone sees it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._engine.cached import cached_property
from ..._models.projections.projection import Projection
from ..._types import Array, Indices, Mask
from ..samples import TermInputs
from .naming import VariableNamer
from .terms import Term
from .typed import names_in_part, spans_constant

_CHECKED_ROWS = 300
_SPLINE_ROOM = 0.1  # the engine's knots also depend on the rows that the fit dropped


def _within(columns: Array, others: Array, room: float) -> bool:
    """Whether `others` span the columns, but for a share of what each has."""
    left = Projection.least_squares(others, None, 1e-12).residuals(columns)
    return bool(
        (
            np.square(left).sum(axis=0)
            <= room * np.square(columns - columns.mean(axis=0)).sum(axis=0)
            + 1e-20 * np.square(columns).sum(axis=0)
        ).all()
    )


class TermChecker:
    """Finds a spelling of each term that the formula engine turns into the intended columns."""

    def __init__(self, namer: VariableNamer, source: TermInputs) -> None:
        self._namer, self._source = namer, source
        self._known: dict[tuple[str, tuple[str, ...], bytes], str | None] = {}

    @cached_property
    def _has_constant(self) -> bool:
        return spans_constant(self._namer.model)

    def _rows(self, term: Term) -> Indices:
        """A sample with every cell of the term's categoricals, and each variable's extremes."""
        count = len(self._source.rows)
        own = [self._source.variables[one] for one in term.variables]
        if count <= (5 if term.is_spline else 1) * _CHECKED_ROWS:
            return np.arange(count)
        coded = [one.values for one in own if one.labels is not None or one.n_distinct <= 50]
        coded += [
            one.dates.month * 1000 + one.dates.day_of_week * 100 + one.dates.hour
            for one in own
            if one.is_date
        ]
        cells = pd.DataFrame(dict(enumerate(coded))).drop_duplicates().index.to_numpy()
        ends = [end(one.values) for one in own for end in (np.argmin, np.argmax)]
        some = np.random.default_rng(0).choice(
            count, (5 if term.is_spline else 1) * _CHECKED_ROWS, replace=False
        )
        return np.unique(np.concatenate([some, cells, ends]).astype(np.intp))

    def _context(self, term: Term, parts: Sequence[str]) -> list[str]:
        """The parts of the formula that bear on how an engine codes the term."""
        model = self._namer.model
        names = set(names_in_part(term.text)) - {"np"}
        parts = [one for one in parts if not one.endswith("Effects")]
        is_explicit = model.engine is not None and model.engine.stand_in is not None
        if "0" in parts or (is_explicit and "1" not in parts):
            return ["0", *parts]
        return ["1", *(one for one in parts if names & names_in_part(one))]

    def _evaluated(
        self, parts: Sequence[str], rows: Indices, *, reads_other_rows: bool
    ) -> Array | None:
        """The engine's design matrix for these parts on some rows, or None if it fails."""
        engine = self._namer.model.engine
        assert engine is not None
        for frame, positions in self._namer.frames:
            at = positions[self._source.rows[rows]]
            chosen = np.arange(len(frame)) if reads_other_rows else np.unique(at)
            if not reads_other_rows and len(frame) > len(positions):
                # A refit meets the dropped rows too, and their gaps can make a term fail.
                chosen = np.union1d(chosen, np.setdiff1d(np.arange(len(frame)), positions)[:50])
            used = set().union(*map(names_in_part, parts))
            table = frame.loc[:, frame.columns.isin(used)].iloc[chosen]
            with suppress(Exception):  # whatever the engine raises, the user would meet it too
                matrix = engine.evaluate(" + ".join(parts), table, self._namer.scope)[
                    np.searchsorted(chosen, at)
                ]
                if np.isfinite(matrix).all():
                    return matrix
        return None

    def _spellings(self, term: Term, is_new: Mask) -> Iterator[str]:
        yield from (term.text, *term.respellings)
        if len(term.by_column) == len(is_new):
            for factor in ("", "1.0 * "):
                yield " + ".join(f"I({factor}{one})" for one in np.compress(is_new, term.by_column))

    def _checked(self, term: Term, is_new: Mask, context: list[str]) -> str | None:
        """The first spelling that adds exactly the term's new columns to `context`, or None."""
        rows, model = self._rows(term), self._namer.model
        plain = set(map(str, model.rows.names))
        reads_other_rows = any(
            self._source.variables[one].name not in plain for one in term.variables
        ) or ".shift(" in "".join(context)
        before = (
            np.ones((len(rows), int(context == ["1"])))
            if len(context) == 1
            else self._evaluated(context, rows, reads_other_rows=reads_other_rows)
        )
        if before is None:
            return None
        expected = term.make(self._source.at(rows))
        room = _SPLINE_ROOM if term.is_spline else 1e-9
        constant = np.ones((len(rows), int(self._has_constant)))
        for text in self._spellings(term, is_new):
            after = self._evaluated([*context, text], rows, reads_other_rows=reads_other_rows)
            if (
                after is not None
                and after.shape[1] - before.shape[1] == is_new.sum()
                and _within(expected[:, is_new], np.hstack([constant, after]), room)
                and _within(after, np.hstack([constant, before, expected]), room)
            ):
                return text
        return None

    def working_text(self, term: Term, is_new: Mask, parts: Sequence[str]) -> str | None:
        """A text that adds the term's new columns to a formula of `parts`, and no others."""
        if not self._namer.is_checked:
            return term.text
        context = self._context(term, parts)
        key = (term.text, tuple(context), is_new.tobytes())
        if key not in self._known:
            self._known[key] = self._checked(term, is_new, context)
        return self._known[key]
