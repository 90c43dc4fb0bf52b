"""Bierens (1982): W_ij = K(z_i − z_j), with the diagonal."""

from .._engine.forms import Form
from .._engine.low_rank import LowRankForm
from .._engine.pairwise import ProductWeights
from .._engine.tiles import TiledForm
from .._inference.problem import Problem
from .._inference.statistic import KERNEL_OPTIONS, Definition
from .quadratic import Quadratic, choose_form, kernel_height


def build(problem: Problem) -> Quadratic:
    regressors, settings = problem.regressors, problem.settings
    weights = ProductWeights(regressors.cells.points, settings.kernel, 1.0)
    exact = TiledForm(weights)
    form: Form = exact
    if settings.kernel.is_positive_definite:
        form = choose_form(problem, exact, lambda: LowRankForm(weights))
    height = kernel_height(problem, 1.0, regressors.dimension)
    return Quadratic(problem, [form], height, keeps_own=True, cch=1.0, **settings.kernel_fields)


TEST = Definition("icm", "Bierens (1982) integrated conditional moment test", build, KERNEL_OPTIONS)
