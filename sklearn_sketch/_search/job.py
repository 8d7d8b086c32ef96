"""Give a batch of queries to a search kernel, and take back its answers."""

import math
from collections.abc import Callable

import numpy as np

from .._core.memory import require_memory, total_memory
from .._kernels.interface import RowSource, SearchJob
from .neighbors import Neighbors, SearchLimits

UNLIMITED = 2**62
"""A budget that no query can spend."""

BATCH_NS = 5e8
"""The longest that a call of a kernel may take, so that Ctrl-C is seen soon."""

THREAD_NS = 4e5
"""Starting a thread pays from this much work on."""

BATCH_NEIGHBORS = 2**16
"""The most neighbours that a batch of queries asks for by count."""

# A hit's row number and distance.
_HIT_BYTES = 16
# The hits by radius that a batch has room for, and their most as a share of memory.
_BATCH_HITS, _BATCH_MEMORY_SHARE = 2**20, 1 / 128


class HitCount:
    """The hits of one search, over all its batches and threads."""

    def __init__(self) -> None:
        self._counts: list[int] = []

    def add(self, hits: Neighbors) -> Neighbors:
        """Pass on a batch's hits, unless they and the earlier ones cannot fit."""
        self._counts.append(len(hits.row_ids))
        _require_room(sum(self._counts))
        return hits


def even_batch_size(n_queries: int, largest: int, n_threads: int) -> int:
    """Return a size, up to `largest`, that gives each thread about as many queries."""
    n_batches = math.ceil(n_queries / largest / n_threads) * n_threads
    return math.ceil(n_queries / n_batches)


def max_batch_hits() -> int:
    """Return how many hits a batch should be able to find by radius, at most."""
    return int(min(_BATCH_HITS, total_memory() * _BATCH_MEMORY_SHARE / _HIT_BYTES))


def run_job(
    kernel: Callable[[SearchJob], None],
    rows: RowSource,
    queries: RowSource,
    limits: SearchLimits,
    scale: float,
    radii: np.ndarray,
    budget: int = UNLIMITED,
) -> tuple[Neighbors, np.ndarray]:
    """Return what a kernel finds, and what is left of each query's budget.

    `radii` holds the largest distance that each query wants, and is lowered in place.
    `budget` is the number of rows that a query may measure.
    """
    n_queries = len(radii)
    if limits.n_neighbors and not limits.exclusion_zone:
        capacity = n_queries * limits.n_neighbors
    else:
        capacity = min(n_queries * min(budget, len(rows.values)), max_batch_hits())
    while True:
        job = SearchJob(
            rows,
            queries,
            limits.n_neighbors,
            limits.exclusion_zone,
            scale,
            radii.copy(),
            budgets=np.full(n_queries, budget, np.int64),
            counts=np.empty(n_queries, np.int64),
            row_ids=np.empty(capacity, np.int64),
            distances=np.empty(capacity),
        )
        kernel(job)
        n_hits = sum(job.counts.tolist())
        if n_hits <= capacity:
            radii[:] = job.limits
            # Shrinking gives the unused room back without a copy.
            job.row_ids.resize(n_hits, refcheck=False)
            job.distances.resize(n_hits, refcheck=False)
            return Neighbors(job.counts, job.row_ids, job.distances), job.budgets
        _require_room(n_hits)
        capacity = n_hits


def _require_room(n_hits: int) -> None:
    require_memory(
        _HIT_BYTES * n_hits,
        "The neighbours found so far",
        "Lower the radius or n_neighbors, or ask in batches.",
    )
