"""Where the default scan and that of `weighting="model"` part ways."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ScanConventions:
    """The choices that the argument `weighting` makes. The defaults are those of "estimated"."""

    name: str = "estimated"
    models_the_errors: bool = True  # by estimated weights, and a working covariance for clusters
    # The share of a score's variance that is taken from its own rows. The rest is pooled. Rows
    # that lack their rare large errors have a false mean and a small variance at once, so a
    # greater share would make departures of them.
    robust_share: float = 0.15
    # The share of a draw's variance that is the data's, if the draw also has a pooled one.
    data_share: float | None = None
    scans_fixed_parts: bool = True  # an offset, an intercept, seasons, and bends inside products
    screens_pairs: bool = True
    # With more continuous variables than this, only smooth features are scanned.
    most_with_sharp_features: float = 50
    landmark_rows: float = 20_000  # among which the joint kernels' landmarks are picked
    draws_quickly: bool = True  # in single precision, and with variances from blocks of rows


ESTIMATED = ScanConventions()
# These are fixed, since they repeat seeded results that users have published.
MODEL = ScanConventions(
    name="model",
    models_the_errors=False,
    robust_share=0.5,
    data_share=0.6,
    scans_fixed_parts=False,
    screens_pairs=False,
    most_with_sharp_features=np.inf,
    landmark_rows=np.inf,
    draws_quickly=False,
)
