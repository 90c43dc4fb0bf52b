"""What is scanned: a model's residuals and its linearisation, beside its raw variables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._dependence.event_study import after_the_event
from ..._dependence.structure import Dependence
from ..._engine.running.workers import ReportsSize
from ..._inference.problem import Problem
from ..._inputs.raw_variable import Variable
from ..._inputs.weights import is_function_of
from ..._models.fitting.cox import CoxFit
from ..._models.fitting.index_fit import IndexFit
from ..._models.fitting.refittable import Refittable
from ..._models.linearised_fit import UNIT_SLOPES, LinearisedFit
from ..._models.noise import CONTINUOUS, SET_BY_MODEL, Noise
from ..._types import Array, Indices
from ..fitted_index import fitted_index, with_ties, within_span
from .conventions import ESTIMATED, ScanConventions
from .fixed_parts import Pairs, offset_variable, typed_pairs

_NEGLIGIBLE_CURVATURE = 0.1  # the χ² of what one scoring step leaves of a change in the mean


def _variables_of(problem: Problem) -> list[Variable]:
    """The variables to scan. Those of an event study are marked as its event time and period."""
    variables, panel = problem.variables.binned, problem.panel
    if panel.event_time is None or panel.period is None or problem.x is not None:
        return variables
    event, period = panel.event_time.grouping.name, panel.period.grouping.name
    return [
        replace(variable, after_event=after_the_event(panel))
        if variable.name == event
        else replace(variable, is_period=variable.name == period)
        for variable in variables
    ]


def _share_at_extreme(outcome: Array) -> float:
    ties = max(np.count_nonzero(outcome == extreme) for extreme in (outcome.min(), outcome.max()))
    return (ties - 1) / len(outcome)


@dataclass(frozen=True)
class ScannedFit(LinearisedFit, ReportsSize):
    """A fit as the scan sees it: its linearisation, its dependence, and how to fit it again."""

    index: Variable | None  # the fitted index, without fixed effects
    dependence: Dependence
    mean: Array
    noise: Noise = CONTINUOUS
    weights: Array | None = None  # the user's own
    index_fit: Refittable | None = None
    is_held_out: bool = False
    share_at_extreme: float = 0.0  # of the outcomes, tied at their lowest or their highest value
    crossed: Pairs = frozenset()  # the variables that the model multiplies
    whitening: Any = None  # if it is prewhitened, the sparse matrix that filters a feature

    @classmethod
    def of(cls, problem: Problem, conventions: ScanConventions = ESTIMATED) -> "ScannedFit":
        model, variables = problem.model, _variables_of(problem)
        if conventions.scans_fixed_parts and problem.x is None:
            variables = [*variables, *offset_variable(model, variables)]
        # With one variable in the model, its index is that variable again.
        has_link = len(variables) > 1 or problem.x is not None or model.is_held_out
        return cls(
            variables,
            model.residuals,
            model.linearised,
            UNIT_SLOPES if model.slopes is None else model.slopes,
            Variable("Fitted index", fitted_index(model)) if has_link else None,
            problem.dependence,
            model.fitted,
            model.noise,
            model.weights,
            model.index_fit,
            model.is_held_out,
            _share_at_extreme(model.outcome),
            typed_pairs(model, variables),
        )

    @property
    def cox(self) -> CoxFit | None:
        return self.index_fit if isinstance(self.index_fit, CoxFit) else None

    @property
    def has_level(self) -> bool:
        return self.index_fit is None or self.index_fit.has_level

    @property
    def has_row_scores(self) -> bool:
        return self.index_fit is None or self.index_fit.has_row_scores

    @property
    def is_bernoulli(self) -> bool:
        """Whether each row is one unweighted trial, so that its mean fixes its variance."""
        return self.noise.is_binary and self.weights is None

    @property
    def known_dispersion(self) -> float | None:
        """The variance of the white errors if the model fixes it, and otherwise None."""
        if self.cox is not None:
            return float(self.cox.row_weights.mean())
        return 1.0 if self.is_bernoulli else None

    @property
    def informative_rows(self) -> float:
        """The number of rows, or fewer for a rare event (Volinsky and Raftery, 2000)."""
        if self.cox is not None:
            return self.cox.informative_rows
        return self.nobs * min(1, 2 * (1 - self.share_at_extreme))

    @property
    def has_deviance(self) -> bool:
        """Whether its loss is a deviance other than the squared error."""
        fit = self.index_fit
        return self.cox is not None or (fit is not None and fit.family is not None)

    @property
    def predictions(self) -> Array:
        return self.mean if self.cox is None else self.cox.predictions

    def in_predictions(self, changes: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """Changes in the mean as changes in the predictions, and the weights to average them by.

        A Cox model's are in log hazard, over the expected events.
        """
        if self.cox is None:
            return changes, weights
        return changes / self.slopes.clip(1e-300), self.mean * self.cox.row_weights

    def reweighted(self, factors: Array) -> "ScannedFit":
        """The fit after one scoring step, with its weights multiplied by `factors`."""
        projection = self.projection.reweighted(factors)
        return replace(self, projection=projection, residuals=projection.residuals(self.residuals))

    def converged_at(self, factors: Array) -> "ScannedFit":
        """As `reweighted`, but scored to convergence where one step is not enough.

        If noisy rows decided a GLM, the step is long, and the link's curvature along it would
        pass for a departure among the quiet rows.
        """
        stepped, fit = self.reweighted(factors), self.index_fit
        if not isinstance(fit, IndexFit) or fit.family is None or self.is_held_out:
            return stepped
        change, slopes = fit.residuals - stepped.residuals, self.slopes[:, 0]
        step = np.divide(change, slopes, out=np.zeros(self.nobs), where=slopes != 0)
        with np.errstate(all="ignore"):
            curvature = fit.family.mean(fit.predictor + step) - fit.mean - change
            white = curvature * stepped.root_weights
            if white @ white <= _NEGLIGIBLE_CURVATURE * np.mean(stepped.white_residuals**2):
                return stepped
        weights = factors if fit.weights is None else factors * fit.weights
        refit = replace(fit, weights=weights).refitted(fit.design)
        if refit is None or refit.slopes is None:
            return stepped
        return replace(
            self, residuals=refit.residuals, projection=refit.tangent, slopes=refit.slopes
        )

    def prewhitened(self) -> "ScannedFit":
        """The fit after its filter for serial correlation, if it has one."""
        if self.dependence.filter is None:
            return self
        white = self.dependence.filter.applied(self.projection)
        return replace(
            self,
            residuals=white.residuals(self.residuals),
            projection=white.projection,
            slopes=UNIT_SLOPES,
            dependence=replace(self.dependence, filter=None, order=None),
            noise=SET_BY_MODEL,
            weights=None,
            whitening=white.whitening.multiply(self.slopes[:, :1].T).tocsr(),
        )

    def without_class_weights(self) -> "ScannedFit | None":
        """The same hypothesis about the sample itself, for a logit with a weight for each class.

        Such weights only shift the log odds, so the unweighted logit with that offset is true
        whenever the weighted one is. None for any other fit.
        """
        fit, weights = self.index_fit, self.weights
        if not isinstance(fit, IndexFit) or fit.family is None or not fit.family.is_logit:
            return None
        if weights is None or not self.noise.is_binary or not is_function_of(weights, fit.outcome):
            return None
        shift = np.log(weights[fit.outcome == 0][0] / weights[fit.outcome == 1][0])
        offset = np.full(self.nobs, shift) + (0 if fit.offset is None else fit.offset)
        plain = replace(fit, weights=None, offset=offset, predictor=fit.predictor + shift)
        refit = plain.refitted(fit.design)
        return None if refit is None else replace(self.of_refit(refit), weights=None)

    def of_refit(self, fit: Refittable, noise: Noise | None = None) -> "ScannedFit":
        """Another fit to the same rows, beside the same variables."""
        index = self.index
        if index is not None:
            # As in fitted_index, a fixed effect's estimate is left out.
            values, dummies = fit.predictor, fit.tangent.groups
            if dummies is not None or fit.effects.groupings:
                values = within_span(fit.predictor, fit.design)
            index = replace(index, values=with_ties(values))
        return replace(
            self,
            index=index,
            residuals=fit.residuals,
            projection=fit.tangent,
            slopes=UNIT_SLOPES if fit.slopes is None else fit.slopes,
            mean=fit.mean,
            noise=noise or self.noise,
            index_fit=fit,
        )

    def extended(self, columns: Array) -> "ScannedFit":
        """The fit with more terms: refitted if that can be done, or else after a Newton step."""
        if self.index_fit is not None:
            fit = self.index_fit.refitted(np.hstack([self.index_fit.design, columns]))
            if fit is not None:
                return self.of_refit(fit)
        return self.stepped(columns)

    def stepped(self, columns: Array) -> "ScannedFit":
        """The fit with more terms, after one Newton step."""
        # The drawn outcomes of a binary model would need its refitted probabilities.
        noise = SET_BY_MODEL if self.noise.is_binary else self.noise
        return replace(super().stepped(columns), noise=noise, index_fit=None)

    def at(self, rows: Indices) -> "ScannedFit":
        """The same model, fitted again to some of the rows."""
        projection = self.projection.reweighted(None, rows)
        part = replace(
            self,
            variables=[variable.at(rows) for variable in self.variables],
            index=None if self.index is None else self.index.at(rows),
            residuals=projection.residuals(self.residuals[rows]),
            projection=projection,
            slopes=self.slopes if len(self.slopes) == 1 else self.slopes[rows],
            dependence=self.dependence.at(rows),
            mean=self.mean[rows],
            weights=None if self.weights is None else self.weights[rows],
            index_fit=None,
        )
        on_rows = None if self.index_fit is None else self.index_fit.at(rows)
        fit = None if on_rows is None else on_rows.refitted(on_rows.design)
        return part if fit is None else part.of_refit(fit)
