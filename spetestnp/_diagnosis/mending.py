"""Adds terms and scans again, and measures what the terms gain out of sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._engine.running.workers import Workers
from .._inference import bootstrap
from .._inference.leverage import leverage_of, prediction_errors
from .._inference.problem import Problem
from .._options.drawing import Resampling
from .._statistics.scan.scanner import Scanner
from .._statistics.scan.statistic import LARGE, blocks_of, drawn_in_blocks
from .._statistics.scan.subject import Subject
from .._types import Array
from .ranking import Ranked, ranked
from .spelling import Spelling
from .terms import Term, simplest_term

MOST_ROUNDS = 6
_CONSIDERED = 6  # findings in a round
COVERAGE = 0.9
_RESAMPLING = Resampling("wild", 599, "mammen")


@dataclass(frozen=True)
class Mended:
    terms: list[Term]
    subjects: Sequence[Subject]
    pval: float


def _scanned(subject: Subject, problem: Problem) -> tuple[Scanner, Array]:
    clusters = subject.units if problem.lags is None else None
    errors = leverage_of(subject.projection, subject.residuals, clusters).restored
    blocks = blocks_of(subject, problem.lags) if subject.nobs > LARGE else None
    scanner = Scanner(subject, errors, blocks, Workers())
    if blocks is not None:
        return scanner, np.hstack(
            list(drawn_in_blocks(scanner, blocks, _RESAMPLING, problem.streams))
        )
    draw = bootstrap.wild_errors(errors, "mammen", problem.streams, clusters, problem.lags)
    return scanner, scanner.of_residuals(
        subject.projection.residuals(draw(slice(0, _RESAMPLING.draws)))
    )


def _next_term(
    findings: Sequence[Ranked], subjects: Sequence[Subject], spelling: Spelling, *, must_pay: bool
) -> Term | None:
    """That of the strongest finding, unless one that names its variables does half as well."""
    unnamed = None
    for one in findings:
        variables = [subjects[0].variables[position] for position in one.place.variables]
        if not all(map(spelling.is_spelt, variables)) or (unnamed and not variables):
            continue
        term = simplest_term(one.place, subjects, spelling)
        if term is None or (must_pay and term.gain < term.cost):
            continue
        if variables:
            return term if unnamed is None or 2 * term.gain > unnamed.gain else unnamed
        unnamed = unnamed or term
    return unnamed


def mend(
    problem: Problem,
    subjects: Sequence[Subject],
    spelling: Spelling,
    first: tuple[float, Sequence[Ranked]],
    level: float,
) -> Mended:
    (pvalue, findings), terms = first, list[Term]()
    # A narrow pass is not enough: with other draws, the mended model would be rejected again.
    while pvalue <= level * (2 if terms else 1) and len(terms) < MOST_ROUNDS:
        term = _next_term(findings[:_CONSIDERED], subjects, spelling, must_pay=bool(terms))
        if term is None:
            break
        terms.append(term)
        before, subjects = subjects[0].residuals, [one.extended(term.columns) for one in subjects]
        if np.linalg.norm(subjects[0].residuals) < 1e-7 * np.linalg.norm(before):  # nothing is left
            return Mended(terms, subjects, 1.0)
        scanners, draws = zip(*(_scanned(one, problem) for one in subjects), strict=True)
        pvalue, findings = ranked(scanners, draws, 1.0)
    return Mended(terms, subjects, pvalue)


def _losses(subject: Subject, like: Subject) -> Array:
    """Each unit's squared errors, when the coefficients are fitted without it."""
    errors = prediction_errors(subject.projection, subject.residuals, subject.units)
    if subject.units is None:  # or one row far out in x would decide the comparison
        bound = 2 * np.median(subject.projection.inflation) * np.abs(subject.residuals)
        errors = np.clip(errors, -bound, bound)
    # The weights of least squares are the user's, while a GLM's would stress its rarest events.
    squares = np.square(errors * like.root_weights[:, 0] if like.slopes.size == 1 else errors)
    return squares if subject.units is None else np.bincount(subject.units, squares).astype(float)


def misfit(
    before: Sequence[Subject], after: Sequence[Subject]
) -> tuple[float, tuple[float, float]]:
    """The share of the squared errors of prediction that went, and its interval."""
    old, new = (
        np.sum([_losses(*pair) for pair in zip(one, before, strict=True)], axis=0)
        for one in (before, after)
    )
    share = 1 - new.sum() / old.sum()
    error = np.linalg.norm(new - (1 - share) * old) / old.sum() * np.sqrt(len(old) / (len(old) - 1))
    margin = ndtri((1 + COVERAGE) / 2) * error
    # A small share is the square of something near normal, so its interval leans upward.
    lean = min(margin, margin**2 / (4 * share)) * (1 - share) if share > 0 else margin
    low, high = share - margin + lean * (share > margin / 2), max(share, 0) + margin + lean
    return float(max(share, 0)), (float(np.clip(low, 0, max(share, 0))), float(min(high, 1)))
