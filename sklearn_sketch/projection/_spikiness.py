"""A screen for rows that a very sparse matrix would distort."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._core.chunked_rows import ChunkedRows
from .._core.chunks import row_chunks
from .._core.pairs import row_entries, take_rows
from .._core.random import subkey
from .._core.types import Rows
from .._input import Input, dask_arrays
from .._input.finite import require_finite
from ._operators.sparse_sign import SparseSign


def spikiness(data: Input) -> float:
    """Return the largest sum(v**4) / sum(v**2)**2 over some differences v of rows.

    It is 1 / m for rows that differ equally in m features. Each row is compared with
    the next, and with its nearest, as near-copies tend to differ in few features. Of a
    Dask array or a stored data set only the first block is read.
    A lone row stands for itself.
    """
    X = data.rows
    if data.is_lazy:
        X = dask_arrays.first_rows(X)
    elif isinstance(X, ChunkedRows) and X.on_disk:
        X = X[X.batches()[0]]
    require_finite(X)
    n = X.shape[0]
    if n < 2:
        return _largest_spikiness(take_rows(X, slice(None))) if n else 1.0
    first, second = np.hstack([[np.arange(n - 1), np.arange(1, n)], _near_pairs(X)])
    pair_bytes = 4 * 8 * row_entries(X)  # two rows, their difference and its squares
    return max(
        _largest_spikiness(take_rows(X, first[part]) - take_rows(X, second[part]))
        for part in row_chunks(len(first), pair_bytes)
    )


def _near_pairs(X: Rows) -> np.ndarray:
    """Pair each distinct row with one that is roughly nearest, in a tiny sketch."""
    tiny = SparseSign(
        subkey(0, "screen"),
        n_components=8,
        n_features=X.shape[1],
        n_bands=8,
        dense_output=True,
    ).project(X)
    points, rows = np.unique(tiny, axis=0, return_index=True)
    if len(rows) < 2:
        return np.empty((2, 0), np.intp)
    points = points / abs(points).max()
    # The nearest point is the point itself, so ask for the second.
    _, nearest = KDTree(points).query(points, k=[2], eps=2)
    return np.array([rows, rows[nearest[:, 0]]])


def _largest_spikiness(rows: np.ndarray | sparse.csr_array) -> float:
    """Return the largest spikiness of these rows, which are overwritten."""
    values = rows if isinstance(rows, np.ndarray) else rows.data
    values /= max(values.max(initial=0), -values.min(initial=0)) or 1
    squares = rows * rows
    second, fourth = squares.sum(axis=1) ** 2, (squares * squares).sum(axis=1)
    return float(np.max(fourth[second > 0] / second[second > 0], initial=0))
