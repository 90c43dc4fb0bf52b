"""The lack-of-fit test of a model against one mean for each distinct row.

docs/methods.md, "Lack of fit", has the formulas.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._engine.cells import Cells
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._inference import bootstrap
from .._inference.details import BootstrapDetails, Details, VariableDetails, shown_as
from .._inference.limits import ratio_distribution
from .._inference.problem import Problem
from .._inference.procedure import report_failures
from .._inference.statistic import Statistic, StatisticDefinition
from .._inputs.regressors import Regressors
from .._models.fitting.fisher_scoring import Family
from .._models.fitting.index_fit import IndexFit
from .._options.drawing import Resampling
from .._options.given import Options
from .._types import Array

_MOST_STEPS = 60  # a cell with no events loses a factor of e in each, down to rounding
_LARGEST_STEP = 2.0  # in the index, which keeps a step from overshooting
_CONVERGED = 1e-20  # the χ² of a step
_BATCH_ELEMENTS = 2**20
# Cochran's (1954) rule for a χ²: at most a fifth of the expected counts are under five.
_FEW_EXPECTED, _SHARE_OF_CELLS = 5, 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LofDetails(Details):
    df: tuple[int, ...] | None = shown_as("Degrees of freedom")


def _labelled_columns(problem: Problem) -> list[tuple[str, pd.Series | Array]]:
    """All that tells rows apart: the model's variables and effects, and any in `x`."""
    model = problem.model
    given = [] if problem.x is None else problem.variables.raw.kept
    effects = [(effect.name, effect.codes.astype(float)) for effect in model.absorbed_levels]
    return [*model.default_variables(without_effects=False).kept, *effects, *given]


def _cell_means(family: Family, fit: IndexFit, cells: Cells, outcomes: Array) -> Array:
    """The means, rows × draws, of the GLM with a parameter for each cell and the same offset."""
    weights = (np.ones(cells.nobs) if fit.weights is None else fit.weights)[:, None]
    if fit.offset is None:
        return (cells.total(outcomes * weights) / cells.total(weights))[cells.index]
    predictors = np.tile(fit.predictor[:, None], outcomes.shape[1])
    for _ in range(_MOST_STEPS):
        scores, information = (
            cells.total(part * weights) for part in family.working(outcomes, predictors)
        )
        steps = scores / (information + 1e-300)
        predictors += steps.clip(-_LARGEST_STEP, _LARGEST_STEP)[cells.index]
        if (steps * scores).max() < _CONVERGED:
            break
    return family.mean(predictors)


class LackOfFit(Statistic):
    """The pure-error F ratio, or the fall in deviance if the family fixes the variance."""

    ways_to_save_time = "Use a smaller nboot, or rejection='asymptotics'."

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem = problem.unweighted
        model, named = problem.model, _labelled_columns(problem)
        self._names = tuple(dict.fromkeys(name for name, _ in named))
        codes = [np.zeros(model.nobs), *(pd.factorize(values, sort=True)[0] for _, values in named)]
        self._cells = Cells(np.column_stack(codes))
        fit = model.index_fit
        self._glm = fit if isinstance(fit, IndexFit) and fit.family is not None else None
        self._has_known_variance = self._glm is not None and model.noise.has_known_variance
        self._require_applicable()
        of_misfit = max(self._cells.size - model.tangent.rank, 1)
        of_noise = model.nobs - self._cells.size
        self._freedom = (of_misfit,) if self._has_known_variance else (of_misfit, of_noise)
        self.limit = ratio_distribution(self._freedom)
        # A deviance is on the family's own scale, which multipliers of residuals cannot imitate.
        self.draws_alone = self._has_known_variance

    def _require_applicable(self) -> None:
        problem, model = self.problem, self.problem.model
        is_of_a_mean = model.linearised.is_orthogonal and not model.noise.is_set_by_model
        has_deviance = model.slopes is None or (self._glm and model.assumed_variance is None)
        if not is_of_a_mean or not has_deviance:
            raise ValueError(
                f"type='lof' does not apply to this {model.kind} model: it is for least squares "
                "and GLMs. Use type='scan'."
            )
        # A count or a proportion is itself the total of replicates.
        are_totals = self._has_known_variance and not model.noise.is_binary
        if not self._cells.has_ties and not are_totals:
            raise ValueError(
                "type='lof' needs replicates, but no two rows have the same values of "
                f"{', '.join(self._names)}. Measure some of them again, or use type='scan', with "
                "boot='parametric' if the rows are few."
            )
        is_dependent = not problem.dependence.is_independent
        if problem.prewhitened is not None or (self._has_known_variance and is_dependent):
            raise ValueError(
                "type='lof' cannot allow for a filter, or for dependent counts. Use type='scan', "
                "or pass cluster=False and prewhiten=False if the rows are independent."
            )
        if self._has_known_variance and model.noise.is_binary and model.weights is not None:
            raise ValueError(
                "type='lof' has no deviance test for weighted zeros and ones. Give successes and "
                "failures as two columns, or use type='scan'."
            )

    @property
    def regressors(self) -> Regressors:
        return self.problem.regressors

    @property
    def recomputes_weights(self) -> bool:
        return False

    def seconds(self, columns: int, passes: int) -> float:
        model = self.problem.model
        seconds = 6 * model.nobs * budget.PASS_SECONDS
        if self.draws_alone and self.problem.settings.resampling is not None:
            _, estimator = bootstrap.parametric_draws(model, model.estimator, self.problem.streams)
            seconds += bootstrap.seconds_per_draw(estimator, model.nobs)
        return columns * seconds

    def _ratios(self, of_misfit: Array, of_noise: Array) -> Array:
        return (of_misfit / self._freedom[0]) / (of_noise / self._freedom[-1] + 1e-300)

    def _from_squares(self, residuals: Array) -> Array:
        """The F ratio of each column of residuals, from the sums of squares between and within."""
        cells = self._cells
        weights = np.broadcast_to(self.problem.model.tangent.root_weights, cells.nobs)[:, None] ** 2
        means = (cells.total(residuals * weights) / cells.total(weights))[cells.index]
        between, within = ((weights * part**2).sum(axis=0) for part in (means, residuals - means))
        return self._ratios(between, within)

    def _from_deviances(self, fit: IndexFit, outcomes: Array, means: Array) -> Array:
        """The statistic of a GLM, for outcomes and their fitted means that are rows × draws."""
        family, weights = fit.family, 1.0 if fit.weights is None else fit.weights
        assert family is not None
        free = _cell_means(family, fit, self._cells, outcomes)
        free[free == 0] = 1e-300  # statsmodels divides by a mean, even where no event needs it
        falls = np.array(
            [
                family.deviance(outcome, mean, weights) - family.deviance(outcome, best, weights)
                for outcome, mean, best in zip(outcomes.T, means.T, free.T, strict=True)
            ]
        ).clip(0)
        if self._has_known_variance:
            return falls
        squares = (outcomes - free) ** 2 / np.maximum(family.variance(free), 1e-300)
        return self._ratios(falls, np.broadcast_to(weights, len(free)) @ squares)

    def observe(self, workers: Workers) -> float:
        model = self.problem.model
        if self.is_saturated():
            return 0.0
        if not self._has_known_variance:
            self._require_noise(model.residuals)
        if self._glm is None:
            return float(self._from_squares(model.residuals[:, None])[0])
        columns = model.outcome[:, None], self._glm.mean[:, None]
        return float(self._from_deviances(self._glm, *columns)[0])

    def _require_noise(self, residuals: Array) -> None:
        cells = self._cells
        within = residuals - (cells.total(residuals) / cells.counts)[cells.index]
        if np.linalg.norm(within) <= 1e-9 * np.linalg.norm(residuals):
            raise ValueError(
                "type='lof' found no pure error: the replicates have equal outcomes, as if they "
                "were copies of one row. Drop the copies, and use type='scan'."
            )

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        return self._from_squares(residuals)

    def draw_alone(self, resampling: Resampling, workers: Workers) -> Array:
        model, values = self.problem.model, []
        assert self._glm is not None
        errors, estimator = bootstrap.parametric_draws(model, model.estimator, self.problem.streams)
        for batch in budget.slices(resampling.draws, _BATCH_ELEMENTS / model.nobs):
            residuals = bootstrap.bootstrap_residuals(errors, estimator, batch, model.nobs, workers)
            outcomes = (model.fitted[:, None] + errors(batch)).clip(0)
            means = outcomes - residuals
            if not estimator.refits:  # the same step in the index keeps a mean within its range
                assert self._glm.family is not None
                assert self._glm.slopes is not None
                steps = (means - model.fitted[:, None]) / self._glm.slopes.clip(1e-300)
                means = self._glm.family.mean(self._glm.predictor[:, None] + steps)
            is_fitted = ~np.isnan(residuals[0])
            values.append(
                self._from_deviances(self._glm, outcomes[:, is_fitted], means[:, is_fitted])
            )
        drawn = np.concatenate(values)
        report_failures(resampling.draws - len(drawn), resampling.draws)
        return drawn

    def as_drawn(self, details: BootstrapDetails) -> BootstrapDetails:
        return (
            replace(details, boot="parametric", multipliers=None) if self.draws_alone else details
        )

    def is_saturated(self) -> bool:
        return self._cells.size <= self.problem.model.tangent.rank

    def cautions(self) -> list[str]:
        """Warns where expected counts are too small for a deviance to be a χ²."""
        model = self.problem.model
        if not (self._has_known_variance and self.problem.settings.is_asymptotic):
            return []
        weights = 1 if model.weights is None else model.weights
        sizes = self._cells.total(model.noise.variance(model.fitted, model.weights) * weights**2)
        share = np.mean(sizes < _FEW_EXPECTED)
        if share <= _SHARE_OF_CELLS:
            return []
        return [
            f"In {share:.0%} of the distinct rows the expected count is under about "
            f"{_FEW_EXPECTED}, so the deviance may be far from a χ². Use rejection='bootstrap'."
        ]

    def details(self) -> list[Details]:
        return [VariableDetails(x_names=self._names), LofDetails(df=self._freedom)]


TEST = StatisticDefinition("lof", "Lack-of-fit test", Options, LackOfFit, has_limit=True)
