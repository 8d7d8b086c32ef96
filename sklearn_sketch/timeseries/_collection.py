"""A set of series of one length, with or without channels: checks and features."""

from typing import Any

import numpy as np

from .._core import dask
from .._core.memory import require_memory
from .._core.validation import (
    check_rows,
    float_dtype,
    require_finite,
    require_finite_result,
)
from ._window_map import WindowMap


def check_collection(estimator: Any, X: Any, shape: tuple[int, ...] | None) -> Any:
    """Return 2-D or 3-D series of the fitted `shape`; None records the features."""
    given = getattr(X, "shape", None)
    if given is not None and len(given) == 1:
        raise ValueError(
            f"Expected a 2D array with one series in each row, got a 1D array of shape "
            f"{given}. Reshape your data with reshape(1, -1) to get one row of "
            "features, or call sketch_series to get one row for each window."
        )
    if shape and given and 3 in (len(given), len(shape) + 1):
        # The shared check would speak of features, and overlook the third axis.
        _require_shape(given, shape)
    if dask.is_dask(X):
        X = dask.check_dask_rows(estimator, X, reset=not shape, allow_nd=True)
    else:
        X = check_rows(
            estimator, X, reset=not shape, accept_sparse=False, allow_nd=True
        )
    if X.ndim > 3 or 0 in X.shape:
        raise ValueError(
            f"X has shape {X.shape}. Pass (n_series, n_timepoints) or (n_series, "
            "n_channels, n_timepoints), with no empty axis."
        )
    if shape:
        _require_shape(X.shape, shape)
    return X


def sketch_collection(
    window_map: WindowMap, pooling: str | None, X: np.ndarray
) -> np.ndarray:
    """Return one row for each series: channels, then windows, then components."""
    channels = X if X.ndim == 3 else X[:, None]
    n_windows = 1 if pooling else window_map.count(X.shape[-1])
    n_series, n_channels, k = *channels.shape[:2], window_map.n_components
    require_memory(
        n_series * n_channels * n_windows * k * float_dtype(X).itemsize,
        f"{n_series} rows of {n_channels * n_windows * k} features",
        "Set pooling, raise stride, or lower n_components.",
    )
    # A stride can skip a NaN and pooling can hide one, so the result cannot tell.
    require_finite(X)
    out = np.empty((n_series, n_channels, n_windows, k), float_dtype(X))
    for channel in range(n_channels):
        if pooling:
            with np.errstate(over="ignore"):
                out[:, channel, 0] = window_map.pool(channels[:, channel], pooling)
        else:
            window_map.write(channels[:, channel], out[:, channel])
    require_finite_result(np.array([out.min(), out.max()]), X)
    return out.reshape(n_series, -1)


def _require_shape(given: tuple[int, ...], fitted: tuple[int, ...]) -> None:
    if tuple(given[1:]) != fitted:
        fix = "Pass the same channels and length as in fit"
        if tuple(given[:0:-1]) == fitted:
            fix = "The axes look swapped: pass X.transpose(0, 2, 1), with time last"
        raise ValueError(
            f"Each series in X has shape {tuple(given[1:])}, but SubsequenceSketch is "
            f"expecting {fitted}. {fix}."
        )
