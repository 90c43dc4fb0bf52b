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
from ..tuning import MOST_CUTS, VALUES_PER_DEGREE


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
        own = NumericVariable(self.variable, self.variable.values, has_constant)
        powers = range(1, self.degree + 1)
        bends = (own.factor("kink", cut)._replace(power=j) for cut in self.cuts for j in powers)
        return tuple((one,) for one in [*(own.power(j) for j in powers[1:]), *bends])


def _roundest(below: float, above: float) -> float:
    """The number with the fewest digits that is over `below` and at most `above`."""
    for digits in range(-int(np.log10(max(abs(below), abs(above)))) - 2, 300):
        if below < (found := round((below + above) / 2, digits) + 0.0) <= above:
            return above if round(above, digits) == above else found
    return above


def cutoffs_of(focus: Array, controls: Iterable[Variable]) -> list[Cutoff]:
    """The controls along which the focus, rows × columns, is constant but for a few steps."""
    found = []
    for one in (one for one in controls if one.is_continuous):
        order = np.argsort(one.values, kind="stable")
        steps = np.flatnonzero(np.diff(focus[order], axis=0).any(axis=1))
        below, above = one.values[order[steps]], one.values[order[steps + 1]]
        if 0 < len(steps) <= MOST_CUTS and (below < above).all():
            counts = np.bincount(np.searchsorted(above, np.unique(one.values), "right"))
            cuts = tuple(map(_roundest, below.tolist(), above.tolist()))
            # With one value between any two cuts, the variable is the focus itself.
            found += [Cutoff(one, cuts, int(counts.min()))] * bool(counts.max() > 1)
    # A column such as the time since an event is constant on one side, and is no running variable.
    return sorted(found, key=lambda one: -one.fewest_values)
