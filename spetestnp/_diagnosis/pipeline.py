"""The stages of a diagnosis, in order: the test, doubts, the search, effects, and the text.

Every stage uses the same rows and the same dependence, and none changes what an earlier one found.
"""

from collections.abc import Sequence

import numpy as np

from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._models.adapters.refitting import can_refit
from .._models.typed_design import TypedDesign, typed_columns
from .._results.stnp import STNP
from .._statistics.scan.evidence import ScanEvidence
from . import records
from .doubts.stage import Doubts, doubts_about, noise_note
from .effects.estimates import effects_of, smooth_controls
from .effects.focus import held_variables
from .findings.censoring import censoring_note
from .findings.ranking import RankedFinding, along_variables, ranked
from .findings.seasons import omitted_season
from .findings.table import outcome_spread, variable_rows
from .findings.variance_check import assumes_unit_dispersion, variance_of
from .plotted_places import subplots_of
from .refit import Fingerprint
from .result import Diagnosis
from .samples import Rescanner, Sample
from .search.advice import advice_for
from .search.selection import SearchSpace, searched_rows
from .text.formula import FormulaWriter
from .text.spelling import Speller
from .tuning import GAIN_THAT_MATTERS, JUDGED_ROWS


def _whole_sample(
    problem: Problem, evidence: ScanEvidence, findings: Sequence[RankedFinding]
) -> Sample:
    """The typed model on all its rows. Of several categories, that of the first finding leads.

    It has the filter only if the filtered scan is the more significant.
    """
    model, leading = problem.model, findings[0].scanner if findings else None
    scanners = sorted(evidence.sides[0].scanners, key=lambda scanner: scanner is not leading)
    fits = tuple(scanner.given_fit for scanner in scanners)
    return Sample(model, fits, typed_columns(model)[0], np.arange(model.nobs))


def _search_space(
    whole: Sample, findings: Sequence[RankedFinding], focus: dict[str, list[int]]
) -> SearchSpace:
    model, source = whole.model, whole.source
    design = TypedDesign.of(model, source.variables)
    in_findings = (finding.names for finding in findings if finding.names)
    in_products = (tuple(sorted(names)) for names in design.sources if len(names) > 1)
    wanted = tuple(dict.fromkeys([*in_findings, *in_products]))
    space = SearchSpace(source, design, wanted, held_variables(model, design, list(focus)))
    smooth = (name for columns in focus.values() for name in smooth_controls(model, columns, space))
    return space._replace(smooth=frozenset(smooth))


def _is_allowed_for(problem: Problem) -> bool:
    """Whether the user has named clusters or lags, in the fit or in the call."""
    dependence = problem.dependence.unfiltered or problem.dependence
    return not (dependence.is_independent or dependence.is_default)


def diagnosis_of(
    problem: Problem,
    evidence: ScanEvidence,
    test: STNP,
    level: float,
    focus: dict[str, list[int]],
    workers: Workers,
) -> Diagnosis:
    """Runs the stages that follow the scan, and collects their results."""
    assert test.nboot is not None
    model = problem.model
    rescanner = Rescanner(problem, evidence.scanners[0].conventions, workers)

    # The test.
    findings = ranked(evidence, level)
    whole = _whole_sample(problem, evidence, findings)
    sample, space = whole.at_most(JUDGED_ROWS), _search_space(whole, findings, focus)

    # Doubts.
    doubts, season = Doubts(), None
    if findings:  # there are none only if the model has a mean for every value of its variables
        doubts = doubts_about(problem, whole, space, test.pval, level, rescanner)
        season = omitted_season(problem, whole.fit)

    noise = noise_note(problem, evidence, level, workers)

    # The search.
    searchable = space._replace(held=space.held | doubts.miscoded)
    advice = advice_for(sample, searchable, findings, test.stat, test.pval, rescanner)
    mended = advice.mended
    censoring = censoring_note(searched_rows(sample), rescanner) if test.pval <= level else None
    variance = variance_of(problem, mended.fits[0], sample.rows, level)

    # Effects.
    effects = [
        effects_of(name, columns, sample, space, problem.dependence, doubts.dependence)
        for name, columns in focus.items()
    ]

    # The text and the plots.
    writer = FormulaWriter.of(Speller(model, space.design, space.all_rows))
    located = tuple(records.findings(findings, advice, whole, sample, writer))
    advised = None if model.is_nonlinear else advice.advised
    table = variable_rows(sample.fits, along_variables(evidence), records.forms_of(advised))
    subplots = subplots_of(located, table, advice, sample, doubts.rows, level, test.nboot, workers)
    return Diagnosis(
        stat=test.stat,
        pval=test.pval,
        level=level,
        suggested_formula=records.suggested_formula(mended.additions, writer),
        terms=records.texts(mended.additions, writer),
        mended_pval=mended.pval,
        misfit=mended.misfit,
        misfit_interval=mended.interval,
        nobs=test.nobs,
        nboot=test.nboot,
        x_names=test.x_names,
        y_name=test.y_name,
        fixed_effects=test.fixed_effects,
        claim=test.claim,
        influential=doubts.labels,
        variance=variance,
        clustered_by=test.clustered_by,
        lags=test.lags,
        time=test.time,
        prewhitened=test.prewhitened,
        prewhitened_along=test.prewhitened_along,
        unscanned=test.unscanned,
        too_few_clusters=test.too_few_clusters,
        _findings=located,
        _subplots=tuple(subplots),
        _table=table,
        _spread=outcome_spread(sample.fit, is_in_own_units=model.residual_label is None),
        _unit=model.residual_label or f"Departure in {model.outcome_name}",
        _assumes_unit_dispersion=assumes_unit_dispersion(model),
        _alternatives=records.alternatives(advice, writer),
        _changes=records.changes(advised),
        _loss=records.loss_in_words(advice.ladder),
        _is_misfit_trivial=0 < mended.interval[1] < GAIN_THAT_MATTERS,
        _next_step=records.next_step(located, problem),
        _has_offset=len(whole.fit.variables) > len(problem.variables.binned),
        _effects=tuple(records.effects(effects, writer)),
        _rows=doubts.about_rows,
        _dependence=doubts.about_dependence,
        _noise=noise,
        _errors_allow_for_dependence=_is_allowed_for(problem),
        _bound=censoring,
        _caveats=tuple(records.caveats(advice.advised, effects, season, sample, writer)),
        _is_held_out=model.is_held_out,
        _is_nonlinear=model.is_nonlinear,
        _can_refit=can_refit(model),
        _is_cox=not whole.fit.has_level,
        _fingerprint=Fingerprint.of(model),
    )
