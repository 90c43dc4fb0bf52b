"""Hsiao, Li and Racine (2007): Zheng's normalised statistic, for mixed data."""

import numpy as np
import pandas as pd

from ..._checks import choice, warn
from ..._engine import budget
from ..._engine.cells import Marks
from ..._engine.forms import Form
from ..._engine.mixed_weights import MixedWeights, rates_of
from ..._engine.tiles import TiledForm
from ..._engine.workers import Workers
from ..._inference.problem import Problem
from ..._inference.statistic import Definition
from ..._inputs.mixed import Variable, raw_columns, typed_variables
from ..._inputs.regressors import distinct_names, require_variation, scaled
from ..._types import Array
from ..directions import per_variable
from ..quadratic import Quadratic, ratio
from .cross_validation import TYPICAL_EVALUATIONS, CrossValidation

SMOOTHED_OUT = 0.9  # the weight that even a variable's most distant values give each other
_BEYOND_DOUBT = 5.0  # a normalised statistic that the choice of bandwidths cannot explain
_REMEDY = "Use reselect=True with the bootstrap, or cch='rule'."


def _variables(problem: Problem) -> list[Variable]:
    model = problem.model
    design = list(zip(model.regressor_names, map(pd.Series, model.regressors.T), strict=True))
    named = raw_columns(problem.x, model.factors, design, model.rows)
    require_variation(tuple(name for name, _ in named))
    return typed_variables(named, problem.settings.variable_kinds)


def _coded(variable: Variable) -> Array:
    if variable.kind == "u":
        return (variable.values[:, None] == np.unique(variable.values)[1:]).astype(float)
    return variable.values[:, None]


def _ad_hoc(variable: Variable, continuous: int) -> float:
    nobs = len(variable.values)
    spread = float(np.std(variable.values, ddof=1))
    if variable.kind == "u":  # the same for a 0/1 variable, and blind to the order of the codes
        shares = np.bincount(variable.values.astype(int)) / nobs
        spread = float(np.sqrt((1 - shares @ shares) / 2 * nobs / (nobs - 1)))
    shrink = nobs ** (-1 / (4 + continuous))
    return float(spread * shrink if variable.kind == "c" else min(1, spread * shrink**2))


def _given_bandwidths(given: object, variables: list[Variable], names: tuple[str, ...]) -> Array:
    if isinstance(given, str):
        choice("cch", given, ["rule"])
        continuous = sum(variable.kind == "c" for variable in variables)
        return np.array([_ad_hoc(variable, continuous) for variable in variables])
    bandwidths = per_variable("cch", given, names)
    for variable, bandwidth in zip(variables, bandwidths, strict=True):
        if not (bandwidth > 0 if variable.kind == "c" else 0 <= bandwidth <= 1):
            raise ValueError(
                f"cch gives {variable.name!r} the bandwidth {bandwidth:g}. Give a continuous "
                "variable one above 0, and a discrete variable one from 0 to 1."
            )
    return bandwidths


def _form(search: CrossValidation, bandwidths: Array) -> TiledForm:
    return TiledForm(MixedWeights(search.points, search.kinds, rates_of(bandwidths, search.kinds)))


def _select(search: CrossValidation, outcome: Array, workers: Workers) -> Array:
    """The criterion may be least in the nearest-neighbour limit, where every weight underflows.

    Halving all the rates keeps each point's nearest neighbour, and brings it back in reach.
    """
    bandwidths = search.select(outcome, workers)
    continuous = np.array([kind == "c" for kind in search.kinds])
    while not search.cells.has_ties and _form(search, bandwidths).is_diagonal(workers):
        floored = np.maximum(bandwidths, np.finfo(float).tiny)
        bandwidths = np.where(continuous, np.sqrt(2) * bandwidths, np.sqrt(floored))
    return bandwidths


def _normalized(form: Form, residuals: Marks, variances: Marks, workers: Workers) -> Array:
    products = Quadratic.product(form, residuals, workers)
    return ratio(products, Quadratic.squares(form, variances, workers))


def _reselected(search: CrossValidation, outcomes: Array, *marks: Marks) -> Array:
    values = np.empty(outcomes.shape[1])
    for draw, outcome in enumerate(outcomes.T):
        form = _form(search, _select(search, outcome, Workers()))
        residuals, variances = (one.columns(np.array([draw])) for one in marks)
        values[draw] = _normalized(form, residuals, variances, Workers())[0]
    return values


class MixedData(Quadratic):
    def __init__(self, problem: Problem) -> None:
        settings, variables = problem.settings, _variables(problem)
        self._names = distinct_names(tuple(variable.name for variable in variables))
        self._kinds = "".join(variable.kind for variable in variables)
        self._outcome = problem.model.outcome
        # The dummies serve to find equal rows, and as z for the kernel estimate of the variance.
        coded = np.hstack([_coded(variable) for variable in variables])
        regressors = scaled(coded, tuple(map(str, range(coded.shape[1]))), settings.standardize)
        cells = regressors.cells
        points = np.empty((cells.size, len(variables)))
        points[cells.index] = np.column_stack([variable.values for variable in variables])
        self._search = CrossValidation(cells, points, self._kinds)
        self._given = None
        if settings.bandwidth is not None:
            self._given = _given_bandwidths(settings.bandwidth, variables, self._names)
        self.needs_outcomes = settings.reselect  # the options turn it off when cch is given
        self._needs_review = not settings.reselect and self._given is None
        super().__init__(
            problem,
            [_form(self._search, np.ones(len(variables)))],  # for its cost, so far
            1.0,
            keeps_own=False,
            always_normalized=True,
            regressors=regressors,
            x_names=self._names,
            var_type=self._kinds,
            reselect=self.needs_outcomes if self._given is None else None,
            standardize=None,
        )

    @property
    def _search_seconds(self) -> float:
        evaluations = TYPICAL_EVALUATIONS if self._given is None else 1
        return evaluations * self._search.evaluation_seconds

    def seconds(self, columns: int, passes: int) -> float:
        searches = 1 + columns * self.needs_outcomes
        return super().seconds(columns, passes) + searches * self._search_seconds

    def prepare(self, workers: Workers) -> None:
        # On y, as in the paper. Chosen on the residuals, the bandwidths would fit what is tested.
        bandwidths = self._given
        if bandwidths is None:
            bandwidths = _select(self._search, self._outcome, workers)
        self.forms = [_form(self._search, bandwidths)]
        super().prepare(workers)
        rates = rates_of(bandwidths, self._kinds)
        powers = [{"c": 2, "o": 1, "u": 0}[kind] for kind in self._kinds]
        flat = np.exp(-rates * np.ptp(self._search.points, axis=0) ** powers) >= SMOOTHED_OUT
        self._fields |= {
            "cch": dict(zip(self._names, bandwidths.tolist(), strict=True)),
            "cv": self._search.criterion(rates, self._outcome, workers)[0],
            "smoothed_out": tuple(n for n, out in zip(self._names, flat, strict=True) if out),
        }
        self._warn_of_uninformed_bandwidths()

    def _gain_over_the_mean(self) -> float:
        """n times the share of the criterion that the regressors explain."""
        nobs = len(self._outcome)
        return float(nobs * (1 - self._fields["cv"] / self._outcome.var() * (1 - 1 / nobs) ** 2))

    def _warn_of_uninformed_bandwidths(self) -> None:
        if self._given is not None:
            if len(self._fields["smoothed_out"]) == len(self._names):
                warn(
                    "cch smooths out every variable, so the weights are nearly constant and the "
                    "p-value means little. Use smaller bandwidths."
                )
        elif not self.needs_outcomes and self._gain_over_the_mean() < 20 + 5 * len(self._names):
            self._needs_review = False
            warn(
                "Cross-validation finds little or no relation between the outcome and the "
                "regressors, so its bandwidths are fitted to noise, and hlr then rejects true "
                f"models far too often. {_REMEDY}"
            )

    def review(self, statistic: float, pvalue: float) -> None:
        if self._needs_review and pvalue <= 0.1 and statistic < _BEYOND_DOUBT:
            warn(
                "This rejection needs confirming: the bandwidths were chosen on the data that are "
                f"tested, which can make hlr reject true models three times too often. {_REMEDY}"
            )

    def values(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        marks = self.residual_marks(residuals), self.variance_marks(residuals, workers)
        if outcomes is None or not self.needs_outcomes:
            return _normalized(self.forms[0], *marks, workers)
        draws = np.arange(residuals.shape[1])
        tasks = [
            (self._search, outcomes[:, some], *(one.columns(draws[some]) for one in marks))
            for some in budget.slices(len(draws), budget.TASK_SECONDS / self._search_seconds)
        ]
        seconds = len(draws) * self._search_seconds
        return np.concatenate(workers.map(_reselected, tasks, seconds, holds_gil=True))


TEST = Definition(
    "hlr",
    "Hsiao, Li and Racine (2007) test",
    MixedData,
    frozenset({"norma", "cch", "var_type", "reselect"}),
    is_asymptotically_normal=True,
)
