"""Share chunks of work among threads that live for one call.

No pool outlives a call, so there is nothing to break in a forked child.
"""

import math
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Literal, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .._kernels import fallback
from .parameters import check_n_jobs

Chunk = TypeVar("Chunk")

# What Apple's Accelerate and OpenMP read. joblib sets both in its worker processes,
# and Dask the second.
_THREAD_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


def count_threads(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None follows BLAS, and -1 means every core."""
    check_n_jobs(n_jobs)
    if n_jobs is None:
        return min(_library_limits("blas") or _limits_without_blas())
    return int(n_jobs) if n_jobs > 0 else max(1, cpu_count() + 1 + int(n_jobs))


def threads_worth_starting(n_jobs: int | None, n_shares: float) -> int:
    """Resolve `n_jobs` for work that is worth so many threads at most."""
    return min(count_threads(n_jobs), math.ceil(n_shares)) if n_shares > 1 else 1


def run_chunks(
    work: Callable[[Chunk], object], chunks: Sequence[Chunk], n_jobs: int | None
) -> None:
    """Call `work` on every chunk, with NumPy's floating-point warnings off.

    The caller's thread works too, so Ctrl-C is seen after at most one chunk. The
    first error stops the others and is raised once they have finished theirs.
    """
    if len(chunks) == 1:
        with np.errstate(all="ignore"):
            work(chunks[0])
        return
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

    n_threads = min(count_threads(n_jobs), len(chunks))
    started = []
    try:
        for _ in range(n_threads - 1):
            thread = threading.Thread(
                target=drain, name=fallback.HELPER_THREAD, daemon=True
            )
            thread.start()
            started.append(thread)
        drain()
    except BaseException as error:
        errors.append(error)
    for thread in started:
        thread.join()
    if errors:
        raise errors[0]
    fallback.warn_if_due()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread, for small products that come just before `run_chunks`.

    Once woken, its threads spin for a while, and take the cores from ours.
    """
    # A limit that another thread has set for a moment must not be saved and restored.
    if max(_library_limits("blas"), default=1) == 1:
        return nullcontext()
    return _libraries("blas").limit(limits=1)


def _limits_without_blas() -> list[int]:
    """List the limits on threads where BLAS cannot be asked, as with Accelerate."""
    # threadpool_limits still reaches the OpenMP library that scikit-learn loads.
    limits = [cpu_count(), *_library_limits("openmp")]
    for name in _THREAD_VARIABLES:
        # OpenMP allows a list, whose first entry is for the outermost level.
        value = os.environ.get(name, "").split(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            limits.append(int(value))
    return limits


def _library_limits(kind: Literal["blas", "openmp"]) -> list[int]:
    """Ask each loaded library of this kind how many threads it may use now."""
    return [library.num_threads or 1 for library in _libraries(kind).lib_controllers]


@cache
def _libraries(kind: Literal["blas", "openmp"]) -> ThreadpoolController:
    # Finding the libraries takes milliseconds; asking them takes microseconds.
    return ThreadpoolController().select(user_api=kind)
