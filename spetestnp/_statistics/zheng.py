"""Zheng (1996): W_ij = K_h(z_i − z_j), without the diagonal."""

from .._engine.pairwise import ProductWeights
from .._engine.tiles import TiledForm
from .._inference.problem import Problem
from .._inference.statistic import KERNEL_OPTIONS, Definition
from .quadratic import Quadratic, bandwidth_of, kernel_height


def build(problem: Problem) -> Quadratic:
    regressors, settings = problem.regressors, problem.settings
    bandwidth = bandwidth_of(problem, regressors.dimension)
    form = TiledForm(ProductWeights(regressors.cells.points, settings.kernel, bandwidth))
    height = kernel_height(problem, bandwidth, regressors.dimension)
    return Quadratic(
        problem, [form], height, keeps_own=False, cch=bandwidth, **settings.kernel_fields
    )


TEST = Definition(
    "zheng", "Zheng (1996) test", build, KERNEL_OPTIONS | {"cch"}, is_asymptotically_normal=True
)
