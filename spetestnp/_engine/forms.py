"""What every way of computing v′Wv offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .._types import Array
from .workers import Workers


@dataclass(frozen=True)
class Approximation:
    """How W was approximated. `description` says what the relative `error` measures."""

    description: str
    error: float


class Form(ABC):
    """A symmetric matrix W over cells, applied to columns of cell sums."""

    copies = 0  # how many temporaries of the size of those columns it makes
    is_approximate = False

    @property
    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def between(self, sums: Array, workers: Workers) -> Array:
        """Σ v_c v_d W_cd over distinct cells, for each column v."""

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
