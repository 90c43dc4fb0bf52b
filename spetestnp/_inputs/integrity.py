"""Whether a frame still holds what a model was fitted on. Labels can agree by chance."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class ColumnCheck:
    """Columns of the fit, beside the same rebuilt from `sources`, which are columns of a frame."""

    sources: frozenset[Hashable]
    fitted: Array
    rebuilt: Array | None  # None if they can no longer be built

    @property
    def agrees(self) -> bool:
        """Whether the rebuilt columns equal the fit's, up to rounding."""
        if self.rebuilt is None or self.rebuilt.shape != self.fitted.shape:
            return False
        if np.array_equal(self.rebuilt, self.fitted):
            return True
        # The fit may have been made in single precision, but a timestamp's digits all count.
        single = np.array_equal(self.fitted.astype(np.float32), self.fitted)
        room = 1e-6 * (np.abs(self.fitted).max(axis=0) if single else np.ptp(self.fitted, axis=0))
        return bool(
            (np.abs(self.rebuilt - self.fitted) <= room + 1e-14 * np.abs(self.fitted)).all()
        )

    @property
    def keeps_order(self) -> bool:
        """Whether the rebuilt column orders the rows as the fit's does, as a rescaled one would."""
        if (
            self.rebuilt is None
            or self.rebuilt.ndim != 1
            or self.rebuilt.shape != self.fitted.shape
        ):
            return False
        order = np.argsort(self.fitted)
        rises = np.diff(self.fitted[order]) > 0
        steps = np.diff(self.rebuilt[order])
        return bool(np.array_equal(np.sign(steps), rises))


def _tell_rows_apart(comparisons: Sequence[ColumnCheck]) -> bool:
    if not comparisons:
        return False
    matrix = np.column_stack([comparison.fitted for comparison in comparisons])
    return len(np.unique(matrix, axis=0)) == len(matrix)


def altered_columns(comparisons: Sequence[ColumnCheck], name: str) -> frozenset[Hashable]:
    """The columns that changed since the fit. Raises unless the others are in the fit's order."""
    failed = [comparison for comparison in comparisons if not comparison.agrees]
    if not all(comparison.keeps_order for comparison in failed):
        intact = [
            comparison for comparison in comparisons if comparison.agrees or comparison.keeps_order
        ]
        if not _tell_rows_apart(intact):
            raise ValueError(
                f"{name} does not hold the rows that the model was fitted on: it was reordered, "
                "re-indexed or changed. Fit the model again on the data as they are now."
            )
    return frozenset().union(*(comparison.sources for comparison in failed))
