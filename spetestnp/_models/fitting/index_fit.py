"""A mean that is a function of one index, which can be fitted again with other terms."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._engine.cached import cached_property
from ..._types import Array, Indices, Mask
from ..projections.absorbed import AbsorbedEffects
from ..projections.projection import Projection
from .fisher_scoring import Family

_MOST_STEPS = 40
_NEGLIGIBLE_STEP = 1e-7  # the χ² of a scoring step at which a fit has converged
_ROUNDING = 1e-16  # of the means' sum of squares
_DEVIANCE_ROUNDING = 1e3  # times that, as a deviance is a difference of much larger terms
_CERTAIN = 1e-6  # a smaller residual of a binary outcome means that the fit is running off
_IMPOSSIBLE = 1e8  # a squared Pearson residual that no fitted probability should leave


@dataclass(frozen=True)
class IndexFit:
    """A linear or generalised linear fit: least squares if `family` is None."""

    family: Family | None
    design: Array  # rows × columns
    names: tuple[str, ...]  # of the columns that the user's own fit has
    outcome: Array
    predictor: Array  # the index, with the offset and the absorbed effects
    weights: Array | None
    offset: Array | None = None
    effects: AbsorbedEffects = field(default_factory=AbsorbedEffects)

    has_level = True  # whether the index is known, and not only up to a constant
    has_row_scores = True  # whether a score is a sum of each row's residual times its feature

    @cached_property
    def mean(self) -> Array:
        return self.predictor if self.family is None else self.family.mean(self.predictor)

    @cached_property
    def residuals(self) -> Array:
        return self.outcome - self.mean

    @cached_property
    def slopes(self) -> Array | None:
        """The derivative of the mean in the index, rows × 1. None stands for ones."""
        return None if self.family is None else self.family.slope(self.predictor)[:, None]

    @cached_property
    def variance(self) -> Array:
        with np.errstate(all="ignore"):
            return (
                np.ones(len(self.mean)) if self.family is None else self.family.variance(self.mean)
            )

    @property
    def predictions(self) -> Array:
        """What a curve shows of each row."""
        return self.mean

    def predictions_at(self, indexes: Array) -> Array:
        if self.family is None:
            return indexes
        with np.errstate(over="ignore"):
            return self.family.mean(indexes).clip(None, np.finfo(float).max ** 0.5)

    @property
    def prediction_range(self) -> tuple[float, float]:
        """The range in which a prediction can lie, as far as the outcomes show."""
        if self.outcome.min() < 0:
            return -np.inf, np.inf
        return 0.0, 1.0 if self.outcome.max() <= 1 else np.inf

    def prediction_name(self, outcome_name: str) -> str:
        return outcome_name

    def fitted_to(self, predictions: Array) -> "IndexFit | None":
        """The fit, were the outcome these predictions."""
        if self.family is None:
            return replace(self, predictor=predictions)
        return replace(self, outcome=predictions).refitted(self.design)

    @property
    def typical_offset(self) -> float:
        return 0.0 if self.offset is None else float(np.average(self.offset, weights=self.weights))

    @property
    def informative_rows(self) -> float:
        return len(self.outcome)

    @property
    def needed_in_each_bin(self) -> list[Mask]:
        """The kinds of row of which a mean needs a few: those off each extreme of the outcome."""
        return [self.outcome > self.outcome.min(), self.outcome < self.outcome.max()]

    def partial_residuals(self, smooth: Array, left: Array) -> Array:
        """Where to draw each row, given the smooth there and what it leaves of the residual."""
        if np.isin(self.outcome, (0, 1)).all():  # an event cannot be adjusted
            return self.outcome
        if self.family is None:
            return smooth + left
        if self.family.name == "Binomial":
            return (smooth + left).clip(0, 1)
        # A row keeps its ratio to its own mean, and so stays positive.
        return smooth * self.outcome / np.maximum(self.outcome - left, self.mean / 2)

    def parts_in(self, influence: Array, added: Array | None = None) -> Array | None:
        """None, as its rows' parts in an estimate are those of the usual sandwich."""
        return None

    @property
    def has_diverged(self) -> bool:
        """Whether the means are impossible, or stuck at an edge that the outcomes are not at."""
        if self.family is None:
            return False
        if not (np.isfinite(self.mean).all() and np.isfinite(self.variance).all()):
            return True
        gaps = np.abs(self.residuals)
        with np.errstate(all="ignore"):
            usual = self.family.variance(self.outcome.mean(keepdims=True))
        stuck = (self.variance < 1e-12 * usual) & (gaps > 0.1 * self.outcome.std())
        return bool(stuck.mean() > 0.01 or np.median(gaps) > 1e3 * np.abs(self.outcome).max())

    @cached_property
    def precisions(self) -> Array | None:
        """Each row's weight over its variance function. None stands for ones."""
        if self.family is None:
            return self.weights
        variance = np.maximum(self.variance, np.finfo(float).tiny ** 0.25)
        if self.family.is_binomial:
            # A probability rounds to 0 or 1 long before its slope does. Such a row must get
            # next to no information, and not a slope divided by a variance of zero.
            variance[self.variance == 0] = np.finfo(float).eps
        return (1 if self.weights is None else self.weights) / variance

    def projection_off(self, columns: Array) -> Projection:
        """The map to residuals of a model with these columns, linearised at this fit."""
        return self.effects.off_index(columns, self.precisions, self.slopes)

    @cached_property
    def tangent(self) -> Projection:
        return self.projection_off(self.design)

    @property
    def working_outcome(self) -> Array:
        """The outcome of IRLS: projected off any columns, it gives the residuals of one step."""
        index = self.predictor if self.offset is None else self.predictor - self.offset
        return self.residuals + (index if self.slopes is None else index * self.slopes[:, 0])

    @property
    def deviance(self) -> float:
        weights = 1.0 if self.weights is None else self.weights
        if self.family is None:
            return float(np.sum(weights * self.residuals**2))
        return self.family.deviance(self.outcome, self.mean, weights)

    def unit_deviances(self, means: Array) -> Array:
        """Each row's deviance, without its weight, were these the predictions."""
        if self.family is None:
            return (self.outcome - means) ** 2
        if self.family.name != "Gaussian":  # a link may overstep the family's range
            means = means.clip(1e-12 * self.outcome.mean(), 1 if self.family.is_binomial else None)
        return np.square(self.family.original.resid_dev(self.outcome, means))

    def means_with_errors(self, errors: Array) -> Array:
        """The means that would leave about these errors. A GLM gets there along its index."""
        if self.family is None or self.slopes is None:
            return self.outcome - errors
        change, slopes = self.residuals - errors, self.slopes[:, 0]
        step = np.divide(change, slopes, out=np.zeros(len(change)), where=slopes != 0)
        return self.family.mean(self.predictor + step)

    @property
    def separates_outcomes(self) -> bool:
        """Whether it tells zeros from ones without error, so that no coefficient is finite."""
        is_binary = self.family is not None and np.isin(self.outcome, (0, 1)).all()
        return bool(is_binary and self.offset is None and np.abs(self.residuals).max() < 0.5)

    def at(self, rows: Indices) -> "IndexFit":
        """The same model on some of the rows, not yet fitted to them."""
        return replace(
            self,
            design=self.design[rows],
            outcome=self.outcome[rows],
            predictor=self.predictor[rows],
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
            effects=self.effects.at(rows),
        )

    def with_outcome(self, outcome: Array) -> "IndexFit":
        """The least-squares fit of an outcome to the same columns."""
        left = self.tangent.residuals(self.tangent.residuals(outcome))
        fit = replace(self, outcome=outcome, predictor=outcome - left)
        vars(fit)["tangent"] = self.tangent  # it depends on neither
        return fit

    def refitted(self, design: Array) -> "IndexFit | None":
        """Fitted with these columns, starting from this predictor. None if that fails."""
        fit = replace(self, design=design)
        if self.family is None:
            return fit.with_outcome(self.outcome)
        found = fit._scored()
        if self.family.is_binomial and (found is None or found.impossible_rows.any()):
            # A first step that overshoots leaves a row with no slope to come back by.
            neutral = self.family.link((self.outcome + 0.5) / 2)
            return replace(fit, predictor=neutral)._scored() or found
        return found

    @cached_property
    def impossible_rows(self) -> Mask:
        """The rows whose binomial outcome the fit all but rules out."""
        if self.family is None or not self.family.is_binomial:
            return np.zeros(len(self.outcome), dtype=bool)
        return self.residuals**2 > _IMPOSSIBLE * self.variance

    def _scored(self) -> "IndexFit | None":
        """The fit after Fisher scoring from this predictor, or None if that does not converge."""
        fit, deviance = self, np.inf
        for count in range(_MOST_STEPS):
            # The first step also takes the predictor into the span of the new columns.
            target = fit.residuals if count else fit.working_outcome
            change = fit.residuals - fit.tangent.residuals(target)
            step, noise = (
                np.square(errors * fit.tangent.root_weights).sum()
                for errors in (change, fit.residuals * ~fit.impossible_rows)
            )
            # A perfect fit has no noise to compare the step with, but only rounding.
            rounding = _ROUNDING * np.square(fit.mean * fit.tangent.root_weights).sum()
            is_settled = step * len(change) <= _NEGLIGIBLE_STEP * noise + rounding
            is_running_off = np.abs(fit.residuals).max() < _CERTAIN and np.ptp(fit.outcome) == 1
            if count and (is_settled or is_running_off):
                return None if fit.has_diverged else fit
            moved = fit._stepped(change, deviance + _DEVIANCE_ROUNDING * rounding)
            if moved is None:
                return None
            fit, deviance = moved, moved.deviance
        return None

    def _stepped(self, change: Array, deviance: float) -> "IndexFit | None":
        """The fit after a step of about `change` in the mean, halved until the deviance falls."""
        assert self.slopes is not None
        slopes = self.slopes[:, 0]
        step = np.divide(change, slopes, out=np.zeros(len(change)), where=slopes != 0)
        for share in (1,) if np.isinf(deviance) else 0.5 ** np.arange(12):
            moved = replace(self, predictor=self.predictor + share * step)
            is_sound = np.isfinite(moved.deviance) and (moved.variance >= 0).all()
            if (
                is_sound
                and moved.deviance <= deviance * (1 + 1e-9)
                and moved.variance.max() < 1e200
            ):
                return moved
        return None
