"""What all the searches of one diagnosis share: the forms, their Gram matrix, and their text."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._models import NullModel
from ..._models.estimators.cox import CoxFit
from ..._models.estimators.index_fit import IndexFit
from ..._statistics.scan.features import Departure
from ..._statistics.scan.scanner import Scanner
from ..._statistics.scan.variables import Variable
from ..._types import Array
from ..ranking import RankedFinding, by_explained_variance
from ..samples import FitSample, TermInputs
from .checking import TermChecker
from .forms import FormCatalogue
from .gram import Gram
from .naming import VariableNamer
from .search import TYPED, ModelChanges, Search
from .terms import Term, typed_term
from .typed import TypedFormula, mentions

_MOST_VARIABLES, _MOST_PIECEWISE, _MOST_PAIRS = 40, 10, 66
_ELEMENTS = 1.2e7  # rows times columns in a Gram matrix
_ENOUGH = 0.9  # of the best gain; in a large sample every further column would pay for itself


@dataclass(frozen=True)
class CheckedTerms:
    """Terms, each with a text that the formula engine is known to accept."""

    terms: list[Term]
    texts: list[str]

    def columns(self, source: TermInputs) -> Array:
        return np.hstack([source.design[:, :0], *(one.make(source) for one in self.terms)])


def variables_behind(names: Collection[str], variables: Sequence[Variable]) -> set[int]:
    """The positions of the variables that these names, or expressions, refer to."""
    return {
        position
        for position, one in enumerate(variables)
        if any(name == one.name or mentions(name, [one.name]) for name in names)
    }


def _excluded_instruments(model: NullModel) -> list[str]:
    if model.endogenous is None:
        return []
    return list(np.compress(model.endogenous.is_excluded, model.regressor_names).tolist())


class SearchSpace:
    """What the searches of one diagnosis share: the rows, the terms and their inner products.

    `every` has the variables on all rows. `focus` maps variables to their columns.
    """

    def __init__(
        self,
        model: NullModel,
        every: Sequence[Variable],
        sample: FitSample,
        focus: dict[str, list[int]],
    ) -> None:
        self.model, self.sample, self.focus = model, sample, focus
        # An excluded instrument must stay out of the model, or it would be no instrument.
        self.frozen = variables_behind([*focus, *_excluded_instruments(model)], every)
        self.namer = VariableNamer(model, TypedFormula.of(model))
        self.catalogue = FormCatalogue(self.namer, every, sample.columns, self.frozen)
        self.checker = TermChecker(self.namer, sample.columns)
        self.banned: set[Term] = set()  # terms that no spelling made work

    def list_terms(
        self, scanner: Scanner, findings: Sequence[RankedFinding], *, for_search: bool
    ) -> None:
        """Lists the terms that the findings call for and, if `for_search`, all likely others."""
        variables, nobs = self.sample.fit.variables, self.sample.fit.nobs
        found = [one.departure for one in findings]
        order = np.argsort(-by_explained_variance(scanner), kind="stable")[
            : None if for_search else 0
        ]
        favoured = list(dict.fromkeys([*found, *(scanner.departures[one] for one in order)]))
        singles = [one.variables[0] for one in favoured if one.kind == "variable"]
        if for_search:
            dates = [position for position, one in enumerate(variables) if one.is_date]
            singles = list(dict.fromkeys([*dates, *singles, *range(len(variables))]))
        singles = [one for one in singles if variables[one].n_distinct > 1]
        room, n_piecewise = _ELEMENTS / nobs, 0
        for position in singles[: int(min(_MOST_VARIABLES, max(8, room / 16)))]:
            with_piecewise = n_piecewise < min(_MOST_PIECEWISE, max(2, room / 150))
            n_piecewise += with_piecewise and variables[position].is_continuous
            self.catalogue.add_variable(position, with_piecewise=with_piecewise)
        pairs = [one for one in favoured if len(one.variables) == 2][
            : int(min(_MOST_PAIRS, max(6, room / 16)))
        ]
        triples = [one for one in favoured[:6] if len(one.variables) == 3][:2]
        wanted = [one for one in found if len(one.variables) > 1][:8]
        self.catalogue.add_products(list(dict.fromkeys([*wanted, *pairs, *triples])), favoured[:4])

    @cached_property
    def core(self) -> list[Term]:
        """The focus variables' columns. They are in every model, but not in the Gram's base."""
        if self.model.index_fit is None:
            return []
        return [typed_term(f"focus {name}", columns, ()) for name, columns in self.focus.items()]

    @cached_property
    def base_columns(self) -> list[int]:
        """The typed columns that no search may replace."""
        typed = self.namer.typed.columns
        free = [typed[term.text] for form in self.catalogue.typed.values() for term in form.terms]
        taken = {column for columns in [*free, *self.focus.values()] for column in columns}
        return [column for column in range(self.sample.design.shape[1]) if column not in taken]

    def gram_at(self, fit: IndexFit | CoxFit, factors: Array | None = None) -> Gram:
        """A Gram matrix linearised at this fit, with its weights multiplied by `factors`."""
        base = fit.projection_off(self.sample.design[:, self.base_columns])
        if isinstance(fit, IndexFit) and fit.impossible_rows.any():
            # One such row's weighted residual would drown every gain in rounding.
            kept = np.where(fit.impossible_rows, fit.variance, 1).clip(1e-300)
            factors = kept if factors is None else factors * kept
        return Gram(
            self.sample.columns, base if factors is None else base.reweighted(factors), fit.slopes
        )

    @cached_property
    def gram(self) -> Gram:
        """The terms' inner products at the typed model, whose outcome is the target "y"."""
        fit = self.sample.fit
        if self.model.index_fit is not None and fit.index_fit is not None:
            gram = self.gram_at(fit.index_fit)
            gram.add_target("y", fit.index_fit.working_outcome)
            return gram
        slopes = None if fit.slopes.size == 1 else fit.slopes[:, :1]
        base = fit.projection
        if fit.is_held_out:  # any correction comes with a constant
            base = base.extended(np.broadcast_to(fit.slopes, (fit.nobs, 1)))
        gram = Gram(self.sample.columns, base, slopes)
        gram.add_target("y", fit.residuals)
        return gram

    @cached_property
    def dispersion(self) -> float | None:
        """The errors' variance if the model fixes it, and otherwise None."""
        fit = self.sample.fit
        if fit.cox is not None:
            return float(fit.cox.row_weights.mean())
        return 1.0 if fit.noise == "binary" and fit.weights is None else None

    def search(
        self,
        gram: Gram,
        target: object = "y",
        *,
        keeps_typed: bool = False,
        frozen: Collection[int] | None = None,
    ) -> Search:
        return Search(
            self.catalogue,
            gram,
            target,
            self.core,
            keeps_typed=keeps_typed,
            frozen=self.frozen if frozen is None else frozen,
            banned=self.banned,
            dispersion=self.dispersion,
        )

    def added(
        self, terms: Sequence[Term], gram: Gram | None = None, held: Sequence[Term] | None = None
    ) -> CheckedTerms | None:
        """The terms as additions to the typed formula. None if one of them cannot be written."""
        gram, parts = gram or self.gram, list(self.namer.typed.parts)
        held = self.search(gram, keeps_typed=True).terms_of(TYPED) if held is None else held
        written = CheckedTerms([], [])
        for wanted in (one for one in terms if one not in held):
            text = None
            for term in (wanted, *wanted.beside_typed):
                is_new = gram.new_columns([*held, *written.terms, term])[-1]
                if not is_new.any():
                    break
                # A spline that repeats the typed term is spelt as one that does not.
                if is_new.all() or not term.is_spline:
                    text = self.checker.working_text(term, is_new, parts + written.texts)
                if text is not None:
                    written.terms.append(term)
                    written.texts.append(text)
                    break
            if text is None and is_new.any():
                self.banned.add(wanted)
                return None
        return written

    def formula_parts(
        self, search: Search, changes: ModelChanges
    ) -> tuple[dict[str, list[str]], list[str]] | None:
        """The text of a model: what replaces each typed part, and what is added at the end.

        None if one of its terms cannot be written.
        """
        terms, before = search.terms_of(changes), search.terms_of(TYPED)
        variables = self.sample.fit.variables
        by_level = (
            one.variables
            for one in changes.products
            if any(variables[i].labels is not None for i in one.variables)
        )
        for position in set().union(*by_level):
            # An engine codes a product with a categorical by whether its variable stands alone
            # too. So the spline is written as that variable plus what it adds to it.
            if any(one.is_spline and one.variables == (position,) for one in terms):
                terms = list(
                    dict.fromkeys([*filter(None, [self.catalogue.plain(position)]), *terms])
                )
        gone = {one.text: one.variables for one in before if one not in terms}
        replaced: dict[str, list[str]] = {text: [] for text in gone}
        parts = [one for one in self.namer.typed.parts if one not in gone]
        added = list[str]()
        kept = [one for one in terms if one in before]
        new = [one for one in terms if one not in before]
        for term, is_new in zip(new, search.gram.new_columns(kept + new)[len(kept) :], strict=True):
            if not is_new.any():
                continue
            options = [(term, is_new)]
            if term.is_spline and not is_new.all():
                options = [
                    (one, search.gram.new_columns([*kept, one])[-1]) for one in term.beside_typed
                ]
            texts = (self.checker.working_text(one, own, parts) for one, own in options)
            text = next(filter(None, texts), None)
            if text is None:
                self.banned.add(term)
                return None
            parts.append(text)
            home = next((old for old, own in gone.items() if own == term.variables), None)
            (added if home is None else replaced[home]).append(text)
        return replaced, added

    def term_for(self, departure: Departure) -> CheckedTerms | None:
        """The cheapest addition that gains nearly as much on this departure as the best one."""
        search = self.search(self.gram, keeps_typed=True, frozen=())
        catalogue = self.catalogue
        if departure.kind == "variable":
            slots = [one for one in catalogue.forms if one[0] == departure.variables[0]]
            scored = [one for slot in slots for one in search.of_variable(TYPED, slot)]
        elif departure.kind == "interaction":
            own = [
                one
                for one in catalogue.products
                if sorted(one.variables) == list(departure.variables)
            ]
            scored = search.of_products(TYPED, own)
        else:
            return None
        scored = [one for one in scored if one.n_added]
        while scored:
            gain = search.typed.deviance - min(scored, key=search.score).deviance
            enough = (
                one
                for one in scored
                if search.typed.deviance - one.deviance >= _ENOUGH * gain - 1e-9
            )
            chosen = min(enough, key=lambda one: (search.score(one) - one.deviance, one.deviance))
            written = self.added(search.terms_of(chosen.changes))
            if written is not None:
                return written
            scored.remove(chosen)
        return None
