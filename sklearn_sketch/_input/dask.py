"""Lazy, row-wise work on Dask collections. Dask is imported only when one arrives."""

import math
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin

from .._core.memory import require_memory
from .._core.sparse import dense
from .._core.types import DaskArray, Data, Rows, Shape, Sparse, float_dtype
from . import kinds
from .containers import array_of
from .features import check_feature_count, check_feature_names
from .finite import (
    DROP_OR_REPLACE,
    NotFiniteError,
    counting_from,
    explain_gaps,
    require_finite,
)
from .frames import Frame, frame_dtype
from .kinds import is_dask
from .labels import slice_rows
from .objects import require_real_dtype
from .validation import check_rows, require_shape

# The values that `once_per_process` keeps, by key; the most recently used comes last.
_RECEIVED: dict[str, Any] = {}
_MOST_RECEIVED = 8


def check_any_rows(
    estimator: BaseEstimator,
    X: Data,
    *,
    reset: bool,
    allow_nd: bool = False,
    gap_advice: str | None = None,
    **options: Any,
) -> Any:
    """Apply `check_dask_rows` to a Dask collection, and `check_rows` to the rest."""
    if is_dask(X):
        return check_dask_rows(
            estimator, X, reset=reset, allow_nd=allow_nd, gap_advice=gap_advice
        )
    return check_rows(estimator, X, reset=reset, allow_nd=allow_nd, **options)


def check_dask_rows(
    estimator: BaseEstimator,
    X: Data,
    *,
    reset: bool,
    allow_nd: bool = False,
    gap_advice: str | None = None,
) -> DaskArray:
    """Check shape, dtype and feature names without computing; return a Dask array."""
    check_feature_names(estimator, X, reset=reset)
    array = as_dask_rows(X, allow_nd=allow_nd, gap_advice=gap_advice)
    check_feature_count(estimator, array.shape, reset=reset)
    return array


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


def compute(X: Data, name: str = "X") -> Data:
    """Bring a Dask collection into memory, with its labels; leave other data alone."""
    if not is_dask(X):
        return X
    if kinds.is_dask_frame(X):
        return X.compute()
    array = as_dask_array(X, name)
    if not is_sparse(array):
        require_memory(
            array.nbytes,
            f"Computing {name}, which this call needs in memory,",
            "Pass a part of it.",
        )
    return X.copy(data=array.compute()) if kinds.is_xarray(X) else array.compute()


def require_known_width(X: DaskArray, name: str = "X") -> None:
    """Refuse a Dask array whose rows have an unknown shape."""
    if any(math.isnan(size) for size in X.shape[1:]):
        raise ValueError(
            f"The width of the Dask array {name} is unknown. Call "
            f"{name}.compute_chunk_sizes()."
        )


def with_known_length(X: DaskArray) -> DaskArray:
    """Return X with the sizes of its blocks, computing them if they are unknown."""
    return X.copy().compute_chunk_sizes() if math.isnan(X.shape[0]) else X


def slice_any_rows(X: Data, rows: slice) -> Data:
    """Apply `slice_rows`, or slice a Dask collection as a lazy array."""
    if is_dask(X):
        return with_known_length(as_dask_array(X))[rows]
    return slice_rows(X, rows)


def as_dask_rows(
    X: Data, *, allow_nd: bool = False, gap_advice: str | None = None
) -> DaskArray:
    """Return a Dask array of numbers, not empty, whose rows have a known shape."""
    array = as_dask_array(X, gap_advice=gap_advice)
    require_shape(array.shape, allow_nd=allow_nd)
    require_known_width(array)
    return array


def refuse_frame_output(estimator: BaseEstimator) -> None:
    """Refuse Dask input under ``set_output``, which would compute the whole result."""
    # scikit-learn has no public way to read the setting, so we try it on a stand-in.
    stand_in = _StandIn()
    stand_in.__dict__.update(vars(estimator))
    if not isinstance(stand_in.transform(np.zeros((1, 1))), np.ndarray):
        raise ValueError(
            "X is a Dask collection, but set_output (or the transform_output "
            "setting) asks for a data frame in memory. For a lazy array, call "
            "set_output(transform='default'); dask.dataframe.from_dask_array makes a "
            "lazy frame of it. For a frame in memory, pass X.compute()."
        )


def map_rows(
    function: Callable[[Any], Any],
    X: DaskArray,
    row_shape: Shape,
    dtype: DTypeLike,
    meta: np.ndarray | Sparse | None = None,
    *,
    gap_advice: str = DROP_OR_REPLACE,
    token: str | None = None,
) -> DaskArray:
    """Lazily apply `function` to blocks of whole rows, each giving `row_shape`.

    The function gets a numeric array or checked CSR of at least one row. It is sent
    by `graph_node`, to which `token` goes.
    """
    import dask.array as da

    if max(X.numblocks[1:]) > 1 and not (math.isnan(X.shape[0]) or is_sparse(X)):
        # Joining the columns of tall blocks could outgrow a worker.
        X = X.rechunk(("auto", *[-1] * (X.ndim - 1)))
    if meta is None:
        meta = np.empty((0, *row_shape), dtype)
    first_rows = da.from_array(np.cumsum((0, *X.chunks[0][:-1])), chunks=1)
    new_axes = dict(enumerate(row_shape, start=X.ndim))
    return da.blockwise(
        _apply_to_blocks,
        (0, *new_axes),
        *(graph_node(function, token), None),
        *(X, tuple(range(X.ndim))),
        *(first_rows, (0,)),
        new_axes=new_axes,
        align_arrays=False,
        meta=meta,
        token="sketch",
        row_shape=row_shape,
        result_dtype=np.dtype(dtype),
        sparse_result=sparse.issparse(meta),
        gap_advice=gap_advice,
    )


def graph_node(value: object, token: str | None = None) -> Any:
    """Make `value` one node of a graph, so that it travels to a worker once.

    A task gets the value back from `once_per_process`. Equal values get equal keys,
    by a hash of their pickles; pass a `token` if a cheaper one identifies the value.
    """
    import dask

    key = f"sketch-state-{token or dask.base.tokenize(value)}"
    return dask.delayed(_Sent(key, value), name=key, traverse=False)


def once_per_process(sent: "_Sent") -> Any:
    """Return the value of a `graph_node`: the same object for each task of a process.

    Dask's "processes" scheduler unpickles a node anew for each task, so whatever the
    value builds on first use, such as a matrix, would be built again every time. Its
    processes end with the computation; other schedulers keep the node themselves.
    """
    if sent.origin == os.getpid() or _is_cluster_worker():
        return sent.value
    _RECEIVED[sent.key] = value = _RECEIVED.pop(sent.key, sent.value)
    for key in list(_RECEIVED)[:-_MOST_RECEIVED]:
        _RECEIVED.pop(key, None)
    return value


def is_sparse(X: DaskArray) -> bool:
    """Tell whether the blocks of a Dask array are declared sparse."""
    from dask.array.utils import meta_from_array

    return _is_sparse_block(meta_from_array(X))


def count_rows(X: Rows | DaskArray) -> int:
    """Return the number of rows, computing the blocks only if it is unknown."""
    return with_known_length(X).shape[0]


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


class _Sent:
    """A value on its way to the workers. Dask does not look inside it."""

    def __init__(self, key: str, value: object) -> None:
        self.key, self.value, self.origin = key, value, os.getpid()

    def __dask_tokenize__(self) -> str:
        return self.key


class _StandIn(TransformerMixin, BaseEstimator):
    """A transformer that changes nothing, but for what ``set_output`` does."""

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X

    def get_feature_names_out(self, input_features: None = None) -> np.ndarray:
        return np.array(["x"], object)


def _is_cluster_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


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


def _apply_to_blocks(
    sent: _Sent,
    blocks: list,
    first_row: np.ndarray,
    row_shape: Shape,
    result_dtype: np.dtype,
    sparse_result: bool,
    gap_advice: str,
) -> np.ndarray | Sparse:
    rows = join_blocks(blocks)
    if not rows.shape[0]:
        empty = np.empty((0, *row_shape), result_dtype)
        return type(rows)(empty) if sparse_result else empty
    with counting_from(first_row[0]), explain_gaps(gap_advice):
        return once_per_process(sent)(rows)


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
