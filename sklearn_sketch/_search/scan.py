"""Search an index: share batches of queries among threads, and scan the codes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.chunks import BATCH_BYTES, row_chunks
from .._core.threads import count_threads, run_chunks
from .._kernels.interface import BLOCK_ROWS, FIRST_LEADING, CodeTable, SearchJob
from .index import Index, align_arrays, encode, has_table
from .job import UNLIMITED, run_job
from .neighbors import Neighbors, SearchLimits, concatenate, keep_separate_hits, merge
from .products import search_by_products
from .rows import SearchRows

# The most queries in a batch, and those in each thread's first batch.
_MAX_BATCH, _FIRST_BATCH = 252, 12
# Work is counted in the bytes of codes that are scanned, summed over the queries.
# A batch does about a tenth of a second's work at most, so that Ctrl-C is seen soon.
_BATCH_WORK = 2**34
# Starting a thread pays from this much work on.
_THREAD_WORK = 2**25
# What the search by products costs for each row, in units of measuring that row: once
# to convert it, and then for each query.
_CONVERSION_COST, _PRODUCT_COST = 2, 1 / 16


class Fallback(NamedTuple):
    """The caller's own way to answer queries that would measure over `budget` rows."""

    budget: int
    search: Callable[[SearchRows, SearchLimits], Neighbors]


def search(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    goal: SearchLimits,
    *,
    exact: bool = False,
    among: np.ndarray | None = None,
    fallback: Fallback | None = None,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_queries: None,
) -> Neighbors:
    """Find the rows that meet a goal, with their true distances.

    Parameters
    ----------
    index : Index
        From `build_index`.
    rows : SearchRows
        The rows that were indexed.
    queries : SearchRows
        At least one, of the same width and normalization, and sparse if the rows are.
    goal : SearchLimits
        What each query wants.
    exact : bool
        Miss nothing, whatever `delta` the index was built for. That is slower.
    among : ndarray or None
        Search only the rows with these numbers, and without their codes.
    fallback : Fallback or None
        Takes the place of the search by products. The goal must have one radius.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of queries done.
    """
    align_arrays(index)
    limits = np.full(len(queries), goal.radius, np.float64)
    # A single hit has no other to exclude.
    zone = 0 if goal.n_neighbors == 1 else min(goal.exclusion_zone, len(rows))
    goal = SearchLimits(min(goal.n_neighbors, len(rows)), goal.radius, zone)
    if among is None and has_table(index):
        found = _search_codes(
            index, rows, queries, goal, limits, exact, n_jobs, report_progress, fallback
        )
    elif among is None and fallback:
        found = fallback.search(queries, goal)
    else:
        index = index if among is None else {**index, "row_ids": among}
        found = search_by_products(
            index, rows, queries, goal, limits, n_jobs, report_progress
        )
    return keep_separate_hits(found, goal) if goal.exclusion_zone else found


def _search_codes(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    goal: SearchLimits,
    limits: np.ndarray,
    exact: bool,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
    fallback: Fallback | None = None,
) -> Neighbors:
    """Scan the codes, and turn to products for the queries that they do not help."""
    budget = fallback.budget if fallback else _budget(index, len(queries), goal)
    batches = _plan_batches(index, len(queries), goal, n_jobs)
    answers: dict[int, Neighbors] = {}
    is_left = np.ones(len(queries), bool)
    has_failed: list[bool] = []

    def search_batch(batch: slice) -> None:
        # Once the codes have failed most batches, the others are not even tried.
        if 2 * sum(has_failed) > len(has_failed):
            nothing = np.zeros(batch.stop - batch.start, np.int64)
            answers[batch.start] = Neighbors(nothing, nothing[:0], np.empty(0))
            return
        # A second scan must not start from a limit that the first has lowered: the row
        # that set it may be one whose bound is too high, and then be missed.
        answers[batch.start], budgets = scan_batch(
            index, rows, queries[batch], goal, limits[batch].copy(), exact, budget
        )
        is_left[batch] = budgets < 0
        n_left = int(np.count_nonzero(is_left[batch]))
        has_failed.append(2 * n_left > len(budgets))
        report_progress(len(budgets) - n_left)

    run_chunks(search_batch, batches, n_jobs)
    found = concatenate([answers[batch.start] for batch in batches])
    left = np.flatnonzero(is_left)
    if not left.size:
        return found
    if fallback:
        rest = fallback.search(queries[left], goal)
    elif _budget(index, len(left), goal) > 1.5 * budget:
        rest = _search_codes(
            index,
            rows,
            queries[left],
            goal,
            limits[left],
            exact,
            n_jobs,
            report_progress,
        )
    else:
        # Taking the queries in parts bounds the size of their copy.
        rest = concatenate(
            [
                search_by_products(
                    index,
                    rows,
                    queries[left[part]],
                    goal,
                    limits[left[part]],
                    n_jobs,
                    report_progress,
                )
                for part in row_chunks(
                    len(left), 8 * rows.n_features, budget=BATCH_BYTES / 2, at_least=32
                )
            ]
        )
    counts = np.zeros_like(found.counts)
    counts[left] = rest.counts
    n_kept = 0 if goal.exclusion_zone else goal.n_neighbors
    return merge([found, rest._replace(counts=counts)], n_kept)


def scan_batch(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    goal: SearchLimits,
    limits: np.ndarray,
    exact: bool,
    budget: int,
) -> tuple[Neighbors, np.ndarray]:
    """Encode a batch of queries and scan the table; return as `run_job` does."""
    table = CodeTable(
        index["codes"],
        index["floats"],
        index["boxes"],
        index["row_ids"],
        index["n_early"],
    )
    codes = np.empty((len(queries), 4 * table.codes.shape[1]), np.int8)
    n_boxed = table.boxes.shape[1] // 2
    floats = np.empty((len(queries), FIRST_LEADING + n_boxed), np.float32)
    largest_code = _kernels.active().largest_query_code()
    encode(index, queries, np.arange(len(queries)), largest_code, codes, floats)
    # A bound can be too high only because the random coordinates were divided by the
    # root of `share_limit` (see `sketch_map`). An exact search undoes that.
    late_weight = index["share_limit"] if exact else 1.0

    def kernel(job: SearchJob) -> None:
        _kernels.active().scan_codes(job, table, codes, floats, late_weight)

    return run_job(
        kernel, rows.source(), queries.source(), goal, index["gain"], limits, budget
    )


def _budget(index: Index, n_queries: int, goal: SearchLimits) -> int:
    """Return how many rows a query may measure before products would be quicker."""
    share = _CONVERSION_COST / n_queries + _PRODUCT_COST
    if share >= 1 or not goal.n_neighbors or goal.exclusion_zone:
        return UNLIMITED
    return int(share * len(index["row_ids"])) + 8 * goal.n_neighbors + BLOCK_ROWS


def _plan_batches(
    index: Index, n_queries: int, goal: SearchLimits, n_jobs: int | None
) -> list[slice]:
    """Choose batches that fit the cache, keep every thread busy, and end soon."""
    if n_queries == 1:
        return [slice(0, 1)]
    query_work = (
        index["codes"].nbytes
        + index["floats"].nbytes
        + 4 * index["matrix"].size
        + 2**16
    )
    largest = min(_MAX_BATCH, max(24, _BATCH_WORK // query_work))
    if goal.n_neighbors and not goal.exclusion_zone:
        largest = min(largest, max(1, 2**16 // goal.n_neighbors))
    else:
        largest = min(largest, 48)  # Each query may gather very many rows.
    n_threads = min(
        count_threads(n_jobs), math.ceil(n_queries * query_work / _THREAD_WORK)
    )
    # Each thread starts with a few queries, to learn cheaply whether the codes help.
    n_first = n_threads * _FIRST_BATCH
    is_long = n_queries > 8 * n_first and n_queries * query_work > 16 * _THREAD_WORK
    if not (is_long and largest > _FIRST_BATCH):
        n_first = 0
    n_batches = math.ceil((n_queries - n_first) / largest / n_threads) * n_threads
    starts = [
        *range(0, n_first, _FIRST_BATCH),
        *range(n_first, n_queries, math.ceil((n_queries - n_first) / n_batches)),
    ]
    return list(map(slice, starts, [*starts[1:], n_queries]))
