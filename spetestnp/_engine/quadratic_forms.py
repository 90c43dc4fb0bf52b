"""The interface that every exact or approximate way of computing v′Wv offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .._types import Array, Indices
from .running.workers import Workers

Blocks = Callable[[Indices, Indices], Array]


@dataclass(frozen=True)
class Approximation:
    """How W was approximated. `description` says what the relative `error` measures."""

    description: str
    error: float


class Matrix(Protocol):
    """The part of a form that gives W itself. See `QuadraticForm` for each member."""

    @property
    def pair_seconds(self) -> float: ...

    @property
    def diagonal(self) -> Array: ...

    def from_others(self, sums: Array, workers: Workers) -> Array: ...

    def blocks(self) -> Blocks: ...

    def seconds(self, columns: int, passes: int = 1) -> float: ...


class QuadraticForm(ABC):
    """A symmetric matrix W over cells, applied to columns of cell sums."""

    copies = 0  # how many temporaries of the size of those columns it makes
    is_approximate = False
    is_one_task = False  # and small, so that several such forms can run side by side
    pair_seconds: float  # for each weight of a block

    @property
    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def between(self, sums: Array, workers: Workers) -> Array:
        """Σ v_c v_d W_cd over distinct cells, for each column v."""

    @abstractmethod
    def from_others(self, sums: Array, workers: Workers) -> Array:
        """Σ_d W_cd v_d over the other cells d, for each cell c and column v."""

    def between_and_from_others(
        self, sums: Array, probes: Array, workers: Workers
    ) -> tuple[Array, Array]:
        """`between` of `sums` and `from_others` of `probes`, in one pass where that is cheaper."""
        return self.between(sums, workers), self.from_others(probes, workers)

    @abstractmethod
    def blocks(self) -> Blocks:
        """Gives a new array of weights between cells. A cell's with itself may be wrong."""

    @abstractmethod
    def between_squared(self, sums: Array, workers: Workers) -> Array:
        """Σ v_c v_d W_cd² over distinct cells, for each nonnegative column v."""

    @abstractmethod
    def seconds(self, columns: int, passes: int = 1) -> float:
        """The estimated time of `between` on so many columns in all, in so many calls."""

    @abstractmethod
    def is_diagonal(self, workers: Workers) -> bool:
        """Whether every weight between distinct cells is as good as zero."""

    @property
    def approximation(self) -> Approximation | None:
        return None
