"""The training rows, kept as parts that each have an index of their own.

A true neighbour lies in one part, so the promise of that part's index is all it needs.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from .._core.random import subkey
from .._core.sparse import dense
from .._core.types import Rows, Sparse
from .._input.finite import require_finite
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

# The rows are kept without a copy, so a sample of this many rows and columns is saved
# and compared before each search, to notice if the user has changed them.
_WATCHED_ROWS, _WATCHED_COLUMNS = 8, 1024

ReportProgress = Callable[[int], object]
"""Called with each number of rows done."""


class IndexOptions(NamedTuple):
    """How to index a part. The fields are arguments of `build_index`."""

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
    watched: np.ndarray  # a copy of a few values, to notice if the rows are changed


def ignore_progress(n_rows: int) -> None:
    """Show no progress."""


def keep_rows(X: Rows, normalization: Normalization, copy: bool = False) -> SearchRows:
    """Return rows in a form that the kernels read fast, copied only if need be.

    Rows in a memory map stay there, even with `copy`.
    """
    if sparse.issparse(X):
        require_finite(X)
        return SearchRows.from_sparse(X, normalization)
    values = _readable(np.asarray(X))
    if not is_on_disk(values) and (copy or values.strides[1] != values.itemsize):
        values = values.copy(order="C")
    return SearchRows(values, normalization)


def index_rows(
    rows: SearchRows,
    recipe: IndexOptions,
    report_progress: ReportProgress = ignore_progress,
) -> Shard:
    """Make a part of rows from `keep_rows`, unless they hold NaN or infinity."""
    index = build_index(
        rows,
        subkey(recipe.key, len(rows)),
        delta=recipe.delta,
        n_components=recipe.n_components,
        n_neighbors=recipe.n_neighbors,
        n_jobs=recipe.n_jobs,
        report_progress=report_progress,
    )
    # Asking the index first saves a second read of rows that may lie on disk.
    if not (rows.is_sparse or is_known_finite(index)):
        require_finite(rows.values)
    return assemble_part(rows, index, _watched_values(rows).copy())


def assemble_part(rows: SearchRows, index: Index, watched: np.ndarray) -> Shard:
    """Join rows from `keep_rows` with their index and their watched values."""
    X: np.ndarray | Sparse = rows.values
    stored = X if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr, X.shape)
    return Shard(
        rows=stored, normalization=rows.normalization, index=index, watched=watched
    )


def rows_of(part: Shard) -> SearchRows:
    """Return a part's rows, unless they have changed since they were indexed."""
    values = part["rows"]
    if isinstance(values, tuple):
        values = sparse.csr_array(tuple(map(_readable, values[:3])), shape=values[3])
    else:  # Rows that were sent to a Dask worker may have arrived unaligned.
        values = part["rows"] = _readable(values)
    rows = SearchRows(values, part["normalization"])
    if _watched_values(rows).tobytes() != part["watched"].tobytes():
        raise ValueError(
            "The training rows have been changed since fit, which keeps them without a "
            "copy. Call fit again; to change X afterwards, give it X.copy()."
        )
    return rows


def count_part_rows(part: Shard) -> int:
    """Return the number of rows in a part."""
    values = part["rows"]
    return values[3][0] if isinstance(values, tuple) else len(values)


def append_rows(
    parts: Sequence[Shard],
    rows: SearchRows,
    recipe: IndexOptions,
    report_progress: ReportProgress,
) -> list[Shard]:
    """Return the parts with new rows after them.

    Parts in memory are joined and indexed anew while the last is at least half the one
    before. That keeps their number logarithmic, and lets the sketch grow with the data.
    """
    kept, pieces, n_new = list(parts), [rows.values], len(rows)
    n_rows = n_new
    while kept and not is_on_disk(rows.values):
        last = rows_of(kept[-1])
        if (
            is_on_disk(last.values)
            or last.is_sparse != rows.is_sparse
            or len(last) > 2 * n_rows
        ):
            break
        pieces.insert(0, last.values)
        n_rows += len(last)
        kept.pop()
    if len(pieces) == 1:
        return [*kept, index_rows(rows, recipe, report_progress)]
    require_finite(rows.values)  # Before joining, which would shift row numbers.
    joined = (
        sparse.vstack(pieces, format="csr")
        if rows.is_sparse
        else np.concatenate(pieces)
    )
    part = index_rows(SearchRows(joined, rows.normalization), recipe)
    report_progress(n_new)
    return [*kept, part]


def search_parts(
    parts: Sequence[Shard],
    queries: np.ndarray | Sparse,
    goal: SearchLimits,
    n_jobs: int | None,
    report_progress: ReportProgress = ignore_progress,
) -> Neighbors:
    """Search consecutive parts as one. There must be a query, and all be finite."""
    answers, first_row = [], 0
    for part in parts:
        rows = rows_of(part)
        found = search(
            part["index"],
            rows,
            _queries_like_rows(rows, queries),
            goal,
            n_jobs=n_jobs,
            report_progress=report_progress if part is parts[-1] else ignore_progress,
        )
        answers.append(shift_rows(found, first_row))
        first_row += len(rows)
        if goal.n_neighbors and part is not parts[-1]:
            # A later part need only offer rows that beat the last neighbour so far.
            radius = np.full(len(found.counts), goal.radius)
            is_full = found.counts == goal.n_neighbors
            radius[is_full] = found.distances[found.counts.cumsum()[is_full] - 1]
            goal = goal._replace(radius=radius)
    return merge(answers, goal.n_neighbors)


def shift_rows(found: Neighbors, first_row: int) -> Neighbors:
    """Add the number of a part's first row to the rows found in that part."""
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


def _watched_values(rows: SearchRows) -> np.ndarray:
    if rows.is_sparse:  # They are a copy already.
        return np.empty(0)
    n_rows, n_features = rows.values.shape
    return rows.values[
        :: -(-n_rows // _WATCHED_ROWS), :: -(-n_features // _WATCHED_COLUMNS)
    ]
