"""Whether a curve is smoothed and drawn along its variable or along the variable's log."""

from typing import NamedTuple

import numpy as np

from .._inputs.raw_variable import Variable
from .._results.subplots import ROOM_FOR_ZERO
from .._types import Array
from .plain_functions import is_exact

# The share of a linear axis into which the lower half of the values may crowd: where the model has
# no form that an axis could straighten, and where it is a line or a polynomial.
_CROWDED, _UNREADABLE = 0.2, 0.005
_MOST_DECADES = 4  # of a log axis that also shows zero
_MOST_CHECKED_ROWS = 500


class Axis(NamedTuple):
    """A linear axis, or a log one that is straight between zero and `log_from`."""

    log_from: float | None = None

    def __call__(self, values: Array) -> Array:
        """Places on the axis, in its own units."""
        if self.log_from is None:
            return values
        ratios = values / self.log_from
        return np.where(ratios < 1, ROOM_FOR_ZERO * (ratios - 1), np.log10(ratios.clip(1)))

    def evenly(self, low: float, high: float, count: int) -> Array:
        """Values that are evenly spaced on it."""
        if self.log_from is None:
            return np.linspace(low, high, count)
        places = np.linspace(self(np.array(low)), self(np.array(high)), count)
        values = self.log_from * np.where(places < 0, 1 + places / ROOM_FOR_ZERO, 10**places)
        return np.concatenate([[low], values[1:-1], [high]])


def _is_in_span(column: Array, own: Array) -> bool:
    design = np.column_stack([np.ones(len(own)), own / np.abs(own).max(axis=0).clip(1e-300)])
    if np.linalg.matrix_rank(design) >= len(np.unique(column)):  # any function would be
        return False
    return bool(is_exact(design @ np.linalg.lstsq(design, column, rcond=None)[0], column))


def axis_for(along: Variable, own: Array, *, prefers_log: bool = False) -> Axis:
    """The axis on which the model's `own` columns are plainest, or else that spreads the values."""
    if along.labels is not None or along.origin is not None or along.values.min() < 0:
        return Axis()
    distinct, rows = np.unique(along.values, return_index=True)
    if len(distinct) < 3:
        return Axis()
    least = distinct[distinct > 0][0]
    log_axis = Axis(float(least if distinct[0] else max(least, distinct[-1] / 10**_MOST_DECADES)))
    step = 1 + len(rows) // _MOST_CHECKED_ROWS
    values, own = distinct[::step], own[rows[::step]]
    shifts = [shift for shift in (0, 1, least) if distinct[0] + shift > 0]
    if prefers_log or any(_is_in_span(np.log(values + shift), own) for shift in shifts):
        return log_axis
    linear, logged = ((np.median(x) - x[0]) / np.ptp(x) for x in (distinct, log_axis(distinct)))
    is_crowded = linear < (_UNREADABLE if _is_in_span(values, own) else _CROWDED)
    return log_axis if is_crowded and logged > 1.5 * linear else Axis()
