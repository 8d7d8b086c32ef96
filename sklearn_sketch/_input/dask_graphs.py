"""Lazy work on blocks of whole rows. Dask is imported only when it is in use."""

import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin

from .._core.types import DaskArray, Shape, Sparse
from .dask_arrays import join_blocks, with_whole_rows
from .finite import DROP_OR_REPLACE, counting_from, explain_gaps

# The values that `once_per_process` keeps, by key; the most recently used comes last.
_RECEIVED: dict[str, Any] = {}
_MOST_RECEIVED = 8


def gives_frames(estimator: BaseEstimator) -> bool:
    """Tell whether ``set_output`` turns the estimator's results into data frames."""
    # scikit-learn has no public way to read the setting, so we try it on a stand-in.
    stand_in = _StandIn()
    stand_in.__dict__.update(vars(estimator))
    return not isinstance(stand_in.transform(np.zeros((1, 1))), np.ndarray)


def refuse_frame_output(estimator: BaseEstimator) -> None:
    """Refuse Dask input under ``set_output``, which would compute the whole result."""
    if gives_frames(estimator):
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
    gap_advice: str = DROP_OR_REPLACE,
) -> DaskArray:
    """Lazily apply `function` to blocks of whole rows, each giving `row_shape`.

    The function gets a numeric array or checked CSR of at least one row. It is sent
    by `graph_node`.
    """
    import dask.array as da

    X = with_whole_rows(X)
    if meta is None:
        meta = np.empty((0, *row_shape), dtype)
    first_rows = da.from_array(np.cumsum((0, *X.chunks[0][:-1])), chunks=1)
    new_axes = dict(enumerate(row_shape, start=X.ndim))
    return da.blockwise(
        _apply_to_blocks,
        (0, *new_axes),
        *(graph_node(function), None),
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
