"""Puts the results of the stages into the plain records that a `Diagnosis` keeps."""

from collections.abc import Iterator, Sequence
from itertools import permutations

from .._curves.estimate import has_curves
from .._inference.problem import Problem
from .._results.findings import Alternative, Change, Effect, Finding
from .added_terms import Addition
from .effects.estimates import FocusEffects
from .findings.ranking import RankedFinding, size_of
from .plotted_places import direction_of
from .refit import StoredModel
from .samples import Sample
from .search.advice import Advice, takes_advice
from .search.evaluate import Recipe
from .search.ladder import Ladder, Row
from .search.scales import OWN_SCALE, Scale, typed_transform
from .search.selection import Rung
from .text.formula import FormulaWriter, Written, in_words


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


def changes(row: Row | None) -> tuple[Change, ...]:
    """How a model differs from the typed one, in words."""
    if row is None:
        return ()
    listed = [Change(" × ".join(names) or "the model", form) for names, form in row.changed]
    scale = row.recipe.scale
    return (*listed, *([] if scale == OWN_SCALE else [Change("the outcome", scale.words)]))


def alternatives(advice: Advice, writer: FormulaWriter) -> tuple[Alternative, ...]:
    """The rows of `Diagnosis.alternatives`."""
    model, design = writer.speller.model, writer.speller.source.design
    count = int(design.any(axis=0).sum())
    if model.index_fit is None:
        count = model.tangent.rank
    elif model.absorbs and model.absorbed_levels:  # the effects take the intercept's place
        count -= 1
    first = advice.ladder.rows[0] if model.is_nonlinear else advice.ladder.recommended
    rows, ladder, typed_formula = [], advice.ladder, writer.formula(Recipe()).text
    for row, pval in advice.pvalues.items():
        if model.is_nonlinear and row.rung != Rung.AS_TYPED:
            continue
        recipe, stored = row.recipe, None
        formula = model.formula or typed_formula
        if row.rung != Rung.AS_TYPED:
            units = tuple(map(writer.speller.unit, recipe.additions))
            labels, formula = texts(recipe.additions, writer), _formula(recipe, writer).text
            stored = StoredModel(recipe, labels, writer.formula(recipe).text, units, typed_formula)
        rows.append(
            Alternative(
                formula,
                recipe.scale.family,
                count - len(recipe.dropped) + sum(sum(new.is_new) for new in recipe.additions),
                pval,
                row.error,
                _meaning(recipe.scale, writer),
                is_typed=stored is None,
                stored=stored,
                rung=row.rung.name.lower().replace("_", " "),
                se=ladder.standard_error(row, first),
                changes=changes(row),
                has_better_scale=row is ladder.better_scale,
                is_best_on_own_scale=row is ladder.on_own_scale,
            )
        )
    return tuple(rows)


def loss_in_words(ladder: Ladder) -> str:
    """What was cross-validated."""
    typed, reference = ladder.validation.typed, ladder.validation.reference
    if reference is not None and reference.family is not None:
        return "relative error" if reference.family.name == "Gamma" else "Poisson deviance"
    return "deviance" if typed.has_deviance else "error"


def next_step(findings: Sequence[Finding], problem: Problem) -> str:
    """A call that draws the strongest departure, or nothing if the diagnosis's own plot must."""
    names = findings[0].variables if findings else ()
    if len(problem.variables.binned) == 1:
        names = (problem.variables.binned[0].name,)
    model = problem.model
    if not has_curves(model) or problem.x is not None or model.rows.data is not None:
        return ""
    return f"curve(fit, {names[0]!r}).plot()" if len(names) == 1 else ""


def forms_of(model: Row | None) -> dict[str, str]:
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
        is_advised = takes_advice(sample.model)
        yield record if is_advised else record._replace(direction=direction_of(record, sample))


def effects(focuses: Sequence[FocusEffects], writer: FormulaWriter) -> Iterator[Effect]:
    for focus in focuses:
        terms = texts(focus.additions, writer)
        yield from (effect._replace(terms=terms) for effect in focus.effects)


def caveats(
    advised: Row | None,
    focuses: Sequence[FocusEffects],
    season: str | None,
    sample: Sample,
    writer: FormulaWriter,
) -> Iterator[str]:
    """Sentences for the report, on what was not tried or could not be done."""
    model = sample.model
    written = []
    advised = advised if takes_advice(model) else None
    if advised:
        written.append(_formula(advised.recipe, writer))
    written += [term for focus in focuses for term in writer.terms(focus.additions)]
    for problem in dict.fromkeys(text.problem for text in written if text.problem):
        yield f"A term is given in words, as {problem}."
    yield from (focus.problem for focus in focuses if focus.problem)
    if any(writer.needs_import(text.text) for text in written if text.text):
        yield "The terms need NumPy: import numpy as np."
    if advised and not model.takes_other_scales:
        yield f"For this {model.kind} model only other terms were tried, and no other scale."
    if season is not None:
        yield (
            f"The residuals cycle along {season}, which your model omits. Name it in x, beside "
            "your variables, to test that and to get seasonal terms."
        )
    if advised and (fit := advised.fits[0].index_fit) and fit.separates_outcomes:
        yield (
            "The advised model separates the zeros from the ones without error, so its "
            "coefficients have no finite estimates. Report the rule that separates them."
        )
    if advised and advised.fits[0].nobs < model.nobs / 1.25:
        yield f"The errors are those of a sample of {advised.fits[0].nobs:,} rows."
