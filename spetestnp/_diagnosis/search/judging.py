"""Picks the shortest model that is enough, and says whether another scale has earned its place.

docs/methods.md, "The recommended model", has the rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..._engine.cached import cached_property
from ..._statistics.scan.scanned_fit import ScannedFit
from ..samples import Rescanner, Sample
from ..tuning import (
    CLEARLY_WORSE,
    FAR_LOWER_ERROR,
    MOST_NEW_TERMS,
    MOST_TRIED,
    NEARLY_ALL,
    STRONG_GAIN,
    TRIVIAL_SHARE,
    VERY_STRONG_GAIN,
)
from .changes import gains_of_changes
from .descent import UNCHANGED, Changes, Scored
from .evaluate import Recipe, cross_validated_loss
from .menu import Menu
from .scales import OWN_SCALE, Scale
from .selection import Selection


@dataclass(frozen=True)
class Candidate:
    """A model that the search found, fitted to the rows on which models are judged."""

    selection: Selection
    changes: Changes
    recipe: Recipe
    fits: Sequence[ScannedFit]
    error: float  # its cross-validated loss over the typed model's
    gain: float  # in the criterion, over the typed model
    rescanner: Rescanner = field(repr=False)

    @cached_property
    def pval(self) -> float:
        return self.rescanner.pvalue(self.fits)

    @property
    def rank(self) -> int:
        return self.fits[0].projection.rank


@dataclass(frozen=True)
class Judge:
    """Fits, cross-validates and scans the models of a search."""

    sample: Sample
    rescanner: Rescanner
    level: float
    typed_passes: bool

    @cached_property
    def _typed_loss(self) -> float:
        return cross_validated_loss(self.sample.fits, OWN_SCALE, self.sample.fit)

    def _error_of(self, fits: Sequence[ScannedFit], scale: Scale) -> float:
        """A model's cross-validated loss over the typed model's."""
        return cross_validated_loss(fits, scale, self.sample.fit) / self._typed_loss

    def _fitted(self, selection: Selection, model: Scored) -> Candidate | None:
        recipe = selection.recipe(model.changes)
        fits = None if recipe == Recipe() else recipe.fitted(self.sample)
        if fits is None:
            return None
        error, gain = self._error_of(fits, recipe.scale), selection.gain_at(model.score)
        return Candidate(selection, model.changes, recipe, fits, error, gain, self.rescanner)

    def worth_advising(
        self, selection: Selection, model: Scored, bar: float = 0
    ) -> Candidate | None:
        """The model, if it gains more than `bar` and is plainly better than the typed one."""
        # Each change has paid for strong evidence already.
        least_gain = VERY_STRONG_GAIN - STRONG_GAIN if self.typed_passes else 0
        if selection.gain_at(model.score) <= max(bar, least_gain):
            return None
        gains = gains_of_changes(selection.search, model.changes).values()
        is_weak = any(gain < STRONG_GAIN for gain in gains)
        if is_weak and selection.scale == OWN_SCALE:
            return None
        candidate = self._fitted(selection, model)
        if candidate is None or candidate.error > (
            FAR_LOWER_ERROR if self.typed_passes else CLEARLY_WORSE
        ):
            return None
        # A new scale may need a weak term to predict as well as the old one, but must then pass.
        if is_weak and (self.typed_passes or candidate.pval <= self.level):
            return None
        mends_nothing = candidate.error > 1 - TRIVIAL_SHARE and candidate.pval <= self.level
        return None if mends_nothing else candidate

    def shortest_enough(self, selection: Selection, bar: float = 0) -> Candidate | None:
        """The shortest model on one scale that is enough, or else the best short one."""
        if selection.gain <= bar:
            return None
        search, best_score = selection.search, selection.ranked[0].score
        # Gains are counted from the typed terms on this scale, so the scale's own has no part.
        full_gain = search.score_of(UNCHANGED) - best_score
        rejected, passed_over = None, []
        for model in _by_length(selection):
            has_nearly_all = model.score - best_score <= (1 - NEARLY_ALL) * full_gain
            # A pass counts for nothing beside very strong evidence for a longer model.
            is_far_short = selection.gain - selection.gain_at(model.score) > VERY_STRONG_GAIN
            if is_far_short and not has_nearly_all:
                passed_over.append(model)
            elif candidate := self.worth_advising(selection, model, bar):
                if has_nearly_all or candidate.pval > self.level:
                    return candidate
                rejected = candidate
        rivals = selection.ranked[1:MOST_TRIED]
        short = (model for model in rivals if search.length(model.changes) <= MOST_NEW_TERMS)
        others = sorted([*passed_over, *short], key=lambda model: model.score)
        tried = (self.worth_advising(selection, model, bar) for model in others)
        return rejected or next(filter(None, tried), None)

    def best_of_any_strength(self, selection: Selection) -> Candidate | None:
        """The first of a scale's best models that predicts clearly better than the typed one."""
        fitted = (self._fitted(selection, model) for model in selection.ranked[:MOST_TRIED])
        return next(
            (
                candidate
                for candidate in fitted
                if candidate and CLEARLY_WORSE * candidate.error < 1
            ),
            None,
        )

    def on_own_scale(self, candidate: Candidate) -> Candidate | None:
        """The same terms as another scale's model, for the user's own outcome and link."""
        recipe = candidate.recipe._replace(scale=OWN_SCALE)
        fits = recipe.fitted(self.sample)
        if fits is None:
            return None
        return replace(candidate, recipe=recipe, fits=fits, error=self._error_of(fits, OWN_SCALE))

    def longer_than(self, advised: Candidate) -> Candidate | None:
        """The best model on the advised one's scale, if that is longer and predicts better.

        If the advised model is still rejected, this one's changes need not have strong evidence.
        """
        selection, best = advised.selection, advised.selection.ranked[0]
        search = selection.search
        if advised.pval <= self.level:
            lenient = replace(search, criterion=search.criterion._replace(change_cost=0))
            (best, *_), lenient = lenient.descend(best.changes)
            selection = replace(selection, search=replace(lenient, criterion=search.criterion))
        if search.length(best.changes) <= search.length(advised.changes):
            return None
        longer = self._fitted(selection, best)
        return longer if longer is not None and longer.error < advised.error else None

    def flexible(self, selection: Selection, menu: Menu, gain: float) -> Candidate | None:
        """The best model with any terms at all, if one with this `gain` falls short of it."""
        search = replace(selection.search, menu=menu, is_for_advice=False)
        (best, *_), search = search.descend(selection.ranked[0].changes)
        if gain >= NEARLY_ALL * selection.gain_at(best.score):
            return None
        return self._fitted(replace(selection, search=search), best)


def _by_length(selection: Selection) -> list[Scored]:
    """The best short model of each length, the shortest first, by stepping down from the best."""
    search, models = selection.search, [selection.ranked[0]]
    while length := search.length(models[-1].changes):
        ranked, search = search.descend(models[-1].changes, most_terms=length - 1)
        models.append(ranked[0])
    return [model for model in models[::-1] if search.length(model.changes) <= MOST_NEW_TERMS]


def on_another_scale(
    others: Sequence[Selection], own: Candidate | None, judge: Judge
) -> Candidate | None:
    """The model on another scale whose mean is simpler or better than any on the user's.

    The criterion also pays a scale for making the errors more normal, which is no reason to
    change the user's question. Its rivals are `own`, and its own terms on the user's scale.
    """
    for selection in others:
        candidate = judge.shortest_enough(selection, own.gain if own else 0)
        if candidate is None:
            continue
        rivals = (rival for rival in (own, judge.on_own_scale(candidate)) if rival is not None)
        if all(_beats(candidate, rival, judge.level) for rival in rivals):
            return candidate
    return None


def _beats(candidate: Candidate, rival: Candidate, level: float) -> bool:
    """Whether it is shorter, predicts clearly better, or is the only one of the two to pass."""
    if candidate.rank < rival.rank or CLEARLY_WORSE * candidate.error < rival.error:
        return True
    return candidate.error < CLEARLY_WORSE * rival.error and rival.pval <= level < candidate.pval
