"""A local search over whole models. See docs/methods.md, "The search".

A move gives one variable another form, or its typed one back; adds or drops a product; or takes
the log of every variable.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .forms import Form, FormCatalogue, Product, Slot
from .gram import Gram
from .terms import Term

MOST_CHANGES = 8  # beyond those that add no column
_CHANGE_COST = 2.0  # for touching a variable at all


@dataclass(frozen=True)
class ModelChanges:
    """How a model differs from the typed one: its variables' new forms, and added products."""

    forms: frozenset[tuple[Slot, Form]] = frozenset()
    products: frozenset[Product] = frozenset()

    @property
    def n_changes(self) -> int:
        return len(self.forms) + len(self.products)

    @property
    def n_widening(self) -> int:
        """The number of changes that add columns."""
        wide = (len(form.terms) > 1 or form.kind in ("spline", "levels") for _, form in self.forms)
        return len(self.products) + sum(wide)

    def with_form(self, slot: Slot, form: Form | None) -> "ModelChanges":
        others = {one for one in self.forms if one[0] != slot}
        return ModelChanges(
            frozenset(others if form is None else others | {(slot, form)}), self.products
        )

    def toggled(self, product: Product) -> "ModelChanges":
        """The same changes, with the product added if it was absent, and otherwise dropped."""
        return ModelChanges(self.forms, self.products ^ {product})


TYPED = ModelChanges()


class ScoredModel(NamedTuple):
    """A model with the three figures that its score is made of."""

    changes: ModelChanges
    deviance: float  # up to a constant
    n_added: int  # columns beyond the typed model's
    cost: float  # of its forms, beyond that of its columns


class Search:
    """Searches for the model that best predicts one target.

    With `keeps_typed`, forms are added to the typed terms and replace none.

    `core` are terms that every model has, and `frozen` variables that no move may touch. With a
    known `dispersion` the deviance is the squares over that, and otherwise their log.
    """

    def __init__(
        self,
        catalogue: FormCatalogue,
        gram: Gram,
        target: Any,
        core: Sequence[Term] = (),
        *,
        keeps_typed: bool = False,
        frozen: Collection[int] = (),
        banned: Collection[Term] = (),
        dispersion: float | None = None,
    ) -> None:
        self.catalogue = catalogue
        self.gram = gram
        self.target = target
        self._core = list(core)
        self._keeps_typed = keeps_typed
        self._frozen = set(frozen)
        self.banned = banned
        self._dispersion = dispersion
        self._neighbours: dict[ModelChanges, list[ScoredModel]] = {}
        self._typed_rank = int(gram.fits(target, self.terms_of(TYPED), [()])[1][0])
        self.column_cost = max(float(np.log(gram.freedom)), 4.0)
        self.typed = self.scored(TYPED)

    def _of_slot(self, slot: Slot, form: Form | None) -> tuple[Term, ...]:
        typed = self.catalogue.typed[slot].terms
        return typed if form is None else typed + form.terms if self._keeps_typed else form.terms

    def _of_product(self, product: Product, forms: dict[Slot, Form]) -> tuple[Term, ...]:
        """The terms that a product adds, given the variables' present forms."""
        typed = self.catalogue.typed
        own = (forms.get((one, "")) or typed.get((one, "")) for one in product.variables)
        bases = tuple(None if one is None else one.base for one in own)
        # A product is never offered without the main term of a variable that the model omits.
        mains = (
            self.catalogue.plain(one)
            for one in product.variables
            if one in self.catalogue.omitted and (one, "") not in forms
        )
        return (*filter(None, mains), *self.catalogue.terms_of(product, bases))

    def terms_of(self, changes: ModelChanges, without: Slot | None = None) -> list[Term]:
        """A model's terms, the main ones first. `without` omits a variable and its products."""
        forms = dict(changes.forms)
        slots = (slot for slot in self.catalogue.typed if slot != without)
        terms = self._core + [
            term for slot in slots for term in self._of_slot(slot, forms.get(slot))
        ]
        for product in sorted(changes.products):
            if without is None or without[0] not in product.variables:
                terms += self._of_product(product, forms)
        return list(dict.fromkeys(terms))

    def _cost(self, changes: ModelChanges) -> float:
        of_forms = sum(form.cost + _CHANGE_COST for _, form in changes.forms)
        return of_forms + sum(self.catalogue.products[one] for one in changes.products)

    def _scored_moves(
        self, core: Sequence[Term], moves: Sequence[tuple[ModelChanges, Sequence[Term]]]
    ) -> list[ScoredModel]:
        """Scores each move, given as its changes and the terms that it adds to `core`."""
        moves = [
            one
            for one in moves
            if not self.banned or not any(term in self.banned for term in one[1])
        ]
        if not moves:
            return []
        squares, ranks = self.gram.fits(self.target, core, [terms for _, terms in moves])
        freedom = self.gram.freedom - self._typed_rank
        deviances = (
            freedom * np.log(squares) if self._dispersion is None else squares / self._dispersion
        )
        return [
            ScoredModel(changes, deviance, added, self._cost(changes))
            for (changes, _), deviance, added in zip(
                moves, deviances.tolist(), (ranks - self._typed_rank).tolist(), strict=True
            )
            if 3 * added < freedom  # a model must keep some rows to be tested on
        ]

    def scored(self, changes: ModelChanges) -> ScoredModel:
        found = self._scored_moves(self.terms_of(changes), [(changes, ())])
        return found[0] if found else ScoredModel(changes, np.inf, 0, 0)

    def of_variable(self, start: ModelChanges, slot: Slot) -> list[ScoredModel]:
        """The models that differ from `start` in one variable's form."""
        forms, moves = dict(start.forms), []
        own = [one for one in start.products if slot[0] in one.variables]
        for form in [None, *self.catalogue.forms[slot]]:
            if form == forms.get(slot):
                continue
            changed = start.with_form(slot, form)
            products = (term for one in own for term in self._of_product(one, dict(changed.forms)))
            moves.append((changed, [*self._of_slot(slot, form), *products]))
        return self._scored_moves(self.terms_of(start, slot), moves)

    def of_products(self, start: ModelChanges, products: Collection[Product]) -> list[ScoredModel]:
        """The models that add one of these products to `start`."""
        forms = dict(start.forms)
        moves = [
            (start.toggled(one), self._of_product(one, forms))
            for one in products
            if one not in start.products
        ]
        return self._scored_moves(self.terms_of(start), moves)

    def _log_of(self, slot: Slot) -> Form | None:
        """The form that replaces a variable's typed terms by its log, if there is one."""
        logs = (one for one in self.catalogue.forms[slot] if one.kind == "log" and one.cost <= 2)
        typed = self.catalogue.typed[slot].terms
        return next(
            (
                one
                for one in logs
                if typed not in ((), one.terms) and one.terms[0] not in self.banned
            ),
            None,
        )

    def _all_logs(self, start: ModelChanges) -> ModelChanges:
        for slot in self.catalogue.forms:
            if slot[0] not in self._frozen and (log := self._log_of(slot)) is not None:
                start = start.with_form(slot, log)
        return start

    def _moves(self, start: ModelChanges) -> Iterator[ScoredModel]:
        """Every model that is one move away from `start`."""
        for slot in self.catalogue.forms:
            if slot[0] not in self._frozen:
                yield from self.of_variable(start, slot)
        free = [one for one in self.catalogue.products if not self._frozen & set(one.variables)]
        yield from self.of_products(start, free)
        yield from (self.scored(start.toggled(one)) for one in sorted(start.products))
        if start == TYPED and not self._keeps_typed:
            yield self.scored(self._all_logs(start))

    def score(self, one: ScoredModel, strictness: float = 1.0) -> float:
        """The deviance plus the costs, of which lower is better. A dropped column earns nothing."""
        return one.deviance + strictness * (self.column_cost * max(one.n_added, 0) + one.cost)

    def _descended(self, current: ScoredModel, strictness: float) -> ScoredModel:
        """Takes the best move until none lowers the score."""
        while True:
            start = current.changes
            if start not in self._neighbours:
                self._neighbours[start] = list(self._moves(start))
            allowed = (
                one
                for one in self._neighbours[start]
                if one.n_added <= current.n_added or current.changes.n_widening < MOST_CHANGES
            )
            best = min(allowed, key=lambda one: self.score(one, strictness), default=current)
            if not self.score(best, strictness) < self.score(current, strictness) - 1e-6:
                return current
            current = best

    def best(self, strictness: float = 1.0, start: ModelChanges = TYPED) -> ScoredModel:
        """A model that no move improves, with every cost multiplied by `strictness`."""
        found = self._descended(self.scored(start), strictness)
        coarse = [
            (slot, form)
            for slot, form in sorted(found.changes.forms, key=lambda one: one[0])
            if form.kind in ("kink", "step")
        ]
        for slot, form in coarse:
            self.catalogue.refine_knot(slot, form)
            moves = [found, *self.of_variable(found.changes, slot)]
            found = min(moves, key=lambda one: self.score(one, strictness))
        return found

    def single_moves(self, least_gain: float = 2.0) -> list[ScoredModel]:
        """Changes to the typed model, the best first, whether or not they pay for themselves."""
        moves = self._neighbours.get(TYPED) or list(self._moves(TYPED))
        gaining = (
            one
            for one in moves
            if one.deviance < self.typed.deviance - least_gain
            and (one.n_added or not self._keeps_typed)
        )
        return sorted(gaining, key=self.score)

    def starting_model(self) -> ScoredModel:
        """The typed terms or their logs, which tells cheaply whether a scale is worth a search."""
        return min(self.typed, self.scored(self._all_logs(TYPED)), key=self.score)

    def with_logs(self, current: ScoredModel, share: float) -> ScoredModel:
        """The model with a log in place of each form of whose gain the log has this share."""
        for slot, form in sorted(current.changes.forms, key=lambda one: one[0]):
            log = self._log_of(slot)
            if log is not None and log is not form:
                without, logged = (
                    self.scored(current.changes.with_form(slot, one)) for one in (None, log)
                )
                if without.deviance - logged.deviance >= share * (
                    without.deviance - current.deviance
                ):
                    current = logged
        return current

    def narrowed(self, current: ScoredModel) -> ScoredModel:
        """The model with narrower forms, wherever they win at twice the columns' cost."""

        def score(one: ScoredModel) -> float:
            return self.score(one) + self.column_cost * one.n_added

        for slot, _ in sorted(current.changes.forms, key=lambda one: one[0]):
            moves = (
                one
                for one in self.of_variable(current.changes, slot)
                if one.n_added < current.n_added
                and (form := dict(one.changes.forms).get(slot)) is not None
                and form.kind not in ("square", "step")
            )
            current = min([current, *moves], key=score)
        return current

    def pruned(self, current: ScoredModel, strictness: float) -> ScoredModel:
        """The model without the changes that do not pay at this strictness."""
        while current.changes.n_changes > 1:
            start = current.changes
            fewer = [start.with_form(slot, None) for slot in sorted(dict(start.forms))]
            fewer += [start.toggled(one) for one in sorted(start.products)]
            best = min(map(self.scored, fewer), key=lambda one: self.score(one, strictness))
            if self.score(best, strictness) >= self.score(current, strictness):
                break
            current = best
        return current
