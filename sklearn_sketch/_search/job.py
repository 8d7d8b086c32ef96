"""Give a batch of queries to a search kernel, and take back its answers."""

from collections.abc import Callable

import numpy as np

from .._core.memory import require_memory
from .._kernels.interface import RowSource, SearchJob
from .neighbors import Neighbors, SearchLimits

UNLIMITED = 2**62
"""A budget that no query can spend."""

# Room for the hits of a batch, when their number is not known beforehand.
_FIRST_CAPACITY = 2**18


def run_job(
    kernel: Callable[[SearchJob], None],
    rows: RowSource,
    queries: RowSource,
    goal: SearchLimits,
    gain: float,
    limits: np.ndarray,
    budget: int = UNLIMITED,
) -> tuple[Neighbors, np.ndarray]:
    """Return what a kernel finds, and what is left of each query's budget.

    `limits` holds the largest distance that each query wants, and is lowered in place.
    """
    is_counted = goal.n_neighbors and not goal.exclusion_zone
    capacity = len(limits) * goal.n_neighbors if is_counted else _FIRST_CAPACITY
    while True:
        job = SearchJob(
            rows,
            queries,
            goal.n_neighbors,
            goal.exclusion_zone,
            gain,
            limits.copy(),
            budgets=np.full(len(limits), budget, np.int64),
            counts=np.empty(len(limits), np.int64),
            row_ids=np.empty(capacity, np.int64),
            distances=np.empty(capacity),
        )
        kernel(job)
        n_hits = int(job.counts.sum())
        if n_hits <= capacity:
            limits[:] = job.limits
            hits = job.row_ids[:n_hits].copy(), job.distances[:n_hits].copy()
            return Neighbors(job.counts, *hits), job.budgets
        require_memory(32 * n_hits, "The neighbours found", "Lower the radius.")
        capacity = n_hits
