"""Feed rows to a kernel or to BLAS in chunks, converting only what must be."""

from itertools import pairwise

import numpy as np

from ... import _kernels
from ..._core.chunks import BATCH_BYTES, row_chunks, rows_per_chunk, slices
from ..._core.sparse import is_sparse, sparse_rows
from ..._core.threads import run_chunks
from ..._core.types import Rows, Sparse
from ..._input.finite import require_finite_result
from ..._input.readers import is_readable, kernel_rows

# A thread takes about 0.1 ms to start and a chunk about 0.02 ms to hand out. So threads
# share a call only if it takes this long,
_SHARED_NANOSECONDS = 3e5
# and a chunk should take about this long.
_CHUNK_NANOSECONDS = 1e6
# The kernels take rows 16 at a time, and read 64 at a time from each column.
_TILE_ROWS, _COLUMN_TILE_ROWS = 16, 64
# Multiply-adds between two chances to see Ctrl-C: under a second on one core.
_PRODUCT_SIZE = 2**35
# BLAS reads the whole matrix in each product, which this many rows repay.
_PRODUCT_ROWS = 512
# The most that one thread may hold in copies of rows and in their results.
_COPY_BYTES = BATCH_BYTES // 4


def run_kernel(
    name: str,
    arguments: tuple,
    X: Rows,
    out: np.ndarray,
    n_jobs: int | None,
    *,
    cost: float,
    row_cost: float = 0.0,
    tiled: bool = True,
) -> None:
    """Fill `out` by a kernel, on threads, and refuse a result that is not finite.

    `cost` is the rough time for a stored float32 value in nanoseconds, and `row_cost`
    that for a row besides; they only size the chunks. A `tiled` kernel is as slow on
    one dense row as on sixteen.
    """
    kernel = getattr(_kernels.active(), name)

    def work(rows: slice) -> None:
        chunk = (
            sparse_rows(X, rows, out.dtype) if is_sparse(X) else kernel_rows(X, rows)
        )
        kernel(chunk, out[rows], *arguments)
        require_finite_result(out[rows], X, rows)

    if len(out) == 1:
        chunks = [slice(0, 1)]
    else:
        # float64 takes twice as long, and writing a result about half a nanosecond.
        slowdown = out.itemsize / 4
        costs = cost * slowdown, (row_cost + out.shape[1] / 2) * slowdown
        if is_sparse(X):
            chunks = _sparse_kernel_chunks(X, out, *costs)
        else:
            chunks = _dense_kernel_chunks(X, out, *costs, tiled)
    run_chunks(work, chunks, n_jobs)


def multiply(
    X: Rows,
    matrix: np.ndarray,
    out: np.ndarray,
    features: slice = slice(None),
) -> None:
    """Compute ``X[:, features] @ matrix`` by BLAS, a chunk of rows at a time.

    The first block of features sets `out`, and later blocks add to it.
    """
    in_place = X.dtype == out.dtype and _blas_can_read(X)
    width = _COPY_BYTES // (out.itemsize * min(len(out), _PRODUCT_ROWS))
    if not in_place and isinstance(X, np.ndarray) and len(matrix) > 2 * width:
        # Few whole rows would fit the buffer, so convert a part of many.
        first = features.start or 0
        for rows in slices(len(out), _PRODUCT_ROWS):
            for part in slices(len(matrix), width):
                block = slice(first + part.start, first + part.stop)
                multiply(X[rows], matrix[part], out[rows], block)
        return
    step = _PRODUCT_SIZE / matrix.size / (out.itemsize // 4)
    # For each row: the values that are converted, and the product that is then added.
    copied = (0 if in_place else len(matrix)) + (out.shape[1] if features.start else 0)
    if copied:
        step = min(step, rows_per_chunk(copied * out.itemsize, budget=BATCH_BYTES))
    parts = slices(len(out), step)
    source = X[:, features] if features.stop else X
    buffer = None if in_place else np.empty((parts[0].stop, len(matrix)), out.dtype)
    with np.errstate(all="ignore"):
        for rows in parts:
            chunk = source[rows] if buffer is None else _convert(source, rows, buffer)
            if features.start:
                out[rows] += chunk @ matrix
            else:
                np.matmul(chunk, matrix, out=out[rows])


def require_finite_rows(out: np.ndarray, X: Rows) -> None:
    """Apply `require_finite_result` a chunk at a time."""
    for rows in row_chunks(len(out), out.itemsize * out.shape[1]):
        require_finite_result(out[rows], X, rows)


def sparse_chunks(
    X: Sparse, entry_cost: float, row_cost: float, budget: float
) -> list[slice]:
    """Cut CSR rows into chunks whose entries and rows cost about `budget`."""
    n_rows, entry_share, row_share = X.shape[0], entry_cost / budget, row_cost / budget
    total = X.indptr[-1] * entry_share + n_rows * row_share
    if total <= 1:
        return [slice(0, n_rows)]
    load = X.indptr * entry_share + np.arange(n_rows + 1) * row_share
    edges = np.unique(
        [*np.searchsorted(load, np.arange(0, total, max(1, total / n_rows))), n_rows]
    )
    return [slice(start, stop) for start, stop in pairwise(edges.tolist())]


def lies_by_rows(X: Rows) -> bool:
    """Tell whether X is an array whose rows are more compact than its columns."""
    return isinstance(X, np.ndarray) and abs(X.strides[1]) <= abs(X.strides[0])


def _blas_can_read(X: Rows) -> bool:
    """Tell whether the rows, or else the columns, are contiguous and do not overlap."""
    if not (isinstance(X, np.ndarray) and X.flags.aligned):
        return False
    (down, across), (n_rows, n_columns) = X.strides, X.shape
    return (
        X.flags.forc
        or (across == X.itemsize and down >= n_columns * X.itemsize)
        or (down == X.itemsize and across >= n_rows * X.itemsize)
    )


def _convert(X: Rows, rows: slice, buffer: np.ndarray) -> np.ndarray:
    """Copy some rows to the start of `buffer`, on this thread: BLAS has the others."""
    chunk = buffer[: rows.stop - rows.start]
    if is_readable(X):
        _kernels.active().copy_rows(kernel_rows(X, rows), chunk)
    else:
        chunk[:] = X[rows]
    return chunk


def _sparse_kernel_chunks(
    X: Sparse, out: np.ndarray, cost: float, row_cost: float
) -> list[slice]:
    """Bound a chunk's time and its memory, each as a share of its limit."""
    # A twin's cost is mostly per call, so it takes as much as memory allows.
    time = np.inf if _kernels.current() == "numpy" else _CHUNK_NANOSECONDS
    entry_bytes = out.itemsize + 8  # a value and its index
    entry_share = max(cost / time, entry_bytes / _COPY_BYTES)
    row_share = max(row_cost / time, out[0].nbytes / _COPY_BYTES)
    return sparse_chunks(X, entry_share, row_share, 1)


def _dense_kernel_chunks(
    X: Rows, out: np.ndarray, cost: float, row_cost: float, tiled: bool
) -> list[slice]:
    n_rows, n_features = X.shape
    if _kernels.current() == "numpy" or not is_readable(X):
        row_bytes = out.itemsize * (n_features + out.shape[1])
        return row_chunks(n_rows, row_bytes, budget=_COPY_BYTES)
    row_time = cost * n_features + row_cost
    if n_rows * row_time < _SHARED_NANOSECONDS:
        return [slice(0, n_rows)]
    by_rows = lies_by_rows(X)
    tile = 1 if by_rows and not tiled else _TILE_ROWS
    if not by_rows and n_rows > _COLUMN_TILE_ROWS:
        tile = _COLUMN_TILE_ROWS
    step = min(_CHUNK_NANOSECONDS / row_time, n_rows / 4)
    return slices(n_rows, max(1, round(step / tile)) * tile)
