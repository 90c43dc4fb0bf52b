"""The table of the models on the ladder, and the one rule that picks among them.

docs/methods.md, "The recommended model", has the rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._models.fitting.index_fit import IndexFit
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array
from ..samples import Sample
from ..tuning import GAIN_THAT_MATTERS, NEARLY_ALL, STRONG_GAIN
from .changes import UNCHANGED, Changes
from .evaluate import CrossValidation, Recipe
from .scales import OWN_SCALE, Scale
from .selection import Proposal, Rung

# A gain that rests on k rows is at most √k standard errors, so one or two rows never decide.
_TWO_ROWS = np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Row:
    """A model in the table, with each fold's loss once the model is chosen without that fold."""

    rung: Rung
    recipe: Recipe
    fits: Sequence[ScannedFit]
    losses: Array
    error: float  # over the typed model's
    proposal: Proposal | None = None  # which the typed model lacks

    @property
    def changes(self) -> Changes:
        return UNCHANGED if self.proposal is None else self.proposal.changes

    @property
    def changed(self) -> list[tuple[tuple[str, ...], str]]:
        """The variables of each change with its form in words, the most valuable first."""
        return [] if self.proposal is None else self.proposal.search.in_order_of_gain(self.changes)


class Ladder(NamedTuple):
    """The rows from the plainest upward, so the typed model is the first."""

    rows: list[Row]
    validation: CrossValidation
    better_scale: Row | None  # the plainest model whose scale describes the data far better
    is_mean_wrong: bool  # whether the scan's Bayes factor is strong evidence against the typed mean

    def standard_error(self, row: Row, other: Row) -> float:
        """The paired standard error of the log of one row's error over the other's."""
        return self.validation.log_ratio(row.losses, other.losses)[1]

    def clearly_beats(self, row: Row, other: Row) -> bool:
        of_typed_error = max(GAIN_THAT_MATTERS, (1 - NEARLY_ALL) * (1 - row.error))
        if other.error - row.error <= min(of_typed_error, NEARLY_ALL * other.error):
            return False
        return bool(np.log(other.error / row.error) > _TWO_ROWS * self.standard_error(row, other))

    def lowest_unbeaten(self, rows: Sequence[Row]) -> Row:
        no_worse_than_typed = (row for row in rows if row.error <= 1)
        return next(
            row
            for row in no_worse_than_typed
            if not any(self.clearly_beats(rival, row) for rival in rows)
        )

    @property
    def recommended(self) -> Row:
        """A wrong mean is no mend for itself, so any plain gain that matters puts it out."""
        plain_gains = (1 - row.error for row in self.rows if row.rung == Rung.PLAIN)
        is_out = self.is_mean_wrong and max(plain_gains, default=0) > GAIN_THAT_MATTERS
        return self.lowest_unbeaten(self.rows[1:] if is_out else self.rows)

    @property
    def on_own_scale(self) -> Row:
        """The same on the user's scale. A typed model that lost to any row is the last resort."""
        typed, *others = (row for row in self.rows if row.recipe.scale == OWN_SCALE)
        if self.recommended is typed or all(row.error > 1 for row in others):
            return typed
        return self.lowest_unbeaten(others)


def _far_better_scale(proposals: Sequence[Proposal]) -> Proposal | None:
    """The first proposal on another scale whose BIC is far below any on the user's."""
    own = min(proposal.bic for proposal in proposals if proposal.scale == OWN_SCALE)
    return next((proposal for proposal in proposals if proposal.bic < own), None)


def _as_reference(proposal: Proposal, sample: Sample) -> IndexFit | None:
    """The typed outcome as a GLM with this proposal's means, if its scale implies a family."""
    family, typed_fit = proposal.scale.implied_family, sample.fit.index_fit
    fit = proposal.fits[0].index_fit
    if family is None or fit is None or not isinstance(typed_fit, IndexFit):
        return None
    # Both have a log link. A mean beyond the outcomes' range would give its row an absurd weight.
    logs = np.log(typed_fit.outcome[typed_fit.outcome > 0])
    return replace(typed_fit, family=family, predictor=fit.predictor.clip(logs.min(), logs.max()))


def _selected_inside_folds(
    proposal: Proposal,
    sample: Sample,
    validation: CrossValidation,
    known: dict[tuple[Scale, Changes], Array],
) -> Array:
    """Each fold's loss under the model that the criterion picks when that fold is left out."""
    scores = proposal.search.scores_without_each(proposal.rivals, validation.clusters)
    winners = np.argmin(scores.round(6), axis=0)
    losses = np.empty(len(winners))
    for place in np.unique(winners):
        changes = proposal.rivals[place].changes
        key = proposal.scale, changes
        if key not in known:
            fits = proposal.fits if place == 0 else proposal.recipe_of(changes).fitted(sample)
            known[key] = validation.losses(fits or proposal.fits, proposal.scale)
        np.copyto(losses, known[key], where=winners == place)
    return losses


def ladder_of(sample: Sample, proposals: Sequence[Proposal], log_bayes_factor: float) -> Ladder:
    """Cross-validates the typed model and each distinct proposal, on the same folds."""
    far_better = _far_better_scale(proposals) if proposals else None
    reference = None if far_better is None else _as_reference(far_better, sample)
    validation, fits = CrossValidation(sample.fit, reference), sample.recalibrated()
    typed = Row(Rung.AS_TYPED, Recipe(), fits, validation.losses(fits), 1.0)
    rows, known = {typed.recipe: typed}, {(OWN_SCALE, UNCHANGED): typed.losses}
    for proposal in proposals:
        if proposal.recipe not in rows:
            losses = _selected_inside_folds(proposal, sample, validation, known)
            error = float(np.exp(min(validation.log_ratio(losses, typed.losses)[0], 300)))
            row = Row(proposal.rung, proposal.recipe, proposal.fits, losses, error, proposal)
            rows[proposal.recipe] = row
    better_scale = None if far_better is None else rows[far_better.recipe]

    def plainness(row: Row) -> tuple[int, int, bool]:
        return row.rung, row.fits[0].projection.rank, row.recipe.scale == OWN_SCALE

    is_mean_wrong = 2 * log_bayes_factor > STRONG_GAIN
    return Ladder(sorted(rows.values(), key=plainness), validation, better_scale, is_mean_wrong)
