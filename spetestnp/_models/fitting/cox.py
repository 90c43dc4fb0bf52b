"""A Cox model's partial likelihood: its scores, its information, and refits with other terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ..._engine.cached import cached_property
from ..._inputs.clusters import Grouping
from ..._types import Array, Indices, Mask
from ..projections.absorbed import AbsorbedEffects
from ..projections.projection import Projection
from .risk_sets import RiskSets

_MOST_STEPS = 40
_LEAST_RISK = 1e-150  # of a risk set, over the largest row's
_LARGEST_DELETION_STEP = 3  # in log hazard, beyond which a single step overshoots


@dataclass(frozen=True)
class CoxFit:
    """A Cox model at given coefficients.

    It answers what is asked of an IndexFit, whose docstrings say what each answer means. It does so
    as a Poisson model of the events at this baseline hazard, whose predictions are log hazards.
    """

    risk_sets: RiskSets
    design: Array  # rows × columns
    names: tuple[str, ...]
    predictor: Array  # the log hazard ratio, with the offset
    weights: Array | None = None
    offset: Array | None = None

    family = None
    separates_outcomes = False
    has_level = False  # the baseline hazard absorbs it
    has_row_scores = False  # they are sums over risk sets
    typical_offset = 0.0
    prediction_range = (-np.inf, np.inf)

    @property
    def outcome(self) -> Array:
        return self.risk_sets.is_event.astype(float)

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(len(self.predictor)) if self.weights is None else self.weights

    @cached_property
    def _risks(self) -> Array:
        return np.exp(self.predictor - self.predictor.max())

    @cached_property
    def _risk_totals(self) -> Array:
        return self.risk_sets.totals(self.row_weights * self._risks).clip(1e-300)

    @property
    def _is_representable(self) -> bool:
        """Whether no risk set has underflowed, which would leave its deviance to rounding."""
        return bool(self._risk_totals.min() > _LEAST_RISK)

    @cached_property
    def event_weights(self) -> Array:
        own = self.row_weights[self.risk_sets.events]
        return self.risk_sets.tied_means(own) if self.risk_sets.is_efron else own

    def expected(self, by_event: Array | float = 1.0) -> Array:
        """Each row's expected number of events, with each event time counted by a factor."""
        hazards = by_event * self.event_weights / self._risk_totals
        return self._risks * self.risk_sets.while_at_risk(hazards)

    @cached_property
    def mean(self) -> Array:
        return self.expected().clip(0)

    @cached_property
    def residuals(self) -> Array:
        """The martingale residuals."""
        return self.outcome - self.mean

    @property
    def slopes(self) -> Array:
        return self.mean[:, None]

    @property
    def predictions(self) -> Array:
        return self.predictor

    def predictions_at(self, indexes: Array) -> Array:
        return indexes

    def prediction_name(self, outcome_name: str) -> str:
        return "Log hazard ratio"

    def fitted_to(self, predictions: Array) -> "CoxFit":
        return replace(self, predictor=predictions)

    @property
    def informative_rows(self) -> float:
        return len(self.risk_sets.events)

    @property
    def needed_in_each_bin(self) -> list[Mask]:
        return [self.risk_sets.is_event]

    def partial_residuals(self, smooth: Array, left: Array) -> Array:
        """With deviance residuals, since martingale residuals are too skewed to be read."""
        half_deviances = -self.residuals - xlogy(self.outcome, self.mean.clip(1e-300))
        return smooth + np.sign(self.residuals) * np.sqrt(2 * half_deviances.clip(0))

    @property
    def deviance(self) -> float:
        events = self.risk_sets.events
        own = self.row_weights[events] @ (self.predictor[events] - self.predictor.max())
        return float(-2 * (own - self.event_weights @ np.log(self._risk_totals)))

    def left_out_deviances(self, errors: Array) -> Array:
        """Each row's part in the deviance, given its martingale residual were it left out.

        Leaving it out moves its log hazard against its residual, at the same baseline hazard.
        """
        steps = (self.residuals - errors) / np.maximum(self.mean, 1e-12)
        steps = steps.clip(-_LARGEST_DELETION_STEP, _LARGEST_DELETION_STEP)
        events, parts = self.risk_sets.events, self.mean * np.exp(steps)
        log_risks = self.predictor[events] - self.predictor.max() + steps[events]
        parts[events] -= log_risks - self.risk_sets.tied_means(np.log(self._risk_totals))
        return 2 * self.row_weights * parts

    def risk_set_means(self, columns: Array) -> Array:
        """The hazard-weighted mean of each column in each risk set, as events × columns."""
        totals = self.risk_sets.totals(columns * (self.row_weights * self._risks)[:, None])
        return totals / self._risk_totals[:, None]

    def score_parts(
        self, columns: Array, means: Array, by_event: Array, *, of_events: bool
    ) -> Array:
        """Each row's part in the scores of columns times a function of time, as rows × columns.

        The parts are Schoenfeld's residuals if `of_events`, and else the score residuals.
        """
        sets, parts = self.risk_sets, np.zeros(columns.shape)
        parts[sets.events] = by_event[:, None] * (columns[sets.events] - sets.tied_means(means))
        if not of_events:
            hazards = by_event * self.event_weights / self._risk_totals
            parts += self._risks[:, None] * sets.while_at_risk(hazards[:, None] * means)
            parts -= self.expected(by_event)[:, None] * columns
        return parts * self.row_weights[:, None]

    def information(self, columns: Array, means: Array) -> Array:
        own = columns.T @ (columns * (self.row_weights * self.mean)[:, None])
        return own - means.T @ (means * self.event_weights[:, None])

    @cached_property
    def effects(self) -> AbsorbedEffects:
        return AbsorbedEffects((Grouping.of("strata", self.risk_sets.strata),))

    @cached_property
    def precisions(self) -> Array:
        return self.row_weights / np.maximum(self.mean, 1e-12)

    def projection_off(self, columns: Array) -> Projection:
        return self.effects.projection(columns, self.precisions, self.mean)

    @cached_property
    def tangent(self) -> Projection:
        return self.projection_off(self.design)

    @property
    def working_outcome(self) -> Array:
        return self.residuals + self.mean * (
            self.predictor - (0 if self.offset is None else self.offset)
        )

    def at(self, rows: Indices) -> "CoxFit":
        weights, offset = (
            None if values is None else values[rows] for values in (self.weights, self.offset)
        )
        return CoxFit(
            self.risk_sets.at(rows),
            self.design[rows],
            self.names,
            self.predictor[rows],
            weights,
            offset,
        )

    @cached_property
    def basis(self) -> Array:
        """Orthonormal, centred columns with the span of the design."""
        return Projection.least_squares(self.design - self.design.mean(axis=0), None, 1e-10).basis

    def inverse_information(self, columns: Array, means: Array) -> Array:
        return np.asarray(np.linalg.pinv(self.information(columns, means), 1e-11, hermitian=True))

    def newton_step(self, basis: Array) -> tuple[Array, float]:
        """The change in the predictor, and its squared length in standard errors."""
        scores = (self.row_weights * self.residuals) @ basis
        step = self.inverse_information(basis, self.risk_set_means(basis)) @ scores
        return basis @ step, float(step @ scores / self.row_weights.mean())

    @cached_property
    def basis_moments(self) -> tuple[Array, Array]:
        """The risk-set means of `basis`, and its inverse information."""
        means = self.risk_set_means(self.basis)
        return means, self.inverse_information(self.basis, means)

    def parts_in(self, influence: Array, added: Array | None = None) -> Array:
        """Each row's part in a Newton step of some estimates, as rows × estimates.

        `influence` gives the estimates from the working outcome, in the model with the `added`
        columns. The parts are Lin and Wei's.
        """
        fit = self if added is None else replace(self, design=np.hstack([self.design, added]))
        means, inverse = fit.basis_moments
        scores = fit.score_parts(fit.basis, means, np.ones(len(means)), of_events=False)
        return scores @ (inverse @ ((fit.slopes * fit.basis).T @ influence))

    def refitted(self, design: Array) -> "CoxFit | None":
        """Fitted with these columns by Newton's method, or None if that fails."""
        offset = 0 if self.offset is None else self.offset
        basis = replace(self, design=design).basis
        start = offset + basis @ ((self.predictor - offset) @ basis)
        fit = replace(self, design=design, predictor=start)
        if not fit._is_representable:
            fit = replace(fit, predictor=offset + np.zeros(len(start)))
        for _ in range(_MOST_STEPS):
            step, size = fit.newton_step(basis)
            if size < 1e-8:
                return fit
            trials = (replace(fit, predictor=fit.predictor + step / 2**j) for j in range(15))
            sound = (trial for trial in trials if trial._is_representable)
            moved = next((trial for trial in sound if trial.deviance <= fit.deviance), None)
            if moved is None:
                return fit if size < 1e-4 else None
            fit = moved
        return None
