"""The models that the search proposes, and their refits, scans and prediction errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._statistics.scan.scanned_fit import ScannedFit
from ..samples import FitSample, Rescanner
from .errors import cross_validated_loss
from .scales import Scale
from .search import ScoredModel, Search
from .search_space import CheckedTerms, SearchSpace
from .terms import Term

_SHORT_CHANGES, _SHORT_COLUMNS = 4, 14


@dataclass(frozen=True)
class CandidateEvaluator:
    """Refits and scans models: first on the searched rows, and on more if they might pass."""

    space: SearchSpace
    evaluation_sample: FitSample
    rescanner: Rescanner
    level: float

    @cached_property
    def typed_loss(self) -> float:
        """The cross-validated loss of the user's model, which candidates are compared with."""
        return cross_validated_loss(
            self.evaluation_sample.fits, Scale(), self.evaluation_sample.fit
        )

    def extended(self, written: CheckedTerms, sample: FitSample) -> list[ScannedFit]:
        """The typed model with more terms."""
        columns, fit = written.columns(sample.columns), sample.fit
        if fit.is_held_out and fit.index is not None:  # a correction starts from a recalibration
            columns = np.column_stack([np.ones(fit.nobs), fit.index.values, columns])
        return [one.extended(columns) for one in sample.fits]

    def refitted(
        self, scale: Scale, terms: Sequence[Term], sample: FitSample
    ) -> list[ScannedFit] | None:
        """The fit on this scale, with these terms in place of those that a search may replace."""
        typed, written = sample.fit.index_fit, CheckedTerms(list(terms), [])
        if typed is None or self.space.model.index_fit is None:
            return self.extended(written, sample)
        design = np.hstack(
            [sample.design[:, self.space.base_columns], written.columns(sample.columns)]
        )
        fit = scale.start(typed).refitted(design)
        if fit is None or (
            scale.family
            and scale.family[1] in ("Identity", "Sqrt", "InversePower")
            and fit.predictor.min() < 0.02 * fit.predictor.mean()
        ):
            return None  # near the edge of its range, statsmodels' own fit would fail
        is_changed = scale.transform is not None
        return [sample.fit.of_refit(fit, "continuous" if is_changed else None)]

    def pvalue(
        self, searched: Sequence[ScannedFit] | None, evaluation_sample: Sequence[ScannedFit]
    ) -> float:
        """The scan's p-value on the evaluation rows, unless the searched rows already reject."""
        if searched is not None and self.space.sample is not self.evaluation_sample:
            pvalue = self.rescanner.pvalue(searched)
            floor = 1 / (self.rescanner.draws + 1)
            if pvalue <= floor:  # with more rows it would be rejected all the more
                return pvalue
        return self.rescanner.pvalue(evaluation_sample)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that the search proposes. Each property is computed when first needed."""

    evaluator: CandidateEvaluator
    scale: Scale
    search: Search
    scored: ScoredModel

    @cached_property
    def terms(self) -> list[Term]:
        return self.search.terms_of(self.scored.changes)

    @cached_property
    def searched_fits(self) -> list[ScannedFit] | None:
        """Its fit to the rows that were searched, for each category. None if that failed."""
        return self.evaluator.refitted(self.scale, self.terms, self.evaluator.space.sample)

    @cached_property
    def fits(self) -> list[ScannedFit] | None:
        """Its fit to the evaluation rows, for each category. None if that failed."""
        evaluator = self.evaluator
        if evaluator.evaluation_sample is evaluator.space.sample or self.searched_fits is None:
            return self.searched_fits
        return evaluator.refitted(self.scale, self.terms, evaluator.evaluation_sample)

    @cached_property
    def parts(self) -> tuple[dict[str, list[str]], list[str]] | None:
        """The typed terms that it replaces and the terms that it adds. None if unwritable."""
        return self.evaluator.space.formula_parts(self.search, self.scored.changes)

    @cached_property
    def pval(self) -> float:
        return 0.0 if self.fits is None else self.evaluator.pvalue(self.searched_fits, self.fits)

    @property
    def passes(self) -> bool:
        return self.pval > self.evaluator.level

    @property
    def is_short(self) -> bool:
        return (
            self.scored.changes.n_widening <= _SHORT_CHANGES
            and self.scored.n_added <= _SHORT_COLUMNS
        )

    @cached_property
    def error(self) -> float:
        """Its cross-validated loss over that of the typed model."""
        evaluator = self.evaluator
        if self.fits is None:
            return np.inf
        return (
            cross_validated_loss(self.fits, self.scale, evaluator.evaluation_sample.fit)
            / evaluator.typed_loss
        )

    @cached_property
    def score(self) -> float:
        """The deviance of the typed outcome plus every cost, which compares across scales."""
        fits, typed = self.searched_fits, self.evaluator.space.sample.fit.index_fit
        if fits is None:
            return np.inf
        if typed is None or fits[0].index_fit is None:
            return self.search.score(self.scored)
        costs = (
            self.search.score(self.scored)
            - self.scored.deviance
            + self.scale.cost_at(len(typed.outcome))
        )
        return self.scale.deviance(fits[0].index_fit, typed) + costs
