"""Share chunks of work among threads that live for one call.

No pool outlives a call, so there is nothing to break in a forked child.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .parameters import check_n_jobs

Chunk = TypeVar("Chunk")


def count_threads(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None follows BLAS, and -1 means every core."""
    check_n_jobs(n_jobs)
    if n_jobs is None:
        limits = [library.num_threads or 1 for library in _blas().lib_controllers]
        return min(limits) if limits else cpu_count()
    return int(n_jobs) if n_jobs > 0 else max(1, cpu_count() + 1 + int(n_jobs))


def run_chunks(
    work: Callable[[Chunk], object], chunks: Sequence[Chunk], n_jobs: int | None
) -> None:
    """Call `work` on every chunk, with NumPy's floating-point warnings off.

    The caller's thread works too, so Ctrl-C is seen after at most one chunk. The
    first error stops the others and is raised once they have finished theirs.
    """
    pending = iter(range(len(chunks)))
    errors: list[BaseException] = []
    lock = threading.Lock()

    def drain() -> None:
        try:
            with np.errstate(all="ignore"):
                while not errors:
                    with lock:
                        index = next(pending, None)
                    if index is None:
                        return
                    work(chunks[index])
        except BaseException as error:
            errors.append(error)

    n_threads = min(count_threads(n_jobs), len(chunks)) if len(chunks) > 1 else 1
    started = []
    try:
        for _ in range(n_threads - 1):
            thread = threading.Thread(target=drain, daemon=True)
            thread.start()
            started.append(thread)
        drain()
    except BaseException as error:
        errors.append(error)
    for thread in started:
        thread.join()
    if errors:
        raise errors[0]


@cache
def _blas() -> ThreadpoolController:
    # Finding the libraries takes milliseconds; asking them takes microseconds.
    return ThreadpoolController().select(user_api="blas")
