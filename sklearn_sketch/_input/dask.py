"""Lazy, row-wise work on Dask collections. Dask is imported only when one arrives."""

import math
from typing import Any

from sklearn.base import BaseEstimator

from .._core.memory import require_memory
from .._core.types import DaskArray, Data
from . import kinds
from .dask_arrays import (  # noqa: F401
    as_dask_array,
    count_points,
    count_rows,
    first_rows,
    is_sparse,
    join_blocks,
    slice_any_rows,
    with_known_length,
)
from .dask_graphs import graph_node, map_rows, once_per_process, refuse_frame_output  # noqa: F401
from .features import check_feature_count, check_feature_names
from .kinds import is_dask
from .validation import check_rows, require_shape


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


def as_dask_rows(
    X: Data, *, allow_nd: bool = False, gap_advice: str | None = None
) -> DaskArray:
    """Return a Dask array of numbers, not empty, whose rows have a known shape."""
    array = as_dask_array(X, gap_advice=gap_advice)
    require_shape(array.shape, allow_nd=allow_nd)
    require_known_width(array)
    return array
