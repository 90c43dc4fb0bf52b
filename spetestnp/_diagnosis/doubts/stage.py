"""Collects the doubts about a test. They change neither its rows nor its dependence."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._dependence.structure import Dependence
from ..._engine.running.workers import Workers
from ..._inference.cautions import lags_are_too_few
from ..._inference.problem import Problem
from ..._inputs.rows import Rows
from ..._results.findings import DependenceNote, NoiseNote, RowsNote
from ..._statistics.scan.evidence import ScanEvidence
from ..._statistics.scan.parametric import PooledScanner
from ..._types import Indices
from ..samples import Rescanner, Sample
from ..search.selection import SearchSpace
from ..tuning import JUDGED_ROWS
from .suspect_rows import suspect_rows


def noise_note(
    problem: Problem, evidence: ScanEvidence, level: float, workers: Workers
) -> NoiseNote | None:
    """None unless the test pooled the rows' variances."""
    model, scanner = problem.model, evidence.scanners[0]
    if not problem.dependence.is_pooled or not evidence.departures:
        return None
    if model.noise.counts_events:
        # A robust covariance says that the user expects no more of the family than its mean.
        trusts_family = model.covariance.kind == "classical"
        return NoiseNote("counts", evidence.family_pval if trusts_family else None)
    if scanner.fit.root_weights.size > 1 and scanner.fit.root_weights.std() > 0:
        return NoiseNote("scaled" if model.weights is None else "weighted")
    if evidence.pval > level:
        return NoiseNote("normal")
    assert isinstance(scanner, PooledScanner)
    squares = (model.fitted / (abs(model.fitted).max() or 1)) ** 2
    growing = replace(scanner, spread=squares + 1e-12)
    return NoiseNote("normal", spread_pval=ScanEvidence.drawn([growing], problem, workers).pval)


class Doubts(NamedTuple):
    """The suspect rows and the undeclared dependence, each with its note for the report."""

    rows: Indices = np.empty(0, np.intp)
    labels: tuple[Any, ...] = ()  # of those rows in the frame's index
    about_rows: RowsNote | None = None
    dependence: Dependence | None = None
    about_dependence: DependenceNote | None = None

    @property
    def miscoded(self) -> frozenset[str]:
        """The variable, if any, whose suspect values look like errors.

        Any change in its form would only serve to fit them, so none is advised.
        """
        note = self.about_rows
        if note is None or note.variable is None or note.look_genuine:
            return frozenset()
        return frozenset([note.variable])


def _labels(rows: Rows, positions: Indices) -> tuple[Any, ...]:
    labels = rows.used_labels
    if labels is None:  # positions in the data that were passed to the fit
        labels = rows.take(np.delete(np.arange(rows.count + len(rows.dropped)), list(rows.dropped)))
    return tuple(dict.fromkeys(labels[positions].tolist()))


def doubts_about(
    problem: Problem,
    whole: Sample,
    space: SearchSpace,
    pval: float,
    level: float,
    rescanner: Rescanner,
) -> Doubts:
    """Looks for suspect rows and for undeclared dependence, and tests again allowing for each.

    `whole` is the typed model on all its rows, and `pval` its p-value.
    """
    doubts = Doubts()
    if suspect := suspect_rows(whole, space, pval, level, rescanner):
        doubts = Doubts(suspect.rows, _labels(problem.model.rows, suspect.rows), suspect.note)
    if suspicion := problem.suspected_dependence(space.held):
        dependent_sample = whole.allowing_for(suspicion.dependence).at_most(JUDGED_ROWS)
        note = DependenceNote(
            suspicion.where,
            suspicion.argument,
            rescanner.evidence(dependent_sample.fits).pval,
            bool(lags_are_too_few(replace(problem, dependence=suspicion.dependence))),
            suspicion.is_series,
        )
        return doubts._replace(dependence=suspicion.dependence, about_dependence=note)
    return doubts
