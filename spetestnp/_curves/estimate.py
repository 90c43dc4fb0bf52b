"""From a fit and a variable to the numbers of a curve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._dependence.structure import Dependence
from .._engine.cached import cached_property
from .._inputs.raw_variable import Variable
from .._models import NullModel
from .._models.fitting.index_fit import IndexFit
from .._models.fitting.refittable import Refittable
from .._models.projections.projection import Projection
from .._models.typed_design import TypedDesign
from .._results.curve import Difference, TurningPoint
from .._results.subplots import Numbers, Smooth, Subplot, Trace
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices, Mask, Selection
from .axis import Axis, axis_for
from .band import Uncertainty
from .binned_regression import BinnedRegression, NoCurveError
from .binning import MOST_BINS, Binning, as_levels, levels_for
from .held_columns import Columns, columns_for
from .nonlinear_curve import NonlinearCurve
from .smooth import SmoothEstimate, floats
from .smoother import Smoother, degrees_for

_TREND_LEVEL = 0.01  # one-sided. The comparisons of bins leave more than this of their 5% unused
_POINTS_IN_BIN = 400


def has_curves(model: NullModel) -> bool:
    has_index = model.index_fit is not None and model.endogenous is None
    return has_index or model.is_held_out or model.is_nonlinear


def outcome_label(model: NullModel) -> str:
    fit = model.index_fit
    return model.outcome_name if fit is None else fit.prediction_name(model.outcome_name)


@dataclass(frozen=True)
class CurveEstimate:
    """The cells' means with their uncertainty, beside the fit that they are compared with."""

    typed_fit: Refittable
    columns: Columns
    cells: Binning
    regression: BinnedRegression
    uncertainty: Uncertainty
    dependence: Dependence
    by: Variable | None  # before it was cut into levels
    fitted: Projection | None = None  # what made the residuals, if that was not `typed_fit`
    curve: NonlinearCurve | None = None
    prefers_log: bool = False  # for its axis, as an advised model does that takes the log

    @classmethod
    def of(
        cls,
        typed_fit: Refittable,
        columns: Columns,
        along: Variable,
        by: Variable | None,
        dependence: Dependence,
        bins: int | Array | None = None,
    ) -> "CurveEstimate":
        residuals = typed_fit.residuals
        if along.labels is not None:
            along = as_levels(along, MOST_BINS, residuals)
        levels = None if by is None else levels_for(by, residuals)
        cells = Binning.of(along, levels, bins, typed_fit.needed_in_each_bin)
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
        rows: Selection = slice(None),
    ) -> "CurveEstimate":
        """For a model that `has_curves`. `fit` is that model, on these of its `rows`."""
        typed_fit, dependence = fit.index_fit, fit.dependence
        if model.is_nonlinear:
            levels = None if by is None else levels_for(by, fit.residuals)
            curve = NonlinearCurve.of(model, rows, along, levels)
            codes = np.zeros(fit.nobs) if levels is None else levels.values
            means = curve(along.values, codes.astype(np.intp))
            outcome = means + fit.residuals
            estimate = cls.of_means(outcome, means, fit.weights, along, levels, dependence, bins)
            return replace(estimate, fitted=fit.projection, curve=curve)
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

    @cached_property
    def means(self) -> Array:
        return self.typed_fit.predictions_at(self.regression.indexes)

    def means_of(self, predicted: Array) -> Array:
        """The cells' means, were the outcome these predictions: of log hazards, for a Cox model."""
        return self.typed_fit.predictions_at(self.regression.indexes_of(predicted))

    @cached_property
    def model(self) -> Array:
        return self.means_of(self.typed_fit.predictions)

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
            ends = (
                typed_fit.predictions_at(indexes - below),
                typed_fit.predictions_at(indexes + above),
            )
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
        """For each level, whether the bins' means surely rise somewhere, and surely fall."""
        levels = self.cells.levels
        if self.cells.along.labels is not None:  # categories have no order
            return ((False, False),) * len(np.unique(levels))
        first, second = np.nonzero(np.triu(levels[:, None] == levels, 1))
        _, low, high = self._compared(first, second, len(first))
        rising, falling = levels[first][low > 0], levels[first][high < 0]
        trends = {level: self._trend(levels == level) for level in np.unique(levels)}
        return tuple(
            (level in rising or trend > 0, level in falling or trend < 0)
            for level, trend in trends.items()
        )

    def _trend(self, is_used: Mask) -> int:
        """The sign of the slope through some cells' means, or zero if it may be chance."""
        uncertainty, sizes = self.uncertainty, np.bincount(self.cells.codes) * is_used
        places = self.axis(self.positions)
        contrast = sizes * (places - np.average(places, weights=sizes))
        in_errors = contrast * uncertainty.errors
        error = np.sqrt(abs(in_errors @ uncertainty.correlations @ in_errors))
        freedom = np.minimum(uncertainty.freedom[is_used].sum(), uncertainty.most_freedom)
        tail = _TREND_LEVEL / len(np.unique(self.cells.levels))
        slope = float(contrast @ self.regression.indexes)
        is_plain = abs(slope) > -special.stdtrit(freedom, tail) * error
        return int(np.sign(float(contrast @ self.means))) if is_plain and is_used.sum() > 1 else 0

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

    @cached_property
    def axis(self) -> Axis:
        return axis_for(self.cells.along, self.columns.own, prefers_log=self.prefers_log)

    @cached_property
    def _degrees(self) -> int:
        along, levels = self.cells.along, self.cells.levels[self.cells.codes]
        places = Variable(along.name, self.axis(along.values), along.labels)
        units = self.dependence.units(len(levels))
        n_units = len(levels) if units is None else int(units.max()) + 1
        degrees = degrees_for(self.typed_fit, self.columns, places, levels, n_units)
        if self.curve is None:
            return degrees
        # A smooth with no more freedom than the curve could show nothing that the curve misses.
        return max(degrees, min(self.curve.n_parameters + 1, len(levels) // (levels.max() + 1) - 3))

    def smoother_for(self, columns: Columns) -> Smoother:
        cells = self.cells
        return Smoother.of(
            self.typed_fit,
            columns,
            cells.along,
            self.by,
            cells.levels[cells.codes],
            self.axis,
            self._degrees,
            is_within_levels=self.regression.is_within_levels,
            has_curve=self.curve is not None,
        )

    @cached_property
    def smooth(self) -> SmoothEstimate:
        fit, cells, smoother = self.typed_fit, self.cells, self.smoother_for(self.columns)
        fitted, levels = self.fitted or fit.tangent, cells.levels[cells.codes]
        return SmoothEstimate(
            fit, smoother, cells.along, levels, fitted, self.dependence, self.axis, self.curve
        )

    def _dots(self, trace: Trace, smooth: Smooth, level: int) -> tuple[Numbers, ...]:
        """Each bin's mean, placed where the model's curve equals the model's mean in that bin."""
        cells, x = self.cells, np.array(smooth.x)
        if cells.along.labels is not None:
            return ()
        edges, places = np.concatenate([x[:1], cells.edges, x[-1:]]), []
        for place, middle, mean in zip(
            cells.bins[cells.levels == level], trace.x, trace.model, strict=True
        ):
            points = self.axis.evenly(edges[place], edges[place + 1], _POINTS_IN_BIN)
            sides = np.sign(np.interp(points, x, smooth.model) - mean)
            crossings = points[1:][sides[1:] != sides[:-1]]
            is_there = np.isclose(np.interp(middle, x, smooth.model), mean) or not len(crossings)
            places.append(
                middle if is_there else float(min(crossings, key=lambda at: abs(at - middle)))
            )
        return tuple(places), trace.mean

    def subplot(
        self,
        title: str,
        outcome: str,
        advised: Array | None = None,
        *,
        is_rejected: bool | None = None,
    ) -> Subplot:
        """The numbers to draw. `advised` has another model's indexes on the smooth's grid.

        `is_rejected` is the verdict of the p-value in the title, if it has one.
        """
        if is_rejected and not self.smooth.leaves_band:
            title += "\n(not seen in the smooth)"
        cells, (below, above) = self.cells, self._margins(2 * self.cells.count)
        columns = [self.positions, self.means, self.means - below, self.means + above, self.model]
        labels = ("",) if cells.by is None else cells.by.labels or ()
        traces = []
        for level, (smooth, rows) in zip(
            np.unique(cells.levels),
            self.smooth.by_level(advised, has_passed=is_rejected is False),
            strict=True,
        ):
            bins = (floats(column[cells.levels == level]) for column in columns)
            trace = Trace(str(labels[level]), *bins)._replace(smooth=smooth, rows=rows)
            traces.append(trace._replace(dots=self._dots(trace, smooth, level)))
        along, held = cells.along, self.columns.held
        ticks = None if along.labels is None else tuple(map(str, along.labels))
        by = "" if cells.by is None else cells.by.name
        origin = along.origin if along.is_date else None
        is_duration = along.origin is not None and not along.is_date
        name = f"{along.name} (days)" if is_duration else along.name
        fit = self.typed_fit
        is_adjusted = np.ptp(held, axis=0).any() or fit.effects.groupings or fit.offset is not None
        if self.curve is not None:
            is_adjusted = self.curve.held.shape[1] > (self.curve.place is not None) + (
                self.by is not None
            )
        subplot = Subplot(title, name, ticks, tuple(traces), (), outcome, by, origin)
        return subplot._replace(
            possible=fit.prediction_range,
            is_adjusted=bool(is_adjusted),
            log_from=self.axis.log_from,
        )
