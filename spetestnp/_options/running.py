"""The options that say how the work is done."""

import numbers
from dataclasses import dataclass
from typing import get_args

from .. import _types
from .._checks import choice, flag
from .._engine.running.progress import Progress
from .._engine.running.workers import Workers
from .given import Options, optional


@dataclass(frozen=True)
class Execution:
    """The checked settings for workers, the progress bar and the algorithm."""

    n_jobs: int | None
    progress: bool | None
    algorithm: str

    def workers(self, seconds: float) -> Workers:
        return Workers(self.n_jobs, Progress(self.progress, seconds))


@dataclass(frozen=True, kw_only=True, eq=False)
class RunOptions(Options):
    """The arguments for workers, the progress bar and the algorithm, as the caller gave them."""

    para: bool = False
    n_jobs: int | None = None
    progress: bool | None = None
    algorithm: _types.Algorithm = "auto"

    def checked(self) -> Execution:
        n_jobs = -1 if flag("para", self.para) and self.n_jobs is None else self.n_jobs
        if n_jobs is not None and (
            not isinstance(n_jobs, numbers.Integral) or isinstance(n_jobs, bool) or n_jobs == 0
        ):
            raise ValueError(
                f"n_jobs={n_jobs!r} is not a count. Pass 1 or more, or -1 for every core."
            )
        return Execution(
            None if n_jobs is None else int(n_jobs),
            optional(flag, "progress", self.progress),
            choice("algorithm", self.algorithm, get_args(_types.Algorithm)),
        )
