"""Describes the changes of a model: what each gains, and which other forms fit as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._results.findings import Change
from ..samples import Sample
from ..tuning import STRONG_GAIN, TRIVIAL_SHARE
from .descent import UNCHANGED, Changes, Search
from .forms import Form
from .menu import Product, Slot
from .selection import Selection


def gains_of_changes(search: Search, changes: Changes) -> dict[Slot | Product, float]:
    """What undoing each change would cost in the extended BIC."""
    without: dict[Slot | Product, Changes] = {
        **{slot: changes.with_form(slot, None) for slot, _ in changes.forms},
        **{product: changes.with_product(product.variables, None) for product in changes.products},
    }
    score, inflation = search.score_of(changes), search.criterion.inflation
    return {
        change: (search.score_of(undone) - score) / inflation + search.criterion.change_cost
        for change, undone in without.items()
    }


def _of_form(slot: Slot, form: Form) -> tuple[str, str]:
    return slot.variable or "the model", form.name


def _of_product(product: Product) -> tuple[str, str]:
    words = "their product"
    if product.curved:
        words += f", also with {product.curved[0]} squared"
    return " × ".join(product.variables), words


def _rivals(search: Search, changes: Changes, slot: Slot, form: Form) -> tuple[str, ...]:
    """The other forms of a variable against which there is no strong evidence."""
    bar = search.score_of(changes) + STRONG_GAIN * search.criterion.inflation
    ranked, _ = search.scored([search.form_moves(changes, slot)])
    forms = (dict(model.changes.forms).get(slot) for model in ranked if model.score < bar)
    return tuple(dict.fromkeys(other.name for other in forms if other and other.name != form.name))


def described(search: Search, changes: Changes) -> list[Change]:
    """The rows of the report's table, by their gains."""
    gains = gains_of_changes(search, changes)
    rows = [
        Change(*_of_form(slot, form), gains[slot], _rivals(search, changes, slot, form))
        for slot, form in sorted(changes.forms)
    ]
    rows += [Change(*_of_product(product), gains[product]) for product in sorted(changes.products)]
    rows.sort(key=lambda row: -(row.gain or 0))
    return [
        row
        if (row.gain or 0) >= STRONG_GAIN
        else row._replace(form=f"{row.form} (weak, but needed)", gain=None)
        for row in rows
    ]


def _places(changes: Changes) -> Iterator[tuple[str, str]]:
    yield from (_of_form(slot, form) for slot, form in changes.forms)
    yield from map(_of_product, changes.products)


def closest_change(selection: Selection, sample: Sample) -> Change | None:
    """Where no change is made, the single one that came closest to paying its price."""
    ranked, search = selection.search.scored(list(selection.search.neighbours(UNCHANGED)))
    typed = next(model.deviance for model in ranked if model.changes == UNCHANGED)
    gaining = [model for model in ranked if model.deviance < typed and model.changes.size == 1]
    if not gaining:
        return None
    best = max(gaining, key=lambda model: (typed - model.deviance) / model.price)
    # The deviance is n times the log of the squared error, so this is the share that it removes.
    share = float(-np.expm1((best.deviance - typed) / sample.informative_rows))
    if sample.fit.dependence.filter is not None:  # that share is of the filtered model's
        fits = replace(selection, search=search).recipe(best.changes).fitted(sample)
        if fits is not None:
            before, after = (np.square(fit.white_residuals).sum() for fit in (sample.fit, fits[0]))
            share = max(float(1 - after / before), 0)
    return Change(*next(_places(best.changes)), None, (), share, share < TRIVIAL_SHARE)
