"""Hsiao, Li and Racine (2007): Zheng's normalised statistic, for mixed data."""

from dataclasses import dataclass

import numpy as np

from ..._checks import flag, warn
from ..._engine.exact.mixed_weights import rates_of
from ..._engine.running.workers import Workers
from ..._inference.correction import pivots
from ..._inference.details import BandwidthDetails, Details, VariableDetails, shown_as
from ..._inference.problem import Problem
from ..._inference.statistic import StatisticDefinition
from ..._inputs.mixed import MixedVariable, mixed_variables
from ..._inputs.regressors import distinct_names, require_variation, scaled
from ..._options.given import optional
from ..._options.smoothing import Bandwidth, Normalizing
from ..._types import Array
from ..quadratic import Denominators, Quadratic, ratio
from . import reselection
from .bandwidths import form_at, given_bandwidths, in_reach
from .cross_validation import CrossValidation

SMOOTHED_OUT = 0.9  # the weight that even a variable's most distant values give each other
RESELECT_SECONDS = 30.0
_BEYOND_DOUBT = 5.0  # a normalised statistic that the choice of bandwidths cannot explain
_REMEDY = "Use reselect=True with the bootstrap, or cch='rule'."


@dataclass(frozen=True, kw_only=True, eq=False)
class HlrOptions(Normalizing, Bandwidth):
    var_type: str | None = None
    reselect: bool | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HlrDetails(Details):
    var_type: str | None = shown_as("Kinds")
    cv: float | None = shown_as("Cross-validation")
    smoothed_out: tuple[str, ...] | None = shown_as("Smoothed out")
    reselect: bool | None = shown_as("Selection in each draw")


def _coded(variable: MixedVariable) -> Array:
    if variable.kind == "u":
        return (variable.values[:, None] == np.unique(variable.values)[1:]).astype(float)
    return variable.values[:, None]


class MixedData(Quadratic):
    """hlr's statistic, at given or cross-validated bandwidths. See docs/mixed-data.md."""

    def __init__(self, problem: Problem, options: HlrOptions) -> None:
        named = problem.variables.raw.kept
        require_variation(tuple(name for name, _ in named))
        variables = mixed_variables(named, options.var_type)
        self._names = distinct_names(tuple(variable.name for variable in variables))
        self._kinds = "".join(variable.kind for variable in variables)
        self._outcome = problem.model.outcome
        # The dummies serve to find equal rows, and as z for the kernel estimate of the variance.
        coded = np.hstack([_coded(variable) for variable in variables])
        names = tuple(map(str, range(coded.shape[1])))
        regressors = scaled(coded, names, problem.settings.standardize)
        cells = regressors.cells
        points = np.empty((cells.size, len(variables)))
        points[cells.index] = np.column_stack([variable.values for variable in variables])
        self._search = CrossValidation(cells, points, self._kinds)
        self._given = None
        if options.cch is not None:
            self._given = given_bandwidths(options.cch, variables, self._names)
        self._seconds_per_draw = reselection.seconds_per_draw(
            self._search, is_corrected=problem.settings.is_corrected
        )
        self.needs_outcomes = self._reselects(problem, optional(flag, "reselect", options.reselect))
        self._needs_review = not self.needs_outcomes and self._given is None
        super().__init__(
            problem,
            [form_at(self._search, np.ones(len(variables)))],  # for its cost, so far
            1.0,
            keeps_own=False,
            always_normalized=True,
            regressors=regressors,
        )

    def _reselects(self, problem: Problem, wanted: bool | None) -> bool:
        """Whether each draw chooses its own bandwidths. By default it does, if that is quick."""
        settings = problem.settings
        if self._given is not None or settings.is_asymptotic:
            if wanted:
                reason = "on an asymptotic p-value" if self._given is None else "when cch is given"
                warn(f"reselect has no effect {reason}, and is ignored.")
            return False
        if wanted is not None:
            return wanted
        # The statistic alone is warned of as it would be beside the default draws.
        draws = settings.resampling.draws if settings.resampling else settings.conventions.draws
        return settings.is_corrected and draws * self._seconds_per_draw <= RESELECT_SECONDS

    def seconds(self, columns: int, passes: int) -> float:
        search = self._search.evaluation_seconds
        if self._given is None:
            search += self._search.seconds
        if self.needs_outcomes:
            search += columns * self._seconds_per_draw
        return super().seconds(columns, passes) + search

    def prepare(self, workers: Workers) -> None:
        """Settles the data's bandwidths, and warns if they make the p-value unreliable."""
        # On y, as in the paper. Chosen on the residuals, the bandwidths would fit what is tested.
        bandwidths = self._given
        if bandwidths is None:
            found = self._search.select(self._outcome, workers)
            bandwidths = in_reach(self._search, found, workers)
        self.forms = [form_at(self._search, bandwidths)]
        super().prepare(workers)
        rates = rates_of(bandwidths, self._kinds)
        powers = [{"c": 2, "o": 1, "u": 0}[kind] for kind in self._kinds]
        flat = np.exp(-rates * np.ptp(self._search.points, axis=0) ** powers) >= SMOOTHED_OUT
        criterion = self._search.criterion(rates, self._outcome, workers)[0]
        self.reported = [
            BandwidthDetails(cch=dict(zip(self._names, bandwidths.tolist(), strict=True))),
            HlrDetails(
                var_type=self._kinds,
                cv=criterion,
                smoothed_out=tuple(n for n, out in zip(self._names, flat, strict=True) if out),
                reselect=self.needs_outcomes if self._given is None else None,
            ),
        ]
        if self._given is not None and flat.all():
            warn(
                "cch smooths out every variable, so the weights are nearly constant and the "
                "p-value means little. Use smaller bandwidths."
            )
        if self._needs_review and self._gain_over_the_mean(criterion) < 20 + 5 * len(self._names):
            self._needs_review = False
            warn(
                "Cross-validation finds little or no relation between the outcome and the "
                "regressors, so its bandwidths are fitted to noise, and hlr then rejects true "
                f"models far too often. {_REMEDY}"
            )

    def _gain_over_the_mean(self, criterion: float) -> float:
        """n times the share of the criterion that the regressors explain."""
        nobs = len(self._outcome)
        return float(nobs * (1 - criterion / self._outcome.var() * (1 - 1 / nobs) ** 2))

    def variable_details(self) -> Details:
        return VariableDetails(
            x_names=self._names, fixed_effects=self.problem.variables.raw.left_out
        )

    def review(self, statistic: float, pvalue: float) -> None:
        if self._needs_review and pvalue <= 0.1 and statistic < _BEYOND_DOUBT:
            warn(
                "This rejection needs confirming: the bandwidths were chosen on the data that are "
                f"tested, which can make hlr reject true models three times too often. {_REMEDY}"
            )

    def _reselected(self, outcomes: Array, residuals: Array, workers: Workers) -> Array:
        columns = (outcomes, residuals, Denominators(self, residuals, workers).variances)
        studentises = self.probe.correction is not None and self.probe.correction.is_studentised
        return reselection.in_tasks(
            self._search, self.problem.leverage, studentises, columns, workers
        )

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        if outcomes is None or not self.needs_outcomes:
            return super().draw(residuals, workers)
        correction = self.probe.correction
        if correction is None:
            products, deviations = self._reselected(outcomes, residuals, workers)
            return ratio(products, deviations**2 / 2)
        # The draws are compared with the data searched as they are, and not more thoroughly.
        cross, deviations = self._reselected(
            np.column_stack([self._outcome, outcomes]),
            np.column_stack([self.problem.model.residuals, residuals]),
            workers,
        )
        ratios = pivots(cross, deviations)
        if self.problem.dependence.is_two_way:  # each draw's deviation has two multipliers' squares
            ratios[1:] *= 2
        if not correction.is_studentised:
            ratios *= np.sqrt(2 * self.observed_denominators.squares(0))
        products = correction.beyond_observed(ratios[1:] - ratios[0])
        return self.reduce(products, self.observed_denominators)[0]


TEST = StatisticDefinition(
    "hlr", "Hsiao, Li and Racine (2007) test", HlrOptions, MixedData, has_limit=True
)
