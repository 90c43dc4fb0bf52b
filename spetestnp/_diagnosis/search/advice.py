"""The stage that searches for a better model, and says what the typed one lacks."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._results.findings import Change
from ..._statistics.scan.scanned_fit import ScannedFit
from ..added_terms import Addition
from ..findings.ranking import RankedFinding
from ..samples import Rescanner, Sample
from .evaluate import Recipe, misfit
from .judging import Judged, changes_in, closest_change, judged, simplest_terms
from .scales import OWN_SCALE
from .selection import Brief, has_far_better_scale, searched_rows, select


class Mended(NamedTuple):
    """The typed model with the terms of the best model on its scale, and how much they help."""

    additions: tuple[Addition, ...]
    fits: Sequence[ScannedFit]
    pval: float
    misfit: float
    interval: tuple[float, float]


class Advice(NamedTuple):
    """What the search found."""

    models: list[Judged]  # the recommended one first
    changes: tuple[Change, ...]  # that it makes
    closest: Change | None  # the best change, where a rejected model gets none
    by_finding: list[tuple[Addition, ...]]  # the simplest terms for each finding
    mended: Mended


def _mended(
    own: Judged | None,
    typed_pval: float,
    strongest: tuple[Addition, ...],
    sample: Sample,
    rescanner: Rescanner,
) -> Mended:
    if own is None:
        fits = sample.recalibrated()
        share, (low, high) = misfit(sample.fits, fits) if sample.fit.is_held_out else (0, (0, 0))
        reached = Recipe(additions=strongest).fitted(sample) if strongest else None
        high = high if reached is None else max(high, misfit(sample.fits, reached)[1][1])
        pval = rescanner.pvalue(fits) if sample.fit.is_held_out else typed_pval
        return Mended((), fits, pval, float(share), (float(low), float(high)))
    recipe = own.selection.recipe(own.changes, keeps_typed=True)
    both = None if recipe == own.recipe else recipe.fitted(sample)
    pval = own.pval if both is None else rescanner.pvalue(both)
    return Mended(recipe.additions, both or own.fits, pval, *misfit(sample.fits, both or own.fits))


def advice_for(
    sample: Sample,
    brief: Brief,
    findings: Sequence[RankedFinding],
    pval: float,
    level: float,
    rescanner: Rescanner,
) -> Advice:
    """`pval` is the typed model's."""
    distinct = (finding for finding in findings if not finding.repeats_stronger)
    needs_mending = pval <= level and any(found.departure.kind != "time" for found in distinct)
    searched = searched_rows(sample)
    selections = select(searched, brief) if needs_mending or has_far_better_scale(searched) else []
    advised = judged(selections, sample, rescanner)
    if not needs_mending:  # a model that passes gets no new terms, but may get a better scale
        advised = [one for one in advised[:1] if one.recipe.scale != OWN_SCALE]
    advised = [one for one in advised if not one.mends_nothing(level)]
    own = next((one for one in advised if one.recipe.scale == OWN_SCALE), None)
    by_finding = simplest_terms(findings, searched, brief)
    return Advice(
        advised,
        tuple(changes_in(advised[0], selections)) if advised else (),
        closest_change(selections, searched) if needs_mending and not advised else None,
        by_finding,
        _mended(own, pval, next(iter(by_finding), ()), sample, rescanner),
    )
