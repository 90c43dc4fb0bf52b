"""A model that the search found, refitted, scanned and cross-validated when first asked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.cached import cached_property
from ..._statistics.scan.scanned_fit import ScannedFit
from ..samples import Rescanner, Sample
from .errors import cross_validated_loss
from .scales import Scale
from .search import Search, Tried
from .terms import Term
from .workbench import Workbench, Written

_SHORT_CHANGES, _SHORT_COLUMNS = 4, 14


@dataclass(frozen=True)
class Judge:
    """Refits and scans models: first on the searched rows, and on more if they might pass."""

    bench: Workbench
    judged: Sample
    rescanner: Rescanner
    level: float

    @cached_property
    def typed_loss(self) -> float:
        return cross_validated_loss(self.judged.fits, Scale(), self.judged.fit)

    def extended(self, written: Written, sample: Sample) -> list[ScannedFit]:
        """The typed model with more terms."""
        columns, fit = written.columns(sample.columns), sample.fit
        if fit.is_held_out and fit.index is not None:  # a correction starts from a recalibration
            columns = np.column_stack([np.ones(fit.nobs), fit.index.values, columns])
        return [one.extended(columns) for one in sample.fits]

    def refitted(
        self, scale: Scale, terms: Sequence[Term], sample: Sample
    ) -> list[ScannedFit] | None:
        """The fit on this scale, with these terms in place of those that a search may replace."""
        typed, written = sample.fit.index_fit, Written(list(terms), [])
        if typed is None or self.bench.model.index_fit is None:
            return self.extended(written, sample)
        design = np.hstack(
            [sample.design[:, self.bench.base_columns], written.columns(sample.columns)]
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

    def pvalue(self, searched: Sequence[ScannedFit] | None, judged: Sequence[ScannedFit]) -> float:
        if searched is not None and self.bench.sample is not self.judged:
            pvalue, floor = self.rescanner.pvalue(searched), 1 / (self.rescanner.draws + 1)
            if pvalue <= floor:  # with more rows it would be rejected all the more
                return pvalue
        return self.rescanner.pvalue(judged)


@dataclass(frozen=True, eq=False)
class Candidate:
    judge: Judge
    scale: Scale
    search: Search
    tried: Tried

    @cached_property
    def terms(self) -> list[Term]:
        return self.search.terms_of(self.tried.specification)

    @cached_property
    def searched_fits(self) -> list[ScannedFit] | None:
        return self.judge.refitted(self.scale, self.terms, self.judge.bench.sample)

    @cached_property
    def fits(self) -> list[ScannedFit] | None:
        judge = self.judge
        if judge.judged is judge.bench.sample or self.searched_fits is None:
            return self.searched_fits
        return judge.refitted(self.scale, self.terms, judge.judged)

    @cached_property
    def parts(self) -> tuple[dict[str, list[str]], list[str]] | None:
        return self.judge.bench.formula_parts(self.search, self.tried.specification)

    @cached_property
    def pval(self) -> float:
        return 0.0 if self.fits is None else self.judge.pvalue(self.searched_fits, self.fits)

    @property
    def passes(self) -> bool:
        return self.pval > self.judge.level

    @property
    def is_short(self) -> bool:
        return (
            self.tried.specification.n_widening <= _SHORT_CHANGES
            and self.tried.n_added <= _SHORT_COLUMNS
        )

    @cached_property
    def error(self) -> float:
        judge = self.judge
        if self.fits is None:
            return np.inf
        return cross_validated_loss(self.fits, self.scale, judge.judged.fit) / judge.typed_loss

    @cached_property
    def score(self) -> float:
        """Comparable across scales: the deviance of the typed outcome, plus every cost."""
        fits, typed = self.searched_fits, self.judge.bench.sample.fit.index_fit
        if fits is None:
            return np.inf
        if typed is None or fits[0].index_fit is None:
            return self.search.score(self.tried)
        costs = (
            self.search.score(self.tried)
            - self.tried.deviance
            + self.scale.cost_at(len(typed.outcome))
        )
        return self.scale.deviance(fits[0].index_fit, typed) + costs
