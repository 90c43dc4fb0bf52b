"""What work costs, and how much of it is allowed.

The rates are constants, typical of a two-core machine, and not measured at run time: a call must
pick the same algorithm, and so give the same numbers, on every machine.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

FLOP_SECONDS = 2e-11  # in a matrix product
PASS_SECONDS = 2e-9  # per element, in a NumPy operation

AUTO_EXACT_SECONDS = 60.0
REFUSAL_SECONDS = 1800.0
TASK_SECONDS = 0.2  # short enough for Ctrl-C and a progress bar

MOST_VARIABLES = 2000  # of a scan. At this limit a diagnosis takes minutes and gigabytes.
CACHE_BYTES = 2**28
BATCH_BYTES = 2**30
_ALWAYS_AVAILABLE_BYTES = 2**25  # below this, asking the system costs more than the work

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def slices(total: int, size: float) -> list[slice]:
    """Cuts the range up to `total` into slices of `size`."""
    step = max(1, int(size))
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def _field_bytes(path: str, field: str) -> float:
    try:
        lines = Path(path).read_text().splitlines()
    except OSError:
        return math.inf
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith(field)), math.inf)


def _limit_files() -> Iterator[Path]:
    """The memory files of this process's control group and those above, in either version."""
    try:
        memberships = [line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        memberships = []
    for folder, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = next(
            (membership[-1] for membership in memberships if folder in membership[1].split(",")),
            "/",
        )
        group = Path(own.lstrip("/"))
        yield from (CGROUPS / folder / level / name for level in (group, *group.parents))


def _container_limit() -> float:
    limits = [math.inf]
    for path in _limit_files():
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def available_bytes() -> float:
    """Memory that this process can still take, as far as the system tells."""
    if sys.platform == "win32":
        return math.inf
    import resource

    def left(limit: float, field: str) -> float:
        used = _field_bytes("/proc/self/status", field)
        return limit - used if math.isfinite(used) else limit

    room = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        _field_bytes("/proc/meminfo", "MemAvailable:"),
        left(_container_limit(), "VmRSS:"),
    ]
    for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(left(limit, field))
    return max(0, min(room))


def affordable(wanted_bytes: float) -> float:
    """As much of an optional allowance as leaves most of the free memory to others."""
    if wanted_bytes <= _ALWAYS_AVAILABLE_BYTES:
        return wanted_bytes
    return min(wanted_bytes, available_bytes() / 4)


def require_memory(needed_bytes: float, way_out: str) -> None:
    """Raises MemoryError before the work starts if it would not fit. `way_out` is the remedy."""
    if needed_bytes <= _ALWAYS_AVAILABLE_BYTES:
        return
    available = available_bytes()
    if needed_bytes > available:
        raise MemoryError(
            f"This needs about {needed_bytes / 2**30:,.2f} GiB of memory, and "
            f"{available / 2**30:,.2f} GiB is available. {way_out}"
        )


def require_few_variables(count: int, way_out: str) -> None:
    if count > MOST_VARIABLES:
        raise ValueError(
            f"There are {count:,} variables, and a scan takes {MOST_VARIABLES:,} at most. {way_out}"
        )


def require_time(seconds: float, way_out: str) -> None:
    """Refuses work that is estimated at over the time limit. `way_out` is the remedy."""
    if seconds > REFUSAL_SECONDS:
        estimate = (
            f"{seconds / 3600:,.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
        )
        raise ValueError(
            f"This would take about {estimate} on two cores, and the limit is "
            f"{REFUSAL_SECONDS / 60:.0f} minutes. {way_out}"
        )
