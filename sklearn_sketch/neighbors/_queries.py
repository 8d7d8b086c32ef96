"""What a method asks of the search, and the forms in which it returns the answer."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import get_config

from .._core.chunks import BATCH_BYTES, row_chunks
from .._core.types import Rows, Sparse
from .._input.finite import counting_from, require_finite
from .._kernels.interface import ORTHOGONAL
from .._search import Neighbors, SearchLimits
from ._shards import ReportProgress, Shard, search_shards

Metric = Literal["euclidean", "cosine"]
Mode = Literal["connectivity", "distance"]
Outputs = tuple[np.ndarray | Sparse, ...]
"""Arrays or graphs, each with a row for every query."""

# The bytes that a neighbour takes on its way to the result, over all its copies.
_BYTES_PER_NEIGHBOR = 96


class Query(NamedTuple):
    """The neighbours that each query wants, and what to make of them.

    Attributes
    ----------
    n_neighbors : int
        The nearest so many, or all within `radius` if 0.
    radius : float
        In the units of `metric`.
    metric : {"euclidean", "cosine"}
    is_of_training_rows : bool
        Whether the queries are the training rows, which are not their own neighbours.
    present : callable
        Turns what some queries found into their rows of the outputs.
    """

    n_neighbors: int
    radius: float
    metric: Metric
    is_of_training_rows: bool
    present: Callable[[Neighbors], Outputs]

    def limits(self) -> SearchLimits:
        """Return what to ask of the Euclidean search."""
        if self.n_neighbors:
            return SearchLimits(self.n_neighbors + self.is_of_training_rows)
        if self.metric == "cosine":
            return SearchLimits(0, math.sqrt(2 * self.radius) * (1 + 1e-12))
        return SearchLimits(0, self.radius)

    def answer(self, found: Neighbors, first_query: int) -> Outputs:
        """Return the outputs of consecutive queries, given what met the `limits`."""
        if self.metric == "cosine":
            # For unit rows, the cosine distance is half the squared Euclidean one.
            halves = np.minimum(found.distances**2 / 2, 2)
            found = found._replace(
                distances=np.where(found.distances == ORTHOGONAL, 1, halves)
            )
            if not self.n_neighbors:
                found = found.where(found.distances <= self.radius)
        if self.is_of_training_rows:
            found = found.where(found.row_ids != found.query_ids() + first_query)
            # A row with many copies may not have found itself, and so has one too many.
            if self.n_neighbors:
                found = found.where(found.ranks() < self.n_neighbors)
        return self.present(found)


def nothing_found() -> Neighbors:
    """Return the answer to no queries, which tells outputs' shapes and dtypes."""
    return Neighbors(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def search_in_batches(
    shards: Sequence[Shard],
    queries: Rows,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: ReportProgress,
) -> Iterator[tuple[int, Neighbors]]:
    """Yield each batch's first query and what it found, so that memory stays small."""
    # A search by radius is taken to find about 64 neighbours.
    row_bytes = _BYTES_PER_NEIGHBOR * (limits.n_neighbors or 64)
    shards_are_sparse = [isinstance(shard["rows"], tuple) for shard in shards]
    all_sparse = sparse.issparse(queries) and all(shards_are_sparse)
    is_plain = isinstance(queries, np.ndarray) and queries.dtype.isnative
    if not (all_sparse or (is_plain and not any(shards_are_sparse))):
        row_bytes += 2 * 8 * queries.shape[1]  # The batch will be converted.
    for batch in row_chunks(queries.shape[0], row_bytes, budget=BATCH_BYTES / 2):
        rows = queries[batch]
        with counting_from(batch.start):
            require_finite(rows)
        yield batch.start, search_shards(shards, rows, limits, n_jobs, report_progress)


def stack_outputs(batches: Iterator[Outputs], n_queries: int) -> Outputs:
    """Join the outputs of consecutive batches of queries."""
    first = next(batches)
    n_done = first[0].shape[0]
    if n_done == n_queries:
        return first
    if sparse.issparse(first[0]):
        return (
            sparse.vstack([first[0], *(graph for (graph,) in batches)], format="csr"),
        )
    outputs = tuple(np.empty((n_queries, *a.shape[1:]), a.dtype) for a in first)
    for output, batch_output in zip(outputs, first, strict=True):
        output[:n_done] = batch_output
    for batch in batches:
        for output, batch_output in zip(outputs, batch, strict=True):
            output[n_done : n_done + len(batch_output)] = batch_output
        n_done += len(batch[0])
    return outputs


def as_tables(n_neighbors: int, dtype: np.dtype | None, found: Neighbors) -> Outputs:
    """Return distances (unless `dtype` is None) and indices, a row for each query."""
    indices = found.row_ids.astype(np.intp, copy=False).reshape(-1, n_neighbors)
    if dtype is None:
        return (indices,)
    return found.distances.astype(dtype, copy=False).reshape(-1, n_neighbors), indices


def as_lists(dtype: np.dtype | None, found: Neighbors) -> Outputs:
    """Return the same as `as_tables`, as object arrays of each query's array."""
    columns = [found.row_ids.astype(np.intp, copy=False)]
    if dtype is not None:
        columns.insert(0, found.distances.astype(dtype, copy=False))
    ends = found.counts.cumsum().tolist()
    spans = list(map(slice, [0, *ends], ends))
    return tuple(
        np.fromiter((column[span] for span in spans), object, len(spans))
        for column in columns
    )


def as_graph(
    graph_type: type[Sparse], mode: Mode, n_rows: int, dtype: np.dtype, found: Neighbors
) -> Outputs:
    """Return a CSR graph whose rows rise in distance, with zero distances kept."""
    values = found.distances if mode == "distance" else np.ones(len(found.row_ids))
    index_dtype = np.int32 if max(n_rows, len(values)) < 2**31 else np.int64
    indptr = np.append(0, found.counts.cumsum()).astype(index_dtype)
    arrays = values.astype(dtype, copy=False), found.row_ids.astype(index_dtype), indptr
    return (graph_type(arrays, shape=(len(found.counts), n_rows)),)


def configured_graph_type() -> type[Sparse]:
    """Return the sparse class that scikit-learn's own neighbour graphs would have."""
    wants_arrays = get_config().get("sparse_interface") == "sparray"
    return sparse.csr_array if wants_arrays else sparse.csr_matrix
