"""The exact search without codes, which meets every pair of a query and a row.

It measures all pairs. Or it takes bounds from float32 products, which cost half as
much, and measures the rows that those leave.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import _kernels
from .._core.chunks import BATCH_BYTES, rows_per_chunk, slices
from .._core.threads import run_chunks, threads_worth_starting
from .._kernels.interface import MAX_CODES, SearchJob
from .._kernels.numpy_backend.neighbors import product_error_rate
from .costs import affordable_rows, all_pairs_ns, keeping_ns, products_can_help
from .index import Index, has_table
from .job import (
    BATCH_NEIGHBORS,
    BATCH_NS,
    THREAD_NS,
    UNLIMITED,
    HitCount,
    even_batch_size,
    max_batch_hits,
    run_job,
)
from .neighbors import Answer, Neighbors, SearchLimits, merge
from .rows import SearchRows
from .work import record_work

# The products that are held at once: a batch of queries times a run of rows.
_MAX_PRODUCTS = 2**19
# Queries in a batch. The kernels take them 6 or 16 at a time.
_MIN_BATCH, _MAX_BATCH = 12, 240

Kernel = Callable[[np.ndarray, SearchJob], None]
"""Does a job on the rows with these numbers."""


def search_plainly(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    query_ids: np.ndarray,
    limits: SearchLimits,
    radii: np.ndarray,
    n_jobs: int | None,
    hit_count: HitCount,
    report_progress: Callable[[int], object],
) -> list[Answer]:
    """Answer the queries with these numbers. `radii` has an entry for every query."""
    row_ids = np.sort(index["row_ids"][index["row_ids"] >= 0])
    n_rows, n_features, n_queries = len(row_ids), rows.n_features, len(query_ids)
    n_kept = 0 if limits.exclusion_zone else limits.n_neighbors
    query_ns = all_pairs_ns(n_rows, n_features, n_queries) + keeping_ns(n_kept)
    n_threads = threads_worth_starting(n_jobs, n_queries * query_ns / THREAD_NS)
    batch_size = min(
        _MAX_BATCH,
        rows_per_chunk(8 * n_features, budget=BATCH_BYTES, at_least=_MIN_BATCH),
        max(
            _MIN_BATCH,
            BATCH_NEIGHBORS // n_kept if n_kept else 0,
            max_batch_hits() // n_rows,
        ),
    )
    batch_size = even_batch_size(n_queries, batch_size, n_threads)
    run_size = BATCH_NS / (batch_size * all_pairs_ns(1, n_features, batch_size))
    if not n_kept:
        run_size = min(run_size, max_batch_hits() // batch_size)
    # Measuring all pairs holds some tens of rows in float64, too many if they are huge.
    is_huge = n_features > MAX_CODES
    # Where codes have failed, products would too.
    by_products = is_huge or (
        not has_table(index) and products_can_help(n_rows, n_features, n_kept)
    )
    if by_products:
        run_size = min(run_size, _MAX_PRODUCTS // batch_size)
    runs = [row_ids[run] for run in slices(n_rows, run_size)]

    def search_run(
        kernel: Kernel, run: np.ndarray, asked: SearchRows, own_radii: np.ndarray
    ) -> Neighbors | None:
        budget = UNLIMITED
        if kernel is not _measure_pairs and not is_huge:
            budget = affordable_rows(len(run), n_features, n_kept, len(asked))
        sources = rows.source(), asked.source()
        hits, budgets = run_job(
            partial(kernel, run), *sources, limits, index["gain"], own_radii, budget
        )
        n_measured = budget * len(asked) - sum(budgets.tolist())
        if kernel is _measure_pairs:
            record_work(rows_measured=n_measured, rows_in_all_pairs=n_measured)
        else:
            record_work(rows_measured=n_measured, rows_multiplied=len(run) * len(asked))
        return None if min(budgets.tolist()) < 0 else hits

    answers: list[Answer] = []
    # Python sees Ctrl-C between runs, but only in the caller's thread.
    is_stopped = False

    def search_batch(batch: slice) -> None:
        nonlocal is_stopped
        ids = query_ids[batch]
        asked, own_radii, parts = queries.take(ids), radii[ids], []
        kernel = _by_products(index, rows, asked) if by_products else _measure_pairs
        try:
            for run in runs:
                if is_stopped:
                    return
                while (hits := search_run(kernel, run, asked, own_radii)) is None:
                    kernel = _measure_pairs
                parts.append(hits if n_kept else hit_count.add(hits))
                if n_kept and len(runs) > 1:
                    parts = [merge(parts, n_kept)]
                    parts[0].narrow_radii(own_radii, n_kept)
        except BaseException:
            is_stopped = True
            raise
        answers.append((ids, merge(parts, n_kept)))
        report_progress(len(ids))

    run_chunks(search_batch, slices(n_queries, batch_size), n_threads)
    return answers


def _measure_pairs(row_ids: np.ndarray, job: SearchJob) -> None:
    _kernels.active().measure_pairs(job, row_ids)


def _by_products(index: Index, rows: SearchRows, queries: SearchRows) -> Kernel:
    """Return a kernel that bounds distances by projecting the rows on the queries."""
    center, scale, n_queries = index["center"], index["gain"], len(queries)
    matrix = np.zeros((rows.n_features, n_queries + -n_queries % 16), np.float32)
    query_norms = np.empty(n_queries)
    for part in slices(n_queries, 16):
        query_ids = np.arange(part.start, part.stop)
        values, query_norms[part] = queries.read_centered(query_ids, center, scale)
        matrix[:, part] = values.T

    def lower(norms: np.ndarray) -> np.ndarray:
        # Twice the rate covers the norms' own rounding too, and 1e-30 all underflow.
        lowered = norms * (1 - 2 * product_error_rate(rows.n_features)) - 1e-30
        # NaN lets a row pass every test, as one whose products may overflow must.
        return np.where(norms < 1e30, lowered, np.nan)

    def kernel(row_ids: np.ndarray, job: SearchJob) -> None:
        out = np.empty((len(row_ids), matrix.shape[1]), np.float32)
        norms = np.empty(len(row_ids))
        kernels = _kernels.active()
        kernels.project_rows(rows.source(), row_ids, center, scale, matrix, out, norms)
        products = np.ascontiguousarray(out[:, :n_queries].T, np.float64)
        kernels.scan_products(job, row_ids, products, lower(norms), lower(query_norms))

    return kernel
