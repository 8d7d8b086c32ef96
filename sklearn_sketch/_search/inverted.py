"""The exact search of sparse rows, through a list of the rows that hold each column.

A distance follows from the rows' sizes and from the columns that they share, so a query
reads only the lists of its own columns. `_kernels.interface.InvertedLists` explains the
words used here, and docs/text.md the method.
"""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
from scipy import sparse

from .. import _kernels
from .._core.chunks import row_chunks
from .._core.memory import require_memory
from .._core.threads import count_threads, run_chunks
from .._kernels.interface import N_TIERS, InvertedJob, InvertedLists, SparseRows
from .index import align_arrays
from .neighbors import Neighbors, SearchLimits, concatenate
from .rows import SearchRows
from .work import record_work

# Between these sizes, no step towards a distance overflows or loses digits.
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-280, 1e280
# Up to this many columns for each value, to count them is quicker than to sort them.
_MAX_COUNTED_WIDTH = 4
# In postings: what a kernel reads before it returns, so that Ctrl-C is seen (about
# 50 ms), and what a query costs before it reads any.
_CALL_BUDGET, _QUERY_COST = 2**25, 2**10
# Starting a thread pays from this many postings on.
_THREAD_COST = 2**18
# Queries differ in cost, so each thread takes several batches, if they are still large
# enough to pay for a kernel's array of sums.
_BATCHES_PER_THREAD, _LARGE_BATCH = 4, 128
# The hits that a kernel may write before it returns, besides those of one query.
_CALL_HITS = 2**18
# A row and a distance, in a kernel's answer and again once the answers are joined.
_BYTES_PER_HIT = 2 * (8 + 8)


class InvertedIndex(TypedDict):
    """The fields of `InvertedLists`, as values that can be stored."""

    p: int
    columns: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray
    row_ids: np.ndarray
    sizes: np.ndarray
    tails: np.ndarray


def build_index(
    rows: SearchRows,
    *,
    p: int = 2,
    report_progress: Callable[[int], object] = lambda n_rows: None,
) -> InvertedIndex:
    """Index sparse rows for the distance in the p-norm.

    Parameters
    ----------
    rows : SearchRows
        At least one, from `SearchRows.from_sparse`. The index does not hold them.
    p : {1, 2}
        The norm. Rows of length 1 need p = 2, and then give the order of the cosine.
    report_progress : callable
        Called with each number of rows done.
    """
    if p not in ((1, 2) if rows.normalization == "none" else (2,)):
        raise ValueError(f"p={p} does not go with {rows.normalization=}.")
    X, n_rows = _kernel_rows(rows.values), len(rows)
    n_values = len(X.values)
    require_memory(
        (4 + 8 + 8) * n_values + (8 + 8 + N_TIERS) * n_rows,
        f"An index of {n_values} stored values",
        "Index fewer rows, or drop the most common columns.",
    )
    columns, lengths, list_numbers = _number_columns(X)
    sizes = _sizes(rows, p)
    row_ids = np.argsort(sizes, kind="stable").astype(np.int64, copy=False)
    index = InvertedIndex(
        p=int(p),
        columns=columns,
        starts=np.append(0, lengths.cumsum(dtype=np.int64)),
        places=np.empty(n_values, np.uint32),
        values=np.empty(n_values),
        row_ids=row_ids,
        sizes=sizes[row_ids],
        tails=np.empty((N_TIERS, n_rows), np.uint8),
    )
    lists, numbered = InvertedLists(**index), X._replace(indices=list_numbers)
    cursors = lists.starts[:-1].copy()
    for part in row_chunks(n_rows, N_TIERS + (4 + 8) * n_values / n_rows):
        _kernels.active().fill_lists(lists, numbered, part.start, part.stop, cursors)
        report_progress(part.stop - part.start)
    return index


def search(
    index: InvertedIndex,
    rows: SearchRows,
    queries: SearchRows,
    limits: SearchLimits,
    *,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_queries: None,
) -> Neighbors:
    """Find the rows within some limits, with their distances. None is ever missed.

    Parameters
    ----------
    index : InvertedIndex
        From `build_index`.
    rows : SearchRows
        The rows that were indexed.
    queries : SearchRows
        At least one, from `SearchRows.from_sparse` with the rows' normalization.
    limits : SearchLimits
        What each query wants. There can be no exclusion zone.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of queries done.
    """
    if limits.exclusion_zone:
        raise ValueError("Sparse rows cannot be searched with an exclusion zone.")
    align_arrays(index)  # type: ignore[arg-type]
    lists, X = InvertedLists(**index), _kernel_rows(rows.values)
    asked, sizes = _kernel_rows(queries.values), _sizes(queries, lists.p)
    radii = np.full(len(queries), limits.radius, np.float64)
    n_neighbors = min(limits.n_neighbors, len(rows))
    most_hits = n_neighbors or len(rows)
    answers: dict[int, Neighbors] = {}
    n_hits: list[int] = []

    def search_batch(batch: slice) -> None:
        """Answer the first queries of a batch, and put the others back."""
        n_queries = batch.stop - batch.start
        capacity = min(n_queries * most_hits, _CALL_HITS + most_hits)
        job = InvertedJob(
            asked._replace(indptr=asked.indptr[batch.start : batch.stop + 1]),
            sizes[batch],
            radii[batch],
            n_neighbors,
            _CALL_BUDGET,
            counts=np.empty(n_queries, np.int64),
            row_ids=np.empty(capacity, np.int64),
            distances=np.empty(capacity),
            work=np.empty(3, np.int64),
        )
        _kernels.active().search_lists(lists, X, job)
        counts = job.counts[job.counts >= 0]
        n_hits.append(n_new := int(counts.sum()))
        require_memory(
            _BYTES_PER_HIT * sum(n_hits),
            "The neighbours found",
            "Lower the radius or n_neighbors, or ask in batches.",
        )
        for hits in job.row_ids, job.distances:
            hits.resize(n_new, refcheck=False)  # Frees the rest, without a copy.
        answers[batch.start] = Neighbors(counts, job.row_ids, job.distances)
        if len(counts) < n_queries:
            unfinished.append(slice(batch.start + len(counts), batch.stop))
        n_read, n_bounded, n_measured = job.work.tolist()
        record_work(
            postings_read=n_read, rows_bounded=n_bounded, rows_measured=n_measured
        )
        report_progress(len(counts))

    unfinished = [slice(0, len(queries))]
    while unfinished:
        batches, unfinished = _share_out(unfinished, len(X.values), n_jobs), []
        run_chunks(search_batch, batches, n_jobs)
    return concatenate([answers[start] for start in sorted(answers)])


def _share_out(runs: list[slice], n_postings: int, n_jobs: int | None) -> list[slice]:
    """Cut runs of queries into batches for the threads, if there is enough to do."""
    n_queries = sum(run.stop - run.start for run in runs)
    n_batches = n_queries * (_QUERY_COST + n_postings) // _THREAD_COST + 1
    if min(n_queries, n_batches) > 1:
        n_threads = count_threads(n_jobs)
        n_each = min(_BATCHES_PER_THREAD, n_queries // (n_threads * _LARGE_BATCH) or 1)
        n_batches = min(n_batches, n_each * n_threads)
    size = min(-(-n_queries // n_batches), _CALL_BUDGET // _QUERY_COST + 1)
    return [
        slice(start, min(start + size, run.stop))
        for run in runs
        for start in range(run.start, run.stop, size)
    ]


def _kernel_rows(X: sparse.csr_array) -> SparseRows:
    indices, indptr = (a.astype(np.int64, copy=False) for a in (X.indices, X.indptr))
    return SparseRows(X.data, indices, indptr, X.shape[1])


def _number_columns(X: SparseRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns that occur, how often, and each value's place among them."""
    if X.n_features > _MAX_COUNTED_WIDTH * len(X.indices):
        columns, numbers, lengths = np.unique(
            X.indices, return_inverse=True, return_counts=True
        )
        return columns, lengths, numbers
    lengths = np.bincount(X.indices)
    columns = np.flatnonzero(lengths)
    return columns, lengths[columns], ((lengths > 0).cumsum() - 1)[X.indices]


def _sizes(rows: SearchRows, p: int) -> np.ndarray:
    """Return each row's sum of ``|value| ** p``, or infinity if it is out of range."""
    if rows.normalization == "unit":
        # A row of zeros too, which puts it at the distance of orthogonal rows from all.
        return np.ones(len(rows))
    X: sparse.csr_array = rows.values
    sizes, has_values = np.zeros(len(rows)), np.diff(X.indptr) > 0
    with np.errstate(over="ignore", under="ignore"):
        powers = X.data**2 if p == 2 else abs(X.data)
        sums = np.add.reduceat(powers, X.indptr[:-1][has_values])
    is_in_range = (sums > _SMALLEST_SIZE) & (sums < _LARGEST_SIZE)
    sizes[has_values] = np.where(is_in_range, sums, np.inf)
    return sizes
