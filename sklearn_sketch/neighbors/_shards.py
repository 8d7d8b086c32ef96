"""The training rows, kept as shards that each have an index of their own.

A true neighbour lies in one shard, so it needs only the promise of that shard's index.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from .._core.random import subkey
from .._core.sparse import dense
from .._core.types import Data, Rows, Sparse
from .._input import ownership, require_finite
from .._input.readers import is_on_disk
from .._kernels.interface import Normalization
from .._search import (
    Index,
    Neighbors,
    SearchLimits,
    SearchRows,
    build_index,
    merge,
    search,
)
from .._search.index import is_known_finite
from .._search.rows import is_readable

ReportProgress = Callable[[int], object]
"""Called with each number of rows done."""


class IndexOptions(NamedTuple):
    """How to index a shard. The fields are arguments of `build_index`."""

    normalization: Normalization
    key: int
    delta: float
    n_components: int | Literal["auto"] | None
    n_neighbors: int
    n_jobs: int | None


class Shard(TypedDict):
    """Some consecutive training rows and their index, as values that can be stored."""

    rows: np.ndarray | tuple  # or a CSR matrix's values, indices, indptr and shape
    normalization: Normalization
    index: Index
    watched: np.ndarray  # a copy of a few rows if they are borrowed, or else empty


def ignore_progress(n_rows: int) -> None:
    """Show no progress."""


def keep_rows(
    X: Rows, normalization: Normalization, given: Data = None, may_borrow: bool = False
) -> tuple[SearchRows, np.ndarray]:
    """Return X, as read from `given`, in the kernels' form, and its watched rows."""
    if sparse.issparse(X):
        require_finite(X)
        return SearchRows.from_sparse(X, normalization), np.empty(0)
    values, watched = ownership.keep_rows(X, given, may_borrow=may_borrow)
    return SearchRows(values, normalization), watched


def index_rows(
    rows: SearchRows,
    watched: np.ndarray,
    options: IndexOptions,
    report_progress: ReportProgress = ignore_progress,
) -> Shard:
    """Make a shard of rows from `keep_rows`, unless they hold NaN or infinity."""
    index = build_index(
        rows,
        subkey(options.key, len(rows)),
        delta=options.delta,
        n_components=options.n_components,
        n_neighbors=options.n_neighbors,
        n_jobs=options.n_jobs,
        report_progress=report_progress,
    )
    # Asking the index first saves a second read of rows that may lie on disk.
    if not (rows.is_sparse or is_known_finite(index)):
        require_finite(rows.values)
    return assemble_shard(rows, index, watched)


def assemble_shard(rows: SearchRows, index: Index, watched: np.ndarray) -> Shard:
    """Join rows from `keep_rows` with their index and their watched values."""
    X: np.ndarray | Sparse = rows.values
    stored = X if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr, X.shape)
    return Shard(
        rows=stored, normalization=rows.normalization, index=index, watched=watched
    )


def rows_of(shard: Shard) -> SearchRows:
    """Return a shard's rows, unless they have changed since they were indexed."""
    values = shard["rows"]
    if isinstance(values, tuple):
        values = sparse.csr_array(tuple(map(_readable, values[:3])), shape=values[3])
    else:  # Rows that were sent to a Dask worker may have arrived unaligned.
        values = shard["rows"] = _readable(values)
    ownership.require_unchanged(values, shard["watched"])
    return SearchRows(values, shard["normalization"])


def count_shard_rows(shard: Shard) -> int:
    """Return the number of rows in a shard."""
    values = shard["rows"]
    return values[3][0] if isinstance(values, tuple) else len(values)


def append_rows(
    shards: Sequence[Shard],
    rows: SearchRows,
    watched: np.ndarray,
    options: IndexOptions,
    report_progress: ReportProgress,
) -> list[Shard]:
    """Return the shards with new rows after them.

    Shards are joined and indexed anew while the last is at least half the one
    before. That keeps their number logarithmic, and lets the sketch grow with the data.
    """
    kept, pieces, n_rows = list(shards), [rows.values], len(rows)
    while kept and count_shard_rows(kept[-1]) <= 2 * n_rows:
        last = rows_of(kept[-1])
        if last.is_sparse != rows.is_sparse:
            break
        if not (is_on_disk(last.values) or is_on_disk(rows.values)):
            pieces.insert(0, last.values)
        elif (view := ownership.joined_view(last.values, pieces[0])) is not None:
            pieces, watched = [view], ownership.watched_rows(view)
        else:
            break
        n_rows += count_shard_rows(kept.pop())
    if n_rows == len(rows):
        return [*kept, index_rows(rows, watched, options, report_progress)]
    require_finite(rows.values)  # Before joining, which would shift row numbers.
    joined = pieces[0]
    if len(pieces) > 1:
        joined = sparse.vstack(pieces, "csr") if rows.is_sparse else np.vstack(pieces)
    shard = index_rows(SearchRows(joined, rows.normalization), watched, options)
    report_progress(len(rows))
    return [*kept, shard]


def search_shards(
    shards: Sequence[Shard],
    queries: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: ReportProgress = ignore_progress,
) -> Neighbors:
    """Search consecutive shards as one. There must be a query, and all be finite."""
    answers, first_row = [], 0
    for shard in shards:
        rows = rows_of(shard)
        found = search(
            shard["index"],
            rows,
            _queries_like_rows(rows, queries),
            limits,
            n_jobs=n_jobs,
            report_progress=report_progress if shard is shards[-1] else ignore_progress,
        )
        answers.append(shift_rows(found, first_row))
        first_row += len(rows)
        if limits.n_neighbors and shard is not shards[-1]:
            # A later shard need only offer rows that beat the last neighbour so far.
            radius = np.full(len(found.counts), limits.radius)
            is_full = found.counts == limits.n_neighbors
            radius[is_full] = found.distances[found.counts.cumsum()[is_full] - 1]
            limits = limits._replace(radius=radius)
    return merge(answers, limits.n_neighbors)


def shift_rows(found: Neighbors, first_row: int) -> Neighbors:
    """Add the number of a shard's first row to the rows found in that shard."""
    return found._replace(row_ids=found.row_ids + first_row) if first_row else found


def _queries_like_rows(rows: SearchRows, queries: np.ndarray | Sparse) -> SearchRows:
    """Make the queries sparse if the rows are, and dense if not."""
    if not rows.is_sparse:
        return SearchRows(_readable(dense(queries)), rows.normalization)
    if isinstance(queries, np.ndarray):
        queries = sparse.csr_array(queries.astype(np.float64, copy=False))
    return SearchRows.from_sparse(queries, rows.normalization)


def _readable(values: np.ndarray) -> np.ndarray:
    if is_readable(values):
        return values
    is_long = values.dtype.itemsize > 8 or values.dtype.char == "g"
    return values.astype(
        np.float64 if is_long else values.dtype.newbyteorder("="), order="C"
    )
