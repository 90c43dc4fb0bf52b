"""From a fit and a variable to the numbers of a curve."""

from dataclasses import dataclass

import numpy as np

from .._dependence.structure import Dependence
from .._engine.cached import cached_property
from .._inputs.raw_variable import Variable
from .._models import NullModel
from .._models.fitting.cox import CoxFit
from .._models.fitting.index_fit import IndexFit
from .._models.projections.projection import Projection
from .._models.typed_design import TypedDesign
from .._results.curve import Difference, TurningPoint
from .._results.subplots import Subplot, Trace
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices
from .band import Uncertainty
from .binned_regression import BinnedRegression, NoCurveError
from .binning import MOST_BINS, Binning, as_levels, levels_for
from .held_columns import Columns, columns_for
from .smooth import SmoothEstimate, floats
from .smoother import Smoother


def has_curves(model: NullModel) -> bool:
    return model.is_held_out or (model.index_fit is not None and model.endogenous is None)


def outcome_label(model: NullModel) -> str:
    return "Log hazard ratio" if isinstance(model.index_fit, CoxFit) else model.outcome_name


@dataclass(frozen=True)
class CurveEstimate:
    """The cells' means with their uncertainty, beside the fit that they are compared with."""

    typed_fit: IndexFit | CoxFit
    columns: Columns
    cells: Binning
    regression: BinnedRegression
    uncertainty: Uncertainty
    dependence: Dependence
    by: Variable | None  # before it was cut into levels
    fitted: Projection | None = None  # what made the residuals, if that was not `typed_fit`

    @classmethod
    def of(
        cls,
        typed_fit: IndexFit | CoxFit,
        columns: Columns,
        along: Variable,
        by: Variable | None,
        dependence: Dependence,
        bins: int | Array | None = None,
    ) -> "CurveEstimate":
        outcome, residuals = typed_fit.outcome, typed_fit.residuals
        # A cell needs a few events, or a few rows that are off each of the outcome's extremes.
        if isinstance(typed_fit, CoxFit):
            counted = [outcome > 0]
        else:
            counted = [outcome > outcome.min(), outcome < outcome.max()]
        if along.labels is not None:
            along = as_levels(along, MOST_BINS, residuals)
        levels = None if by is None else levels_for(by, residuals)
        cells = Binning.of(along, levels, bins, counted)
        regression = BinnedRegression.of(typed_fit, columns, cells)
        uncertainty = Uncertainty.of(regression, cells, dependence)
        return cls(typed_fit, columns, cells, regression, uncertainty, dependence, by)

    @classmethod
    def of_means(
        cls,
        outcome: Array,
        predicted: Array,
        weights: Array | None,
        along: Variable,
        by: Variable | None,
        dependence: Dependence,
        bins: int | Array | None = None,
    ) -> "CurveEstimate":
        """The plain means of an outcome and of its predictions, with nothing held."""
        nothing = np.empty((len(outcome), 0))
        typed_fit = IndexFit(None, nothing, (), outcome, predicted, weights)
        return cls.of(typed_fit, Columns(nothing, nothing, nothing), along, by, dependence, bins)

    @classmethod
    def of_fit(
        cls,
        model: NullModel,
        fit: ScannedFit,
        along: Variable,
        by: Variable | None,
        bins: int | Array | None = None,
    ) -> "CurveEstimate":
        """For a model that `has_curves`. `fit` is that model, on some or all of its rows."""
        typed_fit, dependence = fit.index_fit, fit.dependence
        if model.is_held_out:
            outcome = fit.mean + fit.residuals
            outcome = outcome if fit.noise.is_continuous else outcome.round()
            return cls.of_means(outcome, fit.mean, fit.weights, along, by, dependence, bins)
        if typed_fit is None:
            raise NoCurveError("The model did not converge on these rows. Check it for separation.")
        variables = {variable.name: variable for variable in fit.variables}
        sources = TypedDesign.of(model, variables).sources
        columns = columns_for(typed_fit.design, sources, variables, along, by, typed_fit.weights)
        return cls.of(typed_fit, columns, along, by, dependence, bins)

    def _as_means(self, indexes: Array) -> Array:
        family = self.typed_fit.family
        with np.errstate(over="ignore"):
            return indexes if family is None else family.mean(indexes)

    @cached_property
    def means(self) -> Array:
        return self._as_means(self.regression.indexes)

    def means_of(self, predicted: Array) -> Array:
        """The cells' means, were the outcome these predictions: of log hazards, for a Cox model."""
        return self._as_means(self.regression.indexes_of(predicted))

    @cached_property
    def model(self) -> Array:
        return self.means_of(
            self.typed_fit.predictor if isinstance(self.typed_fit, CoxFit) else self.typed_fit.mean
        )

    @cached_property
    def positions(self) -> Array:
        weights = np.ones(1) if self.typed_fit.weights is None else self.typed_fit.weights
        values = self.cells.along.values
        return self.cells.means(values, np.broadcast_to(weights, len(values)))

    def _margins(self, claims: int) -> tuple[Array, Array]:
        """In the outcome's units: through the link for a probability, and else by its slope."""
        below, above = self.uncertainty.margins(claims)
        means, indexes, typed_fit = self.means, self.regression.indexes, self.typed_fit
        family = typed_fit.family
        if family is not None and family.name == "Binomial":
            ends = self._as_means(indexes - below), self._as_means(indexes + above)
        else:
            slopes = 1 if family is None else family.slope(indexes)
            ends = means - slopes * below, means + slopes * above
        low, high = np.sort(ends, axis=0)  # a link may run downwards
        # A plain mean, or one through a link, cannot leave the outcome's range.
        stays_in_range = family is not None or not typed_fit.design.size
        if stays_in_range and typed_fit.outcome.min() >= 0:
            low = low.clip(0)
            high = high.clip(None, 1) if np.isin(typed_fit.outcome, (0, 1)).all() else high
        return (means - low).clip(0), (high - means).clip(0)

    def _compared(self, first: Indices, second: Indices, claims: int) -> tuple[Array, Array, Array]:
        """The second cells' means less the first's, with the ends of their intervals."""
        below, above = self.uncertainty.of_differences(*self._margins(claims), first, second)
        gaps = self.means[second] - self.means[first]
        return gaps, gaps - below, gaps + above

    def directions(self) -> tuple[tuple[bool, bool], ...]:
        """For each level, whether a later bin is surely above an earlier one, and surely below."""
        levels = self.cells.levels
        if self.cells.along.labels is not None:  # categories have no order
            return ((False, False),) * len(np.unique(levels))
        first, second = np.nonzero(np.triu(levels[:, None] == levels, 1))
        _, low, high = self._compared(first, second, len(first))
        rising, falling = levels[first][low > 0], levels[first][high < 0]
        return tuple((level in rising, level in falling) for level in np.unique(levels))

    def differences(self) -> tuple[Difference, ...]:
        """Each later level less the first, in the bins that hold both."""
        levels, bins, x = self.cells.levels, self.cells.bins, self.positions
        first, second = np.nonzero((bins[:, None] == bins) & (levels[:, None] == 0) & (levels > 0))
        first, second = first[np.argsort(second)], np.sort(second)
        numbers = (
            second,
            (x[first] + x[second]) / 2,
            *self._compared(first, second, 2 * len(first)),
            self.model[second] - self.model[first],
        )
        return tuple(
            map(Difference._make, zip(*(column.tolist() for column in numbers), strict=True))
        )

    def turning_point(self) -> TurningPoint | None:
        """Where the fit's own curve turns, if it does so once within the data."""
        along, own = self.cells.along, self.columns.own
        if along.labels is not None or self.cells.by is not None or not own.size:
            return None
        x, rows = np.unique(along.values, return_index=True)
        heights = self.regression.own_curve(self.typed_fit, self.columns)[rows]
        steps = np.diff(heights)
        moves = np.flatnonzero(np.abs(steps) > 1e-12 * np.ptp(heights))
        turns = moves[1:][np.diff(np.sign(steps[moves])) != 0]
        if len(turns) != 1:
            return None
        near = slice(turns[0] - 1, turns[0] + 2)
        # The vertex of the parabola through three points is where their slope passes zero.
        slopes = np.diff(heights[near]) / np.diff(x[near])
        middles = (x[near][1:] + x[near][:-1]) / 2
        vertex = middles[0] - slopes[0] * np.diff(middles)[0] / np.diff(slopes)[0]
        is_reversed = self.typed_fit.slopes is not None and self.typed_fit.slopes.sum() < 0
        is_peak = (steps[turns[0]] < 0) != is_reversed
        return TurningPoint(float(vertex), bool(is_peak), float(np.mean(along.values > vertex)))

    def smoother_for(self, columns: Columns) -> Smoother:
        cells, is_within = self.cells, self.regression.is_within_levels
        levels = cells.levels[cells.codes]
        return Smoother.of(
            self.typed_fit, columns, cells.along, self.by, levels, is_within_levels=is_within
        )

    @cached_property
    def smooth(self) -> SmoothEstimate:
        fit, cells, smoother = self.typed_fit, self.cells, self.smoother_for(self.columns)
        fitted, levels = self.fitted or fit.tangent, cells.levels[cells.codes]
        return SmoothEstimate(fit, smoother, cells.along, levels, fitted, self.dependence)

    @property
    def _possible(self) -> tuple[float, float]:
        """The range in which the outcome can lie, as far as its values show."""
        outcome = self.typed_fit.outcome
        if isinstance(self.typed_fit, CoxFit) or outcome.min() < 0:
            return -np.inf, np.inf
        return 0.0, 1.0 if outcome.max() <= 1 else np.inf

    def subplot(self, title: str, outcome: str, advised: Array | None = None) -> Subplot:
        """The numbers to draw. `advised` has another model's indexes on the smooth's grid."""
        cells, (below, above) = self.cells, self._margins(2 * self.cells.count)
        columns = [self.positions, self.means, self.means - below, self.means + above, self.model]
        labels = ("",) if cells.by is None else cells.by.labels or ()
        traces = []
        for level, (smooth, rows) in zip(
            np.unique(cells.levels), self.smooth.by_level(advised), strict=True
        ):
            bins = (floats(column[cells.levels == level]) for column in columns)
            traces.append(Trace(str(labels[level]), *bins)._replace(smooth=smooth, rows=rows))
        along, held = cells.along, self.columns.held
        ticks = None if along.labels is None else tuple(map(str, along.labels))
        by = "" if cells.by is None else cells.by.name
        origin = along.origin if along.is_date else None
        is_duration = along.origin is not None and not along.is_date
        name = f"{along.name} (days)" if is_duration else along.name
        fit = self.typed_fit
        is_adjusted = np.ptp(held, axis=0).any() or fit.effects.groupings or fit.offset is not None
        subplot = Subplot(title, name, ticks, tuple(traces), (), outcome, by, origin)
        return subplot._replace(possible=self._possible, is_adjusted=bool(is_adjusted))
