"""The forms in which neighbours are returned, and the memory that they may take."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, Literal

import numpy as np
from scipy import sparse
from sklearn import get_config

from .._core.memory import require_memory
from .._core.sparse import is_sparse
from .._core.types import Sparse
from .._search import Neighbors

Mode = Literal["connectivity", "distance"]
Outputs = tuple[np.ndarray | Sparse, ...]
"""Arrays or graphs, each with a row for every query."""

# What NumPy needs for an array that is a view of another.
_VIEW_BYTES = 112


def nothing_found() -> Neighbors:
    """Return the answer to no queries, which tells outputs' shapes and dtypes."""
    return Neighbors(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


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


def bytes_per_query(present: Callable[[Neighbors], Outputs], n_neighbors: int) -> int:
    """Return the size of a query's outputs, without any hits of a search by radius."""
    return sum(
        n_neighbors * (output.data.itemsize + output.indices.itemsize)
        if is_sparse(output)
        else output.itemsize * int(np.prod(output.shape[1:]))
        for output in present(nothing_found())
    )


def require_room(n_bytes: float, by_radius: bool) -> None:
    """Refuse a result that cannot fit in memory."""
    if not by_radius:
        require_memory(n_bytes, "The result", "Lower n_neighbors, or ask in batches.")
    else:
        what = "The neighbours found so far"
        require_memory(n_bytes, what, "Lower the radius, or ask in batches.")


def stack_outputs(
    batches: Iterator[Outputs], n_queries: int, by_radius: bool = False
) -> Outputs:
    """Join the outputs of consecutive batches of queries, and never hold them twice."""
    first = next(batches)
    if (n_first := first[0].shape[0]) == n_queries:
        return first
    if is_sparse(first[0]):
        graphs = (graph for (graph,) in chain([first], batches))
        n_edges = 0 if by_radius else first[0].nnz // n_first * n_queries
        return (_stack_graphs(graphs, n_edges, by_radius),)
    outputs = tuple(np.empty((n_queries, *a.shape[1:]), a.dtype) for a in first)
    n_done = n_bytes = 0
    for batch in chain([first], batches):
        for output, batch_output in zip(outputs, batch, strict=True):
            output[n_done : n_done + len(batch_output)] = batch_output
            if by_radius:
                n_bytes += sum(_VIEW_BYTES + hits.nbytes for hits in batch_output)
        n_done += len(batch[0])
        require_room(n_bytes, by_radius)
    return outputs


def _stack_graphs(graphs: Iterable[Any], n_expected: int, by_radius: bool) -> Sparse:
    counts: list[np.ndarray] = []
    n_edges = 0
    for graph in graphs:
        if not counts:
            data, indices = graph.data[:0].copy(), graph.indices[:0].copy()
        n_before, n_edges = n_edges, n_edges + graph.nnz
        size = max(n_edges, n_expected)
        if size >= 2**31 and indices.itemsize < 8:
            require_room(data.nbytes + 3 * indices.nbytes, by_radius)
            indices = indices.astype(np.int64)
        require_room(size * (data.itemsize + indices.itemsize), by_radius)
        for whole, part in (data, graph.data), (indices, graph.indices):
            whole.resize(size, refcheck=False)  # The system moves pages, not values.
            whole[n_before:n_edges] = part
        counts.append(np.diff(graph.indptr))
    indptr = np.append(0, np.concatenate(counts).cumsum()).astype(indices.dtype)
    return type(graph)((data, indices, indptr), (len(indptr) - 1, graph.shape[1]))
