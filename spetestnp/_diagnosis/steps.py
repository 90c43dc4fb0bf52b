"""The steps of a diagnosis: rows first, then dependence, then forms."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._engine.cached import cached_property
from .._engine.running.workers import Workers
from .._inference.cautions import lags_are_too_few
from .._inference.problem import Problem
from .._results.findings import DependenceNote
from .._results.stnp import STNP
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.statistic import Scan
from .._statistics.scan.variables import Variable
from .advice.alternatives import alternatives, far_better_scale
from .advice.candidates import Candidate, CandidateEvaluator
from .advice.errors import misfit
from .advice.search_space import CheckedTerms, SearchSpace
from .advice.typed import typed_design
from .ranking import RankedFinding, ranked, repeats_stronger
from .samples import MOST_ROWS, SEARCHED_ROWS, FitSample, Rescanner
from .seasons import omitted_season
from .suspect_rows import SuspectRows, agree_with_the_others, suspect_rows
from .undeclared import undeclared_dependence

_CLEAR_CHI_SQUARE = 300.0  # the χ² that a departure should keep in the rows that are searched


@dataclass(frozen=True)
class _Mended:
    """The typed model with the suggested terms added, and how much they help."""

    terms: tuple[str, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float = 0.0
    interval: tuple[float, float] = (0.0, 0.0)


def _with_repeats_marked(findings: Sequence[RankedFinding]) -> list[tuple[RankedFinding, bool]]:
    """Each finding, and whether it only repeats stronger ones."""
    distinct = list(findings[:1])
    for one in findings[1:]:
        # A joint finding names no place, so it makes no other finding redundant.
        named = [other for other in distinct if other.departure.kind != "joint"]
        if one.departure.kind != "joint" and len(distinct) < 6 and not repeats_stronger(one, named):
            distinct.append(one)
    marked = [(one, one not in distinct) for one in findings]
    if not findings or findings[0].departure.kind != "time":
        return marked
    # A failure of proportional hazards is not to be blamed on a variable's form.
    first = findings[0]

    def stands_alone(one: RankedFinding) -> bool:
        shared = set(first.departure.variables) & set(one.departure.variables)
        return one.pval <= first.pval and not shared

    return [
        (one, is_repeat)
        for one, is_repeat in marked
        if one.departure.kind == "time" or (not is_repeat and stands_alone(one))
    ]


def _for_prediction(one: Candidate) -> tuple[bool, float]:
    """A sort key that puts models that pass first, and the others in order of their error."""
    return not one.passes, 0 if one.passes else one.error


class DiagnosisSteps:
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
        self.level = level
        self.focus = focus
        self.is_rejected = test.pval <= level
        self.rescanner = Rescanner(problem, scans[0].estimated_weighting, workers)
        scanners = [one.scanner for one in scans]
        self.marked = _with_repeats_marked(
            ranked(scanners, [np.hstack(one.evidence) for one in scans], level)
        )
        self.findings = [one for one, _ in self.marked]
        # The category with the strongest finding leads.
        self.scans = sorted(
            scans, key=lambda one: not self.findings or one.scanner is not self.findings[0].scanner
        )
        self.whole = FitSample(
            [one.fit for one in self.scans], typed_design(self.model)[0], np.arange(self.model.nobs)
        )

    @cached_property
    def suspect(self) -> SuspectRows | None:
        """The few rows that decide the fit or cause its rejection, if there are any."""
        is_linear = self.model.noise == "continuous" and self.model.slopes is None
        outcome = Variable(self.model.outcome_name, self.model.outcome) if is_linear else None
        return (
            suspect_rows(self.whole, outcome, self.is_rejected, self.rescanner, self.level)
            if self.findings
            else None
        )

    @property
    def is_without_rows(self) -> bool:
        """Whether the later steps leave the suspect rows out."""
        return self.suspect is not None and not self.suspect.is_long_tail

    @property
    def is_rejected_without_rows(self) -> bool:
        """Whether the model is rejected on the rows that the later steps use."""
        if self.suspect is not None and self.is_without_rows:
            return self.suspect.pval <= self.level
        return self.is_rejected

    @property
    def advice_explains_rows(self) -> bool:
        """Whether the suspect rows are ordinary under the model that the other rows call for."""
        suspect = self.suspect
        if suspect is None or not suspect.may_be_misfit or self.season or not self.candidates:
            return False
        first = self.candidates[0]
        fits = self.evaluator.refitted(first.scale, first.terms, self.whole)
        return fits is not None and agree_with_the_others(fits[0], suspect.rows)

    def with_all_rows(self) -> "DiagnosisSteps":
        """The same steps from the start, with no row suspected."""
        steps = copy(self)
        for name in vars(self):
            if isinstance(getattr(DiagnosisSteps, name, None), cached_property):
                del vars(steps)[name]
        steps.suspect = None
        return steps

    @cached_property
    def season(self) -> Variable | None:
        """A date that the model omits, along which its residuals cycle."""
        return (
            omitted_season(self.problem, self.whole.fit, self.whole.rows)
            if self.findings and not self.model.is_held_out
            else None
        )

    @cached_property
    def variables(self) -> list[Variable]:
        return self.whole.fit.variables + ([self.season] if self.season else [])

    @cached_property
    def evaluation_sample(self) -> FitSample:
        """The rows on which other models are judged: all, or a sample, without any stray ones."""
        sample = (
            self.suspect.rest if self.suspect and self.is_without_rows else self.whole
        ).at_most(MOST_ROWS)
        return sample.with_variable(self.season.at(sample.rows)) if self.season else sample

    @cached_property
    def dependence(self) -> DependenceNote | None:
        """Undeclared dependence behind a rejection, with the p-value that allows for it."""
        if not self.is_rejected or not self.is_rejected_without_rows or not self.findings:
            return None
        sample = self.evaluation_sample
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
        # Lags are counted on all rows, so their adequacy cannot be judged from a sample.
        is_too_persistent = sample.fit.nobs == self.model.nobs and bool(
            lags_are_too_few(self.problem.with_dependence(suspicion.dependence))
        )
        return DependenceNote(suspicion.what, suspicion.argument, pval, is_too_persistent)

    @property
    def needs_mending(self) -> bool:
        """Whether a fault of form is left, once suspect rows and dependence are allowed for."""
        is_withdrawn = self.dependence is not None and self.dependence.pval > self.level
        if self.is_without_rows:
            return self.is_rejected_without_rows and not is_withdrawn
        is_about_time = all(
            one.departure.kind == "time" for one, is_repeat in self.marked if not is_repeat
        )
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
    def evaluator(self) -> CandidateEvaluator:
        """The search space and the means to evaluate its models, on as few rows as will do."""
        strength = self.findings[0].chi_square if self.findings else np.inf
        rows = np.clip(
            _CLEAR_CHI_SQUARE * self.model.nobs / max(strength, 1), SEARCHED_ROWS, MOST_ROWS
        )
        rows = MOST_ROWS if self.focus else rows if self.needs_mending else SEARCHED_ROWS
        space = SearchSpace(
            self.model, self.variables, self.evaluation_sample.at_most(rows), self.focus
        )
        for_search = self.needs_mending or self.may_rescale or bool(self.focus)
        space.list_terms(self.scans[0].scanner, self.findings, for_search=for_search)
        return CandidateEvaluator(space, self.evaluation_sample, self.rescanner, self.level)

    @cached_property
    def candidates(self) -> list[Candidate]:
        """The better models, the recommended one first."""
        found = (
            alternatives(self.evaluator)
            if self.needs_mending
            else far_better_scale(self.evaluator)
            if self.may_rescale
            else []
        )
        # A model that is still rejected, and predicts worse, has nothing to recommend it.
        found = [one for one in found if one.error < 1.01 or one.passes]
        if (
            self.suspect is not None
            and self.suspect.is_long_tail
            and self.suspect.pval > self.level
        ):
            # A bend that a few rows alone call for is no advice, but a log that draws them in is.
            return [one for one in found if one.scored.n_added <= 0]
        if not self.evaluator.space.namer.typed.is_written:  # `terms` then stands for the first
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
        namer = self.evaluator.space.namer
        own = [self.variables[one] for one in positions]
        return [one.name for one in own if namer.code(one) is None and not namer.indicators(one)]

    @cached_property
    def finding_terms(self) -> list[CheckedTerms | None]:
        """For each finding, the simplest term that captures it, or None."""
        return [self.evaluator.space.term_for(one.departure) for one in self.findings]

    @cached_property
    def mended(self) -> _Mended:
        """The typed model plus the terms of the best candidate on the user's own scale."""
        evaluator, typed = self.evaluator, self.evaluation_sample.fits
        own = [one for one in self.candidates if one.scale.is_own]
        own.sort(key=_for_prediction)
        options = ((one, evaluator.space.added(one.terms)) for one in own)
        best, written = next((one for one in options if one[1] is not None), (None, None))
        if written is None and self.model.is_held_out and self.needs_mending:
            written = CheckedTerms([], [])
        if written is None or not (written.terms or self.model.is_held_out):
            strongest = self.finding_terms[0] if self.findings else None
            reach = (
                0.0
                if strongest is None
                else misfit(typed, evaluator.extended(strongest, self.evaluation_sample))[1][1]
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
            fits = evaluator.extended(written, self.evaluation_sample)
            is_sampled = evaluator.space.sample is not self.evaluation_sample
            pval = evaluator.pvalue(
                evaluator.extended(written, evaluator.space.sample) if is_sampled else None, fits
            )
        return _Mended(tuple(written.texts), fits, pval, *misfit(typed, fits))
