"""Zheng (1996): W_ij = K_h(z_i − z_j), without the diagonal."""

from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .._options.smoothing import KernelTest
from .quadratic import Quadratic, bandwidth_of, kernel_details, kernel_height, local_forms


def build(problem: Problem, options: KernelTest) -> Quadratic:
    regressors = problem.regressors
    bandwidth = bandwidth_of(problem, options, regressors.dimension)
    forms = local_forms(problem, [bandwidth])
    height = kernel_height(problem, bandwidth, regressors.dimension)
    return Quadratic(problem, forms, height, kernel_details(problem, bandwidth), keeps_own=False)


TEST = StatisticDefinition("zheng", "Zheng (1996) test", KernelTest, build, has_limit=True)
