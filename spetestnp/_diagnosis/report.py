"""Turns the steps of a diagnosis into its result, which holds plain values alone."""

from typing import Any

import numpy as np

from .._models.estimators.cox import CoxFit
from .._results.diagnosis import Diagnosis
from .._results.display import pvalue_text
from .._results.findings import Alternative, Finding
from .._results.panels import Panel
from .advice.typed import typed_design
from .effects import effects_of
from .panels import direction_in, panel_of
from .samples import MOST_ROWS, TermInputs
from .sizes import size_of
from .steps import DiagnosisSteps
from .variance import assumes_unit_dispersion, variance_of

_PANELS = 3


def _alternatives(steps: DiagnosisSteps) -> tuple[Alternative, ...]:
    """The rows of `Diagnosis.alternatives`. The typed model is one, if no other has its scale."""
    typed, fit = steps.evaluator.space.namer.typed, steps.model.index_fit
    width = typed_design(steps.model)[0]
    count = (
        steps.model.tangent.rank
        if fit is None
        else int(
            width.any(axis=0).sum() - (steps.model.absorbs and bool(steps.model.absorbed_levels))
        )
    )
    found = []
    for one in steps.candidates:
        assert one.parts is not None
        formula = typed.text(*one.parts, one.scale.outcome, as_dummies=one.scale.family is not None)
        meaning = one.scale.meaning + " Pass your weights as var_weights." * (
            one.scale.family is not None and steps.model.kind == "WLS"
        )
        found.append(
            Alternative(
                formula if typed.is_written else None,
                one.scale.family,
                count + one.scored.n_added,
                one.pval,
                float(one.error),
                meaning,
            )
        )
    if not any(one.scale.is_own for one in steps.candidates):
        pval = steps.suspect.pval if steps.suspect and steps.is_without_rows else steps.test.pval
        as_typed = steps.model.formula or (typed.text() if typed.is_written else None)
        found.append(Alternative(as_typed, None, count, pval, 1.0, is_typed=True))
    return tuple(found)


def _suggested_formula(steps: DiagnosisSteps) -> str | None:
    """The user's formula with the new terms added, before any absorbed effects."""
    if not steps.model.formula:
        return None
    head, bar, effects = (
        steps.model.formula.partition("|") if steps.model.absorbs else (steps.model.formula, "", "")
    )
    return " + ".join([head.rstrip(), *steps.mended.terms]) + (f" |{effects}" if bar else "")


def _findings_and_panels(steps: DiagnosisSteps) -> tuple[tuple[Finding, ...], tuple[Panel, ...]]:
    """Each finding with its size and term, and the plot panels of the first few."""
    plotted = steps.whole.at_most(MOST_ROWS) if steps.is_without_rows else steps.evaluation_sample
    measured = plotted if steps.is_without_rows else steps.evaluator.space.sample
    findings, panels = [], list[Panel]()
    for (one, is_repeat), written in zip(steps.marked, steps.finding_terms, strict=True):
        place = [scan.scanner for scan in steps.scans].index(one.scanner)
        kind = one.departure.kind
        names = tuple(steps.test.x_names[position] for position in one.departure.variables)
        texts = (
            steps.mended.terms if kind in ("link", "joint") else written.texts if written else ()
        )
        finding = Finding(
            kind,
            names,
            one.pval,
            size_of(one, measured.fits[place], measured.rows),
            " + ".join(texts) or None,
            is_repeat,
        )
        if len(panels) < _PANELS or steps.model.is_held_out:
            is_of_predictions = steps.model.is_held_out and kind == "link"
            where = "the predictions" if is_of_predictions else finding.where
            title = f"{where}, p = {pvalue_text(one.pval)}"
            title += f"\n{steps.scans[place].problem.model.outcome_name}" * (len(steps.scans) > 1)
            sample = measured if kind == "joint" else plotted
            panels.append(panel_of(one, sample.fits[place], sample.rows, title))
        if steps.model.is_held_out:
            gap = np.average(steps.model.residuals, weights=steps.model.weights)
            overall = f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} on average"
            finding = finding._replace(
                direction=overall if kind == "level" else direction_in(panels[-1])
            )
        findings.append(finding)
    return tuple(findings), tuple(panels[:_PANELS])


def _influential_labels(steps: DiagnosisSteps) -> tuple[Any, ...]:
    """The index labels of the suspect rows."""
    if steps.suspect is None:
        return ()
    rows = steps.model.rows
    labels = rows.used_labels
    if labels is None:  # positions in the data that were passed to the fit
        labels = rows.take(np.delete(np.arange(rows.count + len(rows.dropped)), list(rows.dropped)))
    return tuple(dict.fromkeys(labels[steps.suspect.rows].tolist()))


def _caveats(steps: DiagnosisSteps) -> tuple[str, ...]:
    """Sentences for the report, on what the search did not try or could not do."""
    model, notes = steps.model, []
    if steps.needs_mending and not model.takes_other_scales and not model.is_held_out:
        notes.append(
            f"For this {model.kind} model only other terms were tried, and no other outcome "
            "or link."
        )
    if steps.needs_mending and not steps.evaluator.space.namer.has_numpy:
        notes.append(
            "Logs were not tried, as your formula cannot see NumPy. Import numpy as "
            "np, and diagnose again."
        )
    if steps.unwritable:
        notes.append(
            f"No term could be written for {' or '.join(steps.unwritable)}. Pass "
            "data= with a column of that name."
        )
    if steps.season is not None:
        notes.append(f"The residuals cycle along {steps.season.name}, which your model omits.")
    if steps.candidates and model.nobs > 1.25 * MOST_ROWS:
        notes.append(
            f"Other models were judged on a sample of {steps.evaluation_sample.fit.nobs:,} rows."
        )
    return tuple(notes)


def diagnosis_of(steps: DiagnosisSteps) -> Diagnosis:
    """Runs every step of the diagnosis, and collects the result."""
    if steps.advice_explains_rows:
        steps = steps.with_all_rows()
    test, model, suspect = steps.test, steps.model, steps.suspect
    alternatives, mended = _alternatives(steps), steps.mended
    findings, panels = _findings_and_panels(steps)
    source = TermInputs(steps.variables, steps.whole.design, steps.whole.rows)
    effects = (
        effects_of(steps.evaluator.space, steps.focus, source, steps.problem.dependence)
        if steps.focus
        else ()
    )
    assert test.nboot is not None
    return Diagnosis(
        stat=test.stat,
        pval=test.pval,
        level=steps.level,
        suggested_formula=_suggested_formula(steps),
        terms=mended.terms,
        mended_pval=mended.pval,
        misfit=mended.misfit,
        misfit_interval=mended.interval,
        nobs=test.nobs,
        nboot=test.nboot,
        x_names=test.x_names,
        y_name=test.y_name,
        fixed_effects=test.fixed_effects,
        claim=test.claim,
        influential=_influential_labels(steps),
        variance=variance_of(
            steps.problem, mended.fits[0], steps.evaluation_sample.rows, steps.level
        ),
        clustered_by=test.clustered_by,
        lags=test.lags,
        unscanned=test.unscanned,
        _findings=findings,
        _panels=panels,
        _unit=model.residual_label or f"Departure in {model.outcome_name}",
        _assumes_unit_dispersion=assumes_unit_dispersion(model),
        _alternatives=alternatives,
        _effects=tuple(effects),
        _rows=None if suspect is None else suspect.note,
        _dependence=steps.dependence,
        _caveats=_caveats(steps),
        _is_held_out=model.is_held_out,
        _is_cox=isinstance(model.index_fit, CoxFit),
    )
