"""Dask collections as arrays of numbers. Dask is imported only when one arrives."""

import math

import numpy as np
from scipy import sparse

from .._core.memory import require_memory
from .._core.sparse import dense
from .._core.types import DaskArray, Data, Rows, Sparse, float_dtype
from . import kinds
from .containers import array_of
from .finite import NotFiniteError, explain_gaps, require_finite
from .frames.schema import Frame, frame_dtype
from .kinds import is_dask
from .labels import slice_rows
from .objects import require_real_dtype


def as_dask_array(X: Data, name: str = "X", gap_advice: str | None = None) -> DaskArray:
    """Return a Dask collection as an array of numbers; masks and nulls become NaN.

    With `gap_advice`, computing a frame that holds NaN fails, with that advice and
    the frame's own labels, which the array no longer has.
    """
    from dask.array.utils import meta_from_array

    if kinds.is_dask_frame(X):
        return _frame_as_array(X, name, gap_advice)
    array = X.data if kinds.is_xarray(X) else X
    dtype = np.dtype(np.float32) if kinds.is_short_float(array.dtype) else array.dtype
    if dtype.kind == "O":  # as the `values` of a mixed frame are; each block is checked
        dtype = np.dtype(np.float64)
    require_real_dtype(dtype, name)
    if is_sparse(array):
        return array
    if isinstance(meta_from_array(array), np.ma.MaskedArray) and dtype.kind != "f":
        dtype = float_dtype(array)
    # Blocks may be masked without saying so, and joining them would drop the masks.
    meta = np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(_unmasked, name, dtype, meta=meta)


def compute_together(parts: dict[str, Data]) -> dict[str, Data]:
    """Bring the Dask collections among `parts` into memory, with their labels."""
    import dask

    lazy = {}
    for name, X in parts.items():
        if kinds.is_dask_frame(X):
            lazy[name] = X
        elif is_dask(X):
            lazy[name] = X.data if kinds.is_xarray(X) else X
            require_memory(
                0 if is_sparse(lazy[name]) else lazy[name].nbytes,
                f"Computing {name}, which this call needs in memory,",
                "Pass a part of it.",
            )
            if lazy[name].dtype.kind in "biuf":
                lazy[name] = as_dask_array(X, name)
    return {
        name: parts[name].copy(data=X) if kinds.is_xarray(parts[name]) else X
        for name, X in zip(lazy, dask.compute(*lazy.values()), strict=True)
    }


def with_known_length(X: DaskArray) -> DaskArray:
    """Return X with the sizes of its blocks, computing them if they are unknown."""
    return X.copy().compute_chunk_sizes() if math.isnan(X.shape[0]) else X


def with_whole_rows(X: DaskArray) -> DaskArray:
    """Cut X into blocks of whole rows, unless it is sparse or of unknown length.

    Merely joining the columns of tall blocks could outgrow a worker.
    """
    if max(X.numblocks[1:]) == 1 or math.isnan(X.shape[0]) or is_sparse(X):
        return X
    return X.rechunk(("auto", *[-1] * (X.ndim - 1)))


def slice_any_rows(X: Data, rows: slice) -> Data:
    """Apply `slice_rows`, or slice a Dask collection as a lazy array."""
    if is_dask(X):
        return with_known_length(as_dask_array(X))[rows]
    return slice_rows(X, rows)


def is_sparse(X: DaskArray) -> bool:
    """Tell whether the blocks of a Dask array are declared sparse."""
    from dask.array.utils import meta_from_array

    return _is_sparse_block(meta_from_array(X))


def count_rows(X: Rows | DaskArray) -> int:
    """Return the number of rows, computing the blocks only if it is unknown."""
    return with_known_length(X).shape[0]


def count_points(
    X: Rows | DaskArray, n_samples: int | None, *, needed: bool, per_row: int = 1
) -> int:
    """Return the number of points that a promise covers: `n_samples`, or those in X.

    The length of a Dask array may be unknown. It is then computed if `needed`, and
    otherwise the answer is 0.
    """
    if n_samples is None:
        if math.isnan(X.shape[0]) and not needed:
            return 0
        n_samples = count_rows(X) * per_row
    # One point has no pairs, but will be compared with something.
    return max(2, int(n_samples))


def first_rows(X: DaskArray) -> Rows:
    """Compute the first block of whole rows of a 2-D Dask array."""
    import dask

    return join_blocks(list(dask.compute(*X.to_delayed()[0])))


def join_blocks(blocks: list) -> np.ndarray | Sparse:
    """Join the nested lists of blocks that make up some whole rows."""
    if _is_sparse_block(blocks[0]):
        parts = [array_of(block, "X") for block in blocks if block.shape[1]]
        return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")
    only = blocks
    while isinstance(only, list) and len(only) == 1:
        (only,) = only
    return array_of(np.block(blocks) if isinstance(only, list) else only, "X")


def _is_sparse_block(block: object) -> bool:
    return sparse.issparse(block) or kinds.is_instance(block, "sparse", "SparseArray")


def _unmasked(block: Data, name: str, dtype: np.dtype) -> np.ndarray | Sparse:
    if _is_sparse_block(block):
        return block
    values = array_of(block, name)
    if np.ma.is_masked(block) and dtype.kind != "f":
        raise ValueError(
            f"{name} has masked values in blocks of {dtype}, which cannot hold NaN. "
            f"Pass {name}.astype(float)."
        )
    return values.astype(dtype, copy=False) if dtype.kind == "f" else values


def _frame_as_array(X: Frame, name: str, gap_advice: str | None) -> DaskArray:
    from dask.dataframe.utils import make_meta, meta_nonempty

    example = meta_nonempty(make_meta(X))
    dtype = frame_dtype(example if X.ndim == 2 else example.to_frame(), name)
    # Whether a column of integers holds nulls is not known until it is computed.
    dtype = dtype if dtype == np.float32 else np.dtype(np.float64)
    meta = np.empty((0, *example.shape[1:]), dtype)
    return X.map_partitions(
        _partition_as_array, name, dtype, gap_advice, meta=meta, enforce_metadata=False
    )


def _partition_as_array(
    partition: Frame, name: str, dtype: np.dtype, gap_advice: str | None
) -> np.ndarray:
    values = dense(array_of(partition, name)).astype(dtype, copy=False)
    if gap_advice:
        try:
            with explain_gaps(gap_advice, **{name: partition}):
                require_finite(values, name)
        except NotFiniteError as error:
            error.within = " of one partition"
            raise
    return values
