"""The smooth of the data, the model's own curve with its band, and the rows around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dependence.structure import Dependence
from .._engine.cached import cached_property
from .._inputs.raw_variable import Variable
from .._models.fitting.refittable import Refittable, index_of
from .._models.projections.projection import Projection
from .._results.display import number_text
from .._results.subplots import PlottedRows, Smooth
from .._types import Array, Indices
from .axis import Axis
from .linear_estimates import slopes_of
from .nonlinear_curve import NonlinearCurve
from .reference_band import half_widths
from .smoother import Smoother

_MOST_ROWS_SHOWN = 500  # more are a cloud, in which the bins' means say more
_WIDE_GAP = 0.25  # of the axis, between two rows: no data support a curve inside it
_MOST_MISSES = 3


def floats(values: Array) -> Any:
    return tuple(values.tolist())


@dataclass(frozen=True)
class SmoothEstimate:
    """A smoother applied to a fit. `fitted` is the projection that made the fit's residuals."""

    fit: Refittable
    smoother: Smoother
    along: Variable
    levels: Indices  # each row's
    fitted: Projection
    dependence: Dependence
    axis: Axis
    curve: NonlinearCurve | None

    def _predictions(self, indexes: Array) -> Array:
        """Those at the typical offset."""
        fit, indexes = self.fit, indexes + self.fit.typical_offset
        if fit.family is not None and fit.family.link_name.startswith(("inverse", "sqrt")):
            indexes = indexes.clip(fit.predictor.min() / 2)  # such an index must keep its sign
        return fit.predictions_at(indexes)

    @cached_property
    def _model(self) -> Array:
        if self.curve is not None:
            return self.curve(self.smoother.x, self.smoother.levels)
        return self.smoother.of_outcome(index_of(self.fit) * slopes_of(self.fit))

    @cached_property
    def _smooth(self) -> Array:
        return self._model + self.smoother.of_outcome(self.fit.residuals)

    def curve_of(self, predicted: Array, smoother: Smoother) -> Array:
        """The curve of another model, from its predictions of the mean or the log hazard."""
        fit = self.fit
        indexes = predicted if fit.family is None else fit.family.link(predicted)
        indexes = np.where(np.isfinite(indexes), indexes, fit.predictor)
        offset = 0 if fit.offset is None else fit.offset
        return smoother.of_outcome((indexes - offset) * slopes_of(fit))

    @cached_property
    def heights(self) -> Array:
        """Each row's partial residual: the smooth, plus what it and the model leave of the row."""
        fit, smoother, indexes = self.fit, self.smoother, np.empty(len(self.levels))
        if self.curve is not None:
            return fit.outcome
        for level in np.unique(self.levels):
            rows, points = self.levels == level, smoother.levels == level
            values = self.along.values[rows]
            indexes[rows] = np.interp(values, smoother.x[points], self._smooth[points])
        left = smoother.projection.residuals(fit.residuals)
        return fit.partial_residuals(self._predictions(indexes), left)

    @cached_property
    def _widths(self) -> Array:
        return half_widths(self.smoother, self.fit, self.fitted, self.dependence)

    @cached_property
    def _ratios(self) -> Array:
        """The smooth's distance above the model, in half-widths of the band."""
        gaps, widths = self._smooth - self._model, self._widths
        return np.divide(gaps, widths, out=np.zeros(len(gaps)), where=widths > 0)

    @property
    def leaves_band(self) -> bool:
        return bool(np.abs(self._ratios).max() > 1)

    def misses(self) -> Iterator[str]:
        """Where the model is plainly too high or too low, or else most nearly so. For one level."""
        values = np.unique(self.along.values)
        gaps = self._predictions(self._smooth) - self._predictions(self._model)
        gaps, ratios = (np.interp(values, self.smoother.x, y) for y in (gaps, self._ratios))
        sides = np.sign(ratios) * (np.abs(ratios) > min(1, np.abs(ratios).max() / 2))
        stretches = np.split(np.arange(len(values)), np.flatnonzero(np.diff(sides)) + 1)
        stretches = [stretch for stretch in stretches if sides[stretch[0]]]
        stretches.sort(key=lambda stretch: -np.abs(ratios[stretch]).max())
        for stretch in sorted(stretches[:_MOST_MISSES], key=lambda stretch: stretch[0]):
            size = number_text(np.abs(gaps[stretch]).max(), 2)
            first, last = (number_text(end, 4) for end in values[stretch[[0, -1]]])
            how = f"by {size} at {self.along.name} = {first}"
            if len(stretch) > 1:
                how = f"by up to {size} where {self.along.name} is {first} to {last}"
            yield f"too {'low' if sides[stretch[0]] > 0 else 'high'} {how}"

    def _is_supported(self, x: Array, values: Array) -> Any:
        places, points = self.axis(np.unique(values)), self.axis(x)
        after = np.searchsorted(places, points).clip(0, len(places) - 1)
        gaps = places[after] - places[(after - 1).clip(0)]
        return floats((gaps <= _WIDE_GAP * np.ptp(places)) | (places[after] == points))

    def by_level(
        self, advised: Array | None, *, has_passed: bool
    ) -> list[tuple[Smooth, PlottedRows]]:
        """What is drawn for each level. `advised` has another model's indexes on the grid.

        If the figure's own test `has_passed` the model, the band is widened to hold the smooth.
        """
        widths = self._widths * (max(1, 1.02 * np.abs(self._ratios).max()) if has_passed else 1)
        # Where the model leaves no freedom, the smooth differs from it by rounding alone.
        smooth = np.where(widths > 0, self._smooth, self._model)
        # A link may run downwards.
        band = np.sort([self._predictions(self._model + side * widths) for side in (-1, 1)], axis=0)
        curves = [self.smoother.x, self._predictions(smooth), self._predictions(self._model), *band]
        if advised is not None:
            curves.append(self._predictions(advised))
        drawn = []
        for level in np.unique(self.levels):
            points, rows, shown = self.smoother.levels == level, self.levels == level, PlottedRows()
            values = self.along.values[rows]
            if len(self.levels) <= _MOST_ROWS_SHOWN:
                shown = PlottedRows(values, self.heights[rows], self.fit.residuals[rows])
            lines = Smooth(*(floats(curve[points]) for curve in curves))
            is_supported = self._is_supported(self.smoother.x[points], values)
            drawn.append((lines._replace(is_supported=is_supported), shown))
        return drawn
