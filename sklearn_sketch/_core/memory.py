"""How much memory a request may take."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from sklearn import get_config

from ..exceptions import TooLargeError

CHUNK_BYTES = 2**22
"""The size of a thread's temporary arrays: within a shared cache."""

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def slices(n_items: int, step: float) -> list[slice]:
    """Cut ``range(n_items)`` into runs of `step`, rounded down to at least 1."""
    size = max(1, int(step))
    return [slice(i, min(i + size, n_items)) for i in range(0, n_items, size)]


def working_memory() -> float:
    """Return scikit-learn's `working_memory` setting in bytes."""
    return get_config()["working_memory"] * 2**20


def require_memory(n_bytes: float, what: str, alternative: str) -> None:
    """Refuse a request for over 90% of memory: the system would kill the process."""
    if n_bytes > 0.9 * total_memory():
        raise TooLargeError(
            f"{what} would take {format_bytes(n_bytes)}, but this machine has "
            f"{format_bytes(total_memory())} of memory in all. {alternative}"
        )


@cache
def total_memory() -> float:
    """Return the physical memory or the container's limit; 1 TiB where unknown."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=2**40)


def format_bytes(n_bytes: float) -> str:
    """Write a size for a message."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if n_bytes < 1024:
            return f"{n_bytes:.1f} {unit}"
        n_bytes /= 1024
    return f"{n_bytes:.1f} PiB"
