"""Looks for a seasonal cycle along a date that the model omits."""

import numpy as np
from scipy import special

from .._engine.codes import sums_by
from .._inference.problem import Problem
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.special_features import cycles_of, harmonics, phase_of
from .._statistics.scan.variables import Variable
from .._types import Indices
from .patterns import frame_columns


def omitted_season(problem: Problem, fit: ScannedFit, rows: Indices) -> Variable | None:
    """A date in the frame that is not scanned, along which the residuals plainly cycle."""
    scanned = {one.name for one in fit.variables} | {
        one.grouping.name for one in problem.panel.effects
    }
    if problem.x is not None or fit.cox is not None:
        return None
    for name, series in frame_columns(problem, rows, kinds="M"):
        date = Variable.of(name, series)
        for cycle in cycles_of(date) if name not in scanned and date.is_continuous else ():
            waves = harmonics(phase_of(date.dates, cycle), 1).T * fit.slopes[:, :1]
            waves = fit.projection.residuals(waves) * fit.root_weights[:, None]
            left = (
                fit.white_residuals
                - waves @ np.linalg.lstsq(waves, fit.white_residuals, rcond=1e-8)[0]
            )
            # Stretches of a quarter cycle stand for whatever else makes the errors persist.
            stretches = np.unique(
                date.values // ({"year": 365.25, "week": 7, "day": 1}[cycle] / 4),
                return_inverse=True,
            )[1]
            parts = sums_by(stretches, left) @ waves
            scores = fit.white_residuals @ waves
            chi_square = scores @ np.linalg.pinv(parts.T @ parts) @ scores
            count = len(parts)
            if (
                count > 4
                and special.fdtrc(2, count - 3, chi_square * (count - 3) / count / 2) < 0.002
            ):
                return date
    return None
