"""What a test provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._engine.workers import Workers
from .._inputs.regressors import Regressors
from .._models import NullModel
from .._types import Array
from .problem import Problem


class Statistic(ABC):
    """A function of the residuals, evaluated for many columns of them at once."""

    keeps_own = True  # whether an observation is paired with itself
    needs_outcomes = False  # whether a draw needs y* beside its residuals
    is_approximate = False
    copies = 3  # how many arrays of a batch's size are alive at once

    def __init__(self, regressors: Regressors, **fields: Any) -> None:
        self.regressors = regressors
        self._fields = fields

    @abstractmethod
    def seconds(self, columns: int, passes: int) -> float:
        """The estimated time for so many columns in all, in so many calls."""

    def prepare(self, workers: Workers) -> None:  # noqa: B027
        """Slow set-up, which waits until the cost has been accepted."""

    @abstractmethod
    def values(
        self, residuals: Array, workers: Workers, outcomes: Array | None = None
    ) -> Array: ...

    def observe(self, model: NullModel, workers: Workers) -> float:
        return float(self.values(model.residuals[:, None], workers)[0])

    def review(self, statistic: float, pvalue: float) -> None:  # noqa: B027
        """Warn if this verdict is one that the test gets wrong too often."""

    def fields(self) -> dict[str, Any]:
        """The settings really used, under the result's names."""
        return {"x_names": self.regressors.names, **self._fields}


@dataclass(frozen=True)
class Definition:
    name: str
    title: str
    build: Callable[[Problem], Statistic]
    options: frozenset[str]  # those that only some tests take
    is_asymptotically_normal: bool = False


KERNEL_OPTIONS = frozenset({"norma", "ker", "knorm", "standardize"})
