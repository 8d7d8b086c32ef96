"""Rows that may be sparse: made dense, or handed to the kernels."""

from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._kernels.interface import SparseRows

AnySparse: TypeAlias = sparse.sparray | sparse.spmatrix
"""A SciPy matrix of any format, not yet checked."""


def is_sparse(X: object) -> TypeGuard[sparse.csr_array]:
    """Tell whether checked rows are sparse, in a way that type checkers follow."""
    return type(X) is not np.ndarray and sparse.issparse(X)


def dense(X: ArrayLike | AnySparse) -> np.ndarray:
    """Return a few rows, sparse or not, as an array of their own dtype."""
    return X.toarray() if is_sparse(X) else np.asarray(X)


def sparse_rows(
    X: sparse.csr_array | sparse.csr_matrix, rows: slice, dtype: np.dtype
) -> SparseRows:
    """Return consecutive rows of a checked CSR matrix as the kernels take them."""
    indptr = X.indptr[rows.start : rows.stop + 1].astype(np.int64)
    entries = slice(indptr[0], indptr[-1])
    return SparseRows(
        np.require(X.data[entries], dtype, ("C", "A")),
        X.indices[entries].astype(np.int64),
        indptr - indptr[0],
        X.shape[1],
    )
