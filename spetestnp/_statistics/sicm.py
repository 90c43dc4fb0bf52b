"""Lavergne and Patilea (2012): W_ij = the mean over β of K_h(β′(z_i − z_j)), no diagonal."""

import numpy as np

from .._inference.problem import Problem
from .._inference.statistic import KERNEL_OPTIONS, Definition
from .directions import form_along, per_variable, random_directions
from .quadratic import Quadratic, bandwidth_of, kernel_height


def build(problem: Problem) -> Quadratic:
    settings, names = problem.settings, problem.regressors.names
    bandwidth, directions = bandwidth_of(problem, 1), random_directions(problem)
    signs = np.zeros(len(names))
    if settings.favoured is not None:
        signs = per_variable("direct", settings.favoured, names, fill=0)
        if not np.isin(signs, (-1, 0, 1)).all():
            raise ValueError("direct holds signs for sicm. Give 1, -1 or 0 for each variable.")
        directions = np.where(signs == 0, directions, signs * np.abs(directions))
    if len(names) == 1:
        directions = np.ones((1, 1))
    return Quadratic(
        problem,
        [form_along(problem, directions, bandwidth)],
        kernel_height(problem, bandwidth, 1),
        keeps_own=False,
        cch=bandwidth,
        nbeta=len(directions),
        direct=tuple(signs.tolist()) if settings.conventions.uses_direct else None,
        **settings.kernel_fields,
    )


TEST = Definition(
    "sicm",
    "Lavergne and Patilea (2012) test",
    build,
    KERNEL_OPTIONS | {"cch", "nbeta", "betas", "direct"},
    is_asymptotically_normal=True,
)
