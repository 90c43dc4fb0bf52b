"""The statistic u′Wu / n, or u′Wu over its estimated standard deviation."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import TypeVar

import numpy as np

from .._checks import positive, warn
from .._engine.approximations.local import LocalForm
from .._engine.cached import cached_property
from .._engine.cells import CellSums
from .._engine.exact.kernels import rule_of_thumb
from .._engine.exact.pairwise import ProductWeights
from .._engine.exact.tiles import TiledForm
from .._engine.quadratic_forms import QuadraticForm
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._inference.details import AlgorithmDetails, BandwidthDetails, Details, NormalizationDetails
from .._inference.problem import Problem
from .._inference.statistic import Statistic
from .._inference.weight_probe import WeightProbe
from .._inputs.regressors import Regressors
from .._options.smoothing import Bandwidth
from .._types import Array, Indices

T = TypeVar("T")

_NOMINAL_COLUMNS = 1000
_ROUGH = 0.02


def bandwidth_of(problem: Problem, options: Bandwidth, dimension: int) -> float:
    if options.cch is None:
        return rule_of_thumb(problem.model.nobs, dimension)
    return positive("cch", options.cch)


def kernel_details(problem: Problem, bandwidth: object) -> list[Details]:
    return [problem.kernel_details(), BandwidthDetails(cch=bandwidth)]


def choose_form(
    problem: Problem, exact: TiledForm, approximate: Callable[[], QuadraticForm], forms: int = 1
) -> QuadraticForm:
    """The exact W, or its approximation if `algorithm` or the time calls for that.

    The time is for a nominal number of draws, so that all the public functions decide alike.
    """
    algorithm = problem.settings.execution.algorithm
    long = forms * exact.dense_seconds(_NOMINAL_COLUMNS) > budget.AUTO_EXACT_SECONDS
    return approximate() if algorithm == "approx" or (algorithm == "auto" and long) else exact


def local_forms(problem: Problem, bandwidths: Sequence[float]) -> list[QuadraticForm]:
    """The W of a product kernel for each bandwidth: exact, or on a grid where that is faster."""
    settings, points = problem.settings, problem.regressors.cells.points
    weights = [ProductWeights(points, settings.kernel, bandwidth) for bandwidth in bandwidths]
    exact = [TiledForm(matrix, cache_share=1 / len(weights)) for matrix in weights]
    algorithm, limit = settings.execution.algorithm, budget.AUTO_EXACT_SECONDS
    if algorithm == "exact" or not settings.kernel.is_gaussian:
        return [*exact]
    if algorithm == "approx":
        return [*map(LocalForm, weights)]
    if len(exact) * exact[0].dense_seconds(_NOMINAL_COLUMNS) <= limit:
        return [*exact]
    seconds = sum(form.skipping_seconds(_NOMINAL_COLUMNS) for form in exact)
    local = [*map(LocalForm, weights)]
    pays = seconds > limit and 2 * sum(form.seconds(_NOMINAL_COLUMNS) for form in local) < seconds
    return [*local] if pays else [*exact]


def ratio(forms: Array, squares: Array) -> Array:
    """u′Wu / √(2 Σ s_i s_j W_ij²). With no variance there is no evidence, which is zero."""
    deviations = np.sqrt(2 * np.maximum(squares, 0))
    return np.divide(forms, deviations, out=np.zeros_like(forms), where=deviations > 0)


def product(form: QuadraticForm, cell_sums: CellSums, workers: Workers) -> Array:
    """u′Wu for each column of residuals."""
    return form.between(cell_sums.sums, workers) + cell_sums.within(form.diagonal)


def squares(form: QuadraticForm, cell_sums: CellSums, workers: Workers) -> Array:
    """Σ s_i s_j W_ij² for each column of variances s."""
    return form.between_squared(cell_sums.sums, workers) + cell_sums.within(form.diagonal**2)


def probed(
    form: QuadraticForm, cell_sums: CellSums, probes: Array, workers: Workers
) -> tuple[Array, Array]:
    """u′Wu for each column, and in the same pass W times the probes, without its diagonal."""
    between, from_others = form.between_and_from_others(cell_sums.sums, probes, workers)
    return between + cell_sums.within(form.diagonal), from_others


class Denominators:
    """What a statistic divides by, for some columns of residuals. One column serves all draws."""

    def __init__(self, statistic: "Quadratic", residuals: Array, workers: Workers) -> None:
        self._statistic, self._residuals, self._workers = statistic, residuals, workers
        self._known: dict[int, Array] = {}

    @cached_property
    def mean_squares(self) -> Array:
        return np.einsum("ij,ij->j", self._residuals, self._residuals) / len(self._residuals)

    @cached_property
    def variances(self) -> CellSums:
        local, residuals = self._statistic.variance, self._residuals
        return self._statistic.cell_sums(local(residuals, self._workers) if local else residuals**2)

    def squares(self, position: int, draws: Indices | None = None) -> Array:
        """Σ s_i s_j W_ij² for the form at `position`."""
        form = self._statistic.forms[position]
        if draws is not None and self._residuals.shape[1] > 1:
            return squares(form, self.variances.columns(draws), self._workers)
        if position not in self._known:
            self._known[position] = squares(form, self.variances, self._workers)
        return self._known[position]


class Quadratic(Statistic):
    """A statistic u′Wu, where W is `scale` times the first of `forms`.

    Subclasses choose among several forms. See docs/methods.md, "Statistics".
    """

    def __init__(
        self,
        problem: Problem,
        forms: Sequence[QuadraticForm],
        scale: float,
        reported: Sequence[Details] = (),
        *,
        keeps_own: bool,
        always_normalized: bool = False,
        regressors: Regressors | None = None,
    ) -> None:
        super().__init__(problem, regressors or problem.regressors)
        self.forms, self.scale, self.keeps_own = list(forms), scale, keeps_own
        self.cells, self.reported = self.regressors.cells, list(reported)
        norma = problem.settings.normalization
        self.normalization = "naive" if always_normalized and norma == "no" else norma
        if self.normalization == "no" and not 1e-180 < scale < 1e180:
            raise ValueError(
                f"The weights over {self.regressors.dimension} variables at this bandwidth are too "
                "small or large to represent. Name fewer variables in x, or use norma='naive'."
            )
        self.copies = {"no": 2, "naive": 4, "np": 12}[self.normalization]
        if self.cells.has_ties:
            self.copies += 1
        self.copies += max((form.copies for form in self.forms), default=0)
        self.is_approximate = any(form.is_approximate for form in self.forms)
        self.variance = None
        if self.normalization == "np":
            self.variance = problem.local_variance(self.regressors, keep_own=keeps_own)

    def for_problem(self, problem: Problem) -> "Quadratic":
        """The same matrices, and the same way to choose among them, for other residuals."""
        moved = copy(self)
        Quadratic.__init__(
            moved,
            problem,
            self.forms,
            self.scale,
            self.reported,
            keeps_own=self.keeps_own,
            always_normalized=self.normalization != "no",
            regressors=self.regressors,
        )
        return moved

    def seconds(self, columns: int, passes: int) -> float:
        rounds = 1 if self.normalization == "no" else 2
        seconds = sum(form.seconds(columns, passes) for form in self.forms[1:])
        seconds += self.forms[0].seconds(rounds * columns, rounds * passes)
        seconds += rounds * columns * self.cells.nobs * budget.PASS_SECONDS
        return seconds + (self.variance.seconds(columns, passes) if self.variance else 0)

    def prepare(self, workers: Workers) -> None:
        """Finishes W before its first use, and refuses one whose weights are all zero."""
        self._is_diagonal = not self.cells.has_ties and all(
            form.is_diagonal(workers) for form in self.forms
        )
        if self._is_diagonal and not self.keeps_own:
            raise ValueError(
                "Every weight is zero at this bandwidth: no observation has a neighbour. "
                "Use a larger cch, standardize=True, or fewer variables in x."
            )

    def cell_sums(self, values: Array) -> CellSums:
        return self.cells.cell_sums(values, keep_diagonal=self.keeps_own)

    def _for_each_form(
        self,
        function: Callable[..., T],
        arguments: tuple[CellSums] | tuple[CellSums, Array],
        collect: Callable[[int, T], None],
        workers: Workers,
    ) -> None:
        """Applies a function to every form, in parallel if each one is a single small task."""
        if len(self.forms) > 1 and self.forms[0].is_one_task:
            seconds = sum(form.seconds(arguments[0].sums.shape[1]) for form in self.forms)
            tasks = [(form, *arguments, Workers()) for form in self.forms]
            workers.each(function, tasks, seconds, collect)
        else:
            for position, form in enumerate(self.forms):
                collect(position, function(form, *arguments, workers))

    def _products(self, residuals: Array, workers: Workers) -> Array:
        products = np.empty((len(self.forms), residuals.shape[1]))
        self._for_each_form(product, (self.cell_sums(residuals),), products.__setitem__, workers)
        return products

    def _probed_products(self, residuals: Array, workers: Workers) -> Array:
        """The data's u′Wu for each form. The same pass prepares the correction and the warnings."""
        products = np.empty((len(self.forms), 1))
        self.probe = WeightProbe(
            self.problem, self.cells, len(self.forms), keeps_own=self.keeps_own
        )

        def collect(position: int, parts: tuple[Array, Array]) -> None:
            products[position] = parts[0]
            self.probe.add(self.forms[position], parts[1], workers)

        self._for_each_form(
            probed, (self.cell_sums(residuals), self.probe.probes), collect, workers
        )
        self.probe.finish(products)
        return products

    def reduce(self, products: Array, denominators: Denominators) -> tuple[Array, Indices]:
        """The statistic from each form's u′Wu, and the form that gave it."""
        chosen = np.zeros(products.shape[1], dtype=np.intp)
        if self.normalization == "no":
            return products[0] * (self.scale / self.cells.nobs), chosen
        return ratio(products[0], denominators.squares(0)), chosen

    def observe(self, workers: Workers) -> float:
        self.prepare(workers)
        residuals = self.problem.model.residuals[:, None]
        measure = self._probed_products if self.problem.settings.gives_verdict else self._products
        self.observed_denominators = Denominators(self, residuals, workers)
        values, chosen = self.reduce(measure(residuals, workers), self.observed_denominators)
        self.chosen = int(chosen[0])
        return float(values[0])

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        products = self._products(residuals, workers)
        correction = self.probe.correction
        if correction is None:
            return self.reduce(products, Denominators(self, residuals, workers))[0]
        products = correction.on_observed_scale(*correction.split(products, residuals))
        return self.reduce(products, self.observed_denominators)[0]

    def cautions(self) -> list[str]:
        if self._is_diagonal:
            return [
                "Every weight between two observations is zero, so the test has no power. "
                "Use standardize=True, fewer variables in x, or diagnose(model)."
            ]
        return self.probe.cautions(self.regressors.cells, self.chosen)

    def variable_details(self) -> Details:
        return self.problem.variable_details(self.regressors)

    def details(self) -> list[Details]:
        cova = None if self.normalization == "no" else self.normalization
        details = [
            self.variable_details(),
            NormalizationDetails(norma=self.normalization, cova=cova),
        ]
        if self.variance is not None:
            details.append(self.problem.variance_details(self.variance))
        return [*details, self._algorithm_details(), *self.reported]

    def _algorithm_details(self) -> AlgorithmDetails:
        """Says whether W was exact, and warns if its approximation is rough."""
        approximation = self.forms[0].approximation
        if approximation is None:
            return AlgorithmDetails()
        if approximation.error > _ROUGH:
            warn(
                f"The approximation is rough ({approximation.description}). The p-value is valid, "
                "but it and the statistic may differ from those of algorithm='exact'."
            )
        is_sampled = self.normalization != "no" and not isinstance(self.forms[0], LocalForm)
        sampled = "; its normalisation may be sampled" if is_sampled else ""
        return AlgorithmDetails(
            algorithm="approx",
            approximation=approximation.description + sampled,
            approximation_error=approximation.error,
        )


def kernel_height(problem: Problem, bandwidth: float, dimension: int) -> float:
    """The kernel's height K_h(0). It may overflow, which does not harm a normalised statistic."""
    with np.errstate(over="ignore"):
        return float(np.power(problem.settings.kernel.peak / bandwidth, dimension))
