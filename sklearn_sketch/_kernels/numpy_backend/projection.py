"""NumPy twins of the projection kernels."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from ..interface import N_TABLES, HeldRows, KernelRows, SparseRows
from ..streams import band_draws, band_edges, band_targets, feature_words, halves, words
from ..walsh import unpack_signs, walsh_hadamard

_BLOCK_ENTRIES = 2**18
# Entries of sparse rows that are hashed at a time; their draws stay in cache.
_HASHED_ENTRIES = 2**16
# With fewer entries than this, a loop over the bands costs more than it saves.
_LEAST_BY_BAND = 1000


def hold_columns(table: object) -> Any:
    if not isinstance(table, tuple):
        raise ValueError("NumPy cannot read an Arrow stream.")
    return table


def copy_rows(rows: np.ndarray | HeldRows, out: np.ndarray) -> None:
    out[:] = _as_array(rows, out)


def normal(features: np.ndarray, out: np.ndarray, key: int, scale: float) -> None:
    k = out.shape[1]
    for part in gen_batches(len(features), max(1, _BLOCK_ENTRIES // k)):
        low, high = halves(feature_words(key, features[part], k))
        radius = scale * np.sqrt(-2 * np.log((low + 0.5) / 2**32))
        angle = (high + 0.5 - 2**31) * (np.pi / 2**31)
        out[part, 0::2] = radius * np.cos(angle)
        out[part, 1::2] = (radius * np.sin(angle))[:, : k // 2]


def signs(features: np.ndarray, out: np.ndarray, key: int, threshold: int) -> None:
    k = out.shape[1]
    for part in gen_batches(len(features), max(1, _BLOCK_ENTRIES // k)):
        pairs = feature_words(key, features[part], k)
        bits = pairs.astype("<u8", copy=False).view("<u4")[:, :k]
        out[part] = (1 - 2 * (bits & 1).astype(np.int8)) * (bits >> 1 < threshold)


def sparse_times_dense(rows: SparseRows, out: np.ndarray, matrix: np.ndarray) -> None:
    out[:] = rows.tocsr() @ matrix


def sparse_times_random(
    rows: SparseRows, out: np.ndarray, key: int, threshold: int, scale: float
) -> None:

    def matrix(features: np.ndarray) -> np.ndarray:
        entries = np.empty((len(features), out.shape[1]), out.dtype)
        if threshold:
            signs(features, entries, key, threshold)
        else:
            normal(features, entries, key, 1.0)
        return entries

    _product(rows, out, matrix, out.shape[1], scale)


def hadamard(
    rows: KernelRows,
    out: np.ndarray,
    bits: np.ndarray,
    places: np.ndarray,
    picks: np.ndarray,
    block: int,
) -> None:
    X = rows.tocsr() if isinstance(rows, SparseRows) else _as_array(rows, out)
    n_blocks = -(-X.shape[1] // block)
    rounds = unpack_signs(bits, n_blocks, block).astype(out.dtype)
    sources = np.argsort(places, kind="stable").reshape(-1, n_blocks).T.ravel()
    for part in gen_batches(len(out), max(1, _BLOCK_ENTRIES // (n_blocks * block))):
        work = np.zeros((part.stop - part.start, n_blocks * block), out.dtype)
        work[:, : X.shape[1]] = X[part].toarray() if sparse.issparse(X) else X[part]
        work = work.reshape(-1, n_blocks, block)
        for flips in rounds[:-1]:
            work = walsh_hadamard(work * flips)
        work *= rounds[-1]
        if n_blocks > 1:
            work = work.reshape(len(work), len(places), -1).take(sources, axis=1)
        total = walsh_hadamard(work.reshape(-1, n_blocks, block).sum(axis=1))
        out[part] = total[:, picks] * (block / len(picks)) ** 0.5


def hashed_signs(rows: KernelRows, out: np.ndarray, key: int, n_bands: int) -> None:

    def matrix(features: np.ndarray) -> sparse.csr_array:
        return hashed_matrix(features, key, out.shape[1], n_bands, out.dtype)

    if isinstance(rows, SparseRows) and len(rows.values) >= _LEAST_BY_BAND:
        _hash_sparse_rows(rows, out, key, n_bands)
    else:
        _product(rows, out, matrix, n_bands, n_bands**-0.5)


def listed_signs(
    rows: KernelRows,
    out: np.ndarray,
    offsets: np.ndarray,
    targets: np.ndarray,
    scale: float,
) -> None:
    matrix = _from_targets(offsets, targets, out.shape[1], out.dtype)
    per_feature = len(targets) // len(offsets) + 1
    _product(rows, out, lambda features: matrix[features], per_feature, scale)


def table_product(
    rows: KernelRows, out: np.ndarray, codes: np.ndarray, group: int, scale: float
) -> None:
    base = _base(group)
    digits = np.arange(base**group)[:, None] // base ** np.arange(group) % base
    table = np.linspace(-1, 1, base, dtype=out.dtype)[digits]

    def matrix(features: np.ndarray) -> np.ndarray:
        run, index = np.divmod(features // group, N_TABLES)
        return table[codes[run, :, index] // 8, features[:, None] % group]

    _product(rows, out, matrix, out.shape[1], scale)


def pack_signs(matrix: np.ndarray, group: int) -> np.ndarray:
    """Code int8 signs by run, component and group, as ``tables.h`` reads them.

    Groups of 5 hold +-1; groups of 3 hold zeros too.
    """
    base, width = _base(group), N_TABLES * group
    digits = np.zeros((-(-len(matrix) // width) * width, matrix.shape[1]), np.uint8)
    digits[: len(matrix)] = matrix > 0 if base == 2 else matrix + 1
    groups = digits.reshape(-1, N_TABLES, group, matrix.shape[1])
    codes = groups[:, :, 0] * np.uint8(8)
    for place in range(1, group):
        codes += groups[:, :, place] * np.uint8(8 * base**place)
    return np.ascontiguousarray(codes.transpose(0, 2, 1))


def hashed_matrix(
    features: np.ndarray, key: int, n_components: int, n_bands: int, dtype: np.dtype
) -> sparse.csr_array:
    """Build the rows for `features` of the +-1 matrix behind `hashed_signs`."""
    targets = band_targets(key, features, n_components, n_bands).ravel()
    offsets = np.arange(len(features) + 1) * n_bands
    return _from_targets(offsets, targets, n_components, dtype)


def used_features(rows: SparseRows) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the features that occur, and the rows with only those columns."""
    features, columns = np.unique(rows.indices, return_inverse=True)
    return features, SparseRows(
        rows.values, columns, rows.indptr, len(features)
    ).tocsr()


def _as_array(rows: np.ndarray | HeldRows, out: np.ndarray) -> np.ndarray:
    if not isinstance(rows, HeldRows):
        return rows
    wanted = slice(rows.first_row, rows.first_row + len(out))
    return np.vstack([piece[wanted].T for piece in rows.columns], dtype=out.dtype).T


def _hash_sparse_rows(
    rows: SparseRows, out: np.ndarray, key: int, n_bands: int
) -> None:
    """Sum each band by SciPy's `toarray`, which adds up repeated entries.

    That is several times faster than a product of sparse matrices.
    """
    entries_per_row = max(1, len(rows.values) // len(out))
    edges = band_edges(out.shape[1], n_bands).tolist()
    for part in gen_batches(len(out), max(1, _HASHED_ENTRIES // entries_per_row)):
        indptr = rows.indptr[part.start : part.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        low, high = halves(words(key, rows.indices[entries]))
        values = rows.values[entries] * out.dtype.type(n_bands**-0.5)
        # Each band fills in its own draws.
        arrays = values, np.zeros(len(values), np.int32), np.int32(indptr - indptr[0])
        widest = max(np.diff(edges))
        band_rows = sparse.csr_matrix(arrays, shape=(len(indptr) - 1, widest))
        for band, (start, stop) in enumerate(pairwise(edges)):
            band_rows.indices[:] = band_draws(low, high, band, stop - start)
            sums = band_rows.toarray()[:, : stop - start]
            target = out[part, start // 2 : stop // 2]
            np.subtract(sums[:, 0::2], sums[:, 1::2], out=target)


def _base(group: int) -> int:
    return 2 if group == 5 else 3


def _from_targets(
    offsets: np.ndarray, targets: np.ndarray, n_components: int, dtype: np.dtype
) -> sparse.csr_array:
    values = 1 - 2 * (targets & 1).astype(dtype)
    shape = (len(offsets) - 1, n_components)
    return sparse.csr_array((values, targets >> 1, offsets), shape=shape)


def _product(
    rows: KernelRows,
    out: np.ndarray,
    matrix: Callable[[np.ndarray], np.ndarray | sparse.csr_array],
    entries_per_feature: int,
    scale: float,
) -> None:
    """Multiply by a matrix of which only a block of features exists at a time."""
    out[:] = 0
    if isinstance(rows, SparseRows):
        if not len(rows.indices):
            return
        features, used = used_features(rows)
        X = used.tocsc()
    else:
        X = _as_array(rows, out).astype(out.dtype, copy=False)
        features = np.arange(X.shape[1])
    step = max(1, 8 * _BLOCK_ENTRIES // entries_per_feature)
    for part in gen_batches(len(features), step):
        product = X[:, part] @ matrix(features[part])
        out += product if isinstance(product, np.ndarray) else product.toarray()
    out *= scale
