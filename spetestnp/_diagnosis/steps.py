"""The steps of a diagnosis: rows first, then dependence, then forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._engine.cached import cached_property
from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._results.findings import DependenceNote
from .._results.stnp import STNP
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.statistic import Scan
from .._statistics.scan.variables import Variable
from .advice.alternatives import alternatives, far_better_scale
from .advice.candidates import Candidate, Judge
from .advice.errors import misfit
from .advice.typed import typed_design
from .advice.workbench import Workbench, Written
from .ranking import Ranked, is_echo, ranked
from .samples import MOST_ROWS, SEARCHED_ROWS, Rescanner, Sample
from .suspect_rows import SuspectRows, suspect_rows
from .undeclared import omitted_season, undeclared_dependence

_CLEAR = 300.0  # the χ² that a departure should keep in the rows that are searched


@dataclass(frozen=True)
class _Mended:
    """The typed model with the suggested terms."""

    terms: tuple[str, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float = 0.0
    interval: tuple[float, float] = (0.0, 0.0)


def _with_echoes(findings: Sequence[Ranked]) -> list[tuple[Ranked, bool]]:
    """Each finding, and whether it only repeats stronger ones."""
    distinct = list(findings[:1])
    for one in findings[1:]:
        # A joint finding names no place, so it makes no other finding redundant.
        named = [other for other in distinct if other.departure.kind != "joint"]
        if one.departure.kind != "joint" and len(distinct) < 6 and not is_echo(one, named):
            distinct.append(one)
    marked = [(one, one not in distinct) for one in findings]
    if not findings or findings[0].departure.kind != "time":
        return marked
    # A failure of proportional hazards is not to be blamed on a variable's form.
    first = findings[0]

    def stands_alone(one: Ranked) -> bool:
        shared = set(first.departure.variables) & set(one.departure.variables)
        return one.pval <= first.pval and not shared

    return [
        (one, echo)
        for one, echo in marked
        if one.departure.kind == "time" or (not echo and stands_alone(one))
    ]


def _for_prediction(one: Candidate) -> tuple[bool, float]:
    """An order: those that pass as they stand, and then the others by their error."""
    return not one.passes, 0 if one.passes else one.error


class Diagnostician:
    """The steps of one diagnosis. Each is a property, and is worked out when first needed."""

    def __init__(
        self,
        problem: Problem,
        scans: Sequence[Scan],
        test: STNP,
        level: float,
        focus: dict[str, list[int]],
        workers: Workers,
    ) -> None:
        self.problem, self.model, self.test = problem, problem.model, test
        self.level, self.focus, self.is_rejected = level, focus, test.pval <= level
        self.rescanner = Rescanner(problem, scans[0].is_refined, workers)
        scanners = [one.scanner for one in scans]
        self.marked = _with_echoes(
            ranked(scanners, [np.hstack(one.evidence) for one in scans], level)
        )
        self.findings = [one for one, _ in self.marked]
        # The category with the strongest finding leads.
        self.scans = sorted(
            scans, key=lambda one: not self.findings or one.scanner is not self.findings[0].scanner
        )
        self.whole = Sample(
            [one.fit for one in self.scans], typed_design(self.model)[0], np.arange(self.model.nobs)
        )

    @cached_property
    def suspect(self) -> SuspectRows | None:
        is_linear = self.model.noise == "continuous" and self.model.slopes is None
        outcome = Variable(self.model.outcome_name, self.model.outcome) if is_linear else None
        return (
            suspect_rows(self.whole, outcome, self.is_rejected, self.rescanner, self.level)
            if self.findings
            else None
        )

    @property
    def is_without_rows(self) -> bool:
        return self.suspect is not None and not self.suspect.is_long_tail

    @cached_property
    def season(self) -> Variable | None:
        return (
            omitted_season(self.problem, self.whole.fit, self.whole.rows)
            if self.findings and not self.model.is_held_out
            else None
        )

    @cached_property
    def variables(self) -> list[Variable]:
        return self.whole.fit.variables + ([self.season] if self.season else [])

    @cached_property
    def judged(self) -> Sample:
        """The rows on which other models are judged: all, or a sample, without any stray ones."""
        sample = (
            self.suspect.rest if self.suspect and self.is_without_rows else self.whole
        ).at_most(MOST_ROWS)
        return sample.with_variable(self.season.at(sample.rows)) if self.season else sample

    @cached_property
    def dependence(self) -> DependenceNote | None:
        if not self.is_rejected or self.is_without_rows or not self.findings:
            return None
        sample = self.judged
        suspicion = undeclared_dependence(
            self.problem, sample.fit, sample.rows, lambda: self.scans[0].scanner
        )
        if suspicion is None:
            return None
        count = len(self.whole.fit.variables)
        fits = [
            replace(one, dependence=suspicion.dependence, variables=one.variables[:count])
            for one in sample.fits
        ]
        pval = self.rescanner.pvalue(fits)
        if self.season is not None and pval > self.level:
            return None  # the omitted cycle is a fault of form, whatever else the errors do
        return DependenceNote(suspicion.what, suspicion.argument, pval)

    @property
    def needs_mending(self) -> bool:
        if self.suspect is not None and self.is_without_rows:
            return self.suspect.pval <= self.level
        is_withdrawn = self.dependence is not None and self.dependence.pval > self.level
        is_about_time = all(one.departure.kind == "time" for one, echo in self.marked if not echo)
        return (
            self.is_rejected and not is_withdrawn and not is_about_time
        ) or self.season is not None

    @cached_property
    def may_rescale(self) -> bool:
        """Whether the model passes, but with an outcome so skewed that a log is worth a look."""
        if self.is_rejected or self.is_without_rows or not self.model.takes_other_scales:
            return False
        outcome = self.model.outcome
        is_skewed = (
            self.model.slopes is None
            and outcome.min() > 0
            and outcome.mean() > 1.5 * np.median(outcome)
        )
        return self.suspect is not None or bool(is_skewed and self.model.nobs <= 500)

    @cached_property
    def judge(self) -> Judge:
        strength = self.findings[0].chi_square if self.findings else np.inf
        rows = np.clip(_CLEAR * self.model.nobs / max(strength, 1), SEARCHED_ROWS, MOST_ROWS)
        rows = MOST_ROWS if self.focus else rows if self.needs_mending else SEARCHED_ROWS
        bench = Workbench(self.model, self.variables, self.judged.at_most(rows), self.focus)
        is_whole = self.needs_mending or self.may_rescale or bool(self.focus)
        bench.stock(self.scans[0].scanner, self.findings, is_whole=is_whole)
        return Judge(bench, self.judged, self.rescanner, self.level)

    @cached_property
    def candidates(self) -> list[Candidate]:
        found = (
            alternatives(self.judge)
            if self.needs_mending
            else far_better_scale(self.judge)
            if self.may_rescale
            else []
        )
        if (
            self.suspect is not None
            and self.suspect.is_long_tail
            and self.suspect.pval > self.level
        ):
            # A bend that a few rows alone call for is no advice, but a log that draws them in is.
            return [one for one in found if one.tried.n_added <= 0]
        if not self.judge.bench.speller.typed.is_written:  # `terms` then stands for the first
            found.sort(key=_for_prediction)
        if self.unwritable:  # a term that leaves the main departure as it is would only distract
            return [one for one in found if one.passes or one.error < 0.95]
        return found

    @cached_property
    def unwritable(self) -> list[str]:
        """The variables of the strongest finding that the formula has no way to name."""
        positions = (
            self.findings[0].departure.variables if self.needs_mending and self.findings else ()
        )
        speller, own = self.judge.bench.speller, [self.variables[one] for one in positions]
        return [
            one.name for one in own if speller.code(one) is None and not speller.indicators(one)
        ]

    @cached_property
    def finding_terms(self) -> list[Written | None]:
        return [self.judge.bench.term_for(one.departure) for one in self.findings]

    @cached_property
    def mended(self) -> _Mended:
        judge, typed = self.judge, self.judged.fits
        own = [one for one in self.candidates if one.scale.is_own]
        own.sort(key=_for_prediction)
        options = ((one, judge.bench.added(one.terms)) for one in own)
        best, written = next((one for one in options if one[1] is not None), (None, None))
        if written is None and self.model.is_held_out and self.needs_mending:
            written = Written([], [])
        if written is None or not (written.terms or self.model.is_held_out):
            strongest = self.finding_terms[0] if self.findings else None
            reach = (
                0.0
                if strongest is None
                else misfit(typed, judge.extended(strongest, self.judged))[1][1]
            )
            return _Mended((), typed, self.test.pval, 0.0, (0.0, reach))
        if (
            best is not None
            and best.fits is not None
            and best.parts is not None
            and not best.parts[0]
            and best.parts[1] == written.texts
        ):
            fits, pval = best.fits, best.pval
        else:
            fits, is_sampled = (
                judge.extended(written, self.judged),
                judge.bench.sample is not self.judged,
            )
            pval = judge.pvalue(
                judge.extended(written, judge.bench.sample) if is_sampled else None, fits
            )
        return _Mended(tuple(written.texts), fits, pval, *misfit(typed, fits))
