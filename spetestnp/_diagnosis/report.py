"""Puts a diagnosis together."""

from collections.abc import Sequence

import numpy as np

from .._inference.problem import Problem
from .._results.diagnosis import Diagnosis, Finding
from .._results.display import pvalue_text
from .._results.panels import Panel
from .._results.stnp import STNP
from .._statistics.scan.statistic import Scan
from .._statistics.scan.subject import Subject
from .._types import Selection
from .mending import mend, misfit
from .panels import panel_of
from .ranking import ranked
from .spelling import Spelling
from .terms import simplest_term

MENDED_ROWS = 100_000  # terms that so many rows cannot see do not matter
_PANELS = 3


def _for_mending(subjects: Sequence[Subject]) -> tuple[Sequence[Subject], Selection]:
    if subjects[0].nobs <= MENDED_ROWS or not subjects[0].can_be_sampled:
        return subjects, slice(None)
    rows = np.sort(np.random.default_rng(0).choice(subjects[0].nobs, MENDED_ROWS, replace=False))
    return [one.at(rows) for one in subjects], rows


def diagnosis(problem: Problem, scans: Sequence[Scan], test: STNP, level: float) -> Diagnosis:
    scanners, model = [one.scanner for one in scans], problem.model
    _, places = ranked(scanners, [np.hstack(one.by_place) for one in scans], level)
    subjects, rows = _for_mending([one.subject for one in scans])
    spelling, findings, panels = Spelling(model, rows), [], list[Panel]()
    terms = [simplest_term(one.place, subjects, spelling) for one in places]
    for one, term in zip(places, terms, strict=True):
        names = tuple(test.x_names[position] for position in one.place.variables)
        findings.append(
            Finding(one.place.kind, names, one.pval, one.size, term.text if term else None)
        )
        if len(panels) < _PANELS:
            part = scans[scanners.index(one.scanner)].problem.model.outcome_name
            title = f"{findings[-1].where}, p = {pvalue_text(one.pval)}"
            panels.append(panel_of(one, f"{title}\n{part}" if len(scans) > 1 else title))
    mended = mend(problem, subjects, spelling, (test.pval, places), level)
    share, interval = 0.0, (0.0, 0.0)
    if mended.terms:
        share, interval = misfit(subjects, mended.subjects)
    elif terms and terms[0] is not None:
        interval = (
            0.0,
            misfit(subjects, [one.extended(terms[0].columns) for one in subjects])[1][1],
        )
    added = [term.text for term in mended.terms]
    assert test.nboot is not None
    return Diagnosis(
        stat=test.stat,
        pval=test.pval,
        level=level,
        suggested_formula=spelling.formula(added),
        terms=tuple(added),
        mended_pval=mended.pval,
        misfit=share,
        misfit_interval=interval,
        nobs=test.nobs,
        nboot=test.nboot,
        x_names=test.x_names,
        y_name=test.y_name,
        fixed_effects=test.fixed_effects,
        claim=test.claim,
        _findings=tuple(findings),
        _panels=tuple(panels),
        _unit=model.residual_label or f"Departure in {model.outcome_name}",
    )
