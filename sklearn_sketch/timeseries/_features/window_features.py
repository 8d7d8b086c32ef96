"""One row of features for each series, from the sketches of its windows."""

import math
from typing import Literal

import numpy as np

from ..._core.memory import require_memory
from ..._core.types import float_dtype
from ..._input.finite import counting_from, require_finite, require_finite_result
from ..._input.series.collection import (
    Collection,
    read_chunk,
    series_runs,
    with_channels,
)
from ..._input.series.series_list import SeriesList
from ..._warn import warn_caller
from .._windows.window_map import WindowMap

Pooling = Literal["max", "positive"] | None

UNPOOLED_ADVICE = (
    "If it pads series of unequal length, set pooling='max' or use MultiscaleSketch. "
    "Fill a gap inside a series from its neighbours, as numpy.interp does."
)

# Series are taken in batches of about this many values, which threads then share.
_VALUES_IN_A_BATCH = 2**22
# Among fewer windows, a component may well keep its sign by chance.
_WINDOWS_TO_SEE_BOTH_SIGNS = 8


def window_features(
    window_map: WindowMap, pooling: Pooling, X: Collection
) -> np.ndarray:
    """Return one row for each series: channels, then windows, then components."""
    if not pooling:
        # The input itself is checked, since a stride can step over a NaN.
        require_one_length(X)
    n_channels = X.shape[1] if X.ndim == 3 else 1
    n_windows = 1 if pooling else window_map.count(X.shape[-1])
    shape = len(X), n_channels, n_windows, window_map.n_components
    n_features = n_channels * n_windows * window_map.n_components
    require_memory(
        len(X) * n_features * float_dtype(X).itemsize,
        f"{len(X)} rows of {n_features} features",
        "Set pooling, raise stride, or lower n_components.",
    )
    out = np.empty(shape, float_dtype(X))
    for rows in _batches(X):
        if pooling:
            _pool(window_map, pooling, X, rows, out[rows, :, 0])
            continue
        series = with_channels(X[rows])
        for channel in range(n_channels):
            window_map.write(series[:, channel], out[rows, channel])
    # The input is known to be finite, but for its padding, so this is about overflow.
    require_finite_result(np.array([out.min(), out.max()]), np.zeros((1, 1)))
    if pooling == "positive" and window_map.form == "raw":
        _warn_if_signs_are_stuck(out, window_map.count(X.shape[-1]))
    return out.reshape(len(X), -1)


def require_one_length(X: Collection) -> None:
    """Refuse a list of unequal series, and any NaN, even as padding."""
    if isinstance(X, SeriesList) and X.widths.min() < X.widths.max():
        raise ValueError(
            f"The series in X have from {X.widths.min()} to {X.widths.max()} "
            "timepoints, but without pooling they must have one length. Set "
            "pooling='max', or use MultiscaleSketch."
        )
    for rows in _batches(X):
        with counting_from(rows.start):
            require_finite(X[rows])


def require_whole_window(lengths: np.ndarray, window: int) -> None:
    """Refuse series that are shorter than a window."""
    if lengths.min() < window:
        raise ValueError(
            f"window={window} is longer than the shortest series in X, which has "
            f"n_features={lengths.min()} timepoints. Lower window, or use "
            "MultiscaleSketch, which takes any length. If the axes are swapped, put "
            "time on the last one."
        )


def _batches(X: Collection) -> list[slice]:
    return series_runs(X, _VALUES_IN_A_BATCH // math.prod(X.shape[1:-1]), len(X))


def _pool(
    window_map: WindowMap,
    pooling: Literal["max", "positive"],
    X: Collection,
    rows: slice,
    out: np.ndarray,
) -> None:
    """Fill `out`, of shape (series, channels, components), one length at a time."""
    series, lengths = read_chunk(X, rows)
    require_whole_window(lengths, window_map.window)
    distinct = np.unique(lengths)
    for length in distinct:
        chosen = lengths == length if len(distinct) > 1 else slice(None)
        for channel in range(series.shape[1]):
            pooled = window_map.pool(series[chosen, channel, :length], pooling)
            with np.errstate(over="ignore"):
                out[chosen, channel] = pooled


def _warn_if_signs_are_stuck(shares: np.ndarray, n_windows: int) -> None:
    """Warn of a channel in which most components have one sign in every window."""
    always, never = ((shares == end).mean(axis=(0, 2, 3)) for end in (1, 0))
    # A channel of zeros is never positive either, but has no offset to blame.
    stuck = np.where(always > 0, always + never, 0)
    if n_windows >= _WINDOWS_TO_SEE_BOTH_SIGNS and stuck.max() > 0.5:
        place = f" of channel {stuck.argmax()}" if len(stuck) > 1 else ""
        warn_caller(
            f"{stuck.max():.0%} of the features{place} are exactly 0 or 1, and so say "
            "little: with pooling='positive', an offset in the series decides the sign "
            "of every window. Set normalize=True, subtract the series' mean, or use "
            "MultiscaleSketch."
        )
