"""A focus that a control determines, as in a discontinuity or an interrupted series.

Only the smoothness of that control identifies the jump. So it is never searched as a predictor of
the focus, and gets a polynomial on each side. See docs/methods.md, "Cut-offs".
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._inputs.raw_variable import Variable
from ..._types import Array
from ..added_terms import Term
from ..search.forms import NumericVariable
from ..tuning import ABSORBING_SHARE, MOST_CUTS, VALUES_PER_DEGREE


class Cutoff(NamedTuple):
    """A running variable, and the values of it at which the focus changes."""

    variable: Variable
    cuts: tuple[float, ...]
    fewest_values: int  # distinct ones, between two cuts or beyond one

    @property
    def degree(self) -> int:
        """That of the polynomial on each side: three, or less if few values lie there."""
        return min(3, self.fewest_values // VALUES_PER_DEGREE)

    def terms(self, has_constant: bool) -> tuple[Term, ...]:
        """A polynomial whose every derivative may change at each cut, and whose value may not."""
        running = NumericVariable(self.variable, self.variable.values, has_constant)
        powers = [running.power(power) for power in range(2, self.degree + 1)]
        bends = [
            running.factor("kink", cut)._replace(power=power)
            for cut in self.cuts
            for power in range(1, self.degree + 1)
        ]
        return tuple((factor,) for factor in powers + bends)


def _place(below: float, above: float, *, is_treated_above: bool) -> float:
    """The cut between two neighbouring values, which a reversal of the variable only mirrors.

    It is a number between them with fewer digits than either, or else the value that is treated.
    """
    for digits in range(-int(np.log10(max(abs(below), abs(above)))) - 2, 300):
        if round(below, digits) == below or round(above, digits) == above:
            break
        middle = round((below + above) / 2, digits) + 0.0  # the sum turns −0.0 into 0.0
        if below < middle < above:
            return middle
    return above if is_treated_above else below


def cutoffs_of(focus: Array, controls: Iterable[Variable]) -> list[Cutoff]:
    """The controls along which the focus, rows × columns, is constant but for a few steps."""
    cutoffs = []
    # One number for each row, which is larger on the treated side of a cut.
    doses = np.abs(focus) @ np.arange(1, focus.shape[1] + 1)
    for control in (control for control in controls if control.is_continuous):
        order = np.argsort(control.values, kind="stable")
        steps = np.flatnonzero(np.diff(focus[order], axis=0).any(axis=1))
        below, above = control.values[order[steps]], control.values[order[steps + 1]]
        if not 0 < len(steps) <= MOST_CUTS or (below == above).any():
            continue
        counts = np.bincount(np.searchsorted(above, np.unique(control.values), "right"))
        sides = zip(below.tolist(), above.tolist(), np.diff(doses[order])[steps] > 0, strict=True)
        cuts = tuple(_place(low, high, is_treated_above=rises) for low, high, rises in sides)
        if counts.max() > 1:  # with one value between any two cuts, it is the focus itself
            cutoffs.append(Cutoff(control, cuts, int(counts.min())))
    # A column such as the time since an event is constant on one side, and is no running variable.
    return sorted(cutoffs, key=lambda cutoff: -cutoff.fewest_values)


def nearly_cut_by(focus: Array, controls: Iterable[Variable]) -> list[str]:
    """The controls in which one step would leave little of a focus column, rows × columns."""
    centred, names = focus - focus.mean(axis=0), []
    for control in (control for control in controls if control.is_continuous):
        order = np.argsort(control.values, kind="stable")
        ends = np.flatnonzero(np.diff(control.values[order]))
        sums, counts = np.cumsum(centred[order], axis=0)[ends], ends[:, None] + 1.0
        # A step after m of n rows explains S² / (m·(1 − m/n)), where S is the sum up to it.
        explained = sums**2 / (counts * (1 - counts / len(focus)))
        if (explained > ABSORBING_SHARE * np.square(centred).sum(axis=0)).any():
            names.append(control.name)
    return names
