"""The options of one call, checked and under their long names."""

from dataclasses import dataclass
from typing import Any

from .._engine.kernels import Kernel
from .._types import Array, Standardize
from .conventions import Conventions


@dataclass(frozen=True)
class Resampling:
    scheme: str  # "wild", "smooth" or "parametric"
    draws: int
    multipliers: str | Array

    @property
    def law(self) -> str:
        return self.multipliers if isinstance(self.multipliers, str) else "given"


@dataclass(frozen=True)
class Execution:
    n_jobs: int | None
    progress: bool | None
    algorithm: str


@dataclass(frozen=True)
class Settings:
    """None stands for a default that depends on the data, which the test fills in."""

    resampling: Resampling | None  # None without a bootstrap
    execution: Execution
    conventions: Conventions
    normalization: str
    kernel: Kernel
    kernel_fields: dict[str, Any]  # the kernel's names, for the result
    bandwidth: Any
    variance_bandwidth: float | None
    direction_count: int | None
    directions: Array | None
    favoured: Any
    penalty: float | None
    standardize: Standardize
    variable_kinds: str | None
    reselect: bool
