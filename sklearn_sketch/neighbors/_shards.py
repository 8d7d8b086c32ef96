"""The training rows, kept as shards that each have an index of their own.

A true neighbour lies in one shard, so it needs only the promise of that shard's index.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from scipy import sparse

from .._core.memory import require_memory, total_memory
from .._core.random import subkey
from .._core.sparse import is_sparse
from .._core.types import Data, Rows, Sparse
from .._input import ownership
from .._input.readers import is_on_disk
from .._kernels.interface import Normalization
from .._search import Neighbors, SearchLimits, SearchRows, merge, routes
from .._search.routes import IndexOptions, Metric, ReportProgress

# Each shard has over this many times the rows of the next. More would index a row more
# often, and hardly quicken a search.
_SHARD_RATIO = 2
# Joining holds the rows twice, so it stops at shards of this share of memory.
_LARGEST_JOINED_SHARE = 0.2


class Shard(TypedDict):
    """Some consecutive training rows and their index, as values that can be stored."""

    # Or a CSR matrix's values, indices, indptr and shape, and if it is a csr_matrix.
    rows: np.ndarray | tuple
    normalization: Normalization
    index: routes.Index
    watched: np.ndarray  # a copy of a few rows if they are borrowed, or else empty


def ignore_progress(n_rows: int) -> None:
    """Show no progress."""


def keep_rows(
    X: Rows, options: IndexOptions, given: Data = None, may_borrow: bool = False
) -> tuple[SearchRows, np.ndarray]:
    """Return X, as read from `given`, in the engines' form, and its watched rows."""
    metric = options.metric
    if is_sparse(X):
        routes.require_valid(X, metric)
        return routes.sparse_rows(X, metric), np.empty(0)
    values, watched = ownership.keep_rows(
        X, given, may_borrow=may_borrow, n_jobs=options.n_jobs
    )
    return SearchRows(values, routes.ROUTES[metric["route"]].normalization), watched


def index_rows(
    rows: SearchRows,
    watched: np.ndarray,
    options: IndexOptions,
    report_progress: ReportProgress = ignore_progress,
) -> Shard:
    """Make a shard of rows from `keep_rows`, unless the metric cannot take them."""
    options = options._replace(key=subkey(options.key, len(rows)))
    index = routes.build_index(rows, options, report_progress)
    return assemble_shard(rows, index, watched)


def assemble_shard(rows: SearchRows, index: routes.Index, watched: np.ndarray) -> Shard:
    """Join rows from `keep_rows` with their index and their watched rows."""
    X = rows.values
    if not isinstance(X, np.ndarray):  # A user's metric may depend on the class.
        X = X.data, X.indices, X.indptr, X.shape, isinstance(X, sparse.spmatrix)
    return Shard(rows=X, normalization=rows.normalization, index=index, watched=watched)


def rows_of(shard: Shard) -> SearchRows:
    """Return a shard's rows, unless they have changed since they were indexed."""
    values = shard["rows"]
    # Rows that were sent to a Dask worker may have arrived unaligned.
    if isinstance(values, tuple):
        *arrays, shape, is_matrix = values
        kind = sparse.csr_matrix if is_matrix else sparse.csr_array
        values = kind(shape)
        # The constructor would check the indices, and copy them into a narrower dtype.
        values.data, values.indices, values.indptr = map(ownership.readable, arrays)
    else:
        values = shard["rows"] = ownership.readable(values)
        ownership.require_unchanged(values, shard["watched"])
    return SearchRows(values, shard["normalization"])


def count_shard_rows(shard: Shard) -> int:
    """Return the number of rows in a shard."""
    values = shard["rows"]
    return values[3][0] if isinstance(values, tuple) else len(values)


def stack_rows(pieces: Sequence[np.ndarray | Sparse]) -> np.ndarray | Sparse:
    """Join consecutive rows; sparse, if any are."""
    if len(pieces) == 1:
        return pieces[0]
    if any(map(is_sparse, pieces)):
        return sparse.vstack(pieces, "csr")
    n_bytes = sum(piece.nbytes for piece in pieces)
    require_memory(n_bytes, "Joining the training rows", "Keep them in a memory map.")
    return np.vstack(pieces)


def append_rows(
    shards: Sequence[Shard],
    rows: SearchRows,
    watched: np.ndarray,
    options: IndexOptions,
    report_progress: ReportProgress,
) -> list[Shard]:
    """Return the shards with new rows after them.

    Shards are joined and indexed anew while the last is not much smaller than the one
    before. That keeps their number logarithmic, and lets the sketch grow with the data.
    """
    kept, pieces, n_rows = list(shards), [rows.values], len(rows)
    while kept and count_shard_rows(kept[-1]) <= _SHARD_RATIO * n_rows:
        last = rows_of(kept[-1])
        if last.is_sparse != rows.is_sparse:
            break
        if not (is_on_disk(last.values) or is_on_disk(rows.values)):
            held = (X.data if is_sparse(X) else X for X in (last.values, *pieces))
            if sum(X.nbytes for X in held) > _LARGEST_JOINED_SHARE * total_memory():
                break
            pieces.insert(0, last.values)
        elif (view := ownership.joined_view(last.values, pieces[0])) is not None:
            pieces, watched = [view], ownership.watched_rows(view)
        else:
            break
        n_rows += count_shard_rows(kept.pop())
    if n_rows == len(rows):
        return [*kept, index_rows(rows, watched, options, report_progress)]
    # Before joining, which would shift row numbers.
    routes.require_valid(rows.values, options.metric)
    joined = SearchRows(stack_rows(pieces), rows.normalization)
    if joined.is_sparse:
        joined = routes.sparse_rows(joined.values, options.metric, is_normalized=True)
    shard = index_rows(joined, watched, options)
    report_progress(len(rows))
    return [*kept, shard]


def search_shards(
    shards: Sequence[Shard],
    metric: Metric,
    queries: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: ReportProgress,
    are_held: bool = False,
) -> Neighbors:
    """Search consecutive shards as one. There must be a query, and all be valid."""
    answers, first_row = [], 0
    for shard in shards:
        rows, is_last = rows_of(shard), shard is shards[-1]
        report = report_progress if is_last else ignore_progress
        found = routes.search(
            shard["index"], metric, rows, queries, limits, n_jobs, report, are_held
        )
        answers.append(shift_rows(found, first_row))
        first_row += len(rows)
        if limits.n_neighbors and not is_last:
            radius = np.full(len(found.counts), limits.radius)
            found.narrow_radii(radius, limits.n_neighbors)
            limits = limits._replace(radius=radius)
    return merge(answers, limits.n_neighbors)


def shift_rows(found: Neighbors, first_row: int) -> Neighbors:
    """Add the number of a shard's first row to the rows found in that shard."""
    return found._replace(row_ids=found.row_ids + first_row) if first_row else found
