"""Turns the best model of each scale into advice: judged on all rows, and explained."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._results.findings import Change
from ..._statistics.scan.scanned_fit import ScannedFit
from ..added_terms import Addition
from ..findings.ranking import RankedFinding
from ..samples import Rescanner, Sample
from ..tuning import AS_GOOD, CLEARLY_WORSE, TRIVIAL_SHARE
from .descent import UNCHANGED, Changes, Moves, Search
from .evaluate import Recipe, cross_validated_loss
from .menu import Product
from .scales import OWN_SCALE
from .selection import Brief, Selection, criterion_for, residual_gram

_MOST_TRIED = 5  # of a scale's best models, for one that does not predict clearly worse


class Judged(NamedTuple):
    """A chosen model, fitted to the rows on which models are judged."""

    selection: Selection
    changes: Changes
    recipe: Recipe
    fits: Sequence[ScannedFit]
    error: float  # its cross-validated loss over the typed model's
    criterion: float
    pval: float = 1.0  # of its scan

    def mends_nothing(self, level: float) -> bool:
        """Whether it is still rejected, and its gain is too small to matter."""
        return self.pval <= level and self.error > 1 - TRIVIAL_SHARE


def _acceptable(selection: Selection, sample: Sample, typed_loss: float) -> Judged | None:
    """The best model on one scale that does not predict clearly worse than the typed one."""
    for scored in selection.ranked[:_MOST_TRIED]:
        recipe = selection.recipe(scored.changes)
        criterion = selection.criterion + scored.score - selection.ranked[0].score
        if recipe == Recipe():
            return Judged(selection, UNCHANGED, recipe, sample.fits, 1.0, criterion)
        if (fits := recipe.fitted(sample)) is not None:
            error = cross_validated_loss(fits, recipe.scale, sample.fit) / typed_loss
            if error <= CLEARLY_WORSE:
                return Judged(selection, scored.changes, recipe, fits, error, criterion)
    return None


def judged(selections: Sequence[Selection], sample: Sample, rescanner: Rescanner) -> list[Judged]:
    """The acceptable models that beat the typed one by the criterion, the best first."""
    own = next((one for one in selections if one.scale == OWN_SCALE), None)
    if own is None:
        return []
    unchanged = own.search.scored([own.search.alone(UNCHANGED)])[0][0]
    bar = own.criterion + unchanged.score - own.ranked[0].score
    loss = cross_validated_loss(sample.fits, OWN_SCALE, sample.fit)
    found = (_acceptable(one, sample, loss) for one in selections if one.criterion < bar)
    better = (one for one in found if one and one.criterion < bar and one.recipe != Recipe())
    scanned = (one._replace(pval=rescanner.pvalue(one.fits)) for one in better)
    return sorted(scanned, key=lambda one: one.criterion)


def _product_words(product: Product) -> str:
    if len(product.curved) > 1:
        return "a bending surface"
    return f"a product that bends in {product.curved[0]}" if product.curved else "their product"


def changes_in(best: Judged, others: Sequence[Selection]) -> Iterator[Change]:
    """Each change of a model, with what undoing it would cost, and any rival that fits as well."""
    search, changes = best.selection.search, best.changes
    inflation = search.criterion.inflation

    def excess(moves: Moves) -> list[tuple[Changes, float]]:
        own = search.scored([search.alone(changes)])[0][0].score
        return [(one.changes, (one.score - own) / inflation) for one in search.scored([moves])[0]]

    def worth(without: Changes) -> float:
        return next((value for _, value in excess(search.alone(without))), np.inf)

    if best.recipe.scale != OWN_SCALE:
        gaps = {one.scale: (one.criterion - best.criterion) / inflation for one in others}
        rivals = [
            one.words for one, gap in gaps.items() if gap < AS_GOOD and one != best.recipe.scale
        ]
        yield Change("the outcome", best.recipe.scale.words, gaps.get(OWN_SCALE), tuple(rivals))
    found = []
    for slot, form in sorted(changes.forms):
        close = (one for one, gap in excess(search.form_moves(changes, slot)) if gap < AS_GOOD)
        forms = (dict(one.forms).get(slot) for one in close)
        names = dict.fromkeys(one.name for one in forms if one and one.name != form.name)
        where = slot.variable or "the model"
        found.append(Change(where, form.name, worth(changes.with_form(slot, None)), tuple(names)))
    for product in sorted(changes.products):
        gain = worth(changes.with_product(product.variables, None))
        found.append(Change(" × ".join(product.variables), _product_words(product), gain))
    yield from sorted(found, key=lambda one: -(one.gain or 0))


def closest_change(selections: Sequence[Selection], sample: Sample) -> Change | None:
    """Where no change is made, the one on the user's scale that came closest to paying."""
    search = next((one.search for one in selections if one.scale == OWN_SCALE), None)
    ranked = [] if search is None else search.scored(list(search.neighbours(UNCHANGED)))[0]
    unchanged = next((one for one in ranked if one.changes == UNCHANGED), None)
    gaining = [
        one
        for one in ranked
        if unchanged and one.deviance < unchanged.deviance and one.changes.size == 1
    ]
    if unchanged is None or not gaining:
        return None
    best = max(gaining, key=lambda one: (unchanged.deviance - one.deviance) / (one.price + 1e-9))
    share = float(-np.expm1((best.deviance - unchanged.deviance) / sample.informative_rows))
    described = [(slot.variable or "the model", form.name) for slot, form in best.changes.forms]
    described += [(" × ".join(one.variables), _product_words(one)) for one in best.changes.products]
    return Change(*described[0], None, (), share, share < TRIVIAL_SHARE)


def simplest_terms(
    findings: Sequence[RankedFinding], sample: Sample, brief: Brief
) -> list[tuple[Addition, ...]]:
    """For each finding, the best terms in its variables to add to the typed model by themselves."""
    wanted = tuple(
        one.names for one in findings if one.departure.kind in ("variable", "interaction")
    )
    menu = brief._replace(wanted=wanted, held=frozenset()).menu(sample, None)
    search = Search(menu, residual_gram(sample), OWN_SCALE, criterion_for(sample))
    found = []
    for finding in findings:
        names, kind = set(finding.names), finding.departure.kind
        aspects = (
            one
            for one in menu.forms
            if one.variable in names or (kind, one.aspect) == ("level", "constant")
        )
        slots = [
            one
            for one in aspects
            if (one.aspect == "cohort") == (kind == "interaction") and kind != "time"
        ]
        products = [one for one in menu.products if set(one.variables) == names]
        moves = [
            search.product_moves(UNCHANGED, products),
            *(search.form_moves(UNCHANGED, one) for one in slots),
        ]
        ranked, search = search.scored(moves)
        options = (search.gram.additions([], search.terms_of(one.changes)) for one in ranked)
        found.append(next(filter(None, options), ()))
    return found
