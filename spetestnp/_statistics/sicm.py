"""Lavergne and Patilea (2012): W_ij = the mean over β of K_h(β′(z_i − z_j)), no diagonal."""

import numpy as np

from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .directions import DirectionDetails, DirectionOptions, form_along, random_directions
from .quadratic import Quadratic, bandwidth_of, kernel_details, kernel_height


def build(problem: Problem, options: DirectionOptions) -> Quadratic:
    dimension = problem.regressors.dimension
    bandwidth = bandwidth_of(problem, options, 1)
    directions = random_directions(problem, options)
    signs = options.favoured(problem)
    signs = np.zeros(dimension) if signs is None else signs
    if not np.isin(signs, (-1, 0, 1)).all():
        raise ValueError("For sicm, direct must hold signs. Give 1, -1 or 0 for each variable.")
    directions = np.where(signs == 0, directions, signs * np.abs(directions))
    if dimension == 1:
        directions = np.ones((1, 1))
    direct = tuple(signs.tolist()) if problem.settings.conventions.uses_direct else None
    return Quadratic(
        problem,
        [form_along(problem, directions, bandwidth)],
        kernel_height(problem, bandwidth, 1),
        [
            *kernel_details(problem, bandwidth),
            DirectionDetails(nbeta=len(directions), direct=direct),
        ],
        keeps_own=False,
    )


TEST = StatisticDefinition(
    "sicm",
    "Lavergne and Patilea (2012) test",
    DirectionOptions,
    build,
    has_limit=True,
)
