"""Names for the kinds of values that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .chunked_rows import ChunkedRows

Data: TypeAlias = Any
"""What a user passes as data: any container that `_input` can read.

Most of their libraries are optional, so no static type can list them.
"""

DaskArray: TypeAlias = Any
"""A ``dask.array.Array``. Dask is optional, and imported only when one arrives."""

Sparse: TypeAlias = sparse.csr_array | sparse.csr_matrix
"""A CSR matrix whose indices have been checked."""

Rows: TypeAlias = np.ndarray | Sparse | ChunkedRows
"""Checked numbers that are not lazy. ``rows[a:b]`` gives an array or a CSR matrix."""

Shape: TypeAlias = tuple[int, ...]

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def float_dtype(X: Data) -> np.dtype:
    """Return a result's dtype: float32 for float32 of any byte order, else float64."""
    return _FLOAT32 if X.dtype.char == "f" else _FLOAT64
