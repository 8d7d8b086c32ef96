"""Checks of the series that `SubsequenceIndex` holds, and of its queries."""

import numpy as np

from ..._core.types import Data, float_dtype
from ..._input import read_input, require_finite
from ..._warn import warn_caller
from .._series import SERIES, require_length

_QUERIES = SERIES._replace(
    min_rows=1, gap_advice="Cut queries from stretches without gaps."
)


def as_channels(x: np.ndarray, window: int) -> np.ndarray:
    """Return a series, given with time down its rows, as (n_channels, n_timepoints)."""
    shape = x.shape
    if x.ndim == 1 or (x.ndim == 2 and shape[0] == 1):
        x = x.reshape(-1, 1)
    if x.ndim != 2:
        raise ValueError(
            "x must be one series, of shape (n_timepoints,) or (n_timepoints, "
            f"n_channels); got shape {shape}. To search several, join them end to end "
            "with a row of NaN between."
        )
    n_timepoints, n_channels = x.shape
    swap = "If each row is a channel of one series, pass x.T"
    fix = swap if n_channels > n_timepoints else "Lower it, or pass a longer series"
    require_length(x, window, f"window={window}", fix)
    if n_channels > n_timepoints:
        warn_caller(
            f"x is read as {n_timepoints} instants of {n_channels} channels. {swap}.",
            UserWarning,
        )
    return x.T


def as_queries(queries: Data, n_channels: int, window: int) -> np.ndarray:
    """Return one query or several as (n_queries, n_channels, window)."""
    data = read_input(queries, _QUERIES, "queries")
    given = data.rows
    if given.shape[-2:] == (window, n_channels) and given.ndim <= 3:
        values = given.reshape(-1, window, n_channels).transpose(0, 2, 1)
    elif n_channels == 1 and given.shape[-1] == window and given.ndim <= 2:
        values = given.reshape(-1, 1, window)
    else:
        raise ValueError(_describe_wrong_shape(given.shape, n_channels, window))
    with data.explain_gaps():
        require_finite(given, "queries")
    return np.array(values, float_dtype(values), order="C")


def _describe_wrong_shape(shape: tuple[int, ...], n_channels: int, window: int) -> str:
    if n_channels == 1:
        held = f"{window} samples"
        fix = f"Pass shape ({window},) or (n_queries, {window}), or fit another window"
        if len(shape) == 2 and shape[0] == window:
            fix = "The axes look swapped: pass queries.T, with one in each row"
    else:
        held, one = f"{window} samples in {n_channels} channels", (window, n_channels)
        fix = f"Pass shape {one}, or (n_queries, {window}, {n_channels}) for several"
        if shape[-2:] == (n_channels, window):
            fix = "The axes look swapped: pass np.swapaxes(queries, -1, -2)"
    return f"queries has shape {shape}, but the index holds windows of {held}. {fix}."
