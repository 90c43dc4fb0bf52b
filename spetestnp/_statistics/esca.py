"""Escanciano (2006): W_ij = c · mean over r of π minus the angle that z_i and z_j make at z_r."""

import math
from dataclasses import dataclass

from .._engine.approximations.projections import ProjectedForm
from .._engine.cells import Cells
from .._engine.exact.angles import AngleWeights
from .._engine.exact.ordered import OrderedForm
from .._engine.exact.tiles import TiledForm
from .._engine.quadratic_forms import QuadraticForm
from .._inference.problem import Problem
from .._inference.statistic import StatisticDefinition
from .._options.smoothing import Normalizing, Scaling
from .quadratic import Quadratic, choose_form


def wedge_constant(dimension: int) -> float:
    return math.exp((dimension / 2 - 1) * math.log(math.pi) - math.lgamma(dimension / 2 + 1))


def exact_form(cells: Cells) -> OrderedForm | TiledForm:
    mass = cells.counts / cells.nobs
    return (
        OrderedForm(mass) if cells.dimension == 1 else TiledForm(AngleWeights(cells.points, mass))
    )


def _form(problem: Problem, cells: Cells) -> QuadraticForm:
    """esca's W: exact, approximated for large data, or the R package's under `compat`."""
    if not problem.settings.conventions.true_angles:
        # These weights are no integral over directions, so they have no shortcut.
        tie = math.pi / wedge_constant(cells.dimension)
        mass = cells.counts / cells.nobs
        return TiledForm(AngleWeights(cells.points, mass, norm=1, tie=tie, double_tie=tie))
    exact = exact_form(cells)
    if isinstance(exact, OrderedForm):
        return exact
    return choose_form(problem, exact, lambda: ProjectedForm(cells.points, cells.counts))


@dataclass(frozen=True, kw_only=True, eq=False)
class EscaOptions(Normalizing, Scaling):
    pass


def build(problem: Problem, options: EscaOptions) -> Quadratic:
    cells = problem.regressors.cells
    return Quadratic(
        problem, [_form(problem, cells)], wedge_constant(cells.dimension), keeps_own=True
    )


TEST = StatisticDefinition("esca", "Escanciano (2006) test", EscaOptions, build)
