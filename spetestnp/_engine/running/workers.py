"""Runs short tasks in order, here or through joblib.

Callers cut their work into tasks without regard to the number of workers, and results come back
in order. So sums are taken in one order, whatever runs them.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from types import TracebackType
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from . import budget
from .progress import Progress

T = TypeVar("T")

# Work shorter than this is done sooner than the workers are started.
THREAD_START_SECONDS = 0.08
PROCESS_START_SECONDS = 1.5
# On a backend that the caller chose, every message costs time, and so tasks travel in parcels.
ROUND_TRIP_SECONDS = 0.03
PARCEL_SECONDS = 0.7


class _BlasThreadLimit:
    """Divides the cores among the workers' BLAS calls.

    The limit is global, so of several overlapping callers the first sets it and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiter: Any = None

    @contextmanager
    def shared_by(self, workers: int) -> Iterator[None]:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                blas = ThreadpoolController().select(user_api="blas")
                allowed = [library["num_threads"] for library in blas.info()]
                self._limiter = blas.limit(
                    limits=min([max(1, joblib.cpu_count() // workers), *allowed])
                )
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()

    def reset_in_child(self) -> None:
        """The threads that held the lock or the limit do not exist after a fork."""
        if self._users:
            self._limiter.restore_original_limits()
        self._lock, self._users = threading.Lock(), 0


_BLAS = _BlasThreadLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.reset_in_child)


def _inside_a_worker(backend: Any) -> bool:
    """Whether this call runs inside the caller's own joblib or Dask task."""
    if backend.nesting_level:
        return True
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


class ReportsSize:
    """A base that reports its arrays' size, so that joblib sends it to a Dask worker only once."""

    def __sizeof__(self) -> int:
        parts = vars(self).values()
        return sum(
            part.__sizeof__() if isinstance(part, ReportsSize) else getattr(part, "nbytes", 0)
            for part in parts
        )


def _run_parcel(function: Callable[..., T], places: list[list[int]], *arguments: Any) -> list[T]:
    return [function(*(arguments[place] for place in task)) for task in places]


def _parcel(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Any:
    """Bundles tasks into one joblib call. Each object is an argument, or it is not scattered."""
    distinct = {id(argument): argument for task in tasks for argument in task}
    place = {key: position for position, key in enumerate(distinct)}
    places = [[place[id(argument)] for argument in task] for task in tasks]
    return joblib.delayed(_run_parcel)(function, places, *distinct.values())


class Workers:
    """Runs tasks in parallel where that pays, and advances the progress bar."""

    def __init__(self, n_jobs: int | None = 1, progress: Progress | None = None) -> None:
        self._progress = progress or Progress()
        self._count, self._backend_is_chosen, self._has_sent = 1, False, False
        if n_jobs != 1:
            backend, _ = get_active_backend(prefer="threads")
            # Inside the caller's own parallel loop the cores are already taken.
            if not _inside_a_worker(backend):
                self._count = joblib.effective_n_jobs(n_jobs)
                self._backend_is_chosen = not getattr(backend, "uses_threads", False)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._progress.close(finished=kind is None)

    @property
    def are_remote(self) -> bool:
        return self._backend_is_chosen and self._count > 1

    def nearby(self) -> "Workers":
        """Workers on this machine, for results that take longer to send than to compute."""
        return Workers(1, self._progress) if self._backend_is_chosen else self

    def advance(self, seconds: float) -> None:
        """Count work that was done without tasks."""
        self._progress.advance(seconds)

    def _are_worth_starting(self, tasks: int, seconds: float, holds_gil: bool) -> bool:
        if self.are_remote:  # a choice is always honoured, but not with one trifle after another
            return seconds > ROUND_TRIP_SECONDS or not self._has_sent
        start = PROCESS_START_SECONDS if holds_gil else THREAD_START_SECONDS
        return self._count > 1 and tasks > 1 and seconds > start

    def each(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        seconds: float,
        collect: Callable[[int, T], None],
        *,
        holds_gil: bool = False,
    ) -> None:
        """Call `collect(i, function(*tasks[i]))` in order. `seconds` estimates the whole."""

        def gather(results: Any) -> None:
            for position, result in enumerate(results):
                collect(position, result)
                self._progress.advance(seconds / len(tasks))

        if not self._are_worth_starting(len(tasks), seconds, holds_gil):
            gather(function(*task) for task in tasks)
            return

        prefer = None if holds_gil else "threads"
        backend, _ = get_active_backend(prefer=prefer)
        streams = getattr(backend, "supports_return_generator", False)
        parallel = joblib.Parallel(
            self._count,
            prefer=prefer,
            batch_size=1,
            pre_dispatch="all" if self.are_remote else "2 * n_jobs",
            return_as="generator" if streams else "list",
        )
        parcels = max(2 * self._count, seconds / PARCEL_SECONDS) if self.are_remote else len(tasks)
        self._has_sent = True
        with ExitStack() as stack:
            if getattr(backend, "uses_threads", False):
                stack.enter_context(_BLAS.shared_by(self._count))
            spans = budget.slices(len(tasks), len(tasks) / max(parcels, 1))
            results = parallel(_parcel(function, tasks[span]) for span in spans)
            if streams:
                stack.callback(_cancel, results)
            gather(chain.from_iterable(results))

    def map(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        seconds: float,
        *,
        holds_gil: bool = False,
    ) -> list[T]:
        results: list[T] = []
        self.each(
            function, tasks, seconds, lambda _, result: results.append(result), holds_gil=holds_gil
        )
        return results


class _Cancelled(Exception):
    pass


def _cancel(results: Any) -> None:
    """Stops joblib from dispatching tasks after Ctrl-C.

    It would go on for as long as a traceback held its results. An exception stops it as closing
    would, but without a warning about the cancelled tasks.
    """
    with suppress(_Cancelled):
        results.throw(_Cancelled())
