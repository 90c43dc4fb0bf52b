"""Bierens (1982): W_ij = K(z_i − z_j), with the diagonal."""

from numbers import Real

from .._checks import warn
from .._engine.approximations.low_rank import LowRankForm
from .._engine.exact.pairwise import ProductWeights
from .._engine.exact.tiles import TiledForm
from .._engine.quadratic_forms import QuadraticForm
from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .._options.smoothing import KernelTest
from .quadratic import Quadratic, choose_form, kernel_details, kernel_height


def build(problem: Problem, options: KernelTest) -> Quadratic:
    # 1 is R's own value.
    if options.cch is not None and not (isinstance(options.cch, Real) and options.cch == 1):
        warn("cch has no effect on icm, and is ignored.")
    regressors, settings = problem.regressors, problem.settings
    weights = ProductWeights(regressors.cells.points, settings.kernel, 1.0)
    exact = TiledForm(weights)
    form: QuadraticForm = exact
    if settings.kernel.is_positive_definite:
        form = choose_form(problem, exact, lambda: LowRankForm(weights))
    height = kernel_height(problem, 1.0, regressors.dimension)
    return Quadratic(problem, [form], height, kernel_details(problem, 1.0), keeps_own=True)


TEST = StatisticDefinition(
    "icm", "Bierens (1982) integrated conditional moment test", KernelTest, build
)
