"""The search that suits any metric: take all distances, a table at a time."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.chunks import BATCH_BYTES, rows_per_chunk, slices
from .._core.sparse import is_sparse
from .._core.threads import run_chunks, threads_worth_starting
from .._core.types import Sparse
from .measures import Measure
from .neighbors import Neighbors, SearchLimits, concatenate, in_order
from .work import record_work

# A table stays in cache, and takes about a fifth of a second at most: Ctrl-C is seen
# between tables. The work in nanoseconds for which a thread is started.
_TABLE_ENTRIES, _TABLE_NS, _THREAD_NS = 2**17, 2e8, 1e6
_MAX_BATCH = 128
# To sort a hit costs about as much as to select among so many entries.
_ENTRIES_PER_SORT = 32


def search(
    measure: Measure,
    rows: np.ndarray | Sparse,
    queries: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
) -> Neighbors:
    """Find the rows within some limits. A distance that is NaN ranks last."""
    (n_rows, n_features), n_queries = rows.shape, queries.shape[0]
    pair_ns = measure.pair_ns + n_features * measure.value_ns
    n_threads = threads_worth_starting(
        n_jobs if measure.takes_threads else 1,
        n_queries * n_rows * pair_ns / _THREAD_NS,
    )
    n_entries = min(_TABLE_ENTRIES, _TABLE_NS / pair_ns)
    most_rows = rows_per_chunk(8 * n_features, budget=BATCH_BYTES / 8)
    size = min(_MAX_BATCH, most_rows, n_entries**0.5, math.ceil(n_queries / n_threads))

    def table(batch: slice, tile: slice, wanted: np.ndarray) -> np.ndarray:
        return measure.table(queries[batch], rows[tile], limits.n_neighbors, wanted)

    tiles = slices(n_rows, min(most_rows, n_entries / size))
    batches = slices(n_queries, size)
    return _search_tables(table, batches, tiles, limits, n_threads, report_progress)


def search_given(
    distances: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
) -> Neighbors:
    """Search precomputed distances, with a row for each query.

    A sparse graph offers only the edges that it stores, equal ones in their order.
    """
    if is_sparse(distances):
        found = _search_graph(distances, limits)
        report_progress(len(found.counts))
        return found
    n_queries, n_rows = distances.shape
    return _search_tables(
        lambda batch, tile, _: distances[batch, tile],
        slices(n_queries, _TABLE_ENTRIES / n_rows),
        slices(n_rows, _TABLE_ENTRIES),
        limits,
        n_jobs,
        report_progress,
    )


def _search_tables(
    table: Callable[[slice, slice, np.ndarray], np.ndarray],
    batches: list[slice],
    tiles: list[slice],
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
) -> Neighbors:
    k, radii = limits.n_neighbors, np.full(batches[-1].stop, limits.radius, np.float64)
    answers: dict[int, Neighbors] = {}
    is_stopped = threading.Event()

    def search_batch(batch: slice) -> None:
        # The largest distance that a query still wants; NaN while it wants any.
        wanted = np.full(batch.stop - batch.start, np.nan) if k else radii[batch]
        parts: list[Neighbors] = []
        for tile in tiles:
            if is_stopped.is_set():
                return
            distances = table(batch, tile, wanted)
            record_work(rows_measured=distances.size)
            hits = hits_in(distances, k, wanted)
            parts.append(hits._replace(row_ids=hits.row_ids + tile.start))
            if k and parts[-1].row_ids.size:
                parts = [found := in_order(parts, k)]
                if found.counts[0] == k:  # Of equally near rows, a later one loses.
                    wanted = np.nextafter(found.distances[k - 1 :: k], -np.inf)
        answers[batch.start] = parts[0] if k else in_order(parts, 0)
        report_progress(len(wanted))

    def search_or_stop(batch: slice) -> None:
        try:
            search_batch(batch)
        except BaseException:
            is_stopped.set()
            raise

    try:
        run_chunks(search_or_stop, batches, n_jobs)
    finally:
        is_stopped.set()
    return concatenate([answers[batch.start] for batch in batches])


def hits_in(table: np.ndarray, k: int, wanted: np.ndarray) -> Neighbors:
    """Return, by row, the wanted entries; of many, only about the least `k`."""
    is_hit = ~(table > wanted[:, None]) if k else table <= wanted[:, None]
    few = 2 * k * len(table) + table.size // _ENTRIES_PER_SORT
    if k and np.count_nonzero(is_hit) > few:
        last = np.partition(table, k - 1)[:, k - 1 : k]
        is_hit &= (table <= last) | (last != last)
        if np.count_nonzero(is_hit) > few:  # There is a mass of ties.
            is_tie = np.where(last == last, table == last, table != table)
            is_hit &= ~is_tie | (is_tie.cumsum(axis=1, dtype=np.int32) <= k)
    query_ids, row_ids = np.divmod(np.flatnonzero(is_hit), table.shape[1])
    distances = table[query_ids, row_ids].astype(np.float64, copy=False)
    counts = np.bincount(query_ids, minlength=len(table))
    return Neighbors(counts, row_ids, distances)


def _search_graph(graph: Any, limits: SearchLimits) -> Neighbors:
    k, counts = limits.n_neighbors, np.diff(graph.indptr).astype(np.int64)
    if counts.min() < k:
        # scikit-learn's tests prescribe the first words.
        raise ValueError(
            f"{k} neighbors per samples are required, but some samples have only "
            f"{counts.min()} in the precomputed graph. Lower n_neighbors, or build the "
            "graph with more. A training row takes one for itself."
        )
    found = Neighbors(counts, graph.indices[: graph.nnz], graph.data[: graph.nnz])
    falls = np.flatnonzero(found.distances[1:] < found.distances[:-1]) + 1
    if (graph.indptr[np.searchsorted(graph.indptr, falls)] != falls).any():
        order = np.lexsort((found.distances, found.query_ids()))
        found = Neighbors(counts, found.row_ids[order], found.distances[order])
    found = found._replace(distances=found.distances.astype(np.float64, copy=False))
    if k:
        kept = (graph.indptr[:-1, None] + np.arange(k)).ravel()
        counts = np.full_like(counts, k)
        found = Neighbors(counts, found.row_ids[kept], found.distances[kept])
    else:
        radii = np.full(len(counts), limits.radius).repeat(counts)
        found = found.where(found.distances <= radii)
    return found._replace(row_ids=found.row_ids.astype(np.int64))
