"""The words of the advice. Every sentence is read off the table of alternatives."""

from collections.abc import Iterator, Sequence

from .diagnosis_fields import DiagnosisFields
from .display import Paragraph, percent_text, pvalue_cell, pvalue_statement, shortened
from .doubts_text import is_in_doubt, outcome_of, provided
from .findings import Alternative, Change


def _formula(model: Alternative) -> Paragraph:
    """An alternative's formula, indented, with its family if it needs another."""
    text = f"  {model.formula or _in_words(model.changes)}"
    if model.family is not None:
        name, link = model.family
        arguments = "" if model.family == ("Poisson", "Log") else f"sm.families.links.{link}()"
        text += f"    with smf.glm(..., family=sm.families.{name}({arguments}))"
    return Paragraph(text, is_verbatim=True)


def _in_words(changes: Sequence[Change]) -> str:
    """Changes in a few words, with the places that get the same form together."""
    places: dict[str, list[str]] = {}
    for change in changes:
        form = change.form.removeprefix("its ").removeprefix("a ").removeprefix("their ")
        places.setdefault(form, []).append(change.where.removeprefix("the "))
    return "; ".join(f"{', '.join(names)}: {form}" for form, names in places.items())


def _gap(error: float, other: float = 1.0) -> str:
    ratio = error / other
    return f"{percent_text(abs(1 - ratio))} {'lower' if ratio <= 1 else 'higher'}"


def _higher_rungs(diagnosis: DiagnosisFields) -> str:
    """What the table says of the other models, where the advised one is still rejected."""
    rows = diagnosis._alternatives
    passing = [place for place, row in enumerate(rows) if row.pval > diagnosis.level]
    if not rows:  # format 2 has no table
        return ""
    best = min(passing or range(len(rows)), key=lambda place: rows[place].error)
    if best == 0:
        return "No other model in the table predicts better."
    compared = f"an error {_gap(rows[best].error)} than yours"
    if passing:
        return f"Row {best} of alternatives passes, with {compared}."
    return f"The best in the table is row {best}, with {compared}, and it is rejected too."


def _standing(diagnosis: DiagnosisFields, advised: Alternative) -> str:
    """How the recommended model fares in cross-validation and in the test."""
    is_rejected = diagnosis._is_rejected_at(advised.pval)
    result = "is still rejected" if is_rejected else "passes the same test"
    sentences = [
        f"That model {result} ({pvalue_statement(advised.pval, diagnosis.nboot)}), "
        f"{'but' if is_rejected else 'and'} its cross-validated {diagnosis._loss} is "
        f"{_gap(advised.error)} than yours.",
        _higher_rungs(diagnosis) if is_rejected else "",
        advised.meaning,
    ]
    return " ".join(filter(None, sentences))


def _on_your_scale(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """Beside a model on another scale, the best one that keeps the outcome and the link."""
    own = [model for model in diagnosis._alternatives if not model.meaning]
    best = max(own, key=lambda model: model.is_best_on_own_scale, default=None)
    if best is None:
        return
    if best.is_typed:
        yield Paragraph("On your own scale, no change predicts better.")
        return
    standing = f"is {outcome_of(best.pval, diagnosis)}, with an error {_gap(best.error)} than yours"
    yield Paragraph(f"The best model on your own scale {standing}:")
    yield _formula(best)


def recommendation(diagnosis: DiagnosisFields, advised: Alternative) -> Iterator[Paragraph]:
    is_surprising = not diagnosis._is_rejected_at(diagnosis.pval) and not is_in_doubt(diagnosis)
    opening = "But other models predict better. " if is_surprising else ""
    if advised.formula is not None:
        yield from (Paragraph(opening + provided("Try:", diagnosis)), _formula(advised))
    elif diagnosis._changes:
        how = ", which this result's refit(fit) makes" if diagnosis._can_refit else ""
        yield Paragraph(opening + provided(f"Try these changes{how}:", diagnosis))
        yield _formula(advised._replace(changes=diagnosis._changes))
    else:
        yield Paragraph(provided("Try adding:", diagnosis))
        yield Paragraph(f"  {' + '.join(diagnosis.terms)}", is_verbatim=True)
    yield Paragraph(_standing(diagnosis, advised))
    if advised.meaning:
        yield from _on_your_scale(diagnosis)


def no_change(diagnosis: DiagnosisFields) -> str:
    """Why a rejected model gets no advice."""
    strongest = diagnosis._findings[0].term if diagnosis._findings else None
    if diagnosis._is_misfit_trivial:
        return (
            f"The misfit is too small to matter: adding {strongest} would remove at most "
            f"{percent_text(diagnosis.misfit_interval[1])} of the error."
        )
    others = diagnosis._alternatives[1:]
    if not others:
        likeliest = f" The likeliest term is {shortened(strongest, 80)}." if strongest else ""
        return f"No change has strong enough evidence to be advised.{likeliest}"
    place, best = min(enumerate(others, 1), key=lambda pair: pair[1].error)
    return (
        f"No change predicts clearly better. The closest is row {place} of alternatives "
        f"({_in_words(best.changes)}), whose cross-validated {diagnosis._loss} is "
        f"{_gap(best.error)} than yours, with a standard error of {percent_text(best.se or 0)}."
    )


def passing_alternative(diagnosis: DiagnosisFields) -> list[Paragraph]:
    """With no change to advise, the best row that passes and predicts no worse, if there is one."""
    rows = diagnosis._alternatives
    places = [
        place
        for place, row in enumerate(rows[1:], 1)
        if row.pval > diagnosis.level and row.error < 1 and row.se is not None
        if not row.has_better_scale  # which has a sentence of its own
    ]
    if not places or diagnosis._is_misfit_trivial:
        return []
    place = min(places, key=lambda place: rows[place].error)
    row = rows[place]
    opening = provided(f"Consider row {place} of alternatives.", diagnosis)
    text = (
        f"{opening} It passes the same test ({pvalue_statement(row.pval, diagnosis.nboot)}), but "
        f"does not predict clearly better: its cross-validated {diagnosis._loss} is "
        f"{_gap(row.error)} than yours, with a standard error of {percent_text(row.se or 0)}. "
        f"{row.meaning}"
    )
    return [Paragraph(text.strip()), _formula(row)]


def where_curve_misses(diagnosis: DiagnosisFields) -> str:
    """What is said of a rejected nonlinear fit, to which no term can simply be added."""
    failing = [finding for finding in diagnosis._findings if finding.direction]
    failing = [finding for finding in failing if finding.pval <= diagnosis.level] or failing[:1]
    sentences = [f"The curve is {finding.direction}." for finding in failing]
    if diagnosis._is_misfit_trivial:
        sentences.append("The misfit is too small to matter for prediction.")
    elif diagnosis.misfit:
        share = percent_text(diagnosis.misfit)
        sentences.append(f"A smooth correction would remove {share} of the error out of sample.")
    return " ".join([*sentences, "Fit a curve of another shape, or with one more parameter."])


def better_scale(diagnosis: DiagnosisFields) -> Iterator[Paragraph]:
    """The answer to the second question, unless the recommended model is on that scale."""
    rows = diagnosis._alternatives
    place = next((place for place, row in enumerate(rows) if row.has_better_scale), None)
    if place is not None and not rows[0].meaning:
        standing = outcome_of(rows[place].pval, diagnosis)
        yield Paragraph(
            f"Apart from that, another scale describes these data far better. It is {standing}:"
        )
        yield _formula(rows[place])


def _stored_table(changes: Sequence[Change]) -> list[list[str]]:
    """The table of formats 4 and 5, which had no ladder."""
    rows = [["change", "to", "BIC gain", "or, about as well"]]
    for change in changes:
        gain = "" if change.gain is None else f"{change.gain:,.0f}"
        rows.append([shortened(change.where, 36), change.form, gain, ", ".join(change.rivals[:2])])
    return rows if changes else []


def table(diagnosis: DiagnosisFields) -> list[list[str]]:
    """The rows of `alternatives` with a header, or nothing if only the typed model is there."""
    models = diagnosis._alternatives
    if not models or models[0].rung is None:
        return _stored_table(diagnosis._changes)
    rows = [["row", "rung", diagnosis._loss, "± se", "p", "changes"]]
    for place, model in enumerate(models):
        error = f"{model.error:#.3g}" if model.error < 100 else "≥ 100"
        margin = f"{model.se or 0:.1%}" if place else ""
        pval, changes = pvalue_cell(model.pval, diagnosis.nboot), _in_words(model.changes)
        rows.append([str(place), model.rung or "", error, margin, pval, shortened(changes, 48)])
    return rows if len(models) > 1 else []
