"""How much wider the two-way bootstrap's draws are than they should be.

A multiplier for each way counts the pairs that share both clusters twice, and no multipliers can
count them once. As in Menzel (2021), the draws are shrunk to the two-way variance. See
docs/methods.md, "Two-way clusters".
"""

import numpy as np

from .._engine.codes import sums_by
from .._models.projections.projection import Projection
from .._types import Array
from .structure import Dependence

_WAVES = 32


def two_way_share(z: Array, projection: Projection, errors: Array, dependence: Dependence) -> float:
    """The two-way covariance of smooth functions of z times the errors, over that of the draws."""
    assert dependence.clusters is not None
    fixed = np.random.default_rng(0)
    frequencies = fixed.normal(size=(z.shape[1], _WAVES)) / max(1, z.shape[1] / 4) ** 0.5
    waves = np.cos(z @ frequencies + fixed.uniform(0, 2 * np.pi, _WAVES))  # rows × waves
    waves = projection.transposed.residuals(waves)
    groupings = (*(way.codes for way in dependence.ways), dependence.clusters)
    sums = (sums_by(codes, errors) @ waves for codes in groupings)
    first, second, both = (by_cluster.T @ by_cluster for by_cluster in sums)
    share = np.linalg.norm(first + second - both) / (np.linalg.norm(first + second) + 1e-300)
    return float(np.clip(share, 0.5, 1))
