"""Sparse input as CSR, checked before SciPy's or our C code follows its indices."""

import numpy as np
from scipy import sparse

from .._core.sparse import AnySparse


def checked_csr(X: AnySparse, name: str = "X") -> sparse.csr_array | sparse.csr_matrix:
    """Return any 2-D SciPy sparse format as CSR; CSR itself is left as it is."""
    fault = _find_damage(X)
    if not fault and X.format != "csr":
        X = X.tocsr()
        fault = _find_damage(X)
    if fault:
        raise ValueError(
            f"{name} is a damaged sparse matrix: {fault}. Build it again from its "
            "rows, columns and values."
        )
    if X.dtype == bool and not X.has_canonical_format:
        X = X.copy()  # A repeated True is still 1, not 2.
        X.sum_duplicates()
    return X


def _find_damage(X: AnySparse) -> str | None:
    # SciPy's check_format changes the matrix, and exists for three formats only.
    n_rows, n_columns = X.shape
    if X.format == "csr":
        return _find_compressed_damage(X, n_rows, n_columns, 1)
    if X.format == "csc":
        return _find_compressed_damage(X, n_columns, n_rows, 1)
    if X.format == "bsr":
        if X.data.ndim != 3 or 0 in X.blocksize or np.mod(X.shape, X.blocksize).any():
            return "its blocks do not divide its shape"
        height, width = X.blocksize
        return _find_compressed_damage(X, n_rows // height, n_columns // width, 3)
    if X.format == "coo":
        if not (X.data.ndim == 1 and X.row.shape == X.col.shape == X.data.shape):
            return "its rows, columns and values differ in length"
        return _find_index_damage(X.row, n_rows) or _find_index_damage(X.col, n_columns)
    if X.format == "dia" and (X.data.ndim != 2 or X.offsets.shape != X.data.shape[:1]):
        return "it has not one offset for each diagonal"
    if X.format == "lil" and (
        len(X.rows) != n_rows or list(map(len, X.rows)) != list(map(len, X.data))
    ):
        return "its lists of columns and of values differ in length"
    return None


def _find_compressed_damage(
    X: AnySparse, n_major: int, n_minor: int, ndim: int
) -> str | None:
    indptr = X.indptr
    if indptr.shape != (n_major + 1,) or indptr.dtype.kind not in "iu":
        return f"indptr does not hold {n_major + 1} integers"
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        return "indptr does not rise from 0"
    if X.data.ndim != ndim or X.indices.shape != X.data.shape[:1]:
        return "its indices and values differ in length"
    if indptr[-1] > len(X.indices):
        return "indptr points beyond its values"
    return _find_index_damage(X.indices[: indptr[-1]], n_minor)


def _find_index_damage(indices: np.ndarray, limit: int) -> str | None:
    if indices.dtype.kind not in "iu":
        return "its indices are not integers"
    if indices.size and (indices.min() < 0 or int(indices.max()) >= limit):
        return f"an index is out of the range 0 to {limit - 1}"
    return None
