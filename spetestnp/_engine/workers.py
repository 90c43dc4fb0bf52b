"""Runs short tasks in order, here or through joblib.

Callers cut their work into tasks without regard to the number of workers, and results come back
in order. So sums are taken in one order, whatever runs them.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import TracebackType
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from .progress import Progress

T = TypeVar("T")

# Work shorter than this is done sooner than the workers are started.
THREAD_START_SECONDS = 0.08
PROCESS_START_SECONDS = 1.5

_blas_lock = threading.Lock()


@contextmanager
def _shared_blas(workers: int) -> Iterator[None]:
    """Divide the cores among the workers' BLAS calls."""
    from threadpoolctl import ThreadpoolController

    # The limit is global. If two callers overlapped, the second would restore the first's limit.
    with _blas_lock:
        blas = ThreadpoolController().select(user_api="blas")
        allowed = [library["num_threads"] for library in blas.info()]
        with blas.limit(limits=min([max(1, joblib.cpu_count() // workers), *allowed])):
            yield


def _inside_a_worker(backend: Any) -> bool:
    if backend.nesting_level:
        return True
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


class Workers:
    def __init__(self, n_jobs: int | None = 1, progress: Progress | None = None) -> None:
        self._progress = progress or Progress()
        self._count, self._backend_is_chosen = 1, False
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

    def advance(self, seconds: float) -> None:
        """Count work that was done without tasks."""
        self._progress.advance(seconds)

    def _pay_off(self, tasks: int, seconds: float, holds_gil: bool) -> bool:
        start = PROCESS_START_SECONDS if holds_gil else THREAD_START_SECONDS
        return self._count > 1 and (self._backend_is_chosen or (tasks > 1 and seconds > start))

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

        if not self._pay_off(len(tasks), seconds, holds_gil):
            gather(function(*task) for task in tasks)
            return

        prefer = None if holds_gil else "threads"
        backend, _ = get_active_backend(prefer=prefer)
        streams = getattr(backend, "supports_return_generator", False)
        parallel = joblib.Parallel(
            self._count, prefer=prefer, batch_size=1, return_as="generator" if streams else "list"
        )
        with ExitStack() as stack:
            if getattr(backend, "uses_threads", False):
                stack.enter_context(_shared_blas(self._count))
            results = parallel(joblib.delayed(function)(*task) for task in tasks)
            if streams:
                stack.callback(_cancel, results)
            gather(results)

    def map(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        seconds: float,
        *,
        holds_gil: bool = False,
    ) -> list[T]:
        results: list[T] = []
        self.each(function, tasks, seconds, lambda _, one: results.append(one), holds_gil=holds_gil)
        return results


def _cancel(results: Any) -> None:
    """After Ctrl-C, joblib would go on dispatching for as long as a traceback held its results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # joblib reports the tasks that were cancelled
        results.close()
