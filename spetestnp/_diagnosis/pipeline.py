"""The stages of a diagnosis, in order: findings, rows, dependence, the search, and the text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine.running.workers import Workers
from .._inference.cautions import lags_are_too_few
from .._inference.problem import Problem
from .._models import NullModel
from .._models.typed_design import TypedDesign, typed_columns
from .._results.diagnosis import Diagnosis
from .._results.findings import DependenceNote
from .._results.stnp import STNP
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.statistic import Scan
from .added_terms import Addition
from .doubts.suspect_rows import SuspectRows, suspect_rows
from .effects.estimates import cutoffs_in, effects_of
from .effects.focus import held_variables
from .findings.censoring import bound_note
from .findings.ranking import (
    RankedFinding,
    along_variables,
    ranked,
    scan_pvalue,
    with_repeats_marked,
)
from .findings.seasons import omitted_season
from .findings.table import outcome_spread, variable_rows
from .findings.variance_check import assumes_unit_dispersion, variance_of
from .plotted_places import subplots_of
from .refit import Fingerprint
from .samples import Rescanner, Sample
from .search.advice import Judged, changes_in, closest_change, judged, simplest_terms
from .search.descent import UNCHANGED
from .search.evaluate import Recipe, misfit
from .search.scales import OWN_SCALE
from .search.selection import Brief, has_far_better_scale, searched_rows, select
from .text import report
from .text.formula import FormulaWriter
from .text.spelling import Speller
from .tuning import JUDGED_ROWS
from .undeclared_dependence import undeclared_dependence


class _Mended(NamedTuple):
    """The typed model with the terms of the best model on its scale, and how much they help."""

    additions: tuple[Addition, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float
    interval: tuple[float, float]


def _brief(whole: Sample, findings: Sequence[RankedFinding], focus: dict[str, list[int]]) -> Brief:
    source = whole.source
    design = TypedDesign.of(whole.model, source.variables)
    crossed = (tuple(sorted(one)) for one in design.sources if len(one) > 1)
    wanted = tuple(dict.fromkeys([*(one.names for one in findings if one.names), *crossed]))
    brief = Brief(source, design, wanted, held_variables(whole.model, design, list(focus)))
    cutoffs = (one for columns in focus.values() for one in cutoffs_in(whole.model, columns, brief))
    return brief._replace(smooth=frozenset(one.variable.name for one in cutoffs))


def _mended(
    own: Judged | None,
    typed_pval: float,
    strongest: tuple[Addition, ...],
    sample: Sample,
    rescanner: Rescanner,
) -> _Mended:
    if own is None:
        fits = sample.extended(sample.design[:, :0]) if sample.fit.is_held_out else sample.fits
        share, (low, high) = misfit(sample.fits, fits) if sample.fit.is_held_out else (0, (0, 0))
        reached = Recipe(additions=strongest).fitted(sample) if strongest else None
        high = high if reached is None else max(high, misfit(sample.fits, reached)[1][1])
        pval = rescanner.pvalue(fits) if sample.fit.is_held_out else typed_pval
        return _Mended((), fits, pval, float(share), (float(low), float(high)))
    recipe = own.selection.recipe(own.changes, keeps_typed=True)
    both = None if recipe == own.recipe else recipe.fitted(sample)
    pval = own.pval if both is None else rescanner.pvalue(both)
    return _Mended(recipe.additions, both or own.fits, pval, *misfit(sample.fits, both or own.fits))


def _labels(model: NullModel, suspect: SuspectRows | None) -> tuple[Any, ...]:
    """The index labels of the suspect rows."""
    if suspect is None:
        return ()
    rows, labels = model.rows, model.rows.used_labels
    if labels is None:  # positions in the data that were passed to the fit
        labels = rows.take(np.delete(np.arange(rows.count + len(rows.dropped)), list(rows.dropped)))
    return tuple(dict.fromkeys(labels[suspect.rows].tolist()))


def diagnosis_of(
    problem: Problem,
    scans: Sequence[Scan],
    test: STNP,
    level: float,
    focus: dict[str, list[int]],
    workers: Workers,
) -> Diagnosis:
    """Runs the stages that follow the scan, and collects their results."""
    model, rescanner = problem.model, Rescanner(problem, scans[0].estimated_weighting, workers)
    scanners, evidence = [one.scanner for one in scans], [np.hstack(one.evidence) for one in scans]
    marked = with_repeats_marked(ranked(scanners, evidence, level))
    findings = [one for one, _ in marked]
    # The category with the strongest finding leads.
    scans = sorted(scans, key=lambda one: not findings or one.scanner is not findings[0].scanner)
    fits, rows = tuple(one.fit for one in scans), np.arange(model.nobs)
    season = omitted_season(problem, fits[0]) if findings else ()
    whole = Sample(model, fits, typed_columns(model)[0], rows, season)
    brief = _brief(whole, findings, focus)

    suspect = suspect_rows(whole, brief, test.pval, level, rescanner) if findings else None
    aside = suspect if suspect is not None and not suspect.note.are_kept else None
    kept, pval = (whole, test.pval) if aside is None else (aside.rest, aside.note.pval)
    found, dependence = None, None
    if findings and (pval <= level or focus):
        found = undeclared_dependence(
            problem, kept.fit, kept.rows, lambda: scans[0].scanner, kept.unscanned
        )
    problem = problem if found is None else problem.with_dependence(found.dependence)
    sample = kept.allowing_for(problem.dependence).at_most(JUDGED_ROWS)
    # The table agrees with the verdict, so it is without the suspect rows and with the dependence.
    scanned = rescanner.scanned(sample.fits) if aside or found else (scanners, evidence)
    if found is not None:
        pval = scan_pvalue(*scanned)
        dependence = DependenceNote(
            found.what, found.argument, pval, bool(lags_are_too_few(problem))
        )

    is_of_form = any(one.departure.kind != "time" for one, repeats in marked if not repeats)
    needs_mending = (pval <= level and is_of_form) or bool(season)
    searched = searched_rows(sample)
    selections = select(searched, brief) if needs_mending or has_far_better_scale(searched) else []
    advised = judged(selections, sample, rescanner)
    if not needs_mending:  # a model that passes gets no new terms, but may get a better scale
        advised = [one for one in advised[:1] if one.recipe.scale != OWN_SCALE]
    advised = [one for one in advised if not one.mends_nothing(level)]
    if advised and aside is None:  # the rows stood out only under the wrong form
        suspect = None
    own = next((one for one in advised if one.recipe.scale == OWN_SCALE), None)
    by_finding = simplest_terms(findings, searched, brief)
    mended = _mended(own, pval, next(iter(by_finding), ()), sample, rescanner)
    variance = variance_of(problem, mended.fits[0], sample.rows, level)
    effects = [effects_of(*one, sample, brief, problem.dependence) for one in focus.items()]

    writer = FormulaWriter.of(Speller(model, brief.design, brief.whole))
    alternatives = report.alternatives(advised, pval, writer)
    terms = report.texts(mended.additions, writer)
    finding_terms = [
        " + ".join(terms if one.departure.kind in ("link", "joint") else report.texts(own, writer))
        or None
        for one, own in zip(findings, by_finding, strict=True)
    ]
    assert test.nboot is not None
    located = tuple(report.findings(marked, finding_terms, scans, whole if aside else sample))
    best = advised[0] if advised else None
    table = variable_rows(
        sample.fits, along_variables(*scanned), best.changes if best else UNCHANGED
    )
    suspects = rows[:0] if suspect is None else suspect.rows
    subplots = subplots_of(
        located, table, best, whole, sample, suspects, level, test.nboot, workers
    )
    return Diagnosis(
        stat=test.stat,
        pval=test.pval,
        level=level,
        suggested_formula=report.suggested_formula(mended.additions, writer),
        terms=terms,
        mended_pval=mended.pval,
        misfit=mended.misfit,
        misfit_interval=mended.interval,
        nobs=test.nobs,
        nboot=test.nboot,
        x_names=test.x_names,
        y_name=test.y_name,
        fixed_effects=test.fixed_effects,
        claim=test.claim,
        influential=_labels(model, suspect),
        variance=variance,
        clustered_by=test.clustered_by,
        lags=test.lags,
        prewhitened=test.prewhitened,
        prewhitened_along=test.prewhitened_along,
        unscanned=test.unscanned,
        _findings=located,
        _subplots=tuple(subplots),
        _table=table,
        _spread=outcome_spread(sample.fit, is_in_own_units=model.residual_label is None),
        _unit=model.residual_label or f"Departure in {model.outcome_name}",
        _assumes_unit_dispersion=assumes_unit_dispersion(model),
        _alternatives=alternatives,
        _changes=tuple(changes_in(advised[0], selections)) if advised else (),
        _closest=closest_change(selections, searched) if needs_mending and not advised else None,
        _effects=tuple(report.effects(effects, writer)),
        _rows=None if suspect is None else suspect.note,
        _dependence=dependence,
        _bound=bound_note(searched, rescanner) if needs_mending else None,
        _caveats=tuple(report.caveats(advised, effects, sample, writer)),
        _is_held_out=model.is_held_out,
        _is_cox=fits[0].cox is not None,
        _fingerprint=Fingerprint.of(model),
    )
