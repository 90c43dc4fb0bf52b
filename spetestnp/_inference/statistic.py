"""The interface of a test's statistic, and the record that registers a test."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._engine.running.workers import Workers
from .._inputs.regressors import Regressors
from .._options.drawing import Resampling
from .._options.given import Options
from .._types import Array
from .details import BootstrapDetails, Details
from .limits import NORMAL, LimitDistribution
from .problem import Problem

_FEW_CELLS = 4096  # up to here weights are kept or cheap, and wide batches gain nothing

ItsOptions = TypeVar("ItsOptions", bound=Options, contravariant=True)


class Statistic(ABC):
    """A function of the residuals, evaluated for many columns of them at once."""

    limit: LimitDistribution = NORMAL  # in large samples, if its definition `has_limit`
    keeps_own = True  # whether an observation is paired with itself
    needs_outcomes = False  # whether a draw needs y* beside its residuals
    is_approximate = False
    copies = 3  # how many arrays of a batch's size are alive at once
    draws_alone = False  # whether it has draws of its own, and needs no bootstrap residuals
    ways_to_save_time = (
        "Use fewer rows or draws, round x so that equal rows merge, or use icm, esca, sicm or "
        "pala with algorithm='approx', boot='wild' and a norma other than 'np'. "
        "algorithm='exact' lifts the limit."
    )

    def __init__(self, problem: Problem, regressors: Regressors) -> None:
        self.problem, self._regressors = problem, regressors

    @property
    def regressors(self) -> Regressors:
        return self._regressors

    @property
    def recomputes_weights(self) -> bool:
        """Whether its weights are many, and so computed again for each batch of draws."""
        return self.regressors.cells.size > _FEW_CELLS

    @abstractmethod
    def seconds(self, columns: int, passes: int) -> float:
        """The estimated time for so many columns in all, in so many calls."""

    @abstractmethod
    def observe(self, workers: Workers) -> float:
        """The statistic of the data. Slow set-up belongs here, once the cost has been accepted."""

    @abstractmethod
    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        """A value on the statistic's scale for each column of bootstrap residuals."""

    def draw_alone(self, resampling: Resampling, workers: Workers) -> Array:
        raise NotImplementedError

    def total(self, drawn: Array) -> Array:
        """The statistic of each draw, if `draw` and `draw_alone` give it in several rows."""
        return drawn

    def as_drawn(self, details: BootstrapDetails) -> BootstrapDetails:
        """The run's bootstrap, or what this statistic drew in its place."""
        return details

    def on_two_way_scale(self, draws: Array, share: float) -> Array:
        """Two-way draws as they would be, had their scores only `share` of their variance."""
        return draws.mean() + share * (draws - draws.mean())

    def is_saturated(self) -> bool:
        """Whether the model fits any function of x, so that there is nothing to test."""
        model, cells = self.problem.unweighted.model, self.regressors.cells
        # Rows that the model predicts with certainty have no error left to test.
        has_error = ~model.separated_rows
        n_cells = cells.size if has_error.all() else len(np.unique(cells.index[has_error]))
        if n_cells > model.tangent.rank:
            return False
        # A model that fits one arbitrary function of the cells fits them all.
        arbitrary = np.where(has_error, np.sin(np.arange(1.0, cells.size + 1) ** 2)[cells.index], 0)
        return bool(np.abs(model.tangent.residuals(arbitrary)[has_error]).max(initial=0) <= 1e-6)

    def cautions(self) -> list[str]:
        """Why the p-value may mislead on these data, whatever it turns out to be."""
        return []

    def review(self, statistic: float, pvalue: float) -> None:  # noqa: B027
        """Warn if this verdict is one that the test gets wrong too often."""

    def details(self) -> list[Details]:
        """The settings really used."""
        return [self.problem.variable_details(self.regressors)]


def _mean(values: Array) -> Array:
    return values.mean(axis=0)


@dataclass(frozen=True)
class StatisticDefinition(Generic[ItsOptions]):
    """A test as the registry lists it: its names, its options and how to build its statistic."""

    name: str
    title: str
    options: type[Options]  # the others are idle for this test
    build: Callable[[Problem, ItsOptions], Statistic]
    has_limit: bool = False  # whether its statistic's `limit` is its distribution in large samples
    combine: Callable[[Array], Array] = _mean  # over the categories of an outcome that has them
