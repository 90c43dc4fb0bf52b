"""Puts the results of the stages into the plain records and the text that a `Diagnosis` keeps."""

from collections.abc import Iterator, Sequence
from itertools import permutations

from ..._results.findings import Alternative, Effect, Finding
from ..added_terms import Addition
from ..effects.estimates import FocusEffects
from ..findings.ranking import RankedFinding, size_of
from ..plotted_places import direction_of
from ..refit import StoredModel
from ..samples import Sample
from ..search.advice import Advice
from ..search.evaluate import Recipe
from ..search.judging import Candidate
from ..search.scales import OWN_SCALE, Scale, typed_transform
from .formula import FormulaWriter, Written, in_words


def texts(additions: Sequence[Addition], writer: FormulaWriter) -> tuple[str, ...]:
    """Each term as an addition to the user's formula, or in words if it cannot be written."""
    written = writer.terms(additions)
    return tuple(
        text or in_words(addition) for (text, _), addition in zip(written, additions, strict=True)
    )


def suggested_formula(additions: Sequence[Addition], writer: FormulaWriter) -> str | None:
    model, written = writer.speller.model, [term.text for term in writer.terms(additions)]
    if not model.formula or model.endogenous is not None or None in written:
        return None
    return writer.extended([text for text in written if text])


def _meaning(scale: Scale, writer: FormulaWriter) -> str:
    """What a model on another scale is a model of."""
    model = writer.speller.model
    raw = typed_transform(model)[1]
    if scale.family is None:
        if scale == OWN_SCALE:
            return ""
        of = "" if not scale.transform else f"the {scale.words.removeprefix('its ')} of "
        return f"It models the mean of {of}{raw}, so its coefficients are on that scale."
    if scale.transform is None:
        return f"It models the same mean of {model.outcome_name}, through {scale.words}."
    return (
        f"It is a Poisson pseudo-likelihood fit: a log link that keeps the mean of {raw} and takes "
        f"zeros. Use robust standard errors.{model.traits.poisson_remark}"
    )


def _formula(recipe: Recipe, writer: FormulaWriter) -> Written:
    formula = writer.formula(recipe)
    return formula if recipe.scale.family is None else writer.for_glm(formula)


def alternatives(
    advised: Sequence[Candidate], typed_pval: float, writer: FormulaWriter
) -> tuple[Alternative, ...]:
    """The rows of `Diagnosis.alternatives`. The typed model is one, if no other has its scale."""
    model, design = writer.speller.model, writer.speller.source.design
    count = int(design.any(axis=0).sum())
    if model.index_fit is None:
        count = model.tangent.rank
    elif model.absorbs and model.absorbed_levels:  # the effects take the intercept's place
        count -= 1
    rows = []
    for candidate in advised:
        recipe = candidate.recipe
        columns = count - len(recipe.dropped) + sum(sum(new.is_new) for new in recipe.additions)
        units = tuple(map(writer.speller.unit, recipe.additions))
        labels, typed = texts(recipe.additions, writer), writer.formula(Recipe()).text
        stored = StoredModel(recipe, labels, writer.formula(recipe).text, units, typed)
        rows.append(
            Alternative(
                _formula(recipe, writer).text,
                recipe.scale.family,
                columns,
                candidate.pval,
                float(candidate.error),
                _meaning(recipe.scale, writer),
                stored=stored,
            )
        )
    if not any(candidate.recipe.scale == OWN_SCALE for candidate in advised):
        as_typed = model.formula or writer.formula(Recipe()).text
        rows.append(Alternative(as_typed, None, count, typed_pval, 1.0, is_typed=True))
    return tuple(rows)


def forms_of(model: Candidate | None) -> dict[str, str]:
    """What a model makes of each variable that it changes, in words."""
    if model is None:
        return {}
    words: dict[str, list[str]] = {}
    for slot, form in sorted(model.changes.forms):
        words.setdefault(slot.variable, []).append(form.name)
    for product in sorted(model.changes.products):
        for name, partner in permutations(product.variables, 2):
            words.setdefault(name, []).append(f"times {partner}")
    return {name: ", ".join(dict.fromkeys(phrases)) for name, phrases in words.items()}


def findings(
    ranked: Sequence[RankedFinding],
    advice: Advice,
    whole: Sample,
    sample: Sample,
    writer: FormulaWriter,
) -> Iterator[Finding]:
    """Each finding with its term, and with its size as measured on `sample`."""
    for finding, own_terms in zip(ranked, advice.by_finding, strict=True):
        category = [fit is finding.scanner.given_fit for fit in whole.fits].index(True)
        fit, kind = sample.fits[category], finding.departure.kind
        additions = advice.mended.additions if kind in ("link", "joint") else own_terms
        term = " + ".join(texts(additions, writer)) or None
        size = size_of(finding, fit, sample.rows)
        record = Finding(kind, finding.names, finding.pval, size, term, finding.repeats_stronger)
        variables = (fit.variables[place] for place in finding.departure.variables)
        record = record._replace(
            has_levels=not any(variable.is_continuous for variable in variables)
        )
        yield record._replace(direction=direction_of(record, sample)) if fit.is_held_out else record


def effects(focuses: Sequence[FocusEffects], writer: FormulaWriter) -> Iterator[Effect]:
    for focus in focuses:
        terms = texts(focus.additions, writer)
        yield from (effect._replace(terms=terms) for effect in focus.effects)


def caveats(
    advised: Sequence[Candidate],
    focuses: Sequence[FocusEffects],
    season: str | None,
    sample: Sample,
    writer: FormulaWriter,
) -> Iterator[str]:
    """Sentences for the report, on what was not tried or could not be done."""
    model = sample.model
    written = []
    if advised and not model.is_held_out:
        written.append(_formula(advised[0].recipe, writer))
    written += [term for focus in focuses for term in writer.terms(focus.additions)]
    for problem in dict.fromkeys(text.problem for text in written if text.problem):
        yield f"A term is given in words, as {problem}."
    yield from (focus.problem for focus in focuses if focus.problem)
    if any(writer.needs_import(text.text) for text in written if text.text):
        yield "The terms need NumPy: import numpy as np."
    if advised and not model.takes_other_scales and not model.is_held_out:
        yield f"For this {model.kind} model only other terms were tried, and no other scale."
    if season is not None:
        yield (
            f"The residuals cycle along {season}, which your model omits. Name it in x, beside "
            "your variables, to test that and to get seasonal terms."
        )
    if advised and sample.fit.nobs < model.nobs / 1.25:
        yield f"Other models were judged on a sample of {sample.fit.nobs:,} rows."
