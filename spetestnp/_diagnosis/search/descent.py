"""Minimises the extended BIC over a menu of changes, by forward and backward steps.

A step gives one variable another form or its typed one back, adds or drops a product, or takes the
log of every variable. See docs/methods.md, "The diagnosis".
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ..._dependence.structure import Dependence
from ..._types import Array, Indices
from ..added_terms import Term
from ..tuning import LOG_ON_LOG, ROWS_PER_COLUMN, STRONG_GAIN
from .changes import UNCHANGED, Changes
from .forms import Form
from .gram import Gram
from .menu import Menu, Product, Slot

# In rank, how far a knot is moved: between the deciles, and then between those finer knots.
_KNOT_MOVES, _FINER_KNOTS = (0.05, 0.01), 11


class Scored(NamedTuple):
    """A model with the two parts of its criterion, of which a lower sum is better."""

    changes: Changes
    deviance: float  # up to a constant
    price: float

    @property
    def score(self) -> float:
        return self.deviance + self.price


class Criterion(NamedTuple):
    """The deviance plus `inflation` times the price of a model's added columns and its changes."""

    column_cost: float
    inflation: float = 1.0  # the number of rows over their effective number
    dispersion: float | None = None  # the errors' variance, if the model fixes it
    change_cost: float = 0.0
    prior_share: float = 1.0
    has_paid_for_logs: bool = False  # by taking the outcome's, which the regressors' go with


class Moves(NamedTuple):
    """Models that share some terms, each with the terms that it has beyond those."""

    shared: Sequence[Term]
    models: Sequence[tuple[Changes, Sequence[Term]]]

    @property
    def terms(self) -> list[Term]:
        return [*self.shared, *(term for _, terms in self.models for term in terms)]


@dataclass(frozen=True)
class Search:
    """A search for the model that best predicts one target. `forced` terms are in every model."""

    menu: Menu
    gram: Gram
    target: Hashable
    criterion: Criterion
    forced: tuple[Term, ...] = ()
    is_for_advice: bool = False  # whether every model must have a formula that a person could type

    def terms_of(self, changes: Changes, without: Slot | None = None) -> list[Term]:
        """A model's terms, the main ones first. `without` omits a variable and its products."""
        forms, terms = dict(changes.forms), list(self.forced)
        for slot, typed_form in self.menu.typed_forms.items():
            if slot != without:
                terms += forms.get(slot, typed_form).terms
        for product in sorted(changes.products):
            if without is None or without.variable not in product.variables:
                terms += self.menu.product_terms(product, forms)
        return list(dict.fromkeys(terms))

    def _price(self, changes: Changes, n_added: int) -> float:
        """What the criterion charges for changes that add so many columns on balance."""
        criterion = self.criterion
        costs = [self.menu.products[product] for product in changes.products]
        logs: list[float] = []
        for slot, form in changes.forms:
            (logs if form.is_log else costs).append(form.cost)
            # Dropping a typed column earns nothing: the advice mends, and does not prune.
            n_added += max(len(self.menu.typed_forms[slot].terms) - _width(form, self.gram), 0)
        # Logs are taken together, so only the first is a change, which may be the outcome's.
        if logs and not criterion.has_paid_for_logs:
            costs.append(logs.pop())
        further_log = LOG_ON_LOG if criterion.has_paid_for_logs else STRONG_GAIN
        prior = sum(costs) + further_log * len(logs)
        of_changes = criterion.prior_share * prior + criterion.change_cost * len(costs)
        return criterion.inflation * (criterion.column_cost * max(n_added, 0) + of_changes)

    def _deviances(self, squares: Array, freedom: Array | int) -> Array:
        dispersion = self.criterion.dispersion
        return squares / dispersion if dispersion else np.log(squares) * freedom

    def scored(self, all_moves: Sequence[Moves]) -> tuple[list[Scored], "Search"]:
        """The models that leave rows to be tested on, best first, and a search that knows them."""
        if not all_moves:
            return [], self
        typed_terms = self.terms_of(UNCHANGED)
        new_terms = (term for moves in all_moves for term in moves.terms)
        gram = self.gram.with_terms([*typed_terms, *new_terms])
        search, scored = replace(self, gram=gram), []
        typed_rank = gram.rank(typed_terms)
        freedom = gram.freedom - typed_rank
        for shared, models in all_moves:
            if not models:
                continue
            squares, ranks = gram.fits(self.target, shared, [terms for _, terms in models])
            deviances = self._deviances(squares, freedom)
            rows = zip(models, deviances.tolist(), (ranks - typed_rank).tolist(), strict=True)
            for (changes, _), deviance, n_added in rows:
                if ROWS_PER_COLUMN * n_added < freedom or changes == UNCHANGED:
                    scored.append(Scored(changes, deviance, search._price(changes, n_added)))
        return _best_first(scored), search

    def scores_without_each(self, models: Sequence[Scored], clusters: Indices | None) -> Array:
        """The criterion of each model once each row, or cluster, is left out, as models × folds."""
        typed_rank = self.gram.rank(self.terms_of(UNCHANGED))
        sizes = 1 if clusters is None else np.bincount(clusters)
        freedom, scores = self.gram.freedom - typed_rank - sizes, []
        for model in models:
            squares = self.gram.squares_without(self.target, self.terms_of(model.changes), clusters)
            scores.append(self._deviances(squares, np.maximum(freedom, 1)) + model.price)
        return np.array(scores)

    def alone(self, changes: Changes) -> Moves:
        return Moves(self.terms_of(changes), [(changes, ())])

    def form_moves(self, start: Changes, slot: Slot, forms: Sequence[Form] | None = None) -> Moves:
        """The models that differ from `start` in one variable's form."""
        present, typed_form, models = dict(start.forms).get(slot), self.menu.typed_forms[slot], []
        products = [product for product in start.products if slot.variable in product.variables]
        for form in [None, *self.menu.forms[slot]] if forms is None else forms:
            is_typed_again = form is not None and set(form.terms) == set(typed_form.terms)
            if form == present or is_typed_again:
                continue
            changes = start.with_form(slot, form)
            terms = list((form or typed_form).terms)
            for product in products:
                terms += self.menu.product_terms(product, dict(changes.forms))
            models.append((changes, list(dict.fromkeys(terms))))
        return Moves(self.terms_of(start, slot), models)

    def product_moves(self, start: Changes, products: Sequence[Product]) -> Moves:
        """The models that add one of these products to `start`, or curve one that it has."""
        curved = {product.variables for product in start.products if product.curved}
        forms, models = dict(start.forms), []
        for product in products:
            if product.variables not in curved and product not in start.products:
                changes = start.with_product(product.variables, product)
                models.append((changes, self.menu.product_terms(product, forms)))
        return Moves(self.terms_of(start), models)

    def with_all_logs(self, start: Changes) -> Changes:
        """The model with the log of every variable whose typed columns a log can replace."""
        for slot, forms in self.menu.forms.items():
            typed_terms = self.menu.typed_forms[slot].terms
            for form in forms:
                if form.is_log and typed_terms and typed_terms != form.terms:
                    start = start.with_form(slot, form)
        return start

    def neighbours(self, start: Changes) -> Iterator[Moves]:
        """Every model that is one step from `start`, with `start` and the typed model."""
        yield from map(self.alone, dict.fromkeys([UNCHANGED, start]))
        yield from (self.form_moves(start, slot) for slot in self.menu.forms)
        yield self.product_moves(start, list(self.menu.products))
        for product in sorted(start.products):
            yield self.alone(start.with_product(product.variables, None))
            if product.curved:
                yield self.alone(start.with_product(product.variables, Product(product.variables)))
        if not any(slot.variable for slot, _ in start.forms):
            yield self.alone(self.with_all_logs(start))

    def _finer_knots(self, start: Changes, ranked: Sequence[Scored], width: float) -> list[Moves]:
        """Moves the best kink and step of each changed variable by up to `width` in rank."""
        changed, best = dict(ranked[0].changes.forms), dict[tuple[Slot, str], Form]()
        for slot, form in (form for scored in ranked for form in scored.changes.forms):
            if not form.is_plain and slot in changed and form.has_shape("kink", "step"):
                best.setdefault((slot, form.name), form)
        moves = []
        for (slot, _), form in sorted(best.items()):
            variable = self.menu.numeric[slot.variable]
            *line, (knotted,) = form.terms
            rank = np.mean(variable.ordered <= knotted.parameters[0])
            near = variable.with_knot(
                knotted.shape, rank + np.linspace(-width, width, _FINER_KNOTS)
            )
            moved = [form._replace(terms=(*line, (factors[-1],))) for factors in near]
            moves.append(self.form_moves(start, slot, moved))
        return moves

    def score_of(self, changes: Changes) -> float:
        """The criterion of one model, or infinity if it leaves too few rows to be tested on."""
        return next((model.score for model in self.scored([self.alone(changes)])[0]), np.inf)

    def in_order_of_gain(self, changes: Changes) -> list[tuple[tuple[str, ...], str]]:
        """Each change's variables and its form in words, by what undoing it would cost."""
        undone: dict[tuple[tuple[str, ...], str], Changes] = {
            ((slot.variable,) if slot.variable else (), form.name): changes.with_form(slot, None)
            for slot, form in sorted(changes.forms)
        }
        for product in sorted(changes.products):
            words = "".join(
                ["their product", *(f", with {name} squared" for name in product.curved)]
            )
            undone[product.variables, words] = changes.with_product(product.variables, None)
        return sorted(undone, key=lambda change: -round(self.score_of(undone[change]), 6))

    def allowing_for(self, dependence: Dependence, start: Changes) -> "Search":
        """With the design effect at `start`, or a search would fit the clusters' own noise."""
        if dependence.is_independent:
            return self
        return self.scored(list(self.neighbours(start)))[1].with_design_effect(start, dependence)

    def with_design_effect(self, changes: Changes, dependence: Dependence) -> "Search":
        """With its prices raised by the design effect at a model, if that is the larger."""
        effect = self.gram.design_effect(self.target, self.terms_of(changes), dependence)
        inflation = max(self.criterion.inflation, effect)
        return replace(self, criterion=self.criterion._replace(inflation=inflation))

    def length(self, changes: Changes) -> int:
        """The number of new terms in a model's formula. Logs count as one, and a spline as two."""
        new = set(self.terms_of(changes)) - set(self.terms_of(UNCHANGED))
        logs = {form.terms[0] for _, form in changes.forms if form.is_log and form.terms} & new
        splines = sum(term[0].shape == "spline" for term in new)
        return len(new - logs) + min(len(logs), 1) + splines

    def _is_typeable(self, changes: Changes) -> bool:
        """Whether its products are short: no spline or dummies in pieces, and no squared log."""
        added = (set(product.variables) for product in changes.products)
        products = [*self.menu.typed_products, *added]
        curved = {name for product in changes.products for name in product.curved}
        for slot, form in changes.forms:
            for names in products:
                if slot.variable not in names:
                    continue
                is_in_pieces = form.has_shape("spline") and names & self.menu.categoricals
                if is_in_pieces or form.has_shape("levels") or slot.variable in curved:
                    return False
        return True

    def allows(self, changes: Changes, most_terms: float = np.inf) -> bool:
        is_typeable = not self.is_for_advice or self._is_typeable(changes)
        return is_typeable and (most_terms == np.inf or self.length(changes) <= most_terms)

    def _eligible(self, ranked: list[Scored], most_terms: float) -> list[Scored]:
        """The models from the first that may be chosen. The later ones are not checked."""
        return list(dropwhile(lambda model: not self.allows(model.changes, most_terms), ranked))

    def descend(
        self, start: Changes = UNCHANGED, most_terms: float = np.inf
    ) -> tuple[list[Scored], "Search"]:
        """Takes the best step until none helps. Returns the last model, then its neighbours."""
        search, visited = self, {start}
        while True:
            ranked, search = search.scored([*search.neighbours(start)])
            ranked = search._eligible(ranked, most_terms)
            for width in _KNOT_MOVES:
                finer, search = search.scored(search._finer_knots(start, ranked, width))
                ranked = search._eligible(_best_first([*ranked, *finer]), most_terms)
            if ranked[0].changes in visited:
                return ranked, search
            start = ranked[0].changes
            visited.add(start)


def _best_first(models: Iterable[Scored]) -> list[Scored]:
    """Rounding keeps the order of equivalent models from depending on their last digits."""
    return sorted(models, key=lambda model: round(model.score, 6))


def _width(form: Form, gram: Gram) -> int:
    return sum(len(gram.places[term]) for term in form.terms)
