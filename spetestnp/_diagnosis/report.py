"""Puts a diagnosis together: rows first, then dependence, then forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.cached import cached_property
from .._engine.running.workers import Workers
from .._inference.problem import Problem
from .._results.diagnosis import Diagnosis
from .._results.display import pvalue_text
from .._results.findings import Alternative, DependenceNote, Finding
from .._results.panels import Panel
from .._results.stnp import STNP
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.statistic import Scan
from .._statistics.scan.variables import Variable
from .advice.alternatives import Candidate, Judge, alternatives, far_better_scale
from .advice.errors import misfit
from .advice.typed import typed_design
from .advice.workbench import Workbench, Written
from .effects import effects_of
from .panels import direction_in, panel_of, size_of
from .ranking import Ranked, is_echo, ranked
from .samples import MOST_ROWS, SEARCHED_ROWS, Columns, Rescanner, Sample
from .suspect_rows import SuspectRows, suspect_rows
from .undeclared import omitted_season, undeclared_dependence
from .variance import variance_of

_PANELS = 3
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
            ranked(scanners, [np.hstack(one.evidence) for one in scans], level)[1]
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
    def _is_without_rows(self) -> bool:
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
            self.suspect.rest if self.suspect and self._is_without_rows else self.whole
        ).at_most(MOST_ROWS)
        return sample.with_variable(self.season.at(sample.rows)) if self.season else sample

    @cached_property
    def dependence(self) -> DependenceNote | None:
        if not self.is_rejected or self._is_without_rows or not self.findings:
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
        if self.suspect is not None and self._is_without_rows:
            return self.suspect.pval <= self.level
        is_withdrawn = self.dependence is not None and self.dependence.pval > self.level
        is_about_time = all(one.departure.kind == "time" for one, echo in self.marked if not echo)
        return (
            self.is_rejected and not is_withdrawn and not is_about_time
        ) or self.season is not None

    @cached_property
    def may_rescale(self) -> bool:
        """Whether the model passes, but with an outcome so skewed that a log is worth a look."""
        if self.is_rejected or self._is_without_rows or not self.model.takes_other_scales:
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
        if self._unwritable:  # a term that leaves the main departure as it is would only distract
            return [one for one in found if one.passes or one.error < 0.95]
        return found

    @cached_property
    def _unwritable(self) -> list[str]:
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

    def _alternatives(self) -> tuple[Alternative, ...]:
        typed, fit = self.judge.bench.speller.typed, self.model.index_fit
        width = typed_design(self.model)[0]
        count = (
            self.model.tangent.rank
            if fit is None
            else int(
                width.any(axis=0).sum() - (self.model.absorbs and bool(self.model.absorbed_levels))
            )
        )
        found = []
        for one in self.candidates:
            assert one.parts is not None
            formula = typed.text(
                *one.parts, one.scale.outcome, as_dummies=one.scale.family is not None
            )
            meaning = one.scale.meaning + " Pass your weights as var_weights." * (
                one.scale.family is not None and self.model.kind == "WLS"
            )
            found.append(
                Alternative(
                    formula if typed.is_written else None,
                    one.scale.family,
                    count + one.tried.n_added,
                    one.pval,
                    float(one.error),
                    meaning,
                )
            )
        if not any(one.scale.is_own for one in self.candidates):
            pval = self.suspect.pval if self.suspect and self._is_without_rows else self.test.pval
            as_typed = self.model.formula or (typed.text() if typed.is_written else None)
            found.append(Alternative(as_typed, None, count, pval, 1.0, is_typed=True))
        return tuple(found)

    def _suggested_formula(self) -> str | None:
        if not self.model.formula:
            return None
        head, bar, effects = (
            self.model.formula.partition("|")
            if self.model.absorbs
            else (self.model.formula, "", "")
        )
        return " + ".join([head.rstrip(), *self.mended.terms]) + (f" |{effects}" if bar else "")

    def _described(self) -> tuple[tuple[Finding, ...], tuple[Panel, ...]]:
        plotted = self.whole.at_most(MOST_ROWS) if self._is_without_rows else self.judged
        measured = plotted if self._is_without_rows else self.judge.bench.sample
        findings, panels = [], list[Panel]()
        for (one, echo), written in zip(self.marked, self.finding_terms, strict=True):
            place = [scan.scanner for scan in self.scans].index(one.scanner)
            kind = one.departure.kind
            names = tuple(self.test.x_names[position] for position in one.departure.variables)
            texts = (
                self.mended.terms if kind in ("link", "joint") else written.texts if written else ()
            )
            finding = Finding(
                kind,
                names,
                one.pval,
                size_of(one, measured.fits[place], measured.rows),
                " + ".join(texts) or None,
                echo,
            )
            if len(panels) < _PANELS or self.model.is_held_out:
                title = f"{finding.where}, p = {pvalue_text(one.pval)}"
                title += f"\n{self.scans[place].problem.model.outcome_name}" * (len(self.scans) > 1)
                sample = measured if kind == "joint" else plotted
                panels.append(panel_of(one, sample.fits[place], sample.rows, title))
            if self.model.is_held_out:
                gap = np.average(self.model.residuals, weights=self.model.weights)
                overall = f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} on average"
                finding = finding._replace(
                    direction=overall if kind == "level" else direction_in(panels[-1])
                )
            findings.append(finding)
        return tuple(findings), tuple(panels[:_PANELS])

    def _labels(self) -> tuple[Any, ...]:
        if self.suspect is None:
            return ()
        rows = self.model.rows
        labels = rows.used_labels
        if labels is None:  # positions in the data that were passed to the fit
            labels = rows.take(
                np.delete(np.arange(rows.count + len(rows.dropped)), list(rows.dropped))
            )
        return tuple(dict.fromkeys(labels[self.suspect.rows].tolist()))

    def _caveats(self) -> tuple[str, ...]:
        model, notes = self.model, []
        if self.needs_mending and not model.takes_other_scales and not model.is_held_out:
            notes.append(
                f"For this {model.kind} model only the forms of x were tried, and no "
                "other scale or link."
            )
        if self.needs_mending and not self.judge.bench.speller.has_numpy:
            notes.append(
                "Logs were not tried, as your formula cannot see NumPy. Import numpy as "
                "np, and diagnose again."
            )
        if self._unwritable:
            notes.append(
                f"No term could be written for {' or '.join(self._unwritable)}. Pass "
                "data= with a column of that name."
            )
        if self.season is not None:
            notes.append(f"The residuals cycle along {self.season.name}, which your model omits.")
        if self.candidates and self.judged.fit.nobs < 0.8 * model.nobs:
            notes.append(f"Other models were judged on a sample of {self.judged.fit.nobs:,} rows.")
        return tuple(notes)

    def diagnosis(self) -> Diagnosis:
        test, model, suspect = self.test, self.model, self.suspect
        alternatives, mended = self._alternatives(), self.mended
        findings, panels = self._described()
        source = Columns(self.variables, self.whole.design, self.whole.rows)
        effects = (
            effects_of(self.judge.bench, self.focus, source, self.problem.dependence)
            if self.focus
            else ()
        )
        assert test.nboot is not None
        return Diagnosis(
            stat=test.stat,
            pval=test.pval,
            level=self.level,
            suggested_formula=self._suggested_formula(),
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
            influential=self._labels(),
            variance=variance_of(self.problem, mended.fits[0], self.level),
            clustered_by=test.clustered_by,
            lags=test.lags,
            unscanned=test.unscanned,
            _findings=findings,
            _panels=panels,
            _unit=model.residual_label or f"Departure in {model.outcome_name}",
            _alternatives=alternatives,
            _effects=tuple(effects),
            _rows=None if suspect is None else suspect.note,
            _dependence=self.dependence,
            _caveats=self._caveats(),
            _is_held_out=model.is_held_out,
        )
