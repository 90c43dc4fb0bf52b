"""The statistic u′Wu / n, or u′Wu over its estimated standard deviation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import positive, warn
from .._engine import budget
from .._engine.cells import Marks
from .._engine.forms import Form
from .._engine.kernels import rule_of_thumb
from .._engine.tiles import TiledForm
from .._engine.workers import Workers
from .._inference.problem import Problem
from .._inference.statistic import Statistic
from .._inputs.regressors import Regressors
from .._types import Array

_NOMINAL_COLUMNS = 1000
_ROUGH = 0.02


def bandwidth_of(problem: Problem, dimension: int) -> float:
    given = problem.settings.bandwidth
    return rule_of_thumb(problem.model.nobs, dimension) if given is None else positive("cch", given)


def choose_form(
    problem: Problem, exact: TiledForm, approximate: Callable[[], Form], forms: int = 1
) -> Form:
    """Decided for a nominal number of draws, so that all the public functions decide alike."""
    algorithm = problem.settings.execution.algorithm
    long = forms * exact.dense_seconds(_NOMINAL_COLUMNS) > budget.AUTO_EXACT_SECONDS
    return approximate() if algorithm == "approx" or (algorithm == "auto" and long) else exact


def ratio(forms: Array, squares: Array) -> Array:
    """u′Wu / √(2 Σ s_i s_j W_ij²). With no variance there is no evidence, which is zero."""
    deviations = np.sqrt(2 * np.maximum(squares, 0))
    return np.divide(forms, deviations, out=np.zeros_like(forms), where=deviations > 0)


class Quadratic(Statistic):
    """W is `scale` times the first of `forms`; subclasses choose among several."""

    def __init__(
        self,
        problem: Problem,
        forms: Sequence[Form],
        scale: float,
        *,
        keeps_own: bool,
        always_normalized: bool = False,
        regressors: Regressors | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(regressors or problem.regressors, **fields)
        self.forms, self.scale, self.keeps_own = list(forms), scale, keeps_own
        self.cells = self.regressors.cells
        norma = problem.settings.normalization
        self.normalization = "naive" if always_normalized and norma == "no" else norma
        if self.normalization == "no" and not 1e-180 < scale < 1e180:
            raise ValueError(
                f"The weights over {self.regressors.dimension} variables at this bandwidth are too "
                "small or large to represent. Name fewer variables in x, or use norma='naive'."
            )
        self.copies = {"no": 2, "naive": 4, "np": 12}[self.normalization] + self.cells.has_ties
        self.copies += max((form.copies for form in self.forms), default=0)
        self.is_approximate = any(form.is_approximate for form in self.forms)
        self._fields["norma"] = self.normalization
        self._variance = None
        if self.normalization == "np":
            self._variance = problem.local_variance(self.regressors, keep_own=keeps_own)
            self._fields |= {"hv": self._variance.bandwidth, **problem.settings.kernel_fields}

    def seconds(self, columns: int, passes: int) -> float:
        rounds = 1 if self.normalization == "no" else 2
        seconds = sum(form.seconds(columns, passes) for form in self.forms[1:])
        seconds += self.forms[0].seconds(rounds * columns, rounds * passes)
        seconds += rounds * columns * self.cells.nobs * budget.PASS_SECONDS
        return seconds + (self._variance.seconds(columns, passes) if self._variance else 0)

    def prepare(self, workers: Workers) -> None:
        if self.cells.has_ties or not all(form.is_diagonal(workers) for form in self.forms):
            return
        if not self.keeps_own:
            raise ValueError(
                "Every weight is zero at this bandwidth: no observation has a neighbour. "
                "Use a larger cch, standardize=True, or fewer variables in x."
            )
        warn(
            "Every weight between two observations is zero, so the test has no power. "
            "Use standardize=True, or fewer variables in x."
        )

    def residual_marks(self, residuals: Array) -> Marks:
        return self.cells.marks(residuals, keep_diagonal=self.keeps_own)

    def variance_marks(self, residuals: Array, workers: Workers) -> Marks:
        variances = self._variance(residuals, workers) if self._variance else residuals**2
        return self.cells.marks(variances, keep_diagonal=self.keeps_own)

    @staticmethod
    def product(form: Form, marks: Marks, workers: Workers) -> Array:
        return form.between(marks.sums, workers) + marks.within(form.diagonal)

    def products(self, marks: Marks, workers: Workers) -> Array:
        """u′Wu for every form. An approximate one is a single task, so those are shared out."""
        if not self.is_approximate:
            return np.array([self.product(form, marks, workers) for form in self.forms])
        tasks = [(form, marks, Workers()) for form in self.forms]
        seconds = sum(form.seconds(marks.sums.shape[1]) for form in self.forms)
        return np.array(workers.map(self.product, tasks, seconds))

    @staticmethod
    def squares(form: Form, marks: Marks, workers: Workers) -> Array:
        return form.between_squared(marks.sums, workers) + marks.within(form.diagonal**2)

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        form = self.forms[0]
        products = self.product(form, self.residual_marks(residuals), workers)
        if self.normalization == "no":
            return products * (self.scale / len(residuals))
        return ratio(products, self.squares(form, self.variance_marks(residuals, workers), workers))

    def fields(self) -> dict[str, Any]:
        approximation = self.forms[0].approximation
        if approximation is None:
            return super().fields()
        if approximation.error > _ROUGH:
            warn(
                f"The approximation is rough ({approximation.description}). The test holds its "
                "level, but its statistic may differ from that of algorithm='exact'."
            )
        sampled = "; its normalisation may be sampled" if self.normalization != "no" else ""
        return super().fields() | {
            "algorithm": "approx",
            "approximation": approximation.description + sampled,
            "approximation_error": approximation.error,
        }


def kernel_height(problem: Problem, bandwidth: float, dimension: int) -> float:
    """K_h(0). It may overflow, which the normalised statistic doesn't mind."""
    with np.errstate(over="ignore"):
        return float(np.power(problem.settings.kernel.peak / bandwidth, dimension))
