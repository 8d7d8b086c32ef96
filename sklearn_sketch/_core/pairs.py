"""Distances between rows, accurate wherever the rows lie, and in bounded memory.

Rows are an array of any numeric dtype or a checked CSR matrix; results are float64.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .chunks import BATCH_BYTES, row_chunks, slices
from .norms import SMALLEST
from .random import permutation
from .sparse import dense, is_sparse
from .types import Rows

_BLOCK_ROWS = 1024

# |a|^2 + |b|^2 - 2 a.b loses digits when a and b are close. If the result is below this
# share of |a|^2 + |b|^2, the rows are subtracted instead.
_CANCELLATION = 1e-5

FloatRows: TypeAlias = np.ndarray | sparse.csr_array
"""A float64 copy of some rows."""

Block = tuple[np.ndarray, np.ndarray]
"""Row numbers ``(a, b)``. It stands for every pair in a x b, or within a if a is b."""


def all_pairs(rows: np.ndarray) -> Iterator[Block]:
    """Cover each pair of `rows` once."""
    parts = [rows[part] for part in slices(len(rows), _BLOCK_ROWS)]
    for index, first in enumerate(parts):
        for second in parts[index:]:
            yield first, second


def block_pairs(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """List a block's pairs, as positions in its two arrays."""
    a, b = block
    first, second = (
        np.triu_indices(len(a), 1) if a is b else np.indices((len(a), len(b)))
    )
    return first.ravel(), second.ravel()


def pair_values(
    datasets: tuple[Rows, ...], max_pairs: int | None, key: int, *, inner: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of row numbers, and for each data set their squared distances.

    With `inner`, their inner products. Beyond `max_pairs`, the rows are shuffled into
    equal groups and only pairs within a group count: each pair is equally likely, the
    rows are covered evenly, and the work still goes to BLAS.
    """
    n, max_pairs = datasets[0].shape[0], max_pairs and int(max_pairs)
    if max_pairs is None or n * (n - 1) // 2 <= max_pairs:
        groups = [np.arange(n)]
    else:
        order = permutation(key, n)
        n_groups = max(1, n // (math.ceil(2 * max_pairs / n) + 1))
        if (size := n // n_groups) < 16:  # Such small groups are not worth a product.
            pairs = _ring_pairs(order, max_pairs)
            return pairs, np.array([paired(X, *pairs.T, inner=inner) for X in datasets])
        groups = np.split(order, np.arange(1, n_groups) * size)
    found, values = [], []
    for a, b in (block for group in groups for block in all_pairs(group)):
        first, second = block_pairs((a, b))
        found.append(np.column_stack([a[first], b[second]]))
        measure = inner_products if inner else squared_distances
        values.append([measure(X, a, b)[first, second] for X in datasets])
    kept = slice(max_pairs)
    return np.concatenate(found)[kept], np.concatenate(values, axis=1)[:, kept]


def squared_distances(X: Rows, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the matrix of squared distances between rows `a` and rows `b`."""
    products, sizes = _gram(X, a, b, centre=True)
    distances = sizes - 2 * products
    first, second = np.nonzero((distances <= _CANCELLATION * sizes) & (sizes > 0))
    distances[first, second] = paired(X, a[first], b[second])
    return distances


def inner_products(X: Rows, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the matrix of inner products between rows `a` and rows `b`."""
    return _gram(X, a, b, centre=False)[0]


def paired(X: Rows, a: np.ndarray, b: np.ndarray, *, inner: bool = False) -> np.ndarray:
    """Return the squared distance, or inner product, of each ``a[i]`` and ``b[i]``."""
    out = np.empty(len(a))
    for part in row_chunks(len(a), 8 * row_entries(X)):
        first, second = take_rows(X, a[part]), take_rows(X, b[part])
        if not inner:
            first = second = first - second
        out[part] = _row_products(first, second)
    return out


def row_lengths(X: Rows) -> np.ndarray:
    """Return the Euclidean length of each row."""
    rows = np.arange(X.shape[0])
    return np.sqrt(paired(X, rows, rows, inner=True))


def take_rows(X: Rows, rows: np.ndarray | slice) -> FloatRows:
    """Copy some rows in float64; sparse ones as a `csr_array` without repeats."""
    if not sparse.issparse(X):
        return X[rows].astype(np.float64)
    taken = sparse.csr_array(X[rows]).astype(np.float64)
    taken.sum_duplicates()
    return taken


def without_empty_columns(X: sparse.csr_array) -> sparse.csr_array:
    """Narrow some rows, since their transpose takes memory by the column."""
    used, columns = np.unique(X.indices, return_inverse=True)
    shape = (X.shape[0], max(1, len(used)))
    return sparse.csr_array((X.data, columns, X.indptr), shape=shape)


def row_entries(X: Rows) -> float:
    """Return the mean number of values stored for a row, at least 1."""
    return max(1.0, X.nnz / X.shape[0]) if is_sparse(X) else X.shape[1]


def _ring_pairs(order: np.ndarray, n_pairs: int) -> np.ndarray:
    """Pair each row with the next on a ring, then with the next but one, and so on."""
    step, position = np.divmod(np.arange(n_pairs), len(order))
    return np.column_stack([order[position], order[(position + step + 1) % len(order)]])


def _row_products(first: FloatRows, second: FloatRows) -> np.ndarray:
    if isinstance(first, np.ndarray):
        return np.einsum("ij,ij->i", first, second)
    return np.ravel(first.multiply(second).sum(axis=1))


def _gram(
    X: Rows, a: np.ndarray, b: np.ndarray, *, centre: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner products of two sets of rows, and the sums of their squares."""
    products, sizes = np.zeros((2, len(a), len(b)))
    a_squares, b_squares = np.zeros(len(a)), np.zeros(len(b))
    peak = 0.0
    for first, second in _column_blocks(X, a, b, centre):
        peak = max(peak, first.max(), -first.min())
        products += dense(first @ second.T)
        a_squares += _row_products(first, first)
        b_squares += _row_products(second, second)
    np.add.outer(a_squares, b_squares, out=sizes)
    if 0 < peak < SMALLEST:
        raise ValueError("The rows' squares underflow float64. Scale them up.")
    if not np.isfinite(sizes).all():
        raise ValueError("The rows' squared lengths overflow float64. Scale them down.")
    return products, sizes


def _column_blocks(
    X: Rows, a: np.ndarray, b: np.ndarray, centre: bool
) -> Iterator[tuple[FloatRows, FloatRows]]:
    if sparse.issparse(X):
        both = without_empty_columns(take_rows(X, np.concatenate([a, b])))
        yield both[: len(a)], both[len(a) :]
        return
    column_bytes = 4 * 8 * max(len(a), len(b))  # each side as read, and in float64
    for part in row_chunks(X.shape[1], column_bytes, budget=BATCH_BYTES):
        first = take_rows(X[:, part], a)
        second = first if a is b else take_rows(X[:, part], b)
        if centre:
            mean = first.mean(axis=0)
            for block in (first,) if a is b else (first, second):
                block -= mean
        yield first, second
