"""What a fit's weights mean for its rows."""

import numpy as np

from .._engine.running import budget
from .._types import Array, Indices


def rows_taken(
    weights: Array | None, counts: Array | None = None, width: int = 1
) -> Indices | None:
    """Each row as often as it was observed, and none of weight zero. None stands for each once."""
    if weights is None:
        return None
    if (weights < 0).any():
        raise ValueError("model has negative weights. Refit with weights of zero or more.")
    times = (weights > 0) * (1 if counts is None else counts)
    if (times == 1).all():
        return None
    budget.require_memory(
        64 * width * float(times.sum()),
        "The freq_weights of model stand for too many rows. Use fewer.",
    )
    return np.repeat(np.arange(len(times)), times.astype(np.intp))
