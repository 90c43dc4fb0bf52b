"""Looks for a seasonal cycle along a date that the model omits. It is only mentioned."""

import numpy as np
from scipy import special

from ..._dependence.patterns import frame_columns
from ..._engine.codes import cluster_sums
from ..._inference.problem import Problem
from ..._inputs.raw_variable import Variable
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._statistics.scan.special_features import CYCLE_DAYS, cycles_of, harmonics, phase_of
from ..tuning import SEASON_LEVEL


def _cycle_pvalue(date: Variable, cycle: str, fit: ScannedFit) -> float:
    """Hotelling's test of one sine and cosine, clustered by stretches of a quarter cycle."""
    waves = harmonics(phase_of(date.dates, cycle), 1).T
    white = fit.projection.residuals(waves * fit.slopes[:, :1]) * fit.root_weights[:, None]
    stretches = np.unique(date.values // (CYCLE_DAYS[cycle] / 4), return_inverse=True)[1]
    parts = cluster_sums(white * fit.stepped(waves).white_residuals[:, None], stretches)
    scores, count = fit.white_residuals @ white, len(parts)
    chi_square = scores @ np.linalg.pinv(parts.T @ parts) @ scores
    return float(special.fdtrc(2, count - 3, chi_square * (count - 3) / count / 2))


def omitted_season(problem: Problem, fit: ScannedFit) -> str | None:
    """The name of a date in the frame that is not scanned, along which the residuals cycle."""
    if problem.x is not None or not fit.has_row_scores or fit.is_held_out:
        return None
    known = {variable.name for variable in fit.variables}
    known |= {effect.grouping.name for effect in problem.panel.effects}
    columns = frame_columns(problem.model, kinds="M")
    dates = [Variable.of(str(name), series) for name, series in columns if str(name) not in known]
    cycles = [(date, cycle) for date in dates if date.is_continuous for cycle in cycles_of(date)]
    level = SEASON_LEVEL / max(len(cycles), 1)
    return next(
        (date.name for date, cycle in cycles if _cycle_pvalue(date, cycle, fit) < level), None
    )
