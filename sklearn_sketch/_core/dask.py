"""Lazy, row-wise work on Dask arrays. Dask is imported only when one arrives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .validation import as_numeric, check_features, check_rows


def is_dask(X: Any) -> bool:
    """Tell whether X is a Dask collection."""
    return hasattr(type(X), "__dask_graph__")


def check_any_rows(estimator: Any, X: Any, *, reset: bool) -> Any:
    """Apply `check_dask_rows` to a Dask collection, and `check_rows` to the rest."""
    return (check_dask_rows if is_dask(X) else check_rows)(estimator, X, reset=reset)


def check_dask_rows(
    estimator: Any, X: Any, *, reset: bool, allow_nd: bool = False
) -> Any:
    """Check shape, dtype and feature names without computing; return a Dask array."""
    array = as_dask_rows(X, allow_nd=allow_nd)
    if array is X:
        stand_in = np.broadcast_to(0.0, (1, *array.shape[1:]))
    else:
        from dask.dataframe.utils import make_meta

        stand_in = make_meta(X)
    check_features(estimator, stand_in, reset=reset)
    return array


def as_dask_array(X: Any, name: str = "X") -> Any:
    """Return a Dask collection as an array of numbers."""
    array = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must hold real numbers, but its dtype is {array.dtype}. Convert "
            f"it with {name}.astype(float), or encode what is not numeric."
        )
    return array


def require_known_width(X: Any, name: str = "X") -> None:
    """Refuse a Dask array whose rows have an unknown shape."""
    if any(math.isnan(size) for size in X.shape[1:]):
        raise ValueError(
            f"The width of the Dask array {name} is unknown. Call "
            f"{name}.compute_chunk_sizes()."
        )


def as_dask_rows(X: Any, *, allow_nd: bool = False) -> Any:
    """Return a Dask array of numbers, not empty, whose rows have a known shape."""
    array = as_dask_array(X)
    if array.ndim < 2 or (array.ndim > 2 and not allow_nd):
        raise ValueError(
            f"Expected a 2D array, got a Dask array of shape {array.shape}. Reshape "
            "your data so that each row is one sample."
        )
    require_known_width(array)
    if 0 in array.shape:
        raise ValueError(f"X is empty, with shape {array.shape}. Pass some data.")
    return array


def map_rows(
    function: Callable[[Any], Any],
    X: Any,
    row_shape: tuple[int, ...],
    dtype: DTypeLike,
    meta: Any = None,
) -> Any:
    """Lazily apply `function` to blocks of whole rows, each giving `row_shape`.

    The function is one node of the graph, so it travels to a worker once, with all
    that it holds. It gets a numeric array or checked CSR of at least one row.
    """
    import dask
    import dask.array as da

    if max(X.numblocks[1:]) > 1 and not (math.isnan(X.shape[0]) or is_sparse(X)):
        # Joining the columns of tall blocks could outgrow a worker.
        X = X.rechunk(("auto", *[-1] * (X.ndim - 1)))
    if meta is None:
        meta = np.empty((0, *row_shape), dtype)
    new_axes = dict(enumerate(row_shape, start=X.ndim))
    return da.blockwise(
        _apply,
        (0, *new_axes),
        dask.delayed([function], traverse=False),
        None,
        X,
        tuple(range(X.ndim)),
        new_axes=new_axes,
        meta=meta,
        token="sketch",
        row_shape=row_shape,
        result_dtype=np.dtype(dtype),
        sparse_result=sparse.issparse(meta),
    )


def is_sparse(X: Any) -> bool:
    """Tell whether the blocks of a Dask array are declared sparse."""
    from dask.array.utils import meta_from_array

    return hasattr(meta_from_array(X), "tocsr")


def count_rows(X: Any) -> int:
    """Return the number of rows, computing the blocks only if it is unknown."""
    if not math.isnan(X.shape[0]):
        return X.shape[0]
    import dask

    blocks = X.to_delayed().reshape(X.numblocks[0], -1)[:, 0]
    return sum(dask.compute(*(block.shape[0] for block in blocks)))


def first_rows(X: Any) -> Any:
    """Compute the first block of whole rows of a 2-D Dask array."""
    import dask

    return join_blocks(list(dask.compute(*X.to_delayed()[0])))


def join_blocks(blocks: list) -> Any:
    """Join the nested lists of blocks that make up some whole rows."""
    if hasattr(blocks[0], "tocsr"):
        parts = [
            as_numeric(b if sparse.issparse(b) else b.tocsr(), ensure_min_samples=0)
            for b in blocks
            if b.shape[1]
        ]
        return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")
    only = blocks
    while isinstance(only, list) and len(only) == 1:
        (only,) = only
    joined = np.block(blocks) if isinstance(only, list) else only
    return as_numeric(joined, allow_nd=True, ensure_min_samples=0)


def _apply(
    held: list,
    blocks: list,
    row_shape: tuple[int, ...],
    result_dtype: np.dtype,
    sparse_result: bool,
) -> Any:
    rows = join_blocks(blocks)
    if rows.shape[0]:
        return held[0](rows)
    empty = np.empty((0, *row_shape), result_dtype)
    return type(rows)(empty) if sparse_result else empty
