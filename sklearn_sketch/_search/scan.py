"""Search an index: share batches of queries among threads, and scan the codes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.chunks import BATCH_BYTES, rows_per_chunk
from .._core.threads import run_chunks, threads_worth_starting
from .._kernels.interface import FIRST_LEADING, SCAN_STAGES, CodeTable, SearchJob
from .costs import (
    CODE_NS,
    PROJECT_NS,
    affordable_rows,
    bounds_can_help,
    keeping_ns,
    measuring_ns,
)
from .index import Index, align_arrays, count_boxed, encode, has_table, order_like_table
from .job import BATCH_NEIGHBORS, BATCH_NS, THREAD_NS, HitCount, max_batch_hits, run_job
from .neighbors import Answer, Neighbors, SearchLimits, join_answers, keep_separate_hits
from .plain import search_plainly
from .rows import SearchRows
from .work import is_counting, record_work

# The most queries in a batch, and those with which a thread learns if the codes help.
_MAX_BATCH, _PROBE_QUERIES = 252, 6


class Fallback(NamedTuple):
    """The caller's own way to answer queries that would measure over `budget` rows."""

    budget: int
    search: Callable[[SearchRows, SearchLimits], Neighbors]


def search(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    limits: SearchLimits,
    *,
    exact: bool = False,
    among: np.ndarray | None = None,
    fallback: Fallback | None = None,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_queries: None,
) -> Neighbors:
    """Find the rows that meet some limits, with their true distances.

    Parameters
    ----------
    index : Index
        From `build_index`.
    rows : SearchRows
        The rows that were indexed.
    queries : SearchRows
        At least one, of the same width and normalization.
    limits : SearchLimits
        What each query wants.
    exact : bool
        Miss nothing, whatever `delta` the index was built for. That is slower.
    among : ndarray or None
        Search only the rows with these numbers, and without their codes.
    fallback : Fallback or None
        Takes the place of the search without codes. The limits must have one radius.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of queries done.
    """
    align_arrays(index)
    radii = np.full(len(queries), limits.radius, np.float64)
    # A single hit has no other to exclude.
    zone = 0 if limits.n_neighbors == 1 else min(limits.exclusion_zone, len(rows))
    limits = SearchLimits(min(limits.n_neighbors, len(rows)), limits.radius, zone)
    answers: list[Answer] = []
    left, hit_count, last_budget = np.arange(len(queries)), HitCount(), 0

    # A query that would measure more rows than its budget is left for later. Few such
    # queries share the cost of all pairs, so they get another scan with a larger
    # budget.
    while among is None and has_table(index) and left.size:
        budget = fallback.budget if fallback else _budget(index, len(left), limits)
        if budget <= 1.5 * last_budget:
            break
        query_ns = _query_ns(index)
        largest_batch = _largest_batch(index, limits, query_ns)
        # A batch must end in time, and its hits fit, even if all budgets are spent.
        batch_budget = int(BATCH_NS / measuring_ns(rows.n_features))
        if zone or not limits.n_neighbors:
            batch_budget = min(batch_budget, max_batch_hits())
        if last_budget:
            largest_batch = max(1, min(largest_batch, batch_budget // budget))
        else:
            budget = min(budget, batch_budget // min(len(left), largest_batch) + 1)

        def scan(ids: np.ndarray, budget: int = budget) -> tuple[Neighbors, np.ndarray]:
            # The radii are a copy. A later scan must not start from a radius that this
            # one has lowered: the row that set it may be one whose bound is too high.
            hits, budgets = scan_batch(
                index, rows, queries.take(ids), limits, radii[ids], exact, budget
            )
            is_left = budgets < 0
            report_progress(len(ids) - int(np.count_nonzero(is_left)))
            return hit_count.add(hits), is_left

        share = min(1, (query_ns + keeping_ns(limits.n_neighbors)) / THREAD_NS)
        n_threads = threads_worth_starting(n_jobs, len(left) * share)
        probes, batches = _plan_batches(index, queries, left, largest_batch, n_threads)
        left = _scan_batches(scan, probes, batches, n_threads, answers)
        last_budget = budget

    if left.size and among is None and fallback:
        answers.append((left, fallback.search(queries.take(left), limits)))
    elif left.size:
        index = index if among is None else {**index, "row_ids": among}
        answers += search_plainly(
            index,
            rows,
            queries,
            left,
            limits,
            radii,
            n_jobs,
            hit_count,
            report_progress,
        )
    hits = join_answers(answers, len(queries), n_jobs)
    return keep_separate_hits(hits, limits) if zone else hits


def scan_batch(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    limits: SearchLimits,
    radii: np.ndarray,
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
    floats = np.empty((len(queries), FIRST_LEADING + count_boxed(index)), np.float32)
    largest_code = _kernels.active().largest_query_code()
    encode(index, queries, np.arange(len(queries)), largest_code, codes, floats)
    # A bound can be too high only because the random coordinates were divided by the
    # root of `share_limit` (see `sketch_map`). An exact search undoes that.
    late_weight = index["share_limit"] if exact else 1.0
    n_passed = np.empty(len(SCAN_STAGES), np.int64)

    def kernel(job: SearchJob) -> None:
        _kernels.active().scan_codes(job, table, codes, floats, late_weight, n_passed)

    hits, budgets = run_job(
        kernel, rows.source(), queries.source(), limits, index["gain"], radii, budget
    )
    if is_counting():
        record_work(
            **dict(zip(SCAN_STAGES, n_passed.tolist(), strict=True)),
            rows_measured=int((budget - budgets).sum()),
        )
    return hits, budgets


def _scan_batches(
    scan: Callable[[np.ndarray], tuple[Neighbors, np.ndarray]],
    probes: list[np.ndarray],
    batches: list[np.ndarray],
    n_threads: int,
    answers: list[Answer],
) -> np.ndarray:
    """Add to the answers, and return the queries that `scan` has not answered."""
    left: list[np.ndarray] = []
    shares_failed: list[float] = []

    def scan_or_skip(turn: tuple[np.ndarray, bool]) -> None:
        query_ids, is_probe = turn
        # If the codes fail most of the probes, the other queries are not even tried.
        if 2 * sum(shares_failed) <= len(shares_failed):
            hits, is_left = scan(query_ids)
            answers.append((query_ids, hits))
            query_ids = query_ids[is_left]
            if is_probe:
                shares_failed.append(len(query_ids) / len(is_left))
        left.append(query_ids)

    turns = [(ids, True) for ids in probes] + [(ids, False) for ids in batches]
    run_chunks(scan_or_skip, turns, n_threads)
    return left[0] if len(left) == 1 else np.sort(np.concatenate(left))


def _plan_batches(
    index: Index,
    queries: SearchRows,
    query_ids: np.ndarray,
    largest_batch: int,
    n_threads: int,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return a few queries for each thread to probe the codes with, and the batches."""
    if len(query_ids) == 1:
        return [], [query_ids]
    n_probing = min(_PROBE_QUERIES, largest_batch)
    n_probing *= len(query_ids) >= 8 * n_threads * n_probing
    # Consecutive queries are read in place, and any others are copied.
    shares = np.array_split(query_ids, n_threads)
    probes = [share[:n_probing] for share in shares if n_probing]
    shares = [share[n_probing:] for share in shares]
    rest = np.concatenate(shares)
    if len(rest) > 2 * largest_batch and count_boxed(index):
        # Similar queries want the same blocks first, and then measure the same rows.
        rest = rest[order_like_table(index, queries, rest, n_threads)]
        shares = np.array_split(rest, n_threads)
    return probes, [
        np.sort(batch)
        for share in shares
        for batch in np.array_split(share, math.ceil(len(share) / largest_batch))
    ]


def _budget(index: Index, n_queries: int, limits: SearchLimits) -> int:
    """Return how many rows a query may measure before all pairs would be quicker."""
    shape = len(index["row_ids"]), len(index["center"])
    if not bounds_can_help(*shape, limits.n_neighbors, n_queries):
        return 0
    return affordable_rows(*shape, limits.n_neighbors, n_queries)


def _largest_batch(index: Index, limits: SearchLimits, query_ns: float) -> int:
    """Return how many queries end soon, and have room for their rows and neighbours."""
    return min(
        _MAX_BATCH,
        math.ceil(BATCH_NS / query_ns),
        rows_per_chunk(8 * len(index["center"]), budget=BATCH_BYTES),
        math.ceil(BATCH_NEIGHBORS / max(1, limits.n_neighbors)),
    )


def _query_ns(index: Index) -> float:
    """Return the cost of encoding a query, and of a scan through all stages."""
    n_products = index["matrix"].size + index["floats"].size
    reading = measuring_ns(len(index["center"]))
    return reading + PROJECT_NS * n_products + CODE_NS * index["codes"].size
